"""A validated Lexis table: events and person-years by age and year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symidm.numeric.tables.bands import AGE_COLUMNS, Bands, read_bands
from symidm.numeric.tables.strata import refuse_doubled
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

COUNTS = ("new_cases", "deaths_well", "years_well", "deaths_ill", "years_ill")


@dataclass(frozen=True)
class Lexis:
    age_edges: Array
    year_edges: Array
    counts: Mapping[str, Array]  # one row an age, one column a year
    open_ended: bool = False  # the last age is as wide as the one before, but has all the oldest

    @property
    def prevalence(self) -> Array:
        return self.counts["years_ill"] / (self.counts["years_ill"] + self.counts["years_well"])


def is_lexis(frame: pd.DataFrame, columns: Mapping[str, str] | None = None) -> bool:
    return any(map(Table(frame, columns).has, COUNTS))


def centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def read_lexis(frame: pd.DataFrame, columns: Mapping[str, str] | None) -> Lexis:
    table = Table(frame, columns, ours=(*AGE_COLUMNS, "year", *COUNTS))
    values = {name: table.nonnegative(name) for name in COUNTS}
    for events, time in (
        ("new_cases", "years_well"),
        ("deaths_well", "years_well"),
        ("deaths_ill", "years_ill"),
    ):
        impossible = (values[events] > 0) & (values[time] == 0)
        table.refuse(impossible, f"There are {events} but no {time}", "Correct the cell.", events)
    empty = values["years_well"] + values["years_ill"] == 0
    table.refuse(
        empty, "Nobody was observed", "Merge the cell, or leave out that age.", "age", "year"
    )

    bands = read_bands(table).around_points(), read_bands(table, "year")
    (ages, row), (years, column) = (np.unique(each.low, return_inverse=True) for each in bands)
    if len(ages) * len(years) > max(10 * len(table), 100_000):
        raise InputError(
            f"The table has {len(ages):,} ages and {len(years):,} years in {len(table):,} rows. "
            "They must be the lower edges of a grid's cells."
        )
    refuse_doubled(table, "A cell is doubled", row, column)
    filled = np.zeros((len(ages), len(years)), bool)
    filled[row, column] = True
    if len(holes := np.argwhere(~filled)):
        shown = "; ".join(f"age {ages[i]:g}, year {years[j]:g}" for i, j in holes[:8])
        raise InputError(
            f"The table lacks {len(holes):,} cells: {shown}. Every age needs every year."
        )
    counts = {name: np.zeros(filled.shape) for name in COUNTS}
    for name, grid in counts.items():
        grid[row, column] = values[name]
    return Lexis(_edges(bands[0]), _edges(bands[1]), counts, bool(np.isinf(bands[0].high).any()))


def _edges(bands: Bands) -> Array:
    for low, high in bands.odd_steps:
        raise InputError(
            f"The table jumps from {bands.name} {low:g} to {high:g}. Are cells missing? If that is "
            f"one band, write it as {low:g}-{high - 1:g}."
        )
    return bands.grid(closed=True)[0]
