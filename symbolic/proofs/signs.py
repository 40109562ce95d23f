"""The signs that an expression can take, where some inequalities hold. A set may be too large."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from symidm.symbolic.expressions.binders import Binder, depends, integral, product, total
from symidm.symbolic.expressions.branches import BRANCHING
from symidm.symbolic.proofs.inequalities import CONSTANT, Inequality, may_hold
from symidm.symbolic.proofs.polynomials import factored

Signs: TypeAlias = frozenset[int]

ANY, POSITIVE, NEGATIVE, ZERO = (frozenset(each) for each in ((-1, 0, 1), (1,), (-1,), (0,)))
NONZERO, NONNEGATIVE = POSITIVE | NEGATIVE, POSITIVE | ZERO

_DEPTH = 4
_BOUNDS = {
    sp.sin: (-1, 1, False),
    sp.cos: (-1, 1, False),
    sp.tanh: (-1, 1, True),
    sp.erf: (-1, 1, True),
    sp.erfc: (0, 2, True),
}
_LIKE_ARGUMENT = (sp.erf, sp.tanh, sp.sinh, sp.atan, sp.asinh, sp.erfi)
_POSITIVE_ON_POSITIVES = (sp.gamma, sp.beta, sp.lowergamma, sp.uppergamma, sp.expint, sp.besselk)
_REAL_ON_REALS = (
    *_BOUNDS,
    *_LIKE_ARGUMENT,
    sp.exp,
    sp.cosh,
    sp.gamma,
    sp.factorial,
    sp.binomial,
    sp.floor,
    sp.ceiling,
)


class Known(NamedTuple):
    expression: sp.Expr
    signs: Signs


World: TypeAlias = tuple[Known, ...]  # all of them hold


def times(left: Signs, right: Signs) -> Signs:
    return frozenset(a * b for a in left for b in right)


def _plus(left: Signs, right: Signs) -> Signs:
    return frozenset().union(*(ANY if a * b < 0 else {a or b} for a in left for b in right))


@lru_cache(maxsize=100_000)
def signs_in(world: World, value: sp.Expr, depth: int = _DEPTH) -> Signs:
    """Empty if the world's facts contradict each other."""
    found = _assumed(value)
    for method in (_stated, _by_parts, _by_inequalities, _by_factors, _by_bounds):
        if len(found) < 2 or (depth < 1 and method is _by_inequalities):
            break
        found &= method(world, value, depth)
    return found


def is_possible(world: World) -> bool:
    return may_hold(_rows(world, [], 2)) and all(
        known.signs & signs_in(world[:at] + world[at + 1 :], known.expression, 2)
        for at, known in enumerate(world)
        if known.signs in (ZERO, NONZERO) or at == len(world) - 1
    )


@lru_cache(maxsize=100_000)
def is_real(world: World, value: sp.Basic, depth: int = _DEPTH) -> bool:
    if value.is_Atom or isinstance(value, sp.Indexed):
        return value != sp.I and value not in (sp.nan, sp.zoo)
    if isinstance(value, Binder):
        return all(is_real(inside(world, value, depth), part, depth) for part in value.args)
    if isinstance(value, sp.Piecewise):
        return all(is_real(world, case, depth) for case, _ in value.args)
    if not all(is_real(world, part, depth) for part in value.args):
        return False
    if isinstance(value, sp.log) or (value.is_Pow and not value.exp.is_integer):
        return signs_in(world, value.args[0], depth) <= NONNEGATIVE
    if isinstance(value, (*_POSITIVE_ON_POSITIVES, sp.loggamma, sp.polygamma)) and not isinstance(
        value, sp.gamma
    ):
        return signs_in(world, value.args[-1], depth) <= NONNEGATIVE
    return bool(
        value.is_Add
        or value.is_Mul
        or value.is_Pow
        or value.is_real
        or isinstance(value, (*_REAL_ON_REALS, *BRANCHING))
    )


def inside(world: World, node: Binder, depth: int) -> World:
    """With the range of an integral's or a sum's variable, if the order of its ends is known."""
    x = node.variable
    world = tuple(known for known in world if not depends(known.expression, x))
    if not isinstance(node, integral | total):
        return world
    for low, high in (node.ends, node.ends[::-1]):
        if order_in(world, low, high, depth) <= NONNEGATIVE:
            return world + between(x, low, high, *[isinstance(node, total)] * 2)
    return world


