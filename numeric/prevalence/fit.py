"""Fitting the parameters of rates to survey counts, by binomial maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.estimation import estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import per_row
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.prevalence import saved
from symidm.numeric.prevalence.calculator import calculator
from symidm.numeric.prevalence.fitted_model import fitted_model
from symidm.numeric.prevalence.forecast import SOLVERS, choose_solver
from symidm.numeric.prevalence.lives import LEVELS
from symidm.numeric.prevalence.model_tables import with_tables_read
from symidm.numeric.prevalence.precise import survey_loglik
from symidm.numeric.prevalence.start import read_start
from symidm.numeric.prevalence.strata import in_each_stratum
from symidm.numeric.prevalence.survey_groups import Groups, require_valid
from symidm.numeric.results import intervals
from symidm.numeric.results.calculator import Calculator
from symidm.numeric.results.fit import Fit
from symidm.numeric.results.saved.absent import ABSENT
from symidm.numeric.results.saved.coefficients import Names
from symidm.numeric.results.saved.document import Reading, read_notes, written_notes
from symidm.numeric.results.table_result import stacked
from symidm.numeric.tables.bands import band_columns
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.mapping import share_columns
from symidm.numeric.tables.survey import Survey, read_survey
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import YEAR
from symidm.symbolic.models.rate_model import RateModel, names_in_rates, uses
from symidm.symbolic.notes import Note, option
from symidm.symbolic.precise.scope import Effort
from symidm.symbolic.progress import working

GROUPS = ("midpoint", "average")


@dataclass(frozen=True, repr=False, eq=False)
class PrevalenceFit(Fit):
    _models: Mapping[str, RateModel]
    _groups: Mapping[str, Groups]
    _strata: str | None
    _kind = "prevalence"

    @property
    def model(self) -> RateModel:
        """With the estimates for its parameters and their errors, ready for `project`."""
        if self._strata:
            raise InputError("Each stratum has a model of its own: take it from `models`.")
        return self._models[""]

    @property
    def models(self) -> dict[str, RateModel]:
        """Each stratum's `model`; empty without `strata`."""
        return dict(self._models) if self._strata else {}

    def check_fit(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each group's `observed` prevalence, and the model's with its limits."""
        self._require_data("The check of fit")
        tables = {label: self._checked(groups, level) for label, groups in self._groups.items()}
        return stacked(self._strata, tables) if self._strata else tables[""]

    def _checked(self, groups: Groups, level: float) -> pd.DataFrame:
        survey, found = groups.survey, self._estimate
        # The fit's rule was chosen for the log-likelihood, in which errors partly cancel.
        finer = groups.log_odds(min(found.level + 1, LEVELS - 1), groups.rows)
        logs = per_row(finer, groups.predictors, found.coefficients, groups.rows)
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

    def _misfit(self) -> list[Note]:
        """What a projection must say of limits that rest on this fit."""
        from scipy.special import chdtrc

        if self._kept:
            return list(self._kept["misfit"])
        rows = self.check_fit().query("0 < expected < 1")
        errors = Uncertain.of_shares(rows["expected"].to_numpy(), rows["n"].to_numpy()).se
        misfit = (((rows["observed"] - rows["expected"]) / errors) ** 2).sum()
        free = len(rows) - len(self._estimate.free)
        note = Note(
            "survey_misfit",
            "The model fits the survey badly (chi-squared {misfit:.0f} on {free} degrees), "
            "so the limits are too narrow.",
            "Look at the fit's plot.",
            misfit=misfit,
            free=free,
        )
        return [note] if free > 0 and chdtrc(free, misfit) < 1e-3 else []

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        model = saved.written_model(self._strata, self._models, self._names, names)
        return {"warnings_of_projections": written_notes(self._misfit()), "model": model}

    @classmethod
    def _read(cls, file: Reading) -> dict[str, Any]:
        file.kept["misfit"] = read_notes(file.root["warnings_of_projections"])
        strata, models = saved.read_model(file.root["model"], file.coefficients)
        return {"_models": models, "_groups": ABSENT, "_strata": strata}

    def _calculator(self, prefix: str) -> Calculator:
        return calculator(self._strata, self._models, prefix)

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        if self._strata or self._groups[""].solver == "pde" or self.model._tables:
            raise InputError(
                "Exact digits of a fit need the pseudo-convolution, without tables or strata."
            )
        model, groups = self.model.with_parameters(parameters), self._groups[""]
        require_valid(groups, model)
        return survey_loglik(model, groups.survey, groups.year, groups.averaged, effort)


def fit_prevalence(
    data: pd.DataFrame,
    model: RateModel,
    *,
    year: float | None = None,
    groups: str = "midpoint",
    fixed: Mapping[str, float] | None = None,
    initial: pd.DataFrame | None = None,
    strata: str | None = None,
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
        strata: A column, such as sex, each of whose values gets parameters of its own.
        columns: Your names for our columns.

    Raises:
        InputError: The data, the model or an option cannot be used.
        FitError: No maximum was found, or a rate is negative there.
    """
    if groups not in GROUPS or not isinstance(model, RateModel):
        raise InputError(f"A fit needs a RateModel, and groups by {' or '.join(GROUPS)}.")
    if any("estimate" in settings for settings in model._tables.values()):
        raise InputError(
            "A table that is estimated from surveys cannot be part of a fit. Give the incidence a "
            "formula with parameters."
        )
    data = as_frame(data)
    columns, initial = share_columns(columns, data, initial=initial)
    fixed = {**{name: model.parameters[name] for name in model._assumed}, **(fixed or {})}
    in_rates = names_in_rates(model)
    names, notes = [name for name in model.parameters if name in in_rates], list[Note]()
    places = count()

    def prepared(data: pd.DataFrame, model: RateModel, initial: pd.DataFrame | None) -> Groups:
        survey = read_survey(data, columns, year)
        model = with_tables_read(model.with_parameters(fixed))
        positions, free = {name: next(places) for name in names}, frozenset(names) - set(fixed)
        found = _groups_of(survey, model, initial, groups == "average", free, positions)
        notes.extend([*survey.warnings, *require_valid(found, model)])
        notes.extend([] if found.averaged else survey.midpoint_warnings)
        _require_possible(found)
        return found

    given: dict[str, Any] = {"data": data, "model": model, "initial": initial}
    if strata:
        Table(data).column(strata)  # or each stratum would count the same people
    each = in_each_stratum(strata, prepared, **given) if strata else {"": prepared(**given)}
    parameters, start, held = [], [], dict[int, float]()
    for label, own in each.items():
        for name, at in own.positions.items():
            parameters.append(Parameter(f"{name}[{label}]" if strata else name, at))
            start.append(own.model.parameters[name])
            held |= {at: start[-1]} if name in fixed else {}
    refinable = RefinableLikelihood(
        partial(_likelihood, [*each.values()]), levels=LEVELS - 1, tolerance=1e-6
    )
    with working("Fitting the survey"):
        found = estimate(refinable, np.array(start), parameters, held)
    surveys, solver = [own.survey for own in each.values()], next(iter(each.values())).solver
    return PrevalenceFit(
        f"Prevalence by the {SOLVERS[solver]}, at the {groups} of "
        f"{sum(len(survey.cases) for survey in surveys)} age groups",
        sum(survey.size for survey in surveys),
        (*dict.fromkeys(notes), *found.warnings()),
        found,
        {label: fitted_model(own, found) for label, own in each.items()},
        each,
        strata,
        _fixed=fixed,
    )._announced()


def _groups_of(
    survey: Survey,
    model: RateModel,
    initial: pd.DataFrame | None,
    averaged: bool,
    free: frozenset[str],
    positions: Mapping[str, int],
) -> Groups:
    solver = choose_solver(model, None, initial is not None)
    if initial is not None and model._factors:
        raise InputError("A fit with risk factors starts with everyone well, and takes no initial.")
    if survey.year is None and (uses(model, YEAR) or initial is not None):
        raise InputError(
            Note(
                "no_year",
                "The rates depend on the year.",
                "Give the survey's: {option}, or a column 'year'.",
                option=option("year"),
            )
        )
    _require_estimable(model, free, survey)
    before = np.inf if survey.year is None else survey.year.min() - 1e-6
    known = None if initial is None else read_start(initial, model, before)
    survey = replace(survey, age_to=survey.bands.lived()) if averaged else survey
    return Groups(model, survey, averaged, free, solver, known, positions)


def _likelihood(each: Sequence[Groups], level: int, _: Array) -> Likelihood:
    return Likelihood([groups.part(level) for groups in each])


def _require_possible(groups: Groups) -> None:
    survey, start = groups.survey, {k: groups.model.parameters[k] for k in groups.positions}
    survey.table.refuse(
        np.isneginf(groups.log_odds(0, groups.rows)(start, 0).value) & (survey.cases > 0),
        "The model has no incidence yet, but there are cases",
        "Let it start earlier.",
        *band_columns(survey.table)[:1],
        "cases",
    )


def _require_estimable(model: RateModel, free: frozenset[str], survey: Survey) -> None:
    if len(free) > len(survey.cases):
        raise InputError(
            f"Cannot estimate {', '.join(sorted(free))} from {len(survey.cases)} age groups. Fix "
            "some."
        )
    for name, factor in model._factors.items():
        if shared := free & factor.parameters:
            raise InputError(f"{min(shared)} also sets the distribution of {name!r}. Fix it.")
