"""A life table: the population's death rate by age, and perhaps by year and other columns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.stable import Array

_UNITS = "It must give deaths for each person-year: not for 1,000, not for a day, and not per cent."


def require_units(expected: float, observed: float) -> None:
    """The ill may die many times faster than the population, but hardly slower."""
    if observed >= 5 and not observed / 150 < expected < 15 * observed:
        raise InputError(
            f"The population's mortality predicts {expected:,.3g} deaths, and there are "
            f"{observed:,.10g}. {_UNITS}"
        )


@dataclass(frozen=True)
class LifeTable:
    edges: Mapping[str, Array]  # of age, and perhaps of year
    levels: Mapping[str, tuple[str, ...]]  # of further columns, such as sex
    grid: Array

    def rates(
        self, age: Array, year: Array | None, codes: Mapping[str, NDArray[np.intp]] | None = None
    ) -> Array:
        index = []
        for name, edges in self.edges.items():
            if (at := age if name == "age" else year) is None:
                raise InputError(
                    "The life table has years, so the people need a column 'birth', and times on "
                    "the calendar."
                )
            if at.size and (at.min() < edges[0] - 0.01 or at.max() > edges[-1] + 0.01):
                raise InputError(
                    f"The life table covers the {name}s {edges[0]:g} to {edges[-1]:g}, and the "
                    f"data {at.min():.6g} to {at.max():.6g}. Extend it."
                )
            index.append(np.searchsorted(edges[1:-1], at, "right"))
        if missing := set(self.levels) - set(codes or {}):
            raise InputError(
                f"The life table is split by {min(missing)!r}. Give one for the people at hand."
            )
        return self.grid[*index, *((codes or {})[name] for name in self.levels)]


def read_life_table(frame: pd.DataFrame) -> LifeTable:
    """Any column but `age`, `year` and `rate` splits the table, and must be in the data too."""
    table = Table(frame)
    rates = table.nonnegative("rate")
    table.refuse(rates > 6, "The life table's 'rate' is above 6", _UNITS, "rate")
    edges, levels, index = {}, {}, []
    for name in ("age", "year") if table.has("year") else ("age",):
        lower, place = np.unique(table.nonnegative(name), return_inverse=True)
        edges[name] = np.append(lower, lower[-1] + (lower[-1] - lower[-2] if len(lower) > 1 else 1))
        index.append(place)
    used = [table.column(name).name for name in (*edges, "rate")]
    for name in (str(label) for label in frame.columns if label not in used):
        codes, levels[name] = table.levels(name)
        index.append(codes)
    shape = [int(place.max()) + 1 for place in index]
    if np.prod(shape, dtype=float) != len(rates) or len(
        np.unique(np.ravel_multi_index(index, shape))
    ) != len(rates):
        raise InputError(
            f"The life table needs exactly one rate for each {' and '.join([*edges, *levels])}."
        )
    grid = np.zeros(shape)
    grid[*index] = rates
    return LifeTable(edges, levels, grid)
