"""Fitting the parameters of rates to survey counts, by binomial maximum likelihood."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate, RefinableLikelihood, estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parameters import Parameter, fixed_coefficients
from symidm.numeric.fitting.parts import Part, Predictor, Rows, per_row
from symidm.numeric.integration.quadrature import legendre
from symidm.numeric.prevalence import propagation
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.counts import count_kernel
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.forecast import SOLVERS, choose_solver
from symidm.numeric.prevalence.kinks import moving_parameters
from symidm.numeric.prevalence.lives import LEVELS, require_valid_rates
from symidm.numeric.prevalence.model_tables import with_tables_read
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.numeric.prevalence.pde import Pde
from symidm.numeric.prevalence.precise import survey_loglik
from symidm.numeric.prevalence.start import Start, read_start
from symidm.numeric.prevalence.tabled import notes_on_tables
from symidm.numeric.results import intervals
from symidm.numeric.results.fit import Fit
from symidm.numeric.tables.mapping import share_columns
from symidm.numeric.tables.survey import Survey, read_survey
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.compiler.kernels import Jet, Term, Values, compose
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import CASES, LOG_ODDS, PEOPLE, YEAR
from symidm.symbolic.models.rate_model import RateModel, uses
from symidm.symbolic.precise.arrays import Evaluator

GROUPS = ("midpoint", "average")


@dataclass(frozen=True)
class _Groups:
    """The survey's age groups under a model."""

    model: RateModel
    survey: Survey
    averaged: bool
    free: frozenset[str]
    solver: str
    known: Start | None

    @property
    def year(self) -> Array:
        return np.zeros(len(self.survey.cases)) if self.survey.year is None else self.survey.year

    def start(self, birth: Array, ages: Array) -> tuple[Array, Array, list[str]]:
        """Each life's first age, the prevalence there, and what is to be said of that."""
        if self.known is None:
            return 0 * ages + self.model.start_age, 0 * ages, []
        first, initial, notes = self.known.of(birth, ages, self.model.start_age)
        return first, initial.values, notes

    def log_odds(self, level: int, rows: Rows) -> Term:
        count = 3 + 3 * level if self.averaged else 1
        ages, log_weights = legendre(self.survey.age_from[rows], self.survey.age_to[rows], count)
        age, birth = ages.ravel(), (self.year[rows] - ages).ravel()
        levels, (first, initial, _) = levels_of(self.model, level), self.start(birth, age)
        if self.known:
            log_weights = log_weights + self.known.log_survivors(self.model, first).reshape(
                ages.shape
            )

        def in_groups(entry: Array) -> Array:
            return np.broadcast_to(entry, birth.shape).reshape(ages.shape)

        @np.errstate(invalid="ignore")
        def term(slots: Values, order: int) -> Jet:
            values = {**self.model.parameters, **slots}
            if self.solver == "pde":
                pde = Pde(self.model, levels, slots=self.free, order=order)
                try:
                    numbers = pde.log_numbers(values, birth, first, age, initial)
                except InputError:  # a search tries wild points
                    return Jet(np.full(len(rows), np.nan))
            else:
                convolution = Convolution(self.model, levels, level)
                numbers = convolution.log_numbers(values, birth, age, self.free, order)
            grouped = LogNumbers(*(jet.map(in_groups) for jet in numbers))
            return grouped.mixed(log_weights, order).log_odds(order)

        return term

    def loglik(self, level: int, rows: Rows) -> Term:
        log_odds, cases = self.log_odds(level, rows), self.survey.cases[rows]
        binomial = count_kernel("logit").bind(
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
    # The PDE controls its own error, and costs much the same for many rows as for one.
    by_rule = groups.averaged or groups.model._factors
    nodes = 2000 if groups.solver != "pde" else 20 if by_rule else 1
    return Likelihood([Part(rows, partial(groups.loglik, level), predictors, nodes=nodes)])


@dataclass(frozen=True, repr=False, eq=False)
class PrevalenceFit(Fit):
    model: RateModel
    """With the estimates for its parameters and their errors, ready for `project`."""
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

    def _misfit(self) -> list[str]:
        """What a projection must say of limits that rest on this fit."""
        from scipy.special import chdtrc

        rows = self.check_fit().query("0 < expected < 1")
        errors = Uncertain.of_shares(rows["expected"].to_numpy(), rows["n"].to_numpy()).se
        misfit = (((rows["observed"] - rows["expected"]) / errors) ** 2).sum()
        free = len(rows) - len(self._estimate.free)
        note = (
            f"The model fits the survey badly (chi-squared {misfit:.0f} on {free} degrees), so the "
            "limits are too narrow. Look at the fit's plot."
        )
        return [note] if free > 0 and chdtrc(free, misfit) < 1e-3 else []

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], evaluator: Evaluator) -> Any:
        model, groups = self.model.with_parameters(parameters), self._groups
        if groups.solver == "pde" or model._tables:
            raise InputError("Exact digits of a fit need the pseudo-convolution, and no tables.")
        _require_valid(groups, model)
        return survey_loglik(model, groups.survey, groups.year, groups.averaged, evaluator)


