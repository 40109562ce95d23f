"""Integrals, sums, limits and derivatives as nodes that do nothing by themselves.

SymPy's own merge nested ranges, fold branches, differentiate through jumps, and trust the sign of a
bound symbol outside its range. Digits and proofs must take each such step themselves.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from symidm.symbolic.expressions.primitives import integral_from_zero


class Binder(sp.Expr):
    """Its arguments are a body, the variable that it binds there, and what it ranges over."""

    is_commutative = True
    is_number = False

    def __new__(cls, *args: Any) -> sp.Expr:
        return sp.Expr.__new__(cls, *map(sp.S, args))

    @property
    def body(self) -> sp.Expr:
        return self.args[0]

    @property
    def variable(self) -> sp.Symbol:
        return self.args[1]

    @property
    def ends(self) -> tuple[sp.Expr, sp.Expr]:
        """Of its range. A limit has its point and side, and a derivative its point alone."""
        return self.args[2:]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(_free_in(self))

    def at(self, value: sp.Expr) -> sp.Expr:
        return self.body.xreplace({self.variable: value})

    def from_end(self, end: sp.Expr, distance: sp.Expr) -> sp.Expr:
        """The body at a `distance` from the `end`, written so that nothing cancels near there."""
        step = sp.Dummy(real=True)

        def tidied(line: sp.Expr) -> sp.Expr:
            slope = line.diff(step)
            return line if slope.has(step) else line.xreplace({step: sp.S.Zero}) + slope * step

        def is_line(node: sp.Basic) -> bool:
            return bool(node.is_Add and node.has(step) and node.is_polynomial(step))

        return self.at(end + step).replace(is_line, tidied).xreplace({step: distance})

    def with_body(self, body: sp.Expr) -> sp.Expr:
        return self.func(body, *self.args[1:])

    def _eval_is_real(self) -> bool | None:
        return None if self.has(sp.I) else True

    def _xreplace(self, rule: Mapping[Any, Any]) -> tuple[sp.Expr, bool]:
        if self in rule:
            return rule[self], True
        body, x = self.body, self.variable
        inner = {old: sp.S(new) for old, new in rule.items() if not depends(old, x)}
        if any(depends(new, x) for new in inner.values()):
            x = fresh(x)
            body = self.at(x)
        changed = body.xreplace(inner), x, *(end.xreplace(rule) for end in self.ends)
        return (self, False) if changed == self.args else (self.func(*changed), True)

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> sp.Expr:
        return self.xreplace({old: new})


class integral(Binder):
    """``integral(body, x, low, high)``. Its derivative is formal: Leibniz's, without conditions."""

    def __new__(cls, body: Any, x: sp.Symbol, low: Any, high: Any) -> sp.Expr:
        return sp.S.Zero if body == 0 or low == high else super().__new__(cls, body, x, low, high)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        inside = 0 if symbol == self.variable else self.body.diff(symbol)
        moving = (
            sign * self.at(end) * end.diff(symbol)
            for sign, end in zip((-1, 1), self.ends, strict=True)
            if symbol in end.free_symbols
        )
        return sp.Add(self.with_body(inside), *moving)

    def on_unit_range(self) -> sp.Expr:
        (low, high), share = self.ends, sp.Dummy(self.variable.name, real=True)
        return integral(self.from_end(low, (high - low) * share) * (high - low), share, 0, 1)


class total(Binder):
    """``total(body, j, first, last)``, a sum."""

    def __new__(cls, body: Any, j: sp.Symbol, first: Any, last: Any) -> sp.Expr:
        return sp.S.Zero if body == 0 else super().__new__(cls, body, j, first, last)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        moving = any(symbol in end.free_symbols for end in self.ends)
        return sp.nan if moving else self.with_body(self.body.diff(symbol))


class product(Binder):
    """``product(body, j, first, last)``."""


class limit(Binder):
    """``limit(body, x, point, side)``: from above for a side of 1, below for -1, and both for 0."""


class slope(Binder):
    """``slope(body, x, point)``: the derivative in x, at the point."""


def fresh(symbol: sp.Symbol, **assumptions: bool) -> sp.Symbol:
    return sp.Dummy(symbol.name, **(assumptions or symbol.assumptions0))


def depends(expression: sp.Basic, symbol: sp.Symbol) -> bool:
    return symbol in _free_in(expression)


