"""Sums and products as balls."""

from collections.abc import Callable
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, fmpq

from symidm.symbolic.expressions.binders import Binder, product, total
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import ONE, UNKNOWN, Number, ball, is_known, up_to
from symidm.symbolic.precise.growth_terms import NoBound
from symidm.symbolic.precise.scope import Scope
from symidm.symbolic.precise.tails import Tail

_MOST_TERMS = 1 << 17
_BEFORE_EXTRAPOLATING = 1 << 10


def sum_of(node: total, scope: Scope) -> Number:
    (first, last), j = map(scope.value, node.ends), node.variable
    if first == -float("inf"):
        mirrored = node.at(-j)
        if type(last) is not float:
            return scope.value(total(mirrored, j, -node.ends[1], sp.oo))
        return scope.value(total(mirrored, j, 1, sp.oo) + total(node.body, j, 0, node.ends[1]))
    if last == float("inf") and _is_whole(first):
        return _series(node, int(first.p), scope)
    terms, side = _terms(node, first, last, scope)
    return balls.multiply([fmpq(side), balls.add(terms)])


def product_of(node: product, scope: Scope) -> Number:
    first, last = map(scope.value, node.ends)
    factors, side = _terms(node, first, last, scope)
    return balls.power(balls.multiply(factors), fmpq(side))


def _is_whole(x: Number) -> bool:
    return type(x) is fmpq and x.q == 1


def _terms(node: Binder, first: Number, last: Number, scope: Scope) -> tuple[list[Number], int]:
    """As in SymPy, a range that runs backwards counts against the result."""
    if not (_is_whole(first) and _is_whole(last) and abs(last - first) < 8 * _MOST_TERMS):
        return [UNKNOWN], 1
    low, high = sorted((int(first.p), int(last.p) + 1))
    function = scope.function(node.body, node.variable)
    return [function(fmpq(j)) for j in range(low, high)], 1 if last + 1 >= first else -1


def _series(node: total, first: int, scope: Scope) -> Number:
    function, far = scope.function(node.body, node.variable), sp.Dummy("X", positive=True)
    body, goal = node.at(far + first), arb(2) ** -scope.effort.goal
    sizes = sp.Mul(*(_unsigned(factor, far, scope) for factor in sp.Mul.make_args(body)))
    found, size, done, last, errors = acb(0), arb(0), 0, 8, []
    while last <= _MOST_TERMS:
        terms = [ball(function(fmpq(first + j))) for j in range(done, last + 1)]
        stretch = sum(term.abs_upper() for term in terms)
        found, size = found + sum(terms), size + stretch
        if not is_known(found):
            break
        tail = _tail(sizes, far, last, scope, signs_vary=sizes != body)
        if type(tail) is float or (
            is_known(tail) and (scope.wide or ball(tail).rad() <= goal * size)
        ):
            return balls.add([found, tail])
        errors.append(ball(tail).rad() if is_known(tail) else arb.nan())
        if last >= _BEFORE_EXTRAPOLATING and not scope.wide:
            if (
                not is_known(tail)
                and 0 < stretch <= goal * size
                and terms[-1].abs_upper() < terms[0].abs_lower()
            ):
                scope.effort.certified = False
                return found + arb(0, goal * size)
            if errors[-1] < size / 100 and not (_is_gaining(*errors[-3:]) and last < _MOST_TERMS):
                return _extrapolated(function, first, found + tail, scope)
        done, last = last + 1, 2 * last
    return UNKNOWN


def _is_gaining(first: Any, second: Any, third: Any) -> bool:
    """Of the errors as the terms are doubled. Those of a geometric series fall ever faster."""
    return not second / third < (first / second) ** 1.25


def _unsigned(factor: sp.Expr, far: sp.Symbol, scope: Scope) -> sp.Expr:
    """A tail's bounds take the index for a real number, and so cannot follow (-1)**j."""
    base, exponent = factor.as_base_exp()
    alternates = exponent.has(far) and not base.has(far) and scope.sign(base) == -1
    return (-base) ** exponent if alternates else factor


def _tail(body: sp.Expr, far: sp.Symbol, last: int, scope: Scope, signs_vary: bool) -> Number:
    try:
        bounded = sp.Abs(body, evaluate=False) if signs_vary else body
        tail = Tail(far, arb(last), scope).area(bounded, of_sum=True)
    except (NoBound, ZeroDivisionError):
        return UNKNOWN
    return up_to(tail).union(-ball(tail)) if signs_vary else tail


def _extrapolated(function: Callable[..., Number], first: int, rough: Any, scope: Scope) -> Number:
    """A series that converges too slowly to enclose. Two methods must agree, within its bounds."""

    def term(j: Any) -> Any:
        with balls.precision(mpmath.mp.prec):
            return balls.to_mpmath(function(fmpq(int(j))))

    try:
        with mpmath.workprec(scope.effort.goal + 10):
            one, other = (
                balls.from_mpmath(mpmath.nsum(term, [first, mpmath.inf], method=method))
                for method in ("richardson", "levin")
            )
    except ValueError:  # Levin's method takes no term that is 0
        return rough
    both = one.union(other) * (ONE + arb(0, arb(2) ** -scope.effort.goal))
    if not rough.contains(both):
        return rough
    scope.effort.certified = False
    return both
