"""A profile limit in a few Newton steps, where the likelihood is nearly quadratic.

The limit is the furthest point of the contour at which the log-likelihood has fallen by z**2/2
(Venzon and Moolgavkar, 1988). Each step goes to that point of the local quadratic model.
"""

import math

import numpy as np

from symidm.numeric.fitting.curvature import Curvature
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import Restricted
from symidm.numeric.fitting.parameters import Parameter

_MOST_STEPS = 6
_LAST_STEP = 4e-4  # squared, in standard errors; it leaves an error of under 1e-4 of them
_LIKE_WALD = 1.6  # the most that its distance from the estimate may differ from Wald's, as a factor


def direct_limit(fit: Estimate, parameter: Parameter, z: float) -> float | None:
    """On the working scale. None if it is not plainly the end of the profile from the estimate."""
    if fit.refinable.outgrown or fit.barrier:
        return None
    free, stepping = list(fit.free), fit.refinable.stepping.restricted(list(fit.free))
    objective = Restricted(fit.refinable.objective(fit.likelihood), fit.coefficients, free)
    working = Restricted(parameter.working, fit.coefficients, free)
    point, covariance = fit.coefficients[free], fit.covariance[np.ix_(free, free)]
    centre, slope, *_ = working(point, 1)
    se = math.sqrt(slope @ covariance @ slope)
    pull = z / se  # the Lagrange multiplier
    point = stepping.move(point, pull * covariance @ slope)
    for _ in range(_MOST_STEPS):
        here, pin = objective(point, 2), working(point, 2)
        if not (here.is_finite() and pin.is_finite() and here.value < fit.loglik):
            return None
        both = here.plus(pin.times(pull))
        curvature = Curvature(bent := stepping.hessian(point, both.gradient, both.hessian))
        # At a given change in the parameter, `rest` is the best step and `along` changes it by 1.
        variance = pin.gradient @ curvature.inverse @ pin.gradient
        along = curvature.inverse @ pin.gradient / variance
        rest = curvature.inverse @ here.gradient - along * (along @ here.gradient) * variance
        rise = along @ here.gradient
        spare = here.value + rest @ here.gradient / 2 - fit.loglik + z**2 / 2
        square = rise**2 + 2 * spare / variance
        if not (curvature.concave and square > 0):
            return None
        pull = math.copysign(math.sqrt(square), z)
        step = rest + along * (rise + pull) * variance
        point = stepping.move(point, step)
        if -step @ bent @ step < _LAST_STEP:
            limit = working(point, 0).value
            return limit if 1 / _LIKE_WALD < (limit - centre) / (z * se) < _LIKE_WALD else None
    return None
