"""One gamma frailty, by which all of a person's hazards are multiplied."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.search import concluded, rehearse
from symidm.numeric.cohorts.smoothing import penalised, with_effective_degrees
from symidm.numeric.fitting.climber import approach, subsample_of
from symidm.numeric.fitting.curvature import Curvature
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.summits import Summits
from symidm.numeric.idm.effects import (
    FittedEffects,
    Search,
    at_zero,
    is_gain,
    reporting,
    without_spread,
)
from symidm.numeric.idm.likelihood import refinable_likelihood
from symidm.numeric.idm.model import FRAILTY_SD, FRAILTY_VARIANCE, LEAST_VARIANCE
from symidm.symbolic.compiler.kernels import compile_kernel

_SLIGHT, _USUAL, _WIDE = 1e-4, 0.5, 4.0  # variances to start from
_PLAIN_TO_SEE = 3.0  # standard errors
_WELL_DETERMINED = 0.15  # a standard error of the log variance, up to which Wald's limits serve


def variance_parameter(position: int) -> Parameter:
    kernel = compile_kernel(sp.log(FRAILTY_VARIANCE), frozenset({FRAILTY_SD.name}))
    working = function_of_coefficients(kernel, {FRAILTY_SD.name: Predictor(position)})
    return Parameter("variance", position, "log", working)


def fit_gamma(search: Search, fixed_variance: float | None) -> FittedEffects:
    plain, position = search.plain, len(search.plain.coefficients)
    if fixed_variance == 0:
        return FittedEffects(reporting(plain, [at_zero("variance")], plain.degrees)[0])
    likelihood = refinable_likelihood(replace(search.model, frailty=position), search.sample)
    held = {} if fixed_variance is None else {position: _root(fixed_variance)}
    summits = search.summits_of(likelihood, ["variance"], held)
    guess = _root(search.wishes.init.get("variance", _USUAL))
    if search.layout.smooth:
        search, summits = _smoothed_anew(search, summits, guess)
        plain = search.plain
    if not (held or search.wishes.init):
        _start_near_zero(search, summits)
    further = () if held else search.from_wide(summits, _root(_WIDE))
    found = with_effective_degrees(search.highest(summits, [guess], further))

    variance = variance_parameter(position)
    if not held:
        if not is_gain(found, plain):
            return without_spread(search, found, variance, "The frailty's variance")
        slope = variance.working(found.coefficients, 1).gradient
        vague = math.sqrt(slope @ found.covariance @ slope) > _WELL_DETERMINED
        variance = replace(
            variance, profiled=vague and search.has_profiles, height_at_zero=plain.loglik
        )
    found, notes = reporting(found, [variance], found.degrees)
    test = None if held else search.test(found, 1)
    return FittedEffects(found, (), tuple(notes), test, position)


def _smoothed_anew(search: Search, summits: Summits, guess: float) -> tuple[Search, Summits]:
    """A frailty bends the hazards too. For the test, both models get the penalty that suits it."""
    plain, layout = search.plain, search.layout
    start = np.append(plain.coefficients, summits.held.get(len(plain.coefficients), guess))
    start = approach(
        replace(summits.prepared, penalty=plain.refinable.penalty), start, summits.held
    )
    penalty, _ = penalised(layout, summits.prepared, start, summits.held)
    without = Summits(plain.refinable, plain.parameters, layout.held).under(penalty)
    without.climb(plain.coefficients)
    return replace(search, plain=with_effective_degrees(concluded(without))), summits.under(penalty)


def _start_near_zero(search: Search, summits: Summits) -> None:
    """Unless the frailty is plain to see: in its root, a small variance is slow to find."""
    plain, position = search.plain, len(search.plain.coefficients)
    likelihood = summits.prepared.at(0, start := np.append(plain.coefficients, _root(_SLIGHT)))
    free = [*plain.free, position]
    for sample in filter(None, (subsample_of(likelihood), likelihood)):
        _, gradient, hessian, _ = here = summits.prepared.objective(sample)(start, 2)
        if not here.is_finite():
            return
        # The chain rule leads from the root to the variance, in which Newton's step is straight.
        scale = np.append(np.ones(position), 1 / (2 * start[position]))
        hessian[position, position] -= gradient[position] / start[position]
        curvature = Curvature((hessian * np.outer(scale, scale))[np.ix_(free, free)])
        step = curvature.inverse @ (gradient * scale)[free]
        if step[-1] > _PLAIN_TO_SEE * math.sqrt(curvature.inverse[-1, -1]):
            return
    if _SLIGHT + step[-1] > 0:
        start[free] += step
        start[position] = _root(_SLIGHT + step[-1])
        summits.climb(start, near=True)
    else:
        covariance = np.pad(plain.covariance, (0, 1))
        covariance[position, position] = _SLIGHT
        point = np.append(plain.coefficients, 0.0)
        at_none = replace(plain, free=tuple(free), coefficients=point, covariance=covariance)
        summits.add(replace(at_none, refinable=summits.refinable, degrees=len(free)))
        summits.climbs += 1
    rehearse(search.layout, summits)


def _root(variance: float) -> float:
    return math.sqrt(max(float(variance) - LEAST_VARIANCE, 0.0))
