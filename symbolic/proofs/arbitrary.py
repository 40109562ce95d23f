"""Arbitrary functions whose partial derivatives are functions too, such as S' or S^(1,0,0).

SymPy writes a partial derivative at a point as a `Subs` of a `Derivative`. Once those nest, equal
ones need not compare equal, and substituting into them can go wrong.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.trees import mapped

_SIGNS = ("positive", "negative", "nonnegative", "nonpositive", "nonzero")


@cache
def arbitrary(name: str, orders: tuple[int, ...] = (), sign: str = "real") -> Any:
    """A real function with this `sign`, or its derivative of these `orders` in each argument."""

    def fdiff(self: sp.Expr, argindex: int = 1) -> sp.Expr:
        raised = list(orders or [0] * len(self.args))
        raised[argindex - 1] += 1
        return arbitrary(name, tuple(raised), sign)(*self.args)

    marks = "'" * orders[0] if len(orders) == 1 else f"^({','.join(map(str, orders))})"
    # Its `origin` also keeps SymPy's caches from taking it for the plain function of that name.
    settings = {"real" if orders else sign: True, "origin": (name, orders, sign)}
    return sp.Function(name + marks * bool(orders), **settings, __dict__={"fdiff": fdiff})


def origin_of(function: Any) -> tuple[str, tuple[int, ...], str]:
    """The arguments of `arbitrary` for one of its functions, or for any of SymPy's."""
    known = (sign for sign in _SIGNS if function.default_assumptions.get(sign))
    return getattr(function, "origin", None) or (function.name, (), next(known, "real"))


def with_orders(call: sp.Expr, orders: tuple[int, ...]) -> sp.Expr:
    name, _, sign = origin_of(call.func)
    return arbitrary(name, orders if any(orders) else (), sign)(*call.args)


def orders_of(call: sp.Expr) -> tuple[int, ...]:
    return origin_of(call.func)[1] or (0,) * len(call.args)


def with_arbitrary_functions(expression: sp.Basic) -> sp.Basic:
    def ours(node: sp.Basic) -> sp.Basic:
        is_call = isinstance(node, AppliedUndef)
        return arbitrary(*origin_of(node.func))(*node.args) if is_call else node

    return mapped(expression, ours)


def with_examples(expression: sp.Basic, examples: Mapping[str, sp.Lambda]) -> sp.Basic:
    """With each example for the function of its name, and its derivatives for that one's."""

    def filled(node: sp.Basic) -> sp.Basic:
        if not (isinstance(node, AppliedUndef) and (name := origin_of(node.func)[0]) in examples):
            return node
        return _value_at(examples[name], orders_of(node), node.args)

    return mapped(expression, filled)


@lru_cache(maxsize=4096)
def _value_at(example: sp.Lambda, orders: tuple[int, ...], point: tuple[sp.Expr, ...]) -> sp.Expr:
    value = differentiated(example.expr, example.variables, orders)
    return value.xreplace(dict(zip(example.variables, point, strict=True)))


@lru_cache(maxsize=1024)
def differentiated(
    value: sp.Expr, variables: tuple[sp.Symbol, ...], orders: tuple[int, ...]
) -> sp.Expr:
    for x, order in zip(variables, orders, strict=True):
        value = value.diff(x, order)
    return value


def with_plain_functions(expression: sp.Basic, original: sp.Basic) -> sp.Basic:
    """Back to the functions of the `original`, with SymPy's derivatives."""
    own = {call.func.name: call.func for call in original.atoms(AppliedUndef)}

    def plain(call: sp.Expr) -> sp.Expr:
        function = own.get(origin_of(call.func)[0])
        if call.func.name in own or function is None:
            return own.get(call.func.name, call.func)(*call.args)
        names = tuple(sp.Dummy(real=True) for _ in call.args)
        slope = differentiated(function(*names), names, orders_of(call))
        return slope.subs(list(zip(names, call.args, strict=True)))

    return expression.replace(lambda node: isinstance(node, AppliedUndef), plain)
