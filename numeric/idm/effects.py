"""Fitting a model with random effects, and the shared effect in particular."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate, RefinableLikelihood, estimate
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.newton import Objective
from symidm.numeric.fitting.parameters import Constant, Parameter
from symidm.numeric.fitting.random_effects import Loading, Shifts, loading_predictors, rank_of
from symidm.numeric.idm.likelihood import Sample, with_effects
from symidm.numeric.idm.model import Model
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import TRANSITIONS

EFFECTS = ("none", "shared", "correlated")
FIRST_GUESS = 0.7  # the standard deviation of the log hazard that a new factor starts with

_TOLERANCES = {1: 2e-4, 2: 2e-3, 3: 1e-2}  # on the log-likelihood, by the number of factors
_NO_GAIN = 1e-6
_SWAMPED = 4.0  # a standard deviation of the log hazard: it then varies a millionfold
_UNINFORMATIVE = 2.0  # a standard error on the working scale: limits 50 times off, or at +-1


class EffectsTest(NamedTuple):
    """The likelihood ratio test against the model without effects."""

    statistic: float
    p_value: float
    distribution: str


class FittedEffects(NamedTuple):
    estimate: Estimate
    loadings: tuple[Loading, ...] = ()
    warnings: tuple[str, ...] = ()
    test: EffectsTest | None = None


@dataclass(frozen=True)
class Search:
    """The way from the fit without effects, `plain`, to fits with them."""

    model: Model
    sample: Sample
    plain: Estimate
    typical_times: tuple[float, ...]  # by transition

    def steepness(self, coefficients: Array) -> Array:
        """By transition, how far the log cumulative hazard moves for each unit of effect."""
        pairs = zip(self.model.regressions, self.typical_times, strict=True)
        return np.array([r.steepness(coefficients, np.array(time)) for r, time in pairs])

    @cached_property
    def units(self) -> Array:
        return 1 / self.steepness(self.plain.coefficients)

    def shifts(self, transitions: Sequence[int]) -> Shifts:
        """An effect stretches ages, as a covariate does."""
        clocks = (self.model.regressions[index].formulas.clock_slot for index in transitions)
        return {slot: -shift for slot, shift in clocks}

    def _outgrown(self, loadings: tuple[Loading, ...], anchor: Array, point: Array) -> bool:
        """Judged by the spread of each log hazard. Gives up once a sound rule finds that vast."""
        steepness = self.steepness(anchor), self.steepness(point)
        for index, transition in enumerate(TRANSITIONS):
            own = [one for one in loadings if self.shifts([index]).keys() <= one.shifts.keys()]
            before, now = (
                slopes[index] * math.hypot(*(at[one.position] for one in own))
                for slopes, at in zip(steepness, (anchor, point), strict=True)
            )
            if now >= before > _SWAMPED:
                raise FitError(
                    f"The data cannot tell {own[0].name} from the shape of transition "
                    f"{transition}: the likelihood keeps rising as the effect takes over all "
                    f"variation. Hold one of them, as with --fix {own[0].name}=0 or "
                    f"fixed={{{own[0].name!r}: 0}}."
                )
            if now > 1.3 * before + 0.4:
                return True
        return False

    def climb(
        self, loadings: tuple[Loading, ...], start: Array, held: Mapping[int, float] | None = None
    ) -> Estimate:
        plain, rank = self.plain, rank_of(loadings)
        fixed = {at: value for at, value in enumerate(plain.coefficients) if at not in plain.free}
        refinable = RefinableLikelihood(
            partial(with_effects, self.model, self.sample, loadings),
            levels=7 - rank,
            tolerance=_TOLERANCES[rank],
            stepping=self.model.stepping,
            slack=50,
            outgrown=partial(self._outgrown, loadings),
        )
        own = sorted(self.model.parameters, key=lambda parameter: parameter.position or 0)
        names = [*(parameter.name for parameter in own), *(loading.name for loading in loadings)]
        return estimate(refinable, start, self.model.parameters, {**fixed, **(held or {})}, names)

    def test(self, found: Estimate, degrees: int) -> EffectsTest:
        """For one variance the mixture is exact; for a matrix, its tail bounds the true one."""
        from scipy.special import chdtrc

        statistic = max(2 * (found.loglik - self.plain.loglik), 0.0)
        tails = [chdtrc(k, statistic) if k else 0.0 for k in (degrees - 1, degrees)]
        mixture = f"an equal mixture of chi-squared({degrees - 1}) and chi-squared({degrees})"
        p_value = float(sum(tails) / 2) if statistic else 1.0
        return EffectsTest(statistic, p_value, mixture if degrees == 1 else f"bounded by {mixture}")


def is_gain(candidate: Estimate, before: Estimate) -> bool:
    return candidate.loglik > before.loglik + max(_NO_GAIN, 2 * candidate.quadrature_error)


def formula_in(loadings: tuple[Loading, ...], expression: sp.Expr) -> Objective:
    predictors = loading_predictors(loadings)
    return function_of_coefficients(compile_kernel(expression, frozenset(predictors)), predictors)


def at_zero(name: str) -> Parameter:
    return Parameter(name, None, "log", Constant(-math.inf))


def reporting(
    found: Estimate, extra: Sequence[Parameter], degrees: int
) -> tuple[Estimate, list[str]]:
    """Add the effects' parameters, without a standard error where it would mean nothing."""
    vague = []
    for parameter in (parameter for parameter in extra if parameter.position is not None):
        gradient = parameter.working(found.coefficients, 1).gradient
        if gradient @ found.covariance @ gradient > _UNINFORMATIVE**2:
            vague.append(parameter.name)
    extra = [replace(p, position=None) if p.name in vague else p for p in extra]
    note = f"The likelihood is nearly flat in {', '.join(vague)}: no standard error is given."
    return replace(found, parameters=(*found.parameters, *extra), degrees=degrees), [note] * bool(
        vague
    )


def fit_shared(search: Search, fixed_sd: float | None) -> FittedEffects:
    plain, position = search.plain, len(search.plain.coefficients)
    if fixed_sd == 0:
        return FittedEffects(reporting(plain, [at_zero("sd")], plain.degrees)[0])
    loadings = (Loading("sd", position, 0, search.shifts(range(3))),)
    start = np.append(plain.coefficients, FIRST_GUESS * search.units.min())
    found = search.climb(loadings, start, {} if fixed_sd is None else {position: fixed_sd})

    if fixed_sd is None and not is_gain(found, plain):
        note = (
            "The shared effect's sd lies at zero, so it has no standard error. The other "
            "estimates are those of the model without effects."
        )
        boundary = reporting(plain, [at_zero("sd")], found.degrees)[0]
        return FittedEffects(boundary, (), (note,), search.test(plain, 1))
    log_sd = formula_in(loadings, sp.log(sp.Symbol(loadings[0].slot, real=True) ** 2) / 2)
    found, notes = reporting(found, [Parameter("sd", position, "log", log_sd)], found.degrees)
    return FittedEffects(found, loadings, tuple(notes), None if fixed_sd else search.test(found, 1))
