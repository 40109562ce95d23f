"""Profile-likelihood limits for a parameter, which may be a function of several coefficients."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.climber import Outgrown
from symidm.numeric.fitting.direct_limit import direct_limit
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import (
    Evaluation,
    Guide,
    Objective,
    Restricted,
    Stalled,
    maximise,
)
from symidm.numeric.fitting.parameters import Parameter, with_values
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

_FURTHEST = 64  # standard errors
_VAGUE = 1.0  # a standard error of a logarithm
_MOST_REFITS = 40
_JUMP = 1e-6  # of the distance
_HIGHER = 0.01  # in the log-likelihood
_BARRIER = 2e-5
_FURTHER = "may lie further out"
# A rule's error in the log-likelihood at a limit: what is aimed at, and what gets a warning.
_FINE, _ROUGH = 0.02, 0.1
# How near a refit must come to its maximum, as a decrement; and the signed root to its target.
_EXACT, _WITH_DEAR_STEPS = (1e-7, 1e-4), (0.05, 0.12)


class Limit(NamedTuple):
    value: float
    """On the working scale."""
    doubt: str = ""
    """Why it may be off, to follow "The upper limit of sd"."""


class _Refit(NamedTuple):
    point: Array
    height: float
    rise: float
    """The profile's slope in the parameter; NaN if the refit ended on no maximum."""
    doubt: str = ""


@dataclass
class HigherPoint(Exception):
    """The profile has risen above the fit, which therefore is not the highest maximum."""

    gain: float
    coefficients: Array


class _Pinned:
    """The likelihood where a parameter has a given value; its own coefficient is solved for."""

    def __init__(self, likelihood: Objective, parameter: Parameter, value: float) -> None:
        self.likelihood, self.parameter, self.value = likelihood, parameter, value

    def __call__(self, coefficients: Array, order: int) -> Evaluation:
        point = with_values(coefficients, {self.parameter: self.value})
        own, pin = self.parameter.position, self.parameter.working(point, 2)
        value, gradient, hessian, rounding = found = self.likelihood(point, order)
        if order == 2:
            self._last = point, found
        # The implicit function theorem gives the derivatives along the constraint.
        tangent = np.eye(len(point))
        tangent[own] -= pin.gradient / pin.gradient[own]
        bent = hessian - gradient[own] / pin.gradient[own] * pin.hessian
        return Evaluation(value, gradient @ tangent, tangent.T @ bent @ tangent, rounding)

    def slope(self, point: Array) -> float:
        """Of the profile, at a maximum near the last point seen, where other slopes are 0."""
        seen, found = self._last
        own, gradient = self.parameter.position, found.gradient + found.hessian @ (point - seen)
        return float(gradient[own] / self.parameter.working(point, 1).gradient[own])


