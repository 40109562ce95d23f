"""One random effect, shared by the three transitions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate, approach
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.fitting.summits import Summits
from symidm.numeric.idm.effects import (
    FIRST_GUESS,
    FittedEffects,
    Search,
    at_zero,
    formula_in,
    is_gain,
    reporting,
)
from symidm.numeric.idm.weak_prior import penalty
from symidm.symbolic.expressions.stable import Array

_WIDE, _NARROW = 1.1, 0.1  # further guesses, in the units of `FIRST_GUESS`
_CLEAR_GAIN = 2.0  # over the model without effects, in the log-likelihood


def fit_shared(search: Search, fixed_sd: float | None, weak: bool) -> FittedEffects:
    plain, position = search.plain, len(search.plain.coefficients)
    if fixed_sd == 0:
        return FittedEffects(reporting(plain, [at_zero("sd")], plain.degrees)[0])
    loadings = (Loading("sd", position, 0, search.shifts(range(3))),)
    variance = sp.Symbol(loadings[0].slot, real=True) ** 2
    prior = penalty(search.model, loadings, dict.fromkeys(range(3), variance)) if weak else None
    held = {} if fixed_sd is None else {position: fixed_sd}
    summits = search.summits(loadings, ["sd"], held, prior)
    guess = search.wishes.init.get("sd", FIRST_GUESS * search.units.min())
    tested = not (weak or held)
    further = _other_sds(search, summits) if tested else ()
    found = search.highest(summits, [float(guess)], further)

    log_sd = formula_in(loadings, sp.log(variance) / 2)
    sd = Parameter("sd", position, "log", log_sd, profiled=tested)
    if tested and not is_gain(found, plain):
        return _at_zero(search, found, sd)
    found, notes = reporting(found, [sd], found.degrees)
    return FittedEffects(found, loadings, tuple(notes), search.test(found, 1) if tested else None)


def _other_sds(search: Search, summits: Summits) -> Iterator[Array]:
    """Zero can be a local maximum, with a higher one where the effect explains nearly all."""
    plain, units = search.plain, search.units
    if not summits.maxima or summits.maxima[0].loglik < plain.loglik + _CLEAR_GAIN:
        wide = np.append(plain.coefficients, _WIDE * np.median(units))
        yield approach(summits.refinable, wide, {*summits.held, len(wide) - 1})
    if not summits.maxima:
        yield np.append(plain.coefficients, _NARROW * units.min())


def _at_zero(search: Search, found: Estimate, sd: Parameter) -> FittedEffects:
    plain = search.plain
    boundary = reporting(plain, [at_zero("sd")], found.degrees)[0]
    found = reporting(found, [sd], found.degrees)[0]
    known = [each.loglik for each in (plain, *plain.rivals)]
    inner = [e for e in (found, *found.rivals) if np.abs(np.subtract(known, e.loglik)).min() > 0.01]
    stops = [stop for stop in (plain.higher, found.higher) if stop and stop.value > plain.loglik]
    boundary = replace(
        boundary,
        rivals=tuple(sorted([*boundary.rivals, *inner], key=lambda each: -each.loglik)),
        higher=max(stops, key=lambda stop: stop.value, default=None),
    )
    note = (
        "The shared effect's sd lies at zero, so it has no standard error. The other "
        "estimates are those of the model without effects."
    )
    return FittedEffects(boundary, (), (note,), search.test(plain, 1))
