"""Formulas with cases: which case holds, and ranges cut so that one case holds on each piece.

A *switch* is an expression whose sign picks a case. Digits and proofs differ only in how they learn
that sign: from numbers, or from hypotheses.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import lru_cache
from typing import TypeAlias

import sympy as sp
from sympy.core.relational import Relational

from symidm.symbolic.expressions.binders import Binder, depends, integral, limit, product, slope
from symidm.symbolic.expressions.primitives import ramp

BRANCHING = (sp.Piecewise, sp.Max, sp.Min, sp.Abs, sp.Heaviside, sp.sign, ramp)
STEPPING = (*BRANCHING, sp.floor, sp.ceiling, sp.Mod, sp.frac, sp.DiracDelta, sp.KroneckerDelta)
_MOST_STEPS = 130
SIGNS_OF_RELATIONS = {
    "<": frozenset({-1}),
    "<=": frozenset({-1, 0}),
    ">": frozenset({1}),
    ">=": frozenset({0, 1}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
}


class Tie(Enum):
    """What it means to the one who asks, if a switch is 0."""

    MATTERS = auto()
    HARMLESS = auto()  # the cases meet there, so either sign will do
    EXCLUDED = auto()  # a derivative or a limit is taken there, which needs one case all around


Sign: TypeAlias = Callable[[sp.Expr, Tie], int | None]  # None if it cannot be told


class Unsettled(Exception):
    """Raised by a `Sign` for a switch that takes several signs. Whoever owns its variable cuts."""

    def __init__(self, switch: sp.Expr, tie: Tie) -> None:
        self.switch, self.tie = switch, tie


def case_of(node: sp.Expr, sign: Sign) -> sp.Expr | None:
    """The branch of one of the `BRANCHING` that holds, or None if a sign cannot be told."""
    if isinstance(node, sp.Piecewise):
        for value, condition in node.args:
            if (met := holds(condition, sign)) is not False:
                return value if met else None
        return sp.nan
    if isinstance(node, sp.Max | sp.Min):
        best, *others = node.args
        for other in others:
            if (found := sign(other - best, Tie.HARMLESS)) is None:
                return None
            best = other if found == (1 if isinstance(node, sp.Max) else -1) else best
        return best
    if isinstance(node, ramp):
        power, x = node.args
        cases, tie = (0, 0, x**power), Tie.HARMLESS if power else Tie.MATTERS
    elif isinstance(node, sp.Abs):
        (x,) = node.args
        cases, tie = (-x, 0, x), Tie.HARMLESS
    else:
        x, tie = node.args[0], Tie.MATTERS
        cases = (-1, 0, 1) if isinstance(node, sp.sign) else (0, node.args[1], 1)
    return None if x.has(sp.I) or (found := sign(x, tie)) is None else sp.S(cases[found + 1])


def holds(condition: sp.Basic, sign: Sign) -> bool | None:
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, Relational):
        found = sign(condition.lhs - condition.rhs, Tie.MATTERS)
        return None if found is None else found in SIGNS_OF_RELATIONS[condition.rel_op]
    if isinstance(condition, sp.And | sp.Or):
        decisive, unknown = isinstance(condition, sp.Or), False
        for part in condition.args:
            if (met := holds(part, sign)) is decisive:
                return decisive
            unknown |= met is None
        return None if unknown else not decisive
    if isinstance(condition, sp.Not):
        return None if (met := holds(condition.args[0], sign)) is None else not met
    plain = condition.to_nnf() if hasattr(condition, "to_nnf") else condition
    return None if plain == condition else holds(plain, sign)


def possible_cases(node: sp.Expr, sign: Sign) -> Iterator[sp.Expr | None]:
    """Each branch that may hold, where some signs cannot be told."""
    unknown: list[sp.Expr] = []

    def noting(switch: sp.Expr, tie: Tie) -> int | None:
        if (found := sign(switch, tie)) is None:
            unknown.append(switch)
        return found

    if (case := case_of(node, noting)) is not None or not unknown:
        yield case
        return
    for guess in (-1, 0, 1):
        yield from possible_cases(
            node,
            lambda switch, tie, g=guess: g if switch == unknown[0] else sign(switch, tie),  # type: ignore[misc]
        )


def unbranched(node: sp.Basic, sign: Sign, at_poles: bool = False) -> sp.Basic:
    """With each branch chosen, and each integral cut where its integrand changes its branch.

    What `sign` cannot tell stays as it is. `at_poles` also cuts where a divisor, or the argument of
    a root or a logarithm, passes through 0.
    """
    if node.is_Atom or not (at_poles or node.has(*STEPPING)):
        return node

    def inside(part: sp.Basic, known: Sign = sign) -> sp.Basic:
        return unbranched(part, known, at_poles)

    if isinstance(node, BRANCHING):
        case = case_of(node, lambda switch, tie: sign(inside(switch), tie))
        return node if case is None else inside(case)
    if isinstance(node, Binder):
        ends = [inside(end) for end in node.ends]
        if isinstance(node, integral):
            return _Pieces(node.variable, sign, lambda known: inside(node.body, known)).over(*ends)
        return node.func(inside(node.body, _near(node, ends, sign)), node.variable, *ends)
    parts = [inside(part) for part in node.args]
    if isinstance(node, sp.floor | sp.ceiling) and any(x.is_Dummy for x in parts[0].free_symbols):
        side = 1 if isinstance(node, sp.floor) else -1
        if (whole := _floor(side * parts[0], sign)) is not None:
            return sp.Integer(side * whole)
    if at_poles and (isinstance(node, sp.log) or (node.is_Pow and not _is_natural(node.exp))):
        sign(parts[0], Tie.HARMLESS)
    return node.func(*parts)


def _floor(value: sp.Expr, sign: Sign) -> int | None:
    """Counted out from 0, so that a range is cut at each step."""
    if (found := sign(value, Tie.MATTERS)) is None:
        return None
    step = 1 if found >= 0 else -1
    for whole in range(step, step * _MOST_STEPS, step):
        if (found := sign(value - whole, Tie.MATTERS)) is None:
            return None
        if (found >= 0) == (step < 0):
            return whole if step < 0 else whole - 1
    return None


def _is_natural(number: sp.Expr) -> bool:
    return bool(number.is_Integer and number >= 0)


def _near(node: Binder, ends: list[sp.Expr], sign: Sign) -> Sign:
    """Signs near the point of a derivative or a limit. In a sum they vary from term to term."""
    x = node.variable

    def near(switch: sp.Expr, tie: Tie) -> int | None:
        if not depends(switch, x):
            return sign(switch, tie)
        if not isinstance(node, slope | limit) or switch.has(*BRANCHING):
            return None
        point, side = ends[0], ends[1] if isinstance(node, limit) else 0
        if not point.is_infinite and (there := switch.xreplace({x: point})) != 0:
            return None if there.has(sp.nan, sp.zoo) else sign(there, Tie.EXCLUDED) or None
        if not side or depends(rise := switch.diff(x), x):
            return None
        found = sign(rise, Tie.EXCLUDED)
        return found * int(-side if point.is_infinite else side) if found else None

    return near


class _Pieces:
    """An integral whose range is cut anew whenever its integrand asks for a sign that varies."""

    def __init__(self, x: sp.Symbol, outer: Sign, body: Callable[[Sign], sp.Expr]) -> None:
        self.x, self.outer, self.body = x, outer, body

    def over(
        self, low: sp.Expr, high: sp.Expr, known: dict[sp.Expr, int | None] | None = None
    ) -> sp.Expr:
        known, x = known or {}, self.x

        def sign(switch: sp.Expr, tie: Tie) -> int | None:
            if not depends(switch, x):
                return self.outer(switch, tie)
            if switch in known:
                return known[switch]
            if switch.is_positive or switch.is_negative:
                return 1 if switch.is_positive else -1
            if switch.has(*BRANCHING):
                return None
            if depends(switch.diff(x), x):
                return _through_lines(switch, x, sign)
            raise Unsettled(switch, tie)

        try:
            return sp.S.Zero if low == high else integral(self.body(sign), x, low, high)
        except Unsettled as question:
            if not depends(line := question.switch, x):
                raise
            tie = question.tie
        rise, height = line.diff(x), line.xreplace({x: sp.S.Zero})
        if not (direction := self.outer(rise, Tie.MATTERS)):
            flat = None if direction is None else self.outer(height, tie)
            return self.over(low, high, known | {line: flat})
        root = -height / rise
        first, last = (self._beside(end, root) for end in (low, high))
        if first is None or last is None:
            return self.over(low, high, known | {line: None})
        if first * last < 0:
            before = self.over(low, root, known | {line: direction * first})
            return before + self.over(root, high, known | {line: direction * last})
        return self.over(low, high, known | {line: direction * (first or last)})

    def _beside(self, end: sp.Expr, root: sp.Expr) -> int | None:
        if end.is_infinite:
            return int(sp.sign(end))
        gap = sp.expand_mul(end - root)
        return 0 if gap == 0 else self.outer(gap, Tie.HARMLESS)


def _through_lines(switch: sp.Expr, x: sp.Symbol, sign: Sign) -> int | None:
    """The sign of a bent switch, but for single points, from the signs of simpler ones."""

    def of(*factors: sp.Expr) -> int | None:
        found = 1
        for factor in factors:
            if (each := sign(factor, Tie.MATTERS)) is None:
                return None
            found *= each
        return found

    if switch.is_Mul:
        return of(*switch.args)
    if switch.is_Pow and switch.exp.is_Integer:
        return 1 if switch.exp.is_even else of(switch.base)
    if switch.is_rational_function(x) and not (factored := sp.factor(switch)).is_Add:
        _, factors = factored.as_coeff_mul(x)
        if len(factors) > 1 or factored.is_Pow or not factors[0].is_Add:
            return of(*sp.Mul.make_args(factored))
    constant, varying = switch.as_independent(x, as_Add=True)
    if switch.is_polynomial(x) and sp.degree(switch, x) == 2:
        a, b, c = sp.Poly(switch, x).all_coeffs()
        if not of(a) or (real := of(b**2 - 4 * a * c)) is None:
            return None
        roots = ((-b + side * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for side in (-1, 1))
        return of(a, *(x - root for root in roots if real > 0))
    scale, curve = sp.factor_terms(varying).as_independent(x, as_Add=False)
    if not of(scale):
        return None
    level = -constant / scale  # the switch is scale*(curve - level)
    if isinstance(curve, sp.log) and of(curve.args[0]) == 1:
        return of(scale, curve.args[0] - sp.exp(level))
    base, exponent = curve.as_base_exp()
    if exponent == 1 or (depends(base, x) and depends(exponent, x)) or of(base) != 1:
        return None
    if (above := of(level)) != 1:
        return None if above is None else of(scale)
    if depends(base, x):
        return of(scale, exponent, base - level ** (1 / exponent)) or None
    return of(scale, exponent * sp.log(base) - sp.log(level))


@lru_cache(maxsize=1024)
def derivative_of(node: slope) -> sp.Expr:
    """By the formal rules, or NaN if a step or a branch still depends on its variable."""
    x = node.variable
    body = node.body.replace(lambda inner: isinstance(inner, slope), derivative_of)
    if body.has(sp.nan) or any(depends(part, x) for part in body.atoms(limit, product, *STEPPING)):
        return sp.nan
    found = body.diff(x)
    if found.has(sp.zoo, sp.nan):  # a singular end moves, so it is held still
        found = body.replace(_is_finite_integral, integral.on_unit_range).diff(x)
    return sp.nan if found.has(sp.Derivative) else found.xreplace({x: node.ends[0]})


def _is_finite_integral(node: sp.Basic) -> bool:
    return isinstance(node, integral) and not any(end.is_infinite for end in node.ends)
