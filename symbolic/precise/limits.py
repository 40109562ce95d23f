"""Derivatives and limits as balls."""

import sympy as sp
from flint import arb, ctx, fmpq

from symidm.symbolic.expressions.binders import limit, product, slope, total
from symidm.symbolic.expressions.branches import STEPPING, derivative_of, unbranched
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import UNKNOWN, Number, ball, is_known
from symidm.symbolic.precise.growth_terms import NoBound
from symidm.symbolic.precise.scope import Effort, Scope
from symidm.symbolic.precise.tails import Tail


def slope_of(node: slope, scope: Scope) -> Number:
    """Ranges are cut at their jumps first, so that a jump that moves counts as a moving end."""
    if node.has(*STEPPING):
        if scope.wide:
            return UNKNOWN
        node = unbranched(node, scope.sign)
    return scope.value(derivative_of(node))


def limit_of(node: limit, scope: Scope) -> Number:
    (point, side), far = node.ends, sp.Dummy("X", positive=True)
    if scope.wide:
        return UNKNOWN
    if side == 0:
        left, right = (scope.value(limit(node.body, node.variable, point, s)) for s in (-1, 1))
        if type(left) is float:
            return left if type(right) is float and left == right else UNKNOWN
        return ball(left).union(ball(right)) if ball(left).overlaps(ball(right)) else UNKNOWN
    node = unbranched(node, scope.sign)
    body = node.at(-side * far if point.is_infinite else point + side / far)
    found, goal = UNKNOWN, scope.effort.goal
    for bits in (4, 16, goal // 2, goal + 16, 4 * goal):
        try:
            found = Tail(far, arb(2) ** bits, scope).range(body)
        except (NoBound, ZeroDivisionError):
            continue
        if type(found) is float or ball(found).rad() <= arb(2) ** -goal * ball(found).abs_upper():
            return found
    if is_known(found) and ball(found).rad() < arb(2) ** -goal:
        return found
    return found if body.has(total, product) else _by_approach(body, far, found, scope)


def _by_approach(body: sp.Expr, far: sp.Symbol, bound: Number, scope: Scope) -> Number:
    """Its values at two points very far out, in a precision that absorbs a 0/0 there."""
    effort, goal = scope.effort, scope.effort.goal
    finer = Effort(4 * goal + 64, effort.points)
    with balls.precision(ctx.prec + finer.goal):
        function = scope.anew(finer).function(body, far)
        near, nearer = (ball(function(fmpq(prime << goal))) for prime in (257, 65_537))
    effort.points, both = finer.points, near.union(nearer)
    if not (is_known(both) and both.rad() < arb(2) ** (-goal // 2) * (1 + both.abs_lower())):
        return bound
    effort.certified = False
    return both + arb(0, both.rad())
