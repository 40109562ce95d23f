"""Lifetime risk, years with and without the illness, and years lost, from rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.prevalence import propagation
from symidm.numeric.prevalence.forecast import choose_solver
from symidm.numeric.prevalence.model_tables import (
    estimated_again,
    lexis_model,
    pooled,
    with_tables_read,
)
from symidm.numeric.prevalence.strata import in_each_stratum
from symidm.numeric.prevalence.valid_rates import check_rates
from symidm.numeric.prevalence.years_ahead import by_equations, with_duration
from symidm.numeric.results import intervals
from symidm.numeric.results.presentation import Grid, Text
from symidm.numeric.results.table_result import TableResult
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.lexis import read_lexis
from symidm.numeric.tables.requests import read_ages, read_years, require_grid
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.expectancies import QUANTITIES
from symidm.symbolic.models.prevalence import DURATION, YEAR
from symidm.symbolic.models.rate_model import RateModel, uses, with_rates
from symidm.symbolic.notes import Note, Option
from symidm.symbolic.progress import tracked

_USUAL_END, _OLDEST = 100, 150


@dataclass(frozen=True, repr=False, eq=False)
class Expectancies(TableResult):
    """`table` has a row for each age and year, and a column for each quantity.

    For someone well: `lifetime_risk`, `years_well`, `years_ill`, and their sum `life_if_well`. For
    someone who falls ill at that age: `life_if_ill`. The difference is `years_lost`. Any limits
    are named as in `years_lost_lower`.
    """

    def summary(self) -> Text:
        table, limits = self._table.dropna(axis=1, how="all"), ("_lower", "_upper")
        if "years_lost_lower" in table:
            keys = [name for name in table if not str(name).startswith(tuple(QUANTITIES))]
            each = (
                table[keys].assign(
                    quantity=name, estimate=table[name], **{k[1:]: table[name + k] for k in limits}
                )
                for name in QUANTITIES
            )
            table = pd.concat(each).sort_index(kind="stable")
        return Text(self.description, "", Grid(table, 5), *(f"Warning: {w}" for w in self.warnings))


def expectancies(
    source: RateModel | pd.DataFrame,
    ages: ArrayLike | None = None,
    *,
    years: ArrayLike | None = None,
    period: Sequence[float] | None = None,
    until: float | None = None,
    cohort: bool = False,
    strata: str | None = None,
    level: float = 0.95,
    columns: Mapping[str, str] | None = None,
) -> Expectancies:
    """What lies ahead under a model's rates, from each of `ages` to `until`.

    Args:
        source: A `RateModel`, or a Lexis table, whose rates are constant in each cell.
        ages: By default every tenth.
        years: Points in time, whose rates then hold for life. Needed if they depend on the year.
        period: A Lexis table's first and last year to pool; by default all of them.
        until: By default 100, or the end of a Lexis table.
        cohort: Let the calendar run on from `years`, as people age.
        strata: A column, such as sex, for each of whose values to run on its rows of the tables.
        level: Of the limits, which come from the errors of parameters and the counts of tables.
        columns: Your names for the Lexis table's columns.
    """
    intervals.normal_quantile(level)
    source = as_frame(source)

    def run(source: Any) -> Expectancies:
        if isinstance(source, RateModel):
            if period is not None:
                raise InputError("A period pools a Lexis table. For a model, give the year.")
            model, end, basis = with_tables_read(source), float(_USUAL_END), "the model's rates"
            youngest = max([model.start_age, *(table.ages[0] for table in model._grids.values())])
        else:
            model, youngest, end, basis = _from_lexis(source, columns, period, years is None)
        end = end if until is None else _read_end(until)
        usual = np.arange(10 * np.ceil(youngest / 10), end, 10)
        points = read_ages(usual if ages is None else ages, "ages")
        if (points < model.start_age).any():
            raise InputError(f"The rates start at age {model.start_age:g}. Ask for later ages.")
        if (points >= end).any():
            raise InputError(f"The ages must lie before the end, {end:g}. Set it with 'until'.")
        if years is None and (cohort or uses(model, YEAR)):
            raise InputError(
                Note(
                    "no_year",
                    "The rates depend on the year.",
                    "Give it: {option}.",
                    option=Option("--year", "years="),
                )
            )
        when = np.array([np.nan]) if years is None else read_years(years)
        require_grid(points, when)
        tables, notes = [], []
        for year in tracked(when, "Expectancies"):
            found, said = _in_year(model, points, year, end, cohort)
            tables.append(_table(found, {"age": points, "year": year, "until": end}, level))
            notes += said
        table = pd.concat(tables, ignore_index=True)
        named = "each year" if len(when) > 1 else f"{when[0]:g}"
        timing = "" if years is None else f" from {named} on" if cohort else f" of {named}"
        limits = f"; {100 * level:g}% limits" * ("years_lost_lower" in table)
        description = f"Expectancies until age {end:g}, under {basis}{timing}{limits}"
        return Expectancies(description, tuple(dict.fromkeys(notes)), table)

    if strata is None:
        return run(source)._announced()
    return Expectancies._joined(strata, in_each_stratum(strata, run, source=source))._announced()


def _read_end(until: float) -> float:
    if until == np.inf or (end := float(read_ages([until], "until")[0])) > _OLDEST:
        raise InputError(f"'until' must be an age of at most {_OLDEST}.")
    return end


def _from_lexis(
    frame: pd.DataFrame, columns: Mapping[str, str] | None, period: Any, pools: bool
) -> tuple[RateModel, float, float, str]:
    lexis, basis = read_lexis(frame, columns), "the table's rates"
    if period is not None and (not pools or len(period := read_years(period)) > 2):
        raise InputError("A period is a first and a last year, and takes the place of the years.")
    if pools:
        first, last = (lexis.year_edges[:-1] if period is None else period)[[0, -1]]
        lexis = pooled(lexis, first, last)
        basis = f"the pooled rates of {first:g} to {lexis.year_edges[-1] - 1:g}"
    youngest, oldest = lexis.age_edges[[0, -1]].tolist()
    model = lexis_model(lexis, "constant", youngest)
    end = max(oldest, _USUAL_END) if lexis.open_ended else oldest
    return _held(model, lexis.year_edges.mean()) if pools else model, youngest, end, basis


def _held(model: RateModel, year: float) -> RateModel:
    """With that year's rates for all time."""
    now = {YEAR: sp.Rational(repr(float(year)))}
    held = with_rates(model, {name: rate.xreplace(now) for name, rate in model.rates.items()})
    held._grids = {name: table.in_year(year) for name, table in model._grids.items()}
    return held


