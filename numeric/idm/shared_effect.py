"""One random effect, shared by the three transitions."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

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
    without_spread,
)
from symidm.numeric.idm.weak_prior import penalty
from symidm.symbolic.expressions.stable import Array

_WIDE, _NARROW = 1.1, 0.1  # further guesses, in the units of `FIRST_GUESS`


def fit_shared(search: Search, fixed_sd: float | None, weak: bool) -> FittedEffects:
    plain, position = search.plain, len(search.plain.coefficients)
    present = search.model.present
    if fixed_sd == 0:
        return FittedEffects(reporting(plain, [at_zero("sd")], plain.degrees)[0])
    loadings = (Loading("sd", position, 0, search.shifts(present)),)
    variance = sp.Symbol(loadings[0].slot, real=True) ** 2
    prior = penalty(search.model, loadings, dict.fromkeys(present, variance)) if weak else None
    held = {} if fixed_sd is None else {position: fixed_sd}
    summits = search.summits(loadings, ["sd"], held, prior)
    guess = search.wishes.init.get("sd", FIRST_GUESS * search.units[present].min())
    tested = not (weak or held)
    further = _other_sds(search, summits) if tested else ()
    found = search.highest(summits, [float(guess)], further)

    log_sd = formula_in(loadings, sp.log(variance) / 2)
    at_none = plain.loglik if tested else None
    profiled = tested and search.has_profiles
    sd = Parameter("sd", position, "log", log_sd, profiled=profiled, height_at_zero=at_none)
    if tested and not is_gain(found, plain):
        return without_spread(search, found, sd, "The shared effect's sd")
    found, notes = reporting(found, [sd], found.degrees)
    return FittedEffects(found, loadings, tuple(notes), search.test(found, 1) if tested else None)


def _other_sds(search: Search, summits: Summits) -> Iterator[Array]:
    plain, units = search.plain, search.units[search.model.present]
    yield from search.from_wide(summits, _WIDE * np.median(units))
    if not summits.maxima:
        yield np.append(plain.coefficients, _NARROW * units.min())
