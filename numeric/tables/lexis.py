"""A validated Lexis table: events and person-years by age and year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

COUNTS = ("new_cases", "deaths_well", "years_well", "deaths_ill", "years_ill")


@dataclass(frozen=True)
class Lexis:
    age_edges: Array
    year_edges: Array
    counts: Mapping[str, Array]  # one row an age, one column a year

    @property
    def prevalence(self) -> Array:
        return self.counts["years_ill"] / (self.counts["years_ill"] + self.counts["years_well"])


def centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def read_lexis(frame: pd.DataFrame, columns: Mapping[str, str] | None) -> Lexis:
    table = Table(frame, columns, ours=("age", "year", *COUNTS))
    values = {name: table.nonnegative(name, bands=name == "age") for name in ("age", *COUNTS)}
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

    (ages, row), (years, column) = (
        np.unique(v, return_inverse=True) for v in (values["age"], table.numbers("year"))
    )
    if len(ages) * len(years) > max(10 * len(table), 100_000):
        raise InputError(
            f"The table has {len(ages):,} ages and {len(years):,} years in {len(table):,} rows. "
            "They must be the lower edges of a grid's cells."
        )
    filled = np.zeros((len(ages), len(years)), int)
    np.add.at(filled, (row, column), 1)
    table.refuse(
        filled[row, column] > 1, "A cell is doubled", "Add them up, or keep one sex.", "age", "year"
    )
    if len(holes := np.argwhere(filled == 0)):
        shown = "; ".join(f"age {ages[i]:g}, year {years[j]:g}" for i, j in holes[:8])
        raise InputError(
            f"The table lacks {len(holes):,} cells: {shown}. Every age needs every year."
        )
    counts = {name: np.zeros(filled.shape) for name in COUNTS}
    for name, grid in counts.items():
        grid[row, column] = values[name]
    return Lexis(_edges(ages, "age"), _edges(years, "year"), counts)


def _edges(lower: Array, name: str) -> Array:
    """The last band is as wide as the one before. Bands may widen, as in 0, 1, 5, 10."""
    widths = np.diff(lower)
    if len(gaps := np.flatnonzero(widths[:-1] > 1.001 * widths[1:])):
        low, high = lower[gaps[0] : gaps[0] + 2]
        raise InputError(f"The table jumps from {name} {low:g} to {high:g}. Are cells missing?")
    return np.append(lower, lower[-1] + (widths[-1] if len(widths) else 1.0))
