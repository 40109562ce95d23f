"""Incidence from two or more surveys: smooth the log odds, and solve the PDE for the incidence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import Maximum, maximise
from symidm.numeric.fitting.parts import KernelOnColumns, Part, Predictor, per_row
from symidm.numeric.fitting.surfaces import Basis, Surface, as_predictor
from symidm.numeric.prevalence.fit import binomial_kernel
from symidm.numeric.prevalence.lives import require_valid_rates
from symidm.numeric.results import intervals
from symidm.numeric.results.table_result import TableResult
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.requests import read_ages, read_years, require_grid
from symidm.numeric.tables.survey import Survey, read_survey
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.models.prevalence import CASES, DURATION, LOG_ODDS, LOG_ODDS_SLOPE, PEOPLE
from symidm.symbolic.models.rate_model import RateModel, mortalities

_USUAL_DF = 6


@dataclass(frozen=True, repr=False, eq=False)
class Incidence(TableResult):
    """`table` has a row for each age and year; `negative` flags an estimate below zero."""


def _basis(points: Array, size: int) -> Basis:
    degree = min(size - 1, 3)
    return Basis(
        tuple(np.quantile(np.unique(points), np.linspace(0, 1, size - degree + 1))), degree
    )


def incidence(
    data: pd.DataFrame,
    model: RateModel,
    ages: ArrayLike | None = None,
    *,
    years: ArrayLike | None = None,
    df: int | None = None,
    level: float = 0.95,
    columns: Mapping[str, str] | None = None,
) -> Incidence:
    """Estimate incidence as ``p'/(1 - p) + p*(m1 - m0)``, where p' is the slope along a cohort.

    The intervals take the mortality as known.

    Args:
        data: Surveys in two or more years: `year`, `age_from`, `age_to`, `n`, `cases`.
        model: The mortalities, or general mortality and a rate ratio. Any incidence is ignored.
        ages: By default the middles of the age groups that all surveys cover.
        years: By default half-way between each survey and the next.
        df: The degrees of freedom of the spline in age; by default 6, or one for each group.
        level: Of the intervals.
        columns: Your names for our columns.
    """
    survey = read_survey(data, columns)
    if survey.year is None or len(times := np.unique(survey.year)) < 2:
        raise InputError("Incidence needs surveys from two or more years, in a column 'year'.")
    if (
        not isinstance(model, RateModel)
        or model._factors
        or any(m.has(DURATION) for m in mortalities(model.rates))
    ):
        raise InputError(
            "Incidence needs a RateModel whose mortalities depend on age and year alone."
        )
    each = [survey.midpoints[survey.year == time] for time in times]
    if (fewest := min(map(len, each))) < 2:
        raise InputError("Each survey needs two or more age groups.")
    df = min(_USUAL_DF, fewest) if df is None else df
    require_count(df, "df", least=2, most=fewest)

    low, high = max(group.min() for group in each), min(group.max() for group in each)
    middles = np.unique(survey.midpoints)
    points = (
        middles[(low <= middles) & (middles <= high)] if ages is None else read_ages(ages, "ages")
    )
    when = (times[:-1] + times[1:]) / 2 if years is None else read_years(years)
    if (
        not len(points)
        or points.min() < low
        or points.max() > high
        or when.min() < times[0]
        or when.max() > times[-1]
    ):
        raise InputError(
            f"The surveys share the ages {low:g} to {high:g}, from {times[0]:g} to {times[-1]:g}. "
            "Stay within those."
        )
    require_grid(points, when)
    age, year = np.tile(points, len(when)), when.repeat(len(points))
    given = {name: rate for name, rate in model.rates.items() if name != "incidence"}
    require_valid_rates(
        RateModel(given, model.parameters), year - age, np.maximum(age - 1e-6, 0), age
    )

    surface = Surface(_basis(survey.midpoints, df), _basis(times, min(len(times), 3)))
    found, notes = _smooth(survey, as_predictor(surface.design(survey.midpoints, survey.year)))
    prevalence, slope = formulas.from_log_odds()
    formula = formulas.incidence_from(prevalence, slope, *mortalities(model.rates, prevalence))
    predictors = {
        LOG_ODDS.name: as_predictor(surface.design(age, year)),
        LOG_ODDS_SLOPE.name: as_predictor(surface.along_life(age, year)),
    }
    term = compile_kernel(formula, frozenset(predictors)).bind(
        {**model.parameters, "age": age, "year": year}
    )
    rows = intervals.wald(
        *per_row(term, predictors, found.point, np.arange(len(age))), found.covariance, level
    )

    table = pd.DataFrame(
        {"age": age, "year": year}
        | dict(zip(("incidence", "se", "lower", "upper"), rows.T, strict=True))
    )
    table["negative"] = table["incidence"] < 0
    if table["negative"].any():
        where = ", ".join(f"{a:g}" for a in np.unique(age[table["negative"]]))
        notes.append(
            f"The estimate is negative at ages {where}: by chance, or from remission, migration "
            "or wrong mortality."
        )
    description = (
        f"Incidence from {len(times)} surveys, with {df} degrees of freedom in age; "
        f"{100 * level:g}% limits"
    )
    return Incidence(description, (*survey.warnings, *notes), table)._announced()


def _smooth(survey: Survey, log_odds: Predictor) -> tuple[Maximum, list[str]]:
    from scipy.special import chdtrc

    counts = {CASES.name: survey.cases, PEOPLE.name: survey.people}
    rows, size = np.arange(len(survey.cases)), len(log_odds.effects)
    likelihood = Likelihood(
        [Part(rows, KernelOnColumns(binomial_kernel(), counts), {LOG_ODDS.name: log_odds})]
    )
    overall = np.log((survey.cases.sum() + 0.5) / (survey.size - survey.cases.sum() + 0.5))
    try:
        found = maximise(likelihood, np.full(size, overall), ["the spline"] * size)
    except FitError:
        raise FitError(
            "The prevalence cannot be smoothed: some ages have too few cases. Merge groups, or "
            "lower df."
        ) from None
    expected = stable.sigmoid(log_odds.take(rows).value(found.point))
    misfit = (
        (survey.cases - survey.people * expected) ** 2 / (survey.people * expected * (1 - expected))
    ).sum()
    if len(rows) > size and chdtrc(len(rows) - size, misfit) < 1e-3:
        return found, [
            f"The smooth prevalence fits badly (chi-squared {misfit:.0f} on {len(rows) - size} "
            "degrees), so the intervals are too narrow. Raise df."
        ]
    return found, []
