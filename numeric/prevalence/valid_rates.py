"""Refusing rates that are negative, undefined or in the wrong units, and warning of others."""

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.kinks import corners, is_in_time
from symidm.numeric.prevalence.tabled import notes_on_tables, table_values
from symidm.numeric.prevalence.uncut_peaks import notes_on_peaks
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import DURATION, TIMES, YEAR
from symidm.symbolic.models.rate_model import RateModel, lowered, tables_in, uses
from symidm.symbolic.notes import Note

_CELLS_CHECKED = 80_000


def check_rates(model: RateModel, birth: Array, first: Array, last: Array) -> list[Note]:
    """Before they are integrated over these stretches of life. Returns what is to be said."""
    notes = notes_on_tables(model, birth, first, last)
    require_valid_rates(model, birth, first, last)
    region = corners(birth, float(last.max()))
    spans = {time: np.array([at[time] for at in region]) for time in TIMES}
    spans |= {sp.Symbol(k, real=True): column for k, column in levels_of(model, 1).values.items()}
    ranges = {variable: (each.min(), each.max()) for variable, each in spans.items()}
    return notes + notes_on_peaks(
        model.rates, model.parameters, ranges, lambda sum_: len(sum_) == 1 or is_in_time(sum_)
    )


def require_valid_rates(model: RateModel, birth: Array, first: Array, last: Array) -> None:
    """Refuse a rate that is negative or undefined, on a grid over these stretches of life."""
    levels = levels_of(model, 1)
    births, cohort = np.unique(birth, return_inverse=True)
    low, high = np.full(len(births), np.inf), np.zeros(len(births))
    np.minimum.at(low, cohort, first)
    np.maximum.at(high, cohort, last)
    lives = _some(np.flatnonzero(low < high), 40)
    people = _some(np.arange(len(levels.weights)), 30)
    if not len(lives):
        return
    ends = [f(column) for column in levels.values.values() for f in (np.argmin, np.argmax)]
    people = np.union1d(people, ends).astype(np.intp)
    for name, rate in model.rates.items():
        points = _CELLS_CHECKED / (len(lives) * len(people))
        count = int(min(np.sqrt(points) if rate.has(DURATION) else points, 400))
        # A rate may be infinite at 0.
        shares = np.linspace(1e-9, 1 - 1e-12, max(count, 20))[:, None, None]
        lived = shares * (high - low)[lives]
        grid = {
            "age": low[lives] + lived,
            "year": births[lives] + low[lives] + lived,
            "duration": shares[:, None] * lived,
        }
        grid |= {factor: column[people, None] for factor, column in levels.values.items()}
        grid |= table_values(model, grid["age"], grid["year"])
        values = compile_kernel(lowered(rate))({**model.parameters, **grid}).value
        if np.min(values) >= 0 and np.max(values) < np.inf:
            _require_units(model, name, *np.broadcast_arrays(values, grid["age"]))
            continue
        shown = [
            "age",
            *["year"] * uses(model, YEAR),
            *["duration"] * rate.has(DURATION),
            *levels.values,
        ]
        values, *places = np.broadcast_arrays(values, *(grid[key] for key in shown))
        bad = ~((values >= 0) & (values < np.inf))
        where = ", ".join(
            f"{key} {round(place[bad][0], 4):g}" for key, place in zip(shown, places, strict=True)
        )
        problem = (
            f"negative ({values[bad][0]:.3g})" if values[bad][0] < 0 else "not a finite number"
        )
        raise InputError(
            f"The rate {name!r} is {problem} at {where}. Change it, or use max(..., 0)."
        )


def _require_units(model: RateModel, name: str, values: Array, ages: Array) -> None:
    """Tables often count for 1,000 or 100,000 person-years."""
    tables = tables_in(model.rates[name])
    most = {"mortality": 1, "mortality_well": 1, "mortality_ill": 20}
    most |= {} if "remission" in model.rates else {"incidence": 1}
    if tables and name in most and (high := (values > most[name]) & (ages < 90)).mean() > 0.05:
        raise InputError(
            f"The rate {name!r} is {values[high].max():.3g} for each person-year at age "
            f"{ages[high][values[high].argmax()]:.0f}. If {model._grids[tables[0]].label} counts "
            "for 1,000 person-years, say so: per = 1000."
        )


def _some(indices: Rows, count: int) -> Rows:
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(np.intp)]
