"""The spline baseline: log H is a restricted cubic spline in log age."""

import math
from functools import cache

import sympy as sp

from symidm.symbolic.expressions.primitives import ramp
from symidm.symbolic.models.families import LOG_RATIO, Family, RoughHazard, shape, weibull_start
from symidm.symbolic.models.lifetimes import Lifetime, T


def _start(rough: RoughHazard, centre: float, *knots: float) -> tuple[float, ...]:
    log_shape, log_scale = weibull_start(rough)
    return math.exp(log_shape) * (centre - log_scale), log_shape, *[0.0] * (len(knots) - 2)


@cache
def spline_family(inner_knots: int) -> Family:
    """A Weibull line plus one bend for each inner knot. Beyond the outer knots it is straight.

    Its constants are log ages: `centre`, where the line has the height `level`, then the knots.
    """
    level, centre = sp.symbols("level centre", real=True)
    bends = sp.symbols(f"spline1:{inner_knots + 1}", real=True)
    first, *inner, last = knots = sp.symbols(f"knot:{inner_knots + 2}", real=True)
    x = sp.Dummy(real=True)
    curve, slope = level + shape * (x - centre), shape
    for bend, knot in zip(bends, inner, strict=True):
        share = (last - knot) / (last - first)
        basis = ramp(3, x - knot) - share * ramp(3, x - first) - (1 - share) * ramp(3, x - last)
        curve += bend * basis
        # With its factor outside, a kernel finds this sum again in the curve's derivatives.
        slope += sp.Mul(bend, *basis.diff(x).primitive())
    lifetime = Lifetime(sp.exp(curve), curve + sp.log(slope) - x)
    return Family(
        f"spline({inner_knots})",
        (level, shape, *bends),
        lifetime.map(lambda formula: formula.subs(x, sp.log(T))),
        _start,
        sped_up=None,
        constants=(centre, *knots),
        multiplied=(level + LOG_RATIO, shape, *bends),
    )
