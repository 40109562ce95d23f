"""Fitting the parameters of rates to survey counts, by binomial maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.estimation import RefinableLikelihood, estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parameters import Parameter, fixed_coefficients
from symidm.numeric.fitting.parts import Part, Predictor, Rows, per_row
from symidm.numeric.integration.log_integral import log_integral
from symidm.numeric.integration.quadrature import legendre
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.kinks import moving_parameters
from symidm.numeric.prevalence.lives import LEVELS, require_valid_rates
from symidm.numeric.prevalence.precise import survey_loglik
from symidm.numeric.prevalence.project import require_incidence
from symidm.numeric.results import intervals
from symidm.numeric.results.fit import Fit
from symidm.numeric.tables.survey import Survey, read_survey
from symidm.symbolic.compiler.kernels import Jet, Kernel, Term, Values, compile_kernel, compose
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import CASES, LOG_ODDS, PEOPLE, YEAR, binomial_loglik
from symidm.symbolic.models.rate_model import RateModel, uses
from symidm.symbolic.precise.arrays import Evaluator

GROUPS = ("midpoint", "average")


@cache
def binomial_kernel() -> Kernel:
    return compile_kernel(binomial_loglik(), frozenset({LOG_ODDS.name}))


@dataclass(frozen=True)
class _Groups:
    """The survey's age groups under a model."""

    model: RateModel
    survey: Survey
    averaged: bool
    free: frozenset[str]

    @property
    def year(self) -> Array:
        return np.zeros(len(self.survey.cases)) if self.survey.year is None else self.survey.year

    def log_odds(self, level: int, rows: Rows) -> Term:
        count = 3 + 3 * level if self.averaged else 1
        ages, log_weights = legendre(self.survey.age_from[rows], self.survey.age_to[rows], count)
        birth = (self.year[rows] - ages).ravel()
        convolution = Convolution(self.model, levels_of(self.model, level), level)

        @np.errstate(invalid="ignore")
        def term(slots: Values, order: int) -> Jet:
            values = {**self.model.parameters, **slots}
            well, ill = (
                log_integral(
                    jet.map(lambda x: np.broadcast_to(x, birth.shape).reshape(ages.shape)),
                    log_weights,
                    order,
                )
                for jet in convolution.log_numbers(values, birth, ages.ravel(), self.free, order)
            )
            return ill + well.map(np.negative)

        return term

    def loglik(self, level: int, rows: Rows) -> Term:
        log_odds, cases = self.log_odds(level, rows), self.survey.cases[rows]
        binomial = binomial_kernel().bind(
            {CASES.name: cases, PEOPLE.name: self.survey.people[rows]}
        )

        def term(slots: Values, order: int) -> Jet:
            inner = log_odds(slots, order)
            jet = compose(
                binomial({LOG_ODDS.name: inner.value}, order), {LOG_ODDS.name: inner}, order
            )
            certain = np.isneginf(inner.value) & (cases == 0)  # nobody can be ill, and nobody is
            return jet.map(lambda entry: np.where(certain, 0.0, entry))

        moves_kink = self.free & moving_parameters(self.model.rates.values())
        return partial(_with_differenced_hessian, term) if moves_kink else term


def _with_differenced_hessian(term: Term, slots: Values, order: int) -> Jet:
    """A kink that moves adds a point mass to second derivatives, which no node would see."""
    jet = term(slots, min(order, 1))
    if order < 2:
        return jet
    changes = {}
    for name in jet.gradient:
        step = 1e-5 * (abs(slots[name]) or 1e-3)
        up, down = (term({**slots, name: slots[name] + h}, 1).gradient for h in (step, -step))
        changes[name] = {other: (up[other] - down[other]) / (2 * step) for other in up}
    pairs = combinations_with_replacement(sorted(changes), 2)
    return Jet(
        jet.value, jet.gradient, {(a, b): (changes[a][b] + changes[b][a]) / 2 for a, b in pairs}
    )


def _likelihood(
    groups: _Groups, predictors: Mapping[str, Predictor], level: int, _: Array
) -> Likelihood:
    rows = np.arange(len(groups.survey.cases))
    return Likelihood([Part(rows, partial(groups.loglik, level), predictors, nodes=2000)])


