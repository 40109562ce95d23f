"""A life table: the population's death rate by age, and perhaps by year and other columns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.tables import cells
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

SEXES = ("female", "male", "total")
_WORDS = {"female": ("f", "female", "w", "woman", "women"), "male": ("m", "male", "man", "men")}
_UNITS = "It must give deaths for each person-year: not for 1,000, not for a day, and not per cent."
_FUNCTIONS = ("mx", "qx", "ax", "lx", "dx", "tx", "ex", "openinterval")  # of a full life table


def require_units(expected: float, observed: float) -> None:
    """The ill may die many times faster than the population, but hardly slower."""
    if observed >= 5 and not observed / 150 < expected < 15 * observed:
        raise InputError(
            f"The population's mortality predicts {expected:,.3g} deaths, and there are "
            f"{observed:,.10g}. {_UNITS}"
        )


def column_or_total(table: Table, name: str) -> str:
    """The Human Mortality Database has a column for each sex in the place of ours."""
    present = [sex for sex in SEXES if table.has(sex)]
    if table.has(name) or not present:
        return name
    if "total" not in present and len(present) > 1:
        raise InputError("There is no total. Pick a sex: --sex male, or load(data, sex='male').")
    return present[-1]


@dataclass(frozen=True)
class LifeTable:
    edges: Mapping[str, Array]  # of age, and perhaps of year
    levels: Mapping[str, tuple[str, ...]]  # of further columns, such as sex
    grid: Array  # NaN where the table has no rate
    warnings: tuple[str, ...]

    def codes(self, people: Table) -> dict[str, NDArray[np.intp]]:
        """Each person's place among the `levels`."""
        return {
            name: _sex_codes(people) if known == SEXES[:2] else people.levels(name, known)[0]
            for name, known in self.levels.items()
        }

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
        rates = self.grid[*index, *((codes or {})[name] for name in self.levels)]
        if (unknown := np.isnan(rates)).any():
            where = ", ".join(
                f"{name} {edges[np.broadcast_to(place, rates.shape)[unknown][0]]:g}"
                for (name, edges), place in zip(self.edges.items(), index, strict=True)
            )
            raise InputError(f"The life table has no rate at {where}, which is needed. Fill it in.")
        return rates


def _sex_codes(people: Table) -> NDArray[np.intp]:
    codes, labels = people.levels("sex")
    meant = {word: code for code, words in enumerate(_WORDS.values()) for word in words}
    codes = np.array([meant.get(label.casefold(), -1) for label in labels])[codes]
    theirs = people.column("sex").name
    remedy = (
        f"The life table needs to know. Say so, as in --recode {theirs}=1:male,2:female or "
        f"symidm.load(data, recode={{{theirs!r}: {{1: 'male', 2: 'female'}}}})."
    )
    people.refuse(codes < 0, "'sex' is neither female nor male", remedy, "sex")
    return codes


def _edges(table: Table, name: str) -> tuple[Array, NDArray[np.intp]]:
    """And each row's band. The last is as wide as the one before, unless it is written 110+."""
    lower, place = np.unique(table.nonnegative(name, bands=True), return_inverse=True)
    last = cells.trimmed(table.column(name).iloc[place.argmax()])
    top = last.replace("\u2013", "-").rpartition("-")[2].strip()
    end = lower[-1] + (lower[-1] - lower[-2] if len(lower) > 1 else 1)
    if name == "age" and last.endswith("+"):
        end = np.inf
    elif top != last and top.isdecimal():
        end = float(top) + 1
    return np.append(lower, end), place


def read_life_table(frame: pd.DataFrame, by_sex: bool = False) -> LifeTable:
    """Any further column splits the table, and must be in the data too.

    Columns for each sex are used if the data are `by_sex`, and otherwise their total.
    """
    try:
        return _read(Table(frame), by_sex)
    except InputError as error:
        raise InputError(f"In the life table: {error}") from None


def _read(table: Table, by_sex: bool) -> LifeTable:
    usual = "mx" if table.has("mx") and not table.has("rate") else "rate"
    has_sexes = not table.has(usual) and all(map(table.has, SEXES[:2]))
    names = SEXES[:2] if has_sexes and by_sex else (column_or_total(table, usual),)
    rates = np.column_stack([table.nonnegative(name, blanks=True) for name in names])
    edges, levels, index = {}, {}, []
    for name in ("age", "year") if table.has("year") else ("age",):
        edges[name], place = _edges(table, name)
        index.append(place)
    # Among a handful of centenarians, any rate can be observed.
    too_high = (rates > 6).any(axis=1) & (edges["age"][index[0]] < 100)
    table.refuse(too_high, "The rate is above 6", _UNITS, *names)

    ours = {"", "unnamed:_0", "rate", *edges, *SEXES, *_FUNCTIONS}
    for name in (str(label) for label in table.frame if cells.plain_name(label) not in ours):
        codes, levels[name] = table.levels(name)
        index.append(codes)
    shape = [int(place.max()) + 1 for place in index]
    need = f"It needs exactly one rate for each {' and '.join([*edges, *levels])}."
    doubled = pd.MultiIndex.from_arrays(index).duplicated(keep=False)
    table.refuse(doubled, "A cell is doubled", need, *edges)
    if (holes := np.prod(shape, dtype=float) - len(rates)) > 0:
        raise InputError(f"It lacks {holes:,.0f} cells. {need}")
    grid = np.zeros((*shape, len(names)))
    grid[*index] = rates
    if len(names) > 1:
        return LifeTable(edges, levels | {"sex": names}, grid, ())
    note = "The life table's total of both sexes is used. To pick one: --sex, or load(sex=)."
    return LifeTable(edges, levels, grid[..., 0], (note,) * has_sexes)