def fit_prevalence(
    data: pd.DataFrame,
    model: RateModel,
    *,
    year: float | None = None,
    groups: str = "midpoint",
    fixed: Mapping[str, float] | None = None,
    initial: pd.DataFrame | None = None,
    columns: Mapping[str, str] | None = None,
) -> PrevalenceFit:
    """Fit the parameters in a model's rates to the numbers ill in surveys.

    The cases in each age group are binomial, with the odds that `project` gives. The search
    starts from the model's own values. Parameters with stated errors, and those that its scenarios
    set, keep their values.

    Args:
        data: `age` (bands), `n` with `cases` or `prevalence` with its limits, and perhaps `year`.
        model: The rates. Parameters of a risk factor's distribution keep their values.
        year: Of the survey, if the rates depend on it and the table has no such column.
        groups: An age group is its `midpoint`, or its `average` weighted by the survivors.
        fixed: Parameters to hold at given values.
        initial: An earlier prevalence to start from, which is taken as known.
        columns: Your names for our columns.

    Raises:
        InputError: The data, the model or an option cannot be used.
        FitError: No maximum was found, or a rate is negative there.
    """
    if groups not in GROUPS or not isinstance(model, RateModel):
        raise InputError(f"A fit needs a RateModel, and groups by {' or '.join(GROUPS)}.")
    if any("estimate" in settings for settings in model._tables.values()):
        raise InputError("A table that is estimated from surveys cannot be part of a fit.")
    columns, initial = share_columns(columns, data, initial=initial)
    fixed = {**{name: model.parameters[name] for name in model._assumed}, **(fixed or {})}
    survey, model = read_survey(data, columns, year), with_tables_read(model.with_parameters(fixed))
    if groups == "average":
        survey = replace(survey, age_to=survey.bands.lived())
    solver = choose_solver(model, None, initial is not None)
    if initial is not None and model._factors:
        raise InputError("A fit with risk factors starts with everyone well, and takes no initial.")
    if survey.year is None and (uses(model, YEAR) or initial is not None):
        raise InputError(
            "The rates depend on the year. Give the survey's: --year, or a column 'year'."
        )
    in_rates = {symbol.name for rate in model.rates.values() for symbol in rate.free_symbols}
    parameters = [
        Parameter(name, at) for at, name in enumerate(p for p in model.parameters if p in in_rates)
    ]
    held = fixed_coefficients(parameters, {k: v for k, v in fixed.items() if k in in_rates})
    free = frozenset(parameter.name for parameter in parameters if parameter.position not in held)
    _require_estimable(model, free, survey)

    before = np.inf if survey.year is None else survey.year.min() - 1e-6
    known = None if initial is None else read_start(initial, model, before)
    fitted = _Groups(model, survey, groups == "average", free, solver, known)
    notes = _require_valid(fitted, model) + ([] if fitted.averaged else survey.midpoint_warnings)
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
        f"Prevalence by the {SOLVERS[solver]}, at the {groups} of {len(survey.cases)} age groups"
    )
    return PrevalenceFit(
        description,
        survey.size,
        (*survey.warnings, *dict.fromkeys(notes), *found.warnings()),
        found,
        _with_covariance(best, found),
        fitted,
        _fixed=fixed,
    )._announced()


def _with_covariance(model: RateModel, found: Estimate) -> RateModel:
    """The error of an assumed parameter moves the estimates too."""
    names, free = [parameter.name for parameter in found.parameters], list(found.free)
    fitted, likelihood = copy(model), found.refinable.at(found.level, found.coefficients)
    fitted._errors = []
    for error in (each for each in model._errors if set(each) & model._assumed):
        error = {name: size for name, size in error.items() if name in model._assumed}
        step = propagation.STEP * np.array([error.get(name, 0.0) for name in names])
        up, down = (likelihood(found.coefficients + move, 1).gradient for move in (step, -step))
        moves = found.covariance @ (up - down) / (2 * propagation.STEP)
        fitted._errors.append({names[at]: float(moves[at]) for at in free} | error)
    for column in np.linalg.cholesky(found.covariance[np.ix_(free, free)]).T:
        fitted._errors.append({names[at]: float(x) for at, x in zip(free, column, strict=True)})
    return fitted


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


def _require_valid(groups: _Groups, model: RateModel) -> list[str]:
    """Returns what is to be said of the start and the tables."""
    survey = groups.survey
    ages = np.concatenate(
        [survey.age_from, survey.age_to] if groups.averaged else [survey.midpoints]
    )
    birth = np.resize(groups.year, len(ages)) - ages
    first, _, notes = groups.start(birth, ages)
    notes += notes_on_tables(model, birth, first, ages)
    require_valid_rates(model, birth, first, ages)
    return notes
