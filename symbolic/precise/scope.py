"""The value of an expression as a ball, given its symbols' values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, fmpq
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, integral, limit, product, slope, total
from symidm.symbolic.expressions.branches import BRANCHING, Tie, possible_cases
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import UNKNOWN, Number

_CONSTANTS: dict[sp.Expr, Callable[[], Number]] = {
    sp.pi: acb.pi,
    sp.E: lambda: acb(arb.const_e()),
    sp.EulerGamma: lambda: acb(arb.const_euler()),
    sp.Catalan: lambda: acb(arb.const_catalan()),
    sp.GoldenRatio: lambda: (1 + acb(5).sqrt()) / 2,
    sp.I: lambda: acb(0, 1),
    sp.oo: lambda: math.inf,
    -sp.oo: lambda: -math.inf,
}


class TooCostly(ArithmeticError):
    """The work that was allowed is spent."""


@dataclass
class Effort:
    """What one evaluation aims at and may spend, and whether it could enclose everything."""

    goal: int
    """The bits that integrals and sums aim at."""
    points: float = math.inf
    """How many more times an integrand or a term may be evaluated."""
    certified: bool = True


class _Step:
    """One operation. Equal subexpressions share one, so each is worked out once in a scope."""

    __slots__ = ("run", "symbols")

    def __init__(self, run: Callable[["Scope"], Number], symbols: frozenset["_Step"]) -> None:
        self.run, self.symbols = run, symbols


class Scope:
    """The outermost holds the arguments, and each further one a bound variable.

    `wide` says that some variable is no single point, so that a rough bound will do.
    """

    __slots__ = ("_known", "_outer", "_variable", "analytic", "effort", "notes", "variable", "wide")

    def __init__(self, values: Mapping[sp.Symbol, Number], effort: Effort) -> None:
        self._known = {_symbol(symbol): value for symbol, value in values.items()}
        self._outer: Scope | None = None
        self._variable: _Step | None = None
        self.variable: sp.Symbol | None = None
        self.effort, self.analytic, self.wide = effort, False, False
        self.notes: dict[Any, Any] | None = None  # what integrals keep for as long as it lasts

    def function(self, body: sp.Expr, x: sp.Symbol) -> Callable[..., Number]:
        """The `body` as a function of `x`, which also takes `analytic` and `wide`."""
        step, variable, effort = _step(body), _symbol(x), self.effort

        def at(value: Number, analytic: bool = False, wide: bool = False) -> Number:
            effort.points -= 1
            if effort.points < 0:
                raise TooCostly
            inner = Scope.__new__(Scope)
            inner._known, inner._outer, inner._variable = {variable: value}, self, variable
            inner.effort, inner.analytic = effort, analytic or self.analytic
            inner.wide, inner.notes = wide or analytic or self.wide, None
            inner.variable = x
            return inner._of(step)

        return at

    def home_of(self, expression: sp.Expr) -> "Scope":
        """The outermost scope in which `expression` has its value."""
        scope, symbols = self, _step(expression).symbols
        while scope._outer is not None and scope._variable not in symbols:
            scope = scope._outer
        return scope

    def anew(self, effort: Effort) -> "Scope":
        """With the same variables, and nothing yet worked out from them."""
        copy = Scope({}, effort)
        copy._known = {step: value for step, value in self._known.items() if step in step.symbols}
        copy._outer, copy._variable = self._outer and self._outer.anew(effort), self._variable
        return copy

    def inside(self, x: sp.Symbol, value: Number) -> "Scope":
        inner = Scope({x: value}, self.effort)
        inner._outer, inner._variable, inner.analytic = self, _symbol(x), self.analytic
        inner.variable = x
        inner.wide = self.wide or (type(value) is acb and value.rel_accuracy_bits() < 20)
        return inner

    def value(self, expression: sp.Expr) -> Number:
        """It has our binders, and not SymPy's. A certain division by zero raises."""
        return self._of(_step(expression))

    def sign(self, switch: sp.Expr, tie: Tie = Tie.MATTERS) -> int | None:
        found = balls.sign_of(value := self.value(switch))
        if type(value) is acb and not (self.analytic or value.imag.contains(0)):
            return None
        return None if found == 0 and tie is Tie.EXCLUDED else found

    def _of(self, step: _Step) -> Number:
        if (found := self._known.get(step)) is None:
            if self._outer is not None and self._variable not in step.symbols:
                return self._outer._of(step)
            found = self._known[step] = step.run(self)
        return found