@dataclass(frozen=True, repr=False, eq=False)
class PrevalenceFit(Fit):
    model: RateModel
    """With the estimates for its parameters, ready for `project`."""
    _groups: _Groups

    def check_fit(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each group's `observed` prevalence, and the model's with its limits."""
        survey, found = self._groups.survey, self._estimate
        rows = np.arange(len(survey.cases))
        predictors = {p.name: Predictor(p.position) for p in found.parameters}
        # The fit's rule was chosen for the log-likelihood, in which errors partly cancel.
        finer = self._groups.log_odds(min(found.level + 1, LEVELS - 1), rows)
        logs = per_row(finer, predictors, found.coefficients, rows)
        with np.errstate(over="ignore"):
            expected, _, lower, upper = stable.sigmoid(
                intervals.wald(*logs, found.covariance, level)
            ).T
        return pd.DataFrame(
            {
                "age_from": survey.age_from,
                "age_to": survey.age_to,
                "year": np.nan if survey.year is None else survey.year,
                "n": survey.people,
                "observed": survey.cases / survey.people,
                "expected": expected,
                "lower": np.where(expected > 0, lower, 0.0),
                "upper": np.where(expected > 0, upper, 0.0),
            }
        )

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], evaluator: Evaluator) -> Any:
        model, groups = self.model.with_parameters(parameters), self._groups
        _require_valid(groups, model)
        return survey_loglik(model, groups.survey, groups.year, groups.averaged, evaluator)


def fit_prevalence(
    data: pd.DataFrame,
    model: RateModel,
    *,
    year: float | None = None,
    groups: str = "midpoint",
    fixed: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
) -> PrevalenceFit:
    """Fit the parameters in a model's rates to the numbers ill in surveys.

    The cases in each age group are binomial, with the odds of the pseudo-convolution. The search
    starts from the model's own values.

    Args:
        data: `age_from`, `age_to` (exclusive), `n`, `cases`, and perhaps `year`.
        model: The rates. Parameters of a risk factor's distribution keep their values.
        year: Of the survey, if the rates depend on it and the table has no such column.
        groups: An age group is its `midpoint`, or its `average` weighted by the survivors.
        fixed: Parameters to hold at given values.
        columns: Your names for our columns.

    Raises:
        InputError: The data, the model or an option cannot be used.
        FitError: No maximum was found, or a rate is negative there.
    """
    if groups not in GROUPS or not isinstance(model, RateModel):
        raise InputError(f"A fit needs a RateModel, and groups by {' or '.join(GROUPS)}.")
    require_incidence(model, "a fit", both_mortalities=True)
    survey, model = read_survey(data, columns, year), model.with_parameters(fixed or {})
    if survey.year is None and uses(model, YEAR):
        raise InputError(
            "The rates depend on the year. Give the survey's: --year, or a column 'year'."
        )
    in_rates = {symbol.name for rate in model.rates.values() for symbol in rate.free_symbols}
    parameters = [
        Parameter(name, at) for at, name in enumerate(p for p in model.parameters if p in in_rates)
    ]
    held = fixed_coefficients(parameters, {k: v for k, v in (fixed or {}).items() if k in in_rates})
    free = frozenset(parameter.name for parameter in parameters if parameter.position not in held)
    _require_estimable(model, free, survey)

    fitted = _Groups(model, survey, groups == "average", free)
    _require_valid(fitted, model)
    start = {parameter.name: model.parameters[parameter.name] for parameter in parameters}
    impossible = np.isneginf(fitted.log_odds(0, np.arange(len(survey.cases)))(start, 0).value) & (
        survey.cases > 0
    )
    survey.table.refuse(
        impossible,
        "The model has no incidence yet, but there are cases",
        "Let it start earlier.",
        "age_from",
        "cases",
    )

    predictors = {parameter.name: Predictor(parameter.position) for parameter in parameters}
    refinable = RefinableLikelihood(
        partial(_likelihood, fitted, predictors), levels=LEVELS - 1, tolerance=1e-6
    )
    found = estimate(refinable, np.array(list(start.values())), parameters, held)
    best = model.with_parameters(dict(zip(start, found.coefficients, strict=True)))
    try:
        _require_valid(fitted, best)
    except InputError as error:
        raise FitError(
            f"The maximum, at {best.parameters}, is not a possible model. {error}"
        ) from None
    description = (
        f"Prevalence by the pseudo-convolution, at the {groups} of {len(survey.cases)} age groups"
    )
    return PrevalenceFit(
        description,
        survey.size,
        (*survey.warnings, *found.warnings()),
        found,
        best,
        fitted,
        _fixed=dict(fixed or {}),
    )._announced()


def _require_estimable(model: RateModel, free: frozenset[str], survey: Survey) -> None:
    if len(free) > len(survey.cases):
        raise InputError(
            f"Cannot estimate {', '.join(sorted(free))} from {len(survey.cases)} age groups. Fix "
            "some."
        )
    for name, factor in model._factors.items():
        if factor.distribution != "sample":
            formulas = (
                f for v in factor.settings.values() for f in (v if isinstance(v, list) else [v])
            )
            if shared := free & {
                symbol.name for formula in formulas for symbol in formula.free_symbols
            }:
                raise InputError(f"{min(shared)} also sets the distribution of {name!r}. Fix it.")


def _require_valid(groups: _Groups, model: RateModel) -> None:
    survey = groups.survey
    ages = np.concatenate(
        [survey.age_from, survey.age_to] if groups.averaged else [survey.midpoints]
    )
    require_valid_rates(
        model, np.resize(groups.year, len(ages)) - ages, np.full(len(ages), model.start_age), ages
    )
