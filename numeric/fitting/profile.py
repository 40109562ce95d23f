"""Profile-likelihood limits for a parameter, which may be a function of several coefficients."""

import math

import numpy as np
from scipy.optimize import brentq

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import Evaluation, Objective, Restricted, maximise
from symidm.numeric.fitting.parameters import Parameter
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

_FURTHEST = 64  # standard errors


class _Pinned:
    """The likelihood where a parameter has a given value; its own coefficient is solved for."""

    def __init__(self, likelihood: Objective, parameter: Parameter, value: float) -> None:
        self.likelihood, self.parameter, self.value = likelihood, parameter, value

    def solve(self, coefficients: Array) -> tuple[Array, Evaluation]:
        own, point = self.parameter.position, coefficients.copy()
        for _ in range(50):
            pin = self.parameter.working(point, 2)
            shift = (self.value - pin.value) / pin.gradient[own]
            point[own] += shift
            if not abs(shift) > 1e-13 * abs(point[own]):
                break
        return point, pin

    def __call__(self, coefficients: Array, order: int) -> Evaluation:
        own, (point, pin) = self.parameter.position, self.solve(coefficients)
        value, gradient, hessian, rounding = self.likelihood(point, order)
        # The implicit function theorem gives the derivatives along the constraint.
        tangent = np.eye(len(point))
        tangent[own] -= pin.gradient / pin.gradient[own]
        bent = hessian - gradient[own] / pin.gradient[own] * pin.hessian
        return Evaluation(value, gradient @ tangent, tangent.T @ bent @ tangent, rounding)


@one_blas_thread()
def profile_limit(fit: Estimate, parameter: Parameter, z: float) -> float:
    """The working value at which the signed root of the likelihood ratio statistic equals `z`.

    It is infinite if the likelihood does not fall that far, and NaN if a refit fails on the way.
    """
    centre, gradient, *_ = parameter.working(fit.coefficients, 1)
    se = math.copysign(math.sqrt(gradient @ fit.covariance @ gradient), z)
    others = [position for position in fit.free if position != parameter.position]
    path = {0.0: fit.coefficients[others]}
    slope = (fit.covariance @ gradient)[others] / se

    likelihood = fit.refinable.at(fit.level, fit.coefficients)

    def shortfall(distance: float) -> float:
        value = centre + distance * se
        nearest = min(path, key=lambda known: abs(known - distance))
        starts = [path[nearest], path[nearest] + slope * (distance - nearest)]
        objective = Restricted(_Pinned(likelihood, parameter, value), fit.coefficients, others)
        with np.errstate(all="ignore"):
            start = max(starts, key=lambda s: np.nan_to_num(objective(s, 0).value, nan=-np.inf))
        maximum = maximise(objective, start, [""] * len(others))
        if fit.refinable.outgrown:  # fit the rule to where the search has gone, and finish there
            point = _Pinned(likelihood, parameter, value).solve(objective.full(maximum.point))[0]
            refitted = _Pinned(fit.refinable.at(fit.level, point), parameter, value)
            maximum = maximise(
                Restricted(refitted, point, others), maximum.point, [""] * len(others)
            )
        path[distance] = maximum.point
        return math.sqrt(2 * max(fit.loglik - maximum.value, 0.0)) - abs(z)

    inside, outside = 0.0, abs(z)
    try:
        while shortfall(outside) < 0:
            if outside > _FURTHEST:
                return math.copysign(math.inf, z)
            inside, outside = outside, 1.5 * outside
        return centre + se * brentq(shortfall, inside, outside, xtol=1e-7)
    except FitError:
        return math.nan
