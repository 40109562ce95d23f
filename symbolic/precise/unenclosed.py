"""Integrals that Arb cannot enclose. Their results are marked as not certified."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from symidm.symbolic.expressions.binders import Binder, depends, integral
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import UNKNOWN, Number, ball, is_known, to_mpmath
from symidm.symbolic.precise.scope import Effort, Scope

_WIDTHS = (0, 2, 8, 32)  # cuts on either side of a peak
_MOST_PANELS = 200


def landmarks(node: integral, scope: Scope) -> list[Any]:
    """Points around each place where a part of the integrand passes through 0, or turns."""
    found = []
    for centre, width in _features(node):
        try:
            middle, step = (ball(scope.value(each)) for each in (centre, width))
        except ZeroDivisionError:
            continue
        if is_known(middle) and is_known(step) and middle.imag.contains(0):
            found += [
                middle.real.mid() + side * k * abs(step).mid() for k in _WIDTHS for side in (-1, 1)
            ]
    return found


@lru_cache(maxsize=256)
def _features(node: integral) -> list[tuple[sp.Expr, sp.Expr]]:
    x, known, found = node.variable, {node.variable, *node.free_symbols}, set()
    # A variable of an inner integral shows its peaks in the outer one, through the ends.
    bodies = [
        node.body,
        *(i.at(end) for i in node.body.atoms(integral) for end in i.ends if depends(end, x)),
    ]
    for call in sp.Tuple(*bodies).atoms(sp.Function, sp.Pow):
        for part in (
            term
            for each in call.args
            if isinstance(each, sp.Expr)
            for term in {each, *sp.Add.make_args(each)}
        ):
            if not depends(part, x) or part.has(Binder) or not part.free_symbols <= known:
                continue
            for inner in (x, sp.log(x), sp.exp(x), sp.exp(-x)):
                y = sp.Dummy(real=True)
                shape = part.xreplace({inner: y})
                if (
                    depends(shape, x)
                    or not shape.is_polynomial(y)
                    or (degree := sp.degree(shape, y)) < 1
                ):
                    continue
                top, below = sp.Poly(shape, y).all_coeffs()[:2]
                centre, width = -below / (degree * top), sp.Abs(top) ** sp.Rational(-1, degree)
                if inner != x:
                    centre = (
                        sp.exp(centre)
                        if isinstance(inner, sp.log)
                        else sp.log(centre) * inner.args[0] / x
                    )
                    width /= inner.diff(x).xreplace({x: centre})
                found.add((centre, width))
    return list(sp.ordered(found))


def by_two_rules(
    function: Callable[..., Number],
    low: Any,
    high: Any,
    cuts: list[Any],
    effort: Effort,
    floor: Any,
) -> Number:
    """Gauss-Legendre and tanh-sinh must agree on each panel. Their gap stands for the error."""
    effort.certified = False
    first, last = to_mpmath(low).real, to_mpmath(high).real
    inner = {cut for cut in map(to_mpmath, cuts) if min(first, last) < cut < max(first, last)}
    waiting = list(pairwise(sorted({first, last, *inner}, reverse=first > last)))
    widest = [mpmath.mpf(0)]

    def at(x: Any) -> Any:
        if not is_known(value := ball(function(balls.from_mpmath(x)))):
            raise FloatingPointError
        widest[0] = max(widest[0], to_mpmath(value.rad()))
        return to_mpmath(value)

    found, goal, size = ball(balls.ZERO), mpmath.ldexp(1, -effort.goal), to_mpmath(arb(floor))
    try:
        size += goal * sum(abs(at((a + b) / 2) * (b - a)) for a, b in waiting)
        for _ in range(_MOST_PANELS):
            if not waiting:
                return found
            (a, b), scale, widest[0] = waiting.pop(), size / goal or 1, 0
            with mpmath.workprec(effort.goal + 8):  # its tolerance is absolute
                one, other = (
                    scale
                    * mpmath.quad(lambda x, s=scale: at(x) / s, [a, b], method=rule, maxdegree=5)
                    for rule in ("gauss-legendre", "tanh-sinh")
                )
            size, noise = max(size, goal * abs(one)), widest[0] * abs(b - a)
            if abs(one - other) <= 16 * (size + noise):
                found += balls.from_mpmath(one) + arb(
                    0, arb(abs(one - other) + noise + goal * abs(one))
                )
            else:
                waiting += (a, (a + b) / 2), ((a + b) / 2, b)
    except FloatingPointError:
        pass
    return UNKNOWN