@lru_cache(maxsize=100_000)
def _free_in(node: sp.Basic) -> frozenset[sp.Symbol]:
    if isinstance(node, Binder):
        return (_free_in(node.body) - {node.variable}).union(*map(_free_in, node.ends))
    if node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, sp.Function):
        return frozenset[sp.Symbol]().union(*map(_free_in, node.args))
    return frozenset(node.free_symbols)


@lru_cache(maxsize=20_000)
def with_binders(node: sp.Basic) -> sp.Basic:
    """From SymPy's nodes to ours. Raises NotImplementedError for an integral without a range."""
    if not node.has(
        sp.Integral, sp.Sum, sp.Product, sp.Limit, sp.Derivative, sp.Subs, integral_from_zero
    ):
        return node
    if isinstance(node, sp.re | sp.im | sp.arg | sp.conjugate):  # ours would pass for real
        raise NotImplementedError("the complex parts of an integral, a sum or a limit")
    if isinstance(node, integral_from_zero):
        function, end, *values = node.args
        x, end = sp.Dummy("s", real=True), with_binders(end)
        given = zip(function.variables, (x, end - x, *map(with_binders, values)), strict=True)
        return integral(with_binders(function.expr).xreplace(dict(given)), x, 0, end)
    if not isinstance(node, sp.Integral | sp.Sum | sp.Product | sp.Limit | sp.Derivative | sp.Subs):
        return node.func(*map(with_binders, node.args))

    body = with_binders(node.args[0])
    if isinstance(node, sp.Subs):
        return body.xreplace(dict(zip(node.variables, map(with_binders, node.point), strict=True)))
    if isinstance(node, sp.Limit):
        _, x, point, side = node.args
        side = -sp.sign(point) if point.is_infinite else {"+": 1, "-": -1, "+-": 0}[str(side)]
        return _bind(limit, body, x, with_binders(point), side)
    if isinstance(node, sp.Derivative):
        if not all(count.is_Integer for _, count in node.variable_count):
            raise NotImplementedError("a derivative of a symbolic order")
        for x in node.variables:
            body = _bind(slope, body, x, with_binders(x))
        return body
    kind = {sp.Integral: integral, sp.Sum: total, sp.Product: product}[node.func]
    for x, *ends in node.limits:
        if len(ends) != 2:
            raise NotImplementedError("an integral without a range")
        body = _bind(kind, body, x, *map(with_binders, ends))
    return body


def _bind(kind: type[Binder], body: sp.Expr, x: sp.Expr, *ends: sp.Expr) -> sp.Expr:
    if isinstance(x, sp.Indexed) and body.has(total, product):
        raise NotImplementedError("a derivative in one term of a sum")
    whole = kind in (total, product) or (kind is limit and x.is_integer)
    return kind(*_over_a_new_variable(body, x, bool(whole)), *ends)


@lru_cache(maxsize=20_000)
def _over_a_new_variable(body: sp.Expr, x: sp.Expr, whole: bool) -> tuple[sp.Expr, sp.Symbol]:
    """Equal bodies stay equal, so that whatever is worked out for one serves all."""
    bound = sp.Dummy(getattr(x, "name", "x"), **{"integer" if whole else "real": True})
    return body.xreplace({with_binders(x): bound}), bound


def without_binders(node: sp.Basic, taken: frozenset[str] = frozenset()) -> sp.Basic:
    """Back to SymPy's nodes, with a plain symbol of its own for each bound variable."""
    if not node.has(Binder):
        return node
    if not isinstance(node, Binder):
        return node.func(*(without_binders(argument, taken) for argument in node.args))
    ends = [without_binders(end, taken) for end in node.ends]
    is_plain = node.variable == ends[0] or (ends[0].is_Symbol and not depends(node.body, ends[0]))
    if isinstance(node, slope) and is_plain:
        return sp.Derivative(without_binders(node.at(ends[0]), taken), ends[0])
    taken |= {symbol.name for symbol in node.free_symbols}
    names = [node.variable.name, *"suvwxyz", *(f"s_{n}" for n in range(len(taken) + 1))]
    x = sp.Symbol(next(name for name in names if name not in taken), **node.variable.assumptions0)
    body = without_binders(node.at(x), taken | {x.name})
    if isinstance(node, slope):
        return sp.Subs(sp.Derivative(body, x), x, ends[0])
    if isinstance(node, limit):
        return sp.Limit(body, x, ends[0], {1: "+", -1: "-", 0: "+-"}[int(ends[1])])
    return {integral: sp.Integral, total: sp.Sum, product: sp.Product}[node.func](body, (x, *ends))