def order_in(world: World, low: sp.Expr, high: sp.Expr, depth: int = _DEPTH) -> Signs:
    if low.is_infinite or high.is_infinite:
        return POSITIVE if low == -sp.oo or high == sp.oo else NEGATIVE
    return signs_in(world, high - low, depth)


def between(x: sp.Symbol, low: sp.Expr, high: sp.Expr, at_low: bool, at_high: bool) -> World:
    gaps = (x - low, at_low, low), (high - x, at_high, high)
    return tuple(
        Known(gap, NONNEGATIVE if closed else POSITIVE)
        for gap, closed, end in gaps
        if not end.is_infinite
    )


def _assumed(value: sp.Expr) -> Signs:
    """What SymPy knows. It is asked about leaves only, as it takes every binder for real."""
    if value.has(sp.nan, sp.zoo) or not (
        value.is_number
        or value.is_Atom
        or isinstance(value, sp.Indexed | sp.core.function.AppliedUndef)
    ):
        return ANY
    pairs = (1, value.is_extended_positive), (0, value.is_zero), (-1, value.is_extended_negative)
    return frozenset(sign for sign, holds in pairs if holds is not False) or ANY


def _stated(world: World, value: sp.Expr, _: int) -> Signs:
    same = [k.signs for k in world if k.expression == value]
    opposite = [times(NEGATIVE, k.signs) for k in world if k.expression == -value]
    return ANY.intersection(*same, *opposite)


def _by_parts(world: World, value: sp.Expr, depth: int) -> Signs:
    def of(part: sp.Expr) -> Signs:
        return signs_in(world, part, depth)

    if value.is_Add or value.is_Mul:
        parts = [of(part) for part in value.args]
        if value.is_Mul and parts.count(ANY) and not is_real(world, value, depth):
            return ANY
        return reduce(_plus if value.is_Add else times, parts)
    if value.is_Atom or not is_real(world, value, depth):
        return ANY
    if isinstance(value, sp.exp | sp.cosh | sp.erfc):
        return POSITIVE
    if value.is_Pow:
        base = of(value.base) - (ZERO if of(value.exp) == NEGATIVE else frozenset())
        if value.exp.is_even or base <= NONNEGATIVE:
            return frozenset(map(abs, base)) | (POSITIVE if 0 in of(value.exp) else frozenset())
        return base if value.exp.is_odd else base | NONZERO
    if isinstance(value, sp.log | sp.Abs):
        return (
            of(value.args[0] - 1)
            if isinstance(value, sp.log)
            else frozenset(map(abs, of(value.args[0])))
        )
    if isinstance(value, sp.Max | sp.Min):
        pick = max if isinstance(value, sp.Max) else min
        return reduce(lambda a, b: frozenset(pick(x, y) for x in a for y in b), map(of, value.args))
    if isinstance(value, sp.Piecewise):
        return frozenset().union(*(of(case) for case, _ in value.args))
    if isinstance(value, _LIKE_ARGUMENT):
        return of(value.args[0])
    if isinstance(value, sp.factorial):
        return POSITIVE if of(value.args[0] + 1) == POSITIVE else ANY
    if isinstance(value, _POSITIVE_ON_POSITIVES):
        return POSITIVE if all(of(part) == POSITIVE for part in value.args) else ANY
    if isinstance(value, product) and not any(end.is_infinite for end in value.ends):
        return POSITIVE if of(value.body) == POSITIVE else ANY
    if isinstance(value, integral | total):
        low, high = value.ends
        length = order_in(world, low, high + isinstance(value, total) * 1, depth)
        body = signs_in(inside(world, value, depth), value.body, depth)
        known = body <= NONNEGATIVE or 1 not in body
        is_backwards_sum = isinstance(value, total) and not length <= NONNEGATIVE
        return times(length, body) if known and not is_backwards_sum else ANY
    return ANY


