"""Integrals as balls. Arb takes each smooth finite piece, and `tails` bounds the rest."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symidm.symbolic.expressions.binders import Binder, depends, integral
from symidm.symbolic.expressions.branches import STEPPING, unbranched
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import UNKNOWN, ZERO, Number, ball, is_known, sign_of
from symidm.symbolic.precise.extremes import largest_size
from symidm.symbolic.precise.growth_terms import NoBound
from symidm.symbolic.precise.scope import Scope
from symidm.symbolic.precise.tails import Tail
from symidm.symbolic.precise.unenclosed import by_two_rules, landmarks

_ROUGH_PIECES = 4
_FURTHEST_START, _FURTHEST = 80, 1e6  # in log X: where a tail's bound must hold, and must be small
_LEAST_REACH = 14  # in log X, before a tail without a bound may be called negligible


def integral_of(node: integral, scope: Scope) -> Number:
    low, high = map(scope.value, node.ends)
    if type(low) is type(high) is fmpq and low == high:
        return ZERO
    if not scope.wide and _has_branches(node) and (cut := unbranched(node, scope.sign)) != node:
        return scope.value(cut)
    if low is high and (type(low) is float or is_known(low)):
        return ZERO
    if type(low) is not float and type(high) is not float:
        closed = _of_powers(node)
        if closed is not None and all(scope.sign(power + 1) == 1 for power in closed[1]):
            return scope.value(closed[0])
    if scope.variable is not None and (freed := _freed(node, scope.variable)) is not None:
        return scope.value(freed)
    if (running := _running(node, (low, high), scope)) is not None:
        return running
    return _afresh(node, scope)


def _afresh(node: integral, scope: Scope) -> Number:
    low, high = map(scope.value, node.ends)
    if not scope.wide and (cut := _cut_at_poles(node, low, high, scope)) is not None:
        return scope.value(cut)
    if type(low) is float or type(high) is float:
        return _infinite(node, low, high, scope)

    function, low, high = scope.function(node.body, node.variable), ball(low), ball(high)
    margin = (high - low).abs_upper() * 2.0**-40
    singular = [not is_known(_near(function, end, margin)) for end in (low, high)]
    if not any(singular):
        by_terms = _term_by_term(node, scope)
        return by_terms if is_known(by_terms) else _finite(node, function, low, high, scope)
    if not is_known(_near(function, low + (high - low) * 0.49, margin)):
        if scope.wide:
            return UNKNOWN
        if all(_has_value(function, end) for end in (low, high)):  # it is Arb that falls short
            return _finite(node, function, low, high, scope)
    halves, found = _halves(node), ZERO
    for at in sorted((0, 1), key=singular.__getitem__):
        plain, outwards, far = halves[at]
        half = _beyond_two(outwards, far, scope, found) if singular[at] else _afresh(plain, scope)
        found = balls.add([found, half])
    return found


def _term_by_term(node: integral, scope: Scope) -> Number:
    """The flank of a peak is negligible on its own, and not beside a term that is not."""
    if scope.variable is not None or not (node.body.is_Add and _has_exponentials(node)):
        return UNKNOWN
    return balls.add([_afresh(node.with_body(term), scope) for term in node.body.args])


@lru_cache(maxsize=4096)
def _has_branches(node: integral) -> bool:
    return bool(node.body.has(*STEPPING))


@lru_cache(maxsize=4096)
def _has_exponentials(node: integral) -> bool:
    return bool(node.body.has(sp.exp) and not node.body.has(Binder))


@lru_cache(maxsize=4096)
def _of_powers(node: integral) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """A sum of powers needs no rule, which counts in nested integrals. Also gives the exponents."""
    x, (low, high) = node.variable, node.ends
    terms = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(node.body)]
    pairs = [(c, *((x, 0) if rest == 1 else rest.as_base_exp())) for c, rest in terms]
    if any(base != x or depends(sp.S(power), x) or depends(c, x) for c, base, power in pairs):
        return None
    value = sp.Add(*(c * (high ** (p + 1) - low ** (p + 1)) / (p + 1) for c, _, p in pairs))
    return None if value.has(sp.zoo, sp.nan) else (value, [sp.S(p) for *_, p in pairs])


@lru_cache(maxsize=4096)
def _freed(node: integral, outer: sp.Symbol) -> sp.Expr | None:
    """The same with the `outer` variable out of its integrand, if a factor or a shift holds it."""
    x, (low, high) = node.variable, node.ends
    if not depends(node.body, outer):
        return None
    factor, body = node.body.as_independent(x, as_Add=False)
    sums = (s for s in sp.ordered(body.atoms(sp.Add)) if depends(s, x) and depends(s, outer))
    ratios = (
        s.diff(outer) / s.diff(x) for s in sums if s.is_polynomial(x, outer) and s.diff(x) != 0
    )
    shift = next((ratio for ratio in ratios if ratio.is_Rational), 0) * outer
    body = body.xreplace({x: x - shift})
    body = body.replace(
        lambda n: n.is_Add and n.has(outer) and n.is_polynomial(outer), sp.expand_mul
    )
    if depends(body, outer) or depends(factor, x):
        return None
    return factor * integral(body, x, low + shift, high + shift)


def _running(node: integral, ends: tuple[Number, Number], scope: Scope) -> Number | None:
    """Where only one end moves with an outer variable, go on from the nearest value so far."""
    for moving, (still, end) in enumerate(_with_a_free_end(node)):
        if (home := scope.home_of(still)) is scope.home_of(node) or home.wide:
            continue
        point, origin = ball(ends[moving]), ends[1 - moving]
        if not (point.is_finite() and point.imag.contains(0)):
            return None
        home.notes = home.notes or {}
        places, values = home.notes.setdefault(node, ([], []))
        place = point.real.mid()
        # From the side of the fixed end, so that no large value is taken off again.
        index = bisect_right(places, place)
        nearest = index if sign_of(balls.add([origin, -acb(place)])) == 1 else index - 1
        function, side = home.function(node.body, node.variable), 1 if moving else -1
        value = UNKNOWN
        if index and places[index - 1] == place:
            value = values[index - 1]
        elif 0 <= nearest < len(places) and is_known(
            _near(function, acb(place.union(places[nearest])), 0)
        ):
            floor = values[nearest].abs_lower() * arb(2) ** -(scope.effort.goal + 6)
            step = _finite(node, function, acb(places[nearest]), acb(place), home, floor)
            value = values[nearest] + side * step
        if not is_known(value):
            if scope.wide and not is_known(_near(function, point, 0)):
                return None
            plain = integral(
                node.body, node.variable, *((node.ends[0], end) if moving else (end, node.ends[1]))
            )
            value = _afresh(plain, home.inside(end, acb(place)))
        if type(value) is acb and value.is_finite() and not (index and value is values[index - 1]):
            places.insert(index, place)
            values.insert(index, value)
        rest = function(point, scope.analytic, scope.wide) if not point.is_exact() else ZERO
        return balls.add([value, side * (point - place) * ball(rest)])
    return None


@lru_cache(maxsize=4096)
def _with_a_free_end(node: integral) -> list[tuple[sp.Expr, sp.Symbol]]:
    """For each end, the integral without it, and a symbol to put in its place."""
    end = sp.Dummy("end", real=True)
    return [
        (Binder.__new__(integral, node.body, node.variable, e, e), end) for e in node.ends[::-1]
    ]


def _cut_at_poles(node: integral, low: Number, high: Number, scope: Scope) -> sp.Expr | None:
    """Only an end may be singular. One look at the whole range usually rules out a pole."""
    if type(low) is not float and type(high) is not float:
        function, way = scope.function(node.body, node.variable), ball(low).union(ball(high))
        if is_known(_near(function, way, 0)):
            return None
    if not any(
        scope.sign(low - root) == -(scope.sign(high - root) or 2)
        for low, high, root in _poles(node)
    ):
        return None
    cut = unbranched(node, scope.sign, at_poles=True)
    return None if cut == node else cut


@lru_cache(maxsize=4096)
def _poles(node: integral) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The ends, with each root of a line under a power or a logarithm."""
    x = node.variable
    powers = (
        p
        for p in node.body.atoms(sp.Pow, sp.log)
        if not (p.is_Pow and p.exp.is_Integer and p.exp > 0)
    )
    lines = {
        f
        for p in powers
        for f in _factors(p.args[0], x)
        if f.free_symbols <= {x, *node.free_symbols}
    }
    roots = (-line.xreplace({x: sp.S.Zero}) / line.diff(x) for line in sp.ordered(lines))
    return [(*node.ends, root) for root in roots]


