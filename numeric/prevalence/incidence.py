"""Incidence from surveys: smooth the log odds, and solve the PDE for the incidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.prevalence import propagation
from symidm.numeric.prevalence.model_tables import lexis_model, with_tables_read
from symidm.numeric.prevalence.smooth_survey import SmoothSurvey, smooth_survey, without_incidence
from symidm.numeric.prevalence.strata import in_each_stratum
from symidm.numeric.results import intervals
from symidm.numeric.results.table_result import TableResult
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.lexis import read_lexis
from symidm.numeric.tables.requests import read_ages, read_years, require_grid
from symidm.numeric.tables.survey import read_survey
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.notes import Note
from symidm.symbolic.progress import working


@dataclass(frozen=True, repr=False, eq=False)
class Incidence(TableResult):
    """`table` has a row for each age and year; `negative` flags an estimate below zero."""


def incidence(
    data: pd.DataFrame,
    model: RateModel | pd.DataFrame,
    ages: ArrayLike | None = None,
    *,
    years: ArrayLike | None = None,
    df: int | None = None,
    steady: bool = False,
    strata: str | None = None,
    level: float = 0.95,
    columns: Mapping[str, str] | None = None,
) -> Incidence:
    """Estimate incidence as ``(p' + r*p)/(1 - p) + p*(m1 - m0)``, with p' the slope along a cohort.

    The intervals allow for sampling, for smoothing and misfit, and for any errors of the model.

    Args:
        data: Surveys in two or more years: `year`, `age` (bands), and `n` with `cases`, or
            `prevalence` with its limits.
        model: The mortalities, or general mortality and a rate ratio, and any remission r; or a
            Lexis table that has them. Any incidence is ignored.
        ages: By default the middles of the age groups that all surveys cover.
        years: By default half-way between each survey and the next.
        df: The degrees of freedom of the spline in age. By default the data choose.
        steady: Use one survey, and take the prevalence at each age as constant in time.
        strata: A column, such as sex, for each of whose values to run on its rows of the tables.
        level: Of the intervals.
        columns: Your names for our columns.
    """
    data, model = as_frame(data), as_frame(model)
    if not isinstance(model, RateModel | pd.DataFrame):
        raise InputError("Incidence needs the mortalities, as a RateModel or a Lexis table.")

    @working("Incidence")
    def run(data: pd.DataFrame, model: Any) -> Incidence:
        if not isinstance(model, RateModel):
            model = lexis_model(read_lexis(model, None), "linear")
        rates = with_tables_read(without_incidence(model))
        smooth = smooth_survey(read_survey(data, columns), steady, df)
        age, year = _places(smooth, ages, years)
        found, notes = smooth.incidence(rates, age, year)
        found += propagation.from_parameters(
            rates,
            found.values,
            lambda change: (
                smooth.incidence(propagation.shifted(rates, change), age, year)[0].values
            ),
        )
        rows = intervals.around(found.values, found.se, level)
        table = pd.DataFrame(
            {"age": age, "year": year}
            | dict(zip(("incidence", "se", "lower", "upper"), rows.T, strict=True))
        )
        table["negative"] = table["incidence"] < 0
        if table["negative"].any():
            where = ", ".join(f"{a:g}" for a in np.unique(age[table["negative"]]))
            notes.append(
                Note(
                    "negative_incidence",
                    "The estimate is negative at ages {where}: by chance, or from remission, "
                    "migration or wrong mortality.",
                    where=where,
                )
            )
        surveys = "one survey, in a steady state" if steady else f"{len(smooth.times)} surveys"
        description = (
            f"Incidence from {surveys}, smoothed to {smooth.degrees:.0f} degrees of freedom; "
            f"{100 * level:g}% limits"
        )
        return Incidence(description, tuple(dict.fromkeys([*smooth.warnings, *notes])), table)

    if strata is None:
        return run(data, model)._announced()
    return Incidence._joined(
        strata, in_each_stratum(strata, run, data=data, model=model)
    )._announced()


def _places(
    smooth: SmoothSurvey, ages: ArrayLike | None, years: ArrayLike | None
) -> tuple[Array, Array]:
    survey, times = smooth.survey, smooth.times
    each = pd.Series(survey.midpoints).groupby(
        0 * survey.cases if survey.year is None else survey.year
    )
    low, high, middles = each.min().max(), each.max().min(), np.unique(survey.midpoints)
    points = (
        middles[(low <= middles) & (middles <= high)] if ages is None else read_ages(ages, "ages")
    )
    when = smooth.midway if years is None else read_years(years)
    outside = not len(points) or points.min() < low or points.max() > high
    if outside or when.min() < times[0] or when.max() > times[-1]:
        span = f", in the years {times[0]:g} to {times[-1]:g}" if len(times) > 1 else ""
        span += f", in {times[0]:g}" * (len(times) == 1 and survey.year is not None)
        raise InputError(
            f"The middles of the age groups cover the ages {low:g} to {high:g}{span}. "
            "Stay within those."
        )
    require_grid(points, when)
    return np.tile(points, len(when)), when.repeat(len(points))