class _Profile:
    """On the side of the estimate that `z` is. Distances are in standard errors."""

    def __init__(self, fit: Estimate, parameter: Parameter, z: float) -> None:
        self.fit, self.parameter, self.level = fit, parameter, fit.level
        self.height_at_limit = fit.loglik - z**2 / 2
        self.centre, gradient, *_ = parameter.working(fit.coefficients, 1)
        self.se = math.copysign(math.sqrt(gradient @ fit.covariance @ gradient), z)
        self.others = [position for position in fit.free if position != parameter.position]
        self.path = {0.0: fit.coefficients}
        self.slope = fit.covariance @ gradient / self.se
        self.likelihood = fit.likelihood
        self.accuracy = _WITH_DEAR_STEPS if fit.refinable.outgrown else _EXACT

    def root(self, distance: float) -> tuple[float, float, str]:
        """The square root of the likelihood ratio statistic, its slope, and any doubt of it."""
        fit, refinable = self.fit, self.fit.refinable
        target = {self.parameter: self.centre + distance * self.se}
        nearest, *others = sorted(self.path, key=lambda known: abs(known - distance))
        near, slope = self.path[nearest], self.slope
        if others:
            slope = (near - self.path[others[0]]) / (nearest - others[0])
        starts = [with_values(x, target) for x in (near, near + slope * (distance - nearest))]
        point = starts[-1]
        # An adaptive rule is dear, and the first step, along the tangent, is seldom wild.
        if others or not refinable.outgrown or refinable.walls or refinable.penalty:
            point = max(starts, key=self._height)
        point, height, rise, doubt = self._refined(point, target)
        if height > fit.loglik + _HIGHER:
            gain = refinable.height(self.level + 1, point) - fit.loglik
            if gain > _HIGHER + 2 * fit.quadrature_error:
                raise HigherPoint(gain, point)
        self.path[distance] = point
        root = math.sqrt(2 * max(fit.loglik - height, 0.0))
        return root, -rise * self.se / root if root else math.nan, doubt

    def _height(self, point: Array) -> float:
        refinable = self.fit.refinable
        if not refinable.allows(point):
            return -math.inf
        likelihood = refinable.at(self.level, point) if refinable.outgrown else self.likelihood
        return np.nan_to_num(refinable.objective(likelihood)(point, 0).value, nan=-np.inf)

    def _refined(self, start: Array, target: dict[Parameter, float]) -> _Refit:
        """The rule that sufficed at the estimates may not do out here, as under a wider effect."""
        refinable = self.fit.refinable
        while True:
            found = self._follow(start, target)
            if math.isnan(found.rise) or self.likelihood.is_exact:
                return found
            finer = refinable.height(self.level + 1, found.point)
            if not math.isfinite(error := abs(finer - found.height)):
                raise FitError("The log-likelihood is not finite under a finer quadrature rule.")
            found = found._replace(height=finer)
            if error < max(_FINE, abs(finer - self.height_at_limit) / 10):
                return found
            if self.level + 1 == refinable.levels:
                doubt = (
                    "is rough, as the finest quadrature rule leaves an error of "
                    f"{error:.2g} in the log-likelihood there"
                )
                return found._replace(doubt=doubt if error > _ROUGH else "")
            self.level += 1
            if error < _ROUGH:  # or else the refit may have climbed the rule's error
                start = found.point
            self.likelihood = refinable.at(self.level, start)

    def _follow(self, point: Array, target: dict[Parameter, float]) -> _Refit:
        """An adaptive rule is fitted anew to wherever the search has gone."""
        refinable = self.fit.refinable
        for _ in range(_MOST_REFITS):
            if refinable.outgrown:
                self.likelihood = refinable.at(self.level, point)
            try:
                return self._refit(point, target)
            except Outgrown as stop:
                point = stop.point
            except Stalled as stop:
                if not stop.remedy or stop.point is None:
                    raise
                if len(stop.point) < len(point):  # the others run off, and the profile levels off
                    return _Refit(point, stop.value, math.nan)
                height = refinable.height(self.level + 1, stop.point)
                return _Refit(stop.point, height, math.nan, f"{_FURTHER}, as there {stop.reason}")
        raise FitError("The rule did not settle.")

    def _refit(self, start: Array, target: dict[Parameter, float]) -> _Refit:
        refinable = self.fit.refinable
        whole = refinable.objective(self.likelihood, _BARRIER)
        held = _Pinned(whole, self.parameter, target[self.parameter])
        pinned = Restricted(held, start, self.others)

        def watch(values: Array) -> None:
            point = with_values(pinned.full(values), target)
            if refinable.outgrown and refinable.outgrown(start, point):
                raise Outgrown(point)

        found = maximise(
            pinned,
            start[self.others],
            [""] * len(self.others),
            stepping=refinable.stepping.restricted(self.others),
            guide=Guide(pinned.metric(refinable.metric), watch=watch),
            roughly=self.accuracy[0],
        )
        point = with_values(pinned.full(found.point), target)
        if refinable.walls:  # the barrier is no part of the likelihood
            found = found._replace(value=refinable.objective(self.likelihood)(point, 0).value)
        return _Refit(point, found.value, held.slope(point))


@one_blas_thread()
@np.errstate(all="ignore")
def profile_limit(fit: Estimate, parameter: Parameter, z: float) -> Limit:
    """The working value at which the signed root of the likelihood ratio statistic equals `z`.

    It is infinite if the likelihood does not fall that far, and NaN if the refits fail on the way.
    The root is nearly linear, so Newton's steps find the limit in a few refits.
    """
    if z < 0 and 2 * (fit.loglik - (parameter.height_at_zero or -math.inf)) < z**2:
        return Limit(-math.inf)
    if (limit := direct_limit(fit, parameter, z)) is not None:
        return Limit(limit)
    profile, goal = _Profile(fit, parameter, z), abs(z)
    last, inside, outside, distance = (0.0, 0.0), 0.0, math.inf, goal
    if parameter.profiled and z > 0 and profile.se > _VAGUE:
        # The logarithm of a spread near 0 has a vast error, and its square a fair one.
        distance = math.log1p(2 * z * profile.se) / (2 * profile.se)
    failures = 0
    for _ in range(_MOST_REFITS):
        try:
            root, slope, doubt = profile.root(distance)
        except FitError:
            if (failures := failures + 1) > 2:
                break
            distance = (inside + distance) / 2
            continue
        if math.isnan(slope):
            slope = (root - last[1]) / (distance - last[0])
        aim = distance + (goal - root) / slope if slope > 0 else math.inf
        if abs(root - goal) < profile.accuracy[1]:
            best = aim if abs(aim / distance - 1) < 0.2 else distance
            return Limit(profile.centre + profile.se * best, doubt)
        inside, outside = (distance, outside) if root < goal else (inside, distance)
        if outside == math.inf and (
            inside > _FURTHEST or (inside > 4 * goal and abs(slope) < 1e-4)
        ):
            return Limit(math.copysign(math.inf, z))
        if outside - inside < _JUMP * inside:  # a true profile has no jump
            doubt = doubt or f"{_FURTHER}, as the refits beyond it fall to a lower maximum"
            return Limit(profile.centre + profile.se * inside, doubt)
        last = distance, root
        if outside == math.inf:
            distance = min(aim, 2 * inside)
        else:
            distance = aim if inside < aim < outside else (inside + outside) / 2
    return Limit(math.nan)