def _factors(base: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    if depends(base, x) and not base.has(Binder) and base.is_polynomial(x):
        straight = not depends(base.diff(x), x)
        factors = (
            [base] if straight else (f.as_base_exp()[0] for f in sp.Mul.make_args(sp.factor(base)))
        )
        yield from (f for f in factors if depends(f, x) and not depends(f.diff(x), x))


def _near(function: Callable[..., Number], point: Any, margin: Any) -> Number:
    try:
        return function(point + acb(arb(0, margin), arb(0, margin)), analytic=True)
    except ZeroDivisionError:
        return UNKNOWN


def _has_value(function: Callable[..., Number], point: Any) -> bool:
    try:
        return is_known(ball(function(point)))
    except ZeroDivisionError:
        return False


def _finite(
    node: integral,
    function: Callable[..., Number],
    low: Any,
    high: Any,
    scope: Scope,
    floor: Any = 0,
) -> Number:
    """Over a range with regular ends. An error below `floor` is good enough."""
    if scope.wide:
        step = (high - low) / _ROUGH_PIECES
        ways = (
            low + (high - low) * arb((k + 0.5) / _ROUGH_PIECES, 0.5 / _ROUGH_PIECES)
            for k in range(_ROUGH_PIECES)
        )
        return step * sum(ball(function(way, wide=True)) for way in ways)
    probes = [_near(function, low + (high - low) * share, 0) for share in (0.13, 0.49, 0.87)]
    if not any(map(is_known, probes)):
        return by_two_rules(function, low, high, landmarks(node, scope), scope.effort, floor)
    sizes = [ball(probe).abs_lower() for probe in probes if is_known(probe)]
    if not any(size > 0 for size in sizes):  # an inner integral was only bounded, and roughly
        values = (ball(function(low + (high - low) * share)) for share in (0.13, 0.87))
        sizes += [value.abs_lower() for value in values if value.is_finite()]
    goal = arb(2) ** -scope.effort.goal
    tolerance = max(
        max(sizes) * (high - low).abs_lower() * goal / 16, arb(floor).upper(), key=lambda x: x.mid()
    )
    raised: list[BaseException] = []
    is_steep = _has_exponentials(node) and low.imag.is_zero() and high.imag.is_zero()

    def integrand(x: Any, analytic: bool) -> Any:
        # Arb cannot pass an exception on. Zeros make it finish at once.
        try:
            if raised:
                return acb(0)
            wide = not x.rad() < (x.abs_upper() + 1) * goal
            value = ball(function(x, analytic, wide))
            if wide and not analytic and is_steep and not value.rad() < tolerance:
                bound = largest_size(node.body, node.variable, x, scope)
                return bound if bound.is_finite() and not value.rad() < bound.rad() else value
            return value
        except BaseException as error:
            raised.append(error)
            return acb(0)

    # The ends' own errors are added apart, or they would make every node a wide ball.
    start, end = low.mid(), high.mid()
    found = acb.integral(
        integrand, start, end, rel_tol=goal, abs_tol=tolerance, use_heap=True,
        eval_limit=400 * ctx.prec, depth_limit=40 * ctx.prec,
    )  # fmt: skip
    if raised:
        raise raised[0]
    for sign, exact, point in ((-1, start, low), (1, end, high)):
        if not point.is_exact():
            found += sign * (point - exact) * ball(function(point, wide=True))
    return found


@lru_cache(maxsize=1024)
def _halves(node: integral) -> list[tuple[sp.Expr, sp.Expr, sp.Symbol]]:
    """Each half as it is, and as an integrand in X from 2 on, where 1/X is its share of the way."""
    (low, high), x = node.ends, node.variable
    width, middle, far = high - low, (low + high) / 2, sp.Dummy("X", positive=True)
    return [
        (
            integral(node.body, x, low, middle),
            node.from_end(low, width / far) * width / far**2,
            far,
        ),
        (
            integral(node.body, x, middle, high),
            node.from_end(high, -width / far) * width / far**2,
            far,
        ),
    ]


def _infinite(node: integral, low: Number, high: Number, scope: Scope) -> Number:
    x, (first, last) = node.variable, node.ends
    if any(type(end) is float and math.isnan(end) for end in (low, high)):
        return UNKNOWN
    if type(low) is float and type(high) is float:
        return scope.value(integral(node.body, x, 0, last) - integral(node.body, x, 0, first))
    if type(low) is float:
        return -_afresh(integral(node.body, x, last, first), scope)
    side = 1 if high > 0 else -1
    near = _afresh(integral(node.body, x, first, first + 2 * side), scope)
    return balls.add([near, _beyond_two(*_outwards(node, side), scope, near)])


@lru_cache(maxsize=1024)
def _outwards(node: integral, side: int) -> tuple[sp.Expr, sp.Symbol]:
    far = sp.Dummy("X", positive=True)
    return side * node.from_end(node.ends[0], side * far), far


def _beyond_two(body: sp.Expr, x: sp.Symbol, scope: Scope, beside: Number) -> Number:
    """The integral over `x` from 2 on, to be added to `beside`. It runs in log x."""
    node = _in_logs(body, x)
    function, goal = scope.function(node.body, node.variable), arb(2) ** -scope.effort.goal
    size = ball(beside).abs_lower() if is_known(ball(beside)) else arb(0)
    found, bounded, quiet = acb(0), False, 0
    for start, end in pairwise(_panel_edges()):
        if not (bounded or start < (_FURTHEST_START if scope.wide else 10 * scope.effort.goal)):
            break
        tail = UNKNOWN
        with suppress(NoBound, ZeroDivisionError):
            tail, bounded = Tail(x, start.exp(), scope).area(body), True
        if type(tail) is float or (
            is_known(tail) and (scope.wide or ball(tail).rad() <= goal * size)
        ):
            return balls.add([found, tail])
        if not (bounded or scope.wide) and quiet > 1 and _is_past_all(start, body, x, scope):
            scope.effort.certified = False
            return found + arb(0, goal * size)
        panel = _finite(node, function, acb(start), acb(end), scope, goal * size / 16)
        if not is_known(panel):
            break
        found, size = found + panel, size + panel.abs_lower()
        quiet = quiet + 1 if panel.abs_upper() <= 4 * goal * size else 0
    return UNKNOWN


def _panel_edges() -> Iterator[Any]:
    yield arb(2).log()
    edge = 2.0
    while edge < _FURTHEST:
        yield arb(edge)
        edge = math.ceil(1.5 * edge)


def _is_past_all(start: Any, body: sp.Expr, x: sp.Symbol, scope: Scope) -> bool:
    """Whether a tail that has no bound starts well beyond every peak that its formula shows."""
    marks = landmarks(integral(body, x, 2, sp.oo), scope)
    return bool(start > _LEAST_REACH and all(start.exp() > abs(mark) for mark in marks))


@lru_cache(maxsize=1024)
def _in_logs(body: sp.Expr, x: sp.Symbol) -> integral:
    """Powers and logarithms of x are opened, or Arb would meet their cuts off the real line."""
    u = sp.Dummy("u", real=True)

    def opened(node: sp.Expr) -> sp.Expr:
        rest, varying = node.args[0].as_independent(x, as_Add=False)
        base, power = varying.as_base_exp()
        if base != x or not power.is_real or depends(rest, x):
            return node
        return (
            rest**node.exp * sp.exp(power * node.exp * u)
            if node.is_Pow
            else sp.log(rest) + power * u
        )

    plain = (x * body).replace(
        lambda n: isinstance(n, sp.log | sp.Pow) and n.args[0].has(x), opened
    )
    return Binder.__new__(integral, plain.xreplace({x: sp.exp(u)}), u, sp.log(2), sp.oo)