@cache  # never forgotten, as a scope knows a symbol by this very object
def _symbol(symbol: sp.Symbol) -> _Step:
    def unbound(_: Scope) -> Number:
        raise NotImplementedError(f"{symbol} has no value")

    step = _Step(unbound, frozenset())
    step.symbols = frozenset({step})
    return step


@lru_cache(maxsize=50_000)
def _step(node: sp.Expr) -> _Step:
    if node.is_Symbol:
        return _symbol(node)
    if node.is_Rational:
        number = fmpq(node.p, node.q)
        return _Step(lambda _: number, frozenset())
    if node.is_Atom:
        return _Step(lambda _: _CONSTANTS.get(node, lambda: UNKNOWN)(), frozenset())
    if not (node.is_Add or node.is_Mul or node.is_Pow or node.func in balls.ENCLOSED):
        whole = _chosen if isinstance(node, BRANCHING) else _bound
        run = whole if isinstance(node, (Binder, *BRANCHING)) else _by_mpmath
        return _Step(lambda scope: run(node, scope), frozenset(map(_symbol, node.free_symbols)))

    parts = [_step(argument) for argument in node.args]
    symbols = frozenset[_Step]().union(*(part.symbols for part in parts))
    if node.is_Add or node.is_Mul:
        join = balls.add if node.is_Add else balls.multiply
        return _Step(lambda scope: join([scope._of(part) for part in parts]), symbols)
    if node.is_Pow:
        base, exponent = parts
        return _Step(lambda s: balls.power(s._of(base), s._of(exponent), s.analytic), symbols)
    function = node.func
    return _Step(lambda s: balls.call(function, [s._of(p) for p in parts], s.analytic), symbols)


def _chosen(node: sp.Expr, scope: Scope) -> Number:
    if isinstance(node, sp.Abs) and not scope.wide:
        inner = scope.value(node.args[0])
        return acb(abs(inner)) if type(inner) is acb else abs(inner)
    cases = list(dict.fromkeys(possible_cases(node, scope.sign)))
    if None in cases or (len(cases) > 1 and scope.analytic):
        return UNKNOWN
    if len(cases) == 1:
        return scope.value(cases[0])
    return reduce(acb.union, (balls.ball(scope.value(case)) for case in cases))


def _bound(node: Binder, scope: Scope) -> Number:
    from symidm.symbolic.precise import integrals, limits, sums  # each needs a Scope

    return {
        integral: integrals.integral_of,
        total: sums.sum_of,
        product: sums.product_of,
        limit: limits.limit_of,
        slope: limits.slope_of,
    }[node.func](node, scope)


def _by_mpmath(node: sp.Expr, scope: Scope) -> Number:
    """A function that Arb lacks is taken at two precisions, and their gap for its error."""
    if scope.wide:
        return UNKNOWN
    scope.effort.certified = False
    symbols, function = _in_mpmath(node)
    values = [scope.value(part) for part in symbols]
    if not all(map(balls.is_known, values)):
        return UNKNOWN
    try:
        first = function(*map(balls.to_mpmath, values))
        with mpmath.workprec(mpmath.mp.prec - 10):
            second = function(*map(balls.to_mpmath, values))
    except (NameError, TypeError, ValueError, mpmath.libmp.NoConvergence):
        return UNKNOWN
    inputs = (balls.ball(value).rel_accuracy_bits() for value in values)
    lost = arb(2) ** -min([mpmath.mp.prec - 10, *inputs])
    return balls.from_mpmath(first).union(balls.from_mpmath(second)) * (1 + arb(0, 1000 * lost))


@lru_cache(maxsize=256)
def _in_mpmath(node: sp.Expr) -> tuple[list[sp.Expr], Callable[..., Any]]:
    if isinstance(node, AppliedUndef) or not isinstance(node, sp.Function):
        raise NotImplementedError(f"{node.func} has no known value")
    lists = (each if isinstance(each, sp.Tuple) else [each] for each in node.args)
    operands = list(dict.fromkeys(operand for each in lists for operand in each))
    names = sp.symbols(f"a:{len(operands)}")
    neutral = node.xreplace(dict(zip(operands, names, strict=True)))
    return operands, sp.lambdify(names, neutral, "mpmath", docstring_limit=0)