@lru_cache(maxsize=20_000)
def _linear(value: sp.Expr) -> Mapping[Any, Fraction]:
    """Whatever is no sum or multiple counts as an unknown of its own."""
    terms: dict[Any, Fraction] = {}
    for term in sp.Add.make_args(sp.expand_mul(value, deep=False)):
        number, rest = term.as_coeff_Mul(rational=True)
        key = CONSTANT if rest == 1 else rest
        terms[key] = terms.get(key, 0) + Fraction(number.p, number.q)
    return {key: number for key, number in terms.items() if number}


def _as_rows(value: sp.Expr, signs: Signs) -> Iterator[Inequality]:
    for side in (1, -1):
        if -side not in signs:
            yield Inequality({k: side * v for k, v in _linear(value).items()}, 0 not in signs)


def _rows(world: World, values: list[sp.Expr], depth: int) -> list[Inequality]:
    """The world's facts, and what is known of each unknown in them and in `values`."""
    rows = [row for known in world for row in _as_rows(*known)]
    unknowns = dict.fromkeys(
        k for each in [*values, *(k.expression for k in world)] for k in _linear(each)
    )
    for unknown in (each for each in unknowns if each is not CONSTANT):
        own = _assumed(unknown) & (ANY if unknown.is_Atom else _by_parts(world, unknown, depth - 1))
        rows += _as_rows(unknown, own or ANY)
        if unknown.is_integer and own == POSITIVE:
            rows += _as_rows(unknown - 1, NONNEGATIVE)
        if unknown.is_number and unknown.is_real:
            below = sp.Rational(int(unknown * 10**9) - 1, 10**9)
            rows += [
                *_as_rows(unknown - below, POSITIVE),
                *_as_rows(below + sp.Rational(3, 10**9) - unknown, POSITIVE),
            ]
        elif unknown.func in _BOUNDS and is_real(world, unknown, depth - 1):
            low, high, strict = _BOUNDS[unknown.func]
            gaps = unknown - low, high - unknown
            rows += (
                row for gap in gaps for row in _as_rows(gap, POSITIVE if strict else NONNEGATIVE)
            )
        elif own == POSITIVE and isinstance(unknown, sp.exp | sp.Pow):
            base, exponent = unknown.as_base_exp()
            if signs_in(world, base, depth - 1) == POSITIVE:
                parts = (signs_in(world, each, depth - 1) for each in (base - 1, exponent))
                rows += _as_rows(unknown - 1, times(*parts) or ANY)
    return rows


def _by_inequalities(world: World, value: sp.Expr, depth: int) -> Signs:
    if not is_real(world, value, depth - 1):
        return ANY
    rows = _rows(world, [value], depth)
    return frozenset(s for s in ANY if may_hold([*rows, *_as_rows(value, frozenset({s}))]))


def _by_factors(world: World, value: sp.Expr, depth: int) -> Signs:
    if not value.is_Add:
        return ANY
    if not (factors := factored(value)).is_Add:
        return signs_in(world, factors, depth - 1)
    if len(value.args) == 2 and value.has(sp.exp):  # two exponentials compare as their exponents
        (a, u), (b, v) = (sp.powsimp(t).as_independent(sp.exp, as_Add=False) for t in value.args)
        if (
            a == -b
            and isinstance(u, sp.exp)
            and isinstance(v, sp.exp)
            and is_real(world, value, depth)
        ):
            return times(*(signs_in(world, x, depth - 1) for x in (a, u.args[0] - v.args[0])))
    return ANY


def _by_bounds(world: World, value: sp.Expr, depth: int) -> Signs:
    """A line in one symbol, with a slope of one sign, is least and most at that symbol's bounds."""
    found = ANY
    if not value.is_Add or depth < 2 or value.has(Binder, *BRANCHING):
        return found
    for known in world:
        for x, weight in _linear(known.expression).items():
            if x is CONSTANT or not x.is_Symbol or not depends(value, x) or known.signs == NONZERO:
                continue
            bound = x - known.expression / sp.Rational(weight.numerator, weight.denominator)
            if depends(rise := value.diff(x), x) or depends(bound, x) or rise.is_number:
                continue
            gain = times(signs_in(world, rise * weight.numerator, depth - 2), known.signs)
            if gain != ANY:
                found &= _plus(signs_in(world, value.xreplace({x: bound}), depth - 1), gain)
            if len(found) < 2:
                return found
    return found
