"""Random effects under the weak prior, which gives them a regular maximum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, compress

import numpy as np
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.newton import Objective
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.fitting.three_effects import COUPLINGS
from symidm.numeric.idm.averaging import Coupled, Effects, effect_predictors
from symidm.numeric.idm.effects import (
    FIRST_GUESS,
    FittedEffects,
    Search,
    at_zero,
    formula_in,
    reporting,
)
from symidm.numeric.idm.model import Model
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.models.effects import (
    PAIRS,
    effects_covariance,
    log_det_correlation,
    residual_variance,
    weak_prior,
)
from symidm.symbolic.models.families import to_working, working_slots
from symidm.symbolic.models.idm import TRANSITIONS, correlation_name
from symidm.symbolic.models.lifetimes import T

PRIORS = ("none", "weak")


def penalty(
    model: Model, effects: Effects, variances: Mapping[int, sp.Expr], more: sp.Expr = sp.S.Zero
) -> Objective:
    """`variances` are those of the effects, by transition."""
    predictors, data, total = effect_predictors(effects), dict(model.constants), more
    for index, variance in variances.items():
        regression = model.regressions[index]
        family, prefix = regression.formulas.family, regression.formulas.prefix
        age = sp.Symbol(f"{prefix}#age", positive=True)
        residual = residual_variance(family, regression.formulas.proportional)
        residual = to_working(family, residual, prefix).subs(T, age)
        # With its logarithms opened, no step can take a positive loading through 0.
        total += sp.expand_log(weak_prior(variance, residual))
        data[age.name] = model.typical_times[index]
        slots = zip(working_slots(family, prefix), regression.baseline, strict=True)
        predictors |= {slot.name: Predictor(at) for slot, at in slots}
    return function_of_coefficients(compile_kernel(total, frozenset(predictors)), predictors, data)


def fit_coupled(search: Search, rows: list[int]) -> FittedEffects:
    """Correlated effects on the transitions `rows`."""
    plain, first = search.plain, len(search.plain.coefficients)
    loadings = tuple(
        Loading(f"{TRANSITIONS[row]}:sd", at, row, search.shifts([row]))
        for at, row in enumerate(rows, first)
    )
    pairs = list(combinations(rows, 2))
    slots = [COUPLINGS[PAIRS.index(pair)] for pair in pairs]
    effects = Coupled(loadings, {slot: at for at, slot in enumerate(slots, first + len(rows))})

    scales = {loading.factor: sp.Symbol(loading.slot, positive=True) for loading in loadings}
    couplings = [sp.Symbol(slot, real=True) if slot in slots else sp.S.Zero for slot in COUPLINGS]
    covariance = effects_covariance([scales.get(row, 0) for row in range(3)], couplings)
    variances = {row: covariance[row, row] for row in rows}
    prior = penalty(search.model, effects, variances, log_det_correlation(couplings))

    names = [*(one.name for one in loadings), *(correlation_name(*pair) for pair in pairs)]
    guess = search.wished_covariance(rows, FIRST_GUESS * search.units[rows])
    summits = search.summits(effects, names, penalty=prior)
    found = search.highest(summits, _coefficients(guess), settle=True)
    extra = list(_parameters(effects, covariance))
    found, notes = reporting(found, extra, plain.degrees + len(names))
    return FittedEffects(found, effects, tuple(notes))


def _coefficients(covariance: np.ndarray) -> Sequence[float]:
    """The loadings and the couplings that give it."""
    precision = np.linalg.inv(covariance)
    loadings = precision.diagonal() ** -0.5
    couplings = -precision * np.outer(loadings, loadings)
    return [*loadings, *couplings[np.triu_indices(len(loadings), 1)]]


def _parameters(effects: Coupled, covariance: sp.Matrix) -> Iterator[Parameter]:
    positions = {loading.factor: loading.position for loading in effects.loadings}
    for row, transition in enumerate(TRANSITIONS):
        parameter = at_zero(f"{transition}:sd")
        if row in positions:
            log_sd = formula_in(effects, sp.log(covariance[row, row]) / 2)
            parameter = replace(parameter, position=positions[row], formula=log_sd)
        yield parameter
    for (i, j), slot in zip(PAIRS, COUPLINGS, strict=True):
        if slot in effects.couplings:
            correlation = covariance[i, j] / sp.sqrt(covariance[i, i] * covariance[j, j])
            working = formula_in(effects, sp.atanh(correlation))
            yield Parameter(correlation_name(i, j), effects.couplings[slot], "atanh", working)


def mostly_prior(found: Estimate) -> list[str]:
    """The parameters along whose profile the prior gives most of the curvature."""
    if not (prior := found.refinable.penalty):
        return []
    jets = {p.name: p.working(found.coefficients, 2) for p in found.parameters}
    gradients = np.array([jet.gradient for jet in jets.values()])
    # The prior alone has a slope here, so its curvature is taken on the reported scale.
    _, slope, hessian, _ = prior(found.coefficients, 2)
    slopes = np.linalg.lstsq(gradients.T, slope)[0]
    bend = np.tensordot(slopes, [jet.hessian for jet in jets.values()], 1) - hessian
    paths = gradients @ found.covariance
    mostly = ((paths @ bend - gradients / 2) * paths).sum(axis=1) > 0
    return list(compress(jets, mostly))
