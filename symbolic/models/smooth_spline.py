"""The smooth baseline: t*h(t) is a sum of cubic B-splines in log time, with positive weights.

The hazard is positive and its integral is closed, whatever the weights. A penalty on the curve of
log H would not do: after a late entry the data leave H free by a constant, which can flatten it.
"""

import math
from functools import cache, partial
from itertools import pairwise

import sympy as sp

from symidm.symbolic.expressions.primitives import exp_moment, ramp
from symidm.symbolic.models.families import LOG_RATIO, Family, RoughHazard, weibull_start
from symidm.symbolic.models.lifetimes import Lifetime, T

USUAL_KNOTS, MOST_SMOOTH_KNOTS = 8, 20


def _start(
    pieces: int, rough: RoughHazard, first: float, last: float, _: float
) -> tuple[float, ...]:
    log_shape, log_scale = weibull_start(rough)
    peaks = (first + (index - 1) * (last - first) / pieces for index in range(pieces + 3))
    return tuple(log_shape + math.exp(log_shape) * (peak - log_scale) for peak in peaks)


def _b_spline(index: int, place: sp.Expr, pieces: int, power: int) -> sp.Expr:
    """On the knots 0, 1, ... With a `power` of 4 it is the integral of the cubic one."""

    def beyond(knot: int) -> sp.Expr:
        if place.is_number or knot <= 0:
            return (sp.Max(place - knot, 0) if place.is_number else place - knot) ** power
        return ramp(power, place - knot) if knot < pieces else sp.S.Zero

    terms = ((-1) ** k * sp.binomial(4, k) * beyond(index - 3 + k) for k in range(5))
    return sp.Add(*(term / sp.factorial(power) for term in terms))


@cache
def smooth_family(inner_knots: int) -> Family:
    """Its knots are evenly spaced from the log time `first` to `last`.

    Beyond them the hazard goes on as a Weibull, whose shape is a third constant.
    """
    pieces = inner_knots + 1
    levels = sp.symbols(f"level1:{pieces + 4}", positive=True)
    first, last, log_shape = sp.symbols("first last log_tail_shape", real=True)
    x, shape, width = sp.log(T), sp.exp(log_shape), (last - first) / pieces
    before, after = ramp(1, first - x), ramp(1, x - last)
    place = (x + before - after - first) / width
    rates, integrals = [], []
    for index, level in enumerate(levels):
        spline = partial(_b_spline, index, pieces=pieces)
        rates.append(level * spline(place, power=3))
        integrals.append(
            level
            * (
                spline(sp.S.Zero, power=3) * sp.exp(-shape * before) / shape
                + width * (spline(place, power=4) - spline(sp.S.Zero, power=4))
                + spline(sp.Integer(pieces), power=3) * exp_moment(0, shape, after)
            )
        )
    return Family(
        f"smooth({inner_knots})",
        levels,
        Lifetime(sp.Add(*integrals), sp.log(sp.Add(*rates)) + shape * (after - before) - x),
        partial(_start, pieces),
        sped_up=None,
        constants=(first, last, log_shape),
        multiplied=tuple(level * sp.exp(LOG_RATIO) for level in levels),
        penalised=True,
    )


def second_differences(log_levels: tuple[sp.Expr, ...]) -> sp.Matrix:
    """The penalty is the sum of their squares. It is 0 where the levels follow a Weibull."""
    steps = [after - before for before, after in pairwise(log_levels)]
    return sp.Matrix([after - before for before, after in pairwise(steps)])