def _in_year(
    base: RateModel, ages: Array, year: float, end: float, cohort: bool
) -> tuple[Uncertain, list[Note]]:
    """The quantities at each age in turn."""
    if base._factors:
        raise InputError(
            Note(
                "risk_factor_level",
                "Expectancies are for one level of a risk factor.",
                "Make it a parameter, and set it with {option}.",
                option=Option("--set", "parameters="),
            )
        )
    by_duration = choose_solver(base, None, False) == "convolution" and uses(base, DURATION)
    birth = year - ages if cohort else 0 * ages

    def timed(model: RateModel) -> RateModel:
        return model if cohort or np.isnan(year) else _held(model, year)

    model, last = timed(base), 0 * ages + end
    first = 0 * ages + model.start_age if "mortality" in model.rates else ages
    notes = check_rates(model, birth, first, last)
    solve = partial(with_duration if by_duration else by_equations, birth=birth, ages=ages, end=end)
    found, further = solve(model, with_errors=bool(propagation.uncertain_tables(model)))

    def moved(change: Mapping[str, float]) -> Array:
        changed = timed(estimated_again(propagation.shifted(base, change)))
        return solve(changed, with_errors=False)[0].values

    return found + propagation.from_parameters(model, found.values, moved), notes + further


def _table(found: Uncertain, keys: Mapping[str, Any], level: float) -> pd.DataFrame:
    values, errors = (each.reshape(-1, len(QUANTITIES)).T for each in (found.values, found.se))
    table = {**keys, **dict(zip(QUANTITIES, values, strict=True))}
    for name, value, se in zip(QUANTITIES, values, errors, strict=True) if found.loadings else ():
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(value), np.nan_to_num(se / value), level
        if name == "years_lost":
            rows = intervals.around(value, se, level)
        elif name == "lifetime_risk":
            rows = intervals.around_probability(*logs)
        else:
            rows = intervals.exponentiated(intervals.around(*logs))
        table |= {f"{name}_lower": rows[:, 2], f"{name}_upper": rows[:, 3]}
    return pd.DataFrame(table)
