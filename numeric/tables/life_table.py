"""A life table: the population's death rate by age, and perhaps by year and other columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import ROLE, loading, mappings, present, recoding
from symidm.numeric.tables.bands import Bands, band_columns, read_bands
from symidm.numeric.tables.cells import SEXES
from symidm.numeric.tables.cohort import OLDEST
from symidm.numeric.tables.groups import Groups, find_groups
from symidm.numeric.tables.strata import column_or_total
from symidm.numeric.tables.table import Mask, Table
from symidm.numeric.tables.ties import TOLERANCE
from symidm.numeric.tables.wide import years_to_rows
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.lifetimes import constant_hazard
from symidm.symbolic.notes import Note, Phrase, Words, option

_SLACK = 0.01  # years, for dates that were turned into ages
_MOST_YEARS = 50  # beyond a table: further off, the dates are more likely to be wrong
_UNITS = "It must give deaths for each person-year: not for 1,000, not for a day, and not per cent."
RATES = ("rate", "mx", "nmx", "m(x)", "m(x,n)")
_LIKE = {"age": r"(^|_)age", "year": r"year$|^_?year|period", "rate": r"haz|rate|^_?mu$|lambda"}
_DYING, _SURVIVING = ("qx", "nqx", "q(x)", "q(x,n)"), ("px", "npx", "p(x)", "p(x,n)")
PROBABILITIES = (*_DYING, *_SURVIVING)


def require_units(expected: float, observed: float) -> None:
    """The ill may die many times faster than the population, but hardly slower."""
    if observed >= 5 and not observed / 150 < expected < 15 * observed:
        raise InputError(
            f"The population's mortality predicts {expected:,.3g} deaths, and there are "
            f"{observed:,.10g}. {_UNITS} Ages must be in years."
        )


@dataclass(frozen=True)
class LifeTable:
    edges: Mapping[str, Array]  # of age, and perhaps of year
    groups: Groups  # by further columns, such as sex
    grid: Array  # its last axis is the group; NaN where the table has no rate
    warnings: tuple[Note, ...]
    _opening: Words  # the advice to let the last age stand for all above it
    beyond: Literal["refused", "offered", "nearest"] = "refused"
    """Past its last age and outside its years, it may take the nearest rates, or offer to."""

    @property
    def levels(self) -> Mapping[str, tuple[str, ...]]:
        """The columns that split the table."""
        return self.groups.splitting

    def codes(self, people: Table) -> NDArray[np.intp]:
        """Each person's group."""
        return self.groups.of(people)

    def rates(self, age: Array, year: Array | None, codes: NDArray[np.intp] | None = None) -> Array:
        index = [self._places("age", age)]
        if "year" in self.edges:
            index.append(self._any_year(age) if year is None else self._places("year", year))
        rates = self.grid[*index, self.groups.only() if codes is None else codes]
        if (unknown := np.isnan(rates)).any():
            where = ", ".join(
                f"{name} {edges[np.broadcast_to(place, rates.shape)[unknown][0]]:g}"
                for (name, edges), place in zip(self.edges.items(), index, strict=True)
            )
            raise InputError(f"The life table has no rate at {where}, which is needed. Fill it in.")
        return rates

    def lies_beyond(self, age: Array, years: tuple[Array, Array] | None) -> Mask:
        """Who is followed to above its ages, or over `years` outside its own."""
        beyond = age > self.edges["age"][-1] + _SLACK
        if years is None or (edges := self.edges.get("year")) is None:
            return beyond
        return beyond | (years[0] < edges[0] - _SLACK) | (years[1] > edges[-1] + _SLACK)

    def _places(self, name: str, at: Array) -> NDArray[np.intp]:
        edges = self.edges[name]
        outside = at.size and (at.min() < edges[0] - _SLACK or at.max() > edges[-1] + _SLACK)
        near = outside and (
            at.min() >= edges[0] - _SLACK and at.max() <= OLDEST
            if name == "age"
            else edges[0] - _MOST_YEARS < at.min() and at.max() < edges[-1] + _MOST_YEARS
        )
        if outside and not (near and self.beyond == "nearest"):
            remedy: Words = "Extend it."
            if near and self.beyond == "offered":
                remedy = Phrase(
                    "To take its nearest rates, add {option}.",
                    option=option("extend_life_table", True),
                )
            if name == "age" and at.max() > OLDEST:
                remedy = "The ages must be in years."
            elif name == "age" and at.min() >= edges[0] - _SLACK:
                remedy += self._opening
            raise InputError(
                Note(
                    "beyond_life_table",
                    "The life table covers the {name}s {first:g} to {last:g}, and the data "
                    "{least:.6g} to {most:.6g}.",
                    "{remedy}",
                    name=name,
                    first=edges[0],
                    last=edges[-1],
                    least=at.min(),
                    most=at.max(),
                    remedy=remedy,
                )
            )
        return np.searchsorted(edges[1:-1] - TOLERANCE, at, "right")

    @property
    def changes_over_years(self) -> bool:
        """For a table that has years. One of a single year cannot show that it does not."""
        first = np.broadcast_to(self.grid[:, :1], self.grid.shape)
        return self.grid.shape[1] == 1 or not np.array_equal(self.grid, first, equal_nan=True)

    def _any_year(self, age: Array) -> NDArray[np.intp]:
        """Without the people's years, only a table that shows no change over the years will do."""
        if self.changes_over_years:
            raise InputError(
                "The life table has years, so the people need a column 'birth', and times on "
                "the calendar. Or give the rates of one year, in a table without years."
            )
        return np.zeros(np.shape(age), np.intp)


def read_life_table(frame: pd.DataFrame, by_sex: bool = False) -> LifeTable:
    """Further columns split the table where it needs them to give one rate for each cell.

    Each sex has its own rates if the data are `by_sex`, and otherwise their total.
    """
    try:
        if isinstance(frame, pd.DataFrame) and ROLE not in frame.attrs:
            frame = frame.copy(deep=False)
            frame.attrs[ROLE] = "life_table", []
        table, column, notes = _in_rows(Table(years_to_rows(frame, "rate")), by_sex)
        _require_names(table, column)
        return _read(table, column, notes)
    except InputError as error:
        raise error.about("In the life table") from None


def _require_names(table: Table, column: str) -> None:
    """Name all the columns that need mapping at once, if their own names give them away."""
    guesses = {}
    for ours, pattern in _LIKE.items():
        has = table.has(column if ours == "rate" else band_columns(table, ours)[0])
        alike = [name for name in table.frame if re.search(pattern, cells.plain_name(name))]
        if not has and len(alike) == 1:
            guesses[ours] = str(alike[0])
        elif not has and ours != "year":
            return
    if lacking := " and ".join(repr(name) for name in guesses if name != "year"):
        raise InputError(
            Note(
                "no_column",
                "There is no column {lacking}; {present}.",
                "If the names mean what they seem to, map them: {mappings}.",
                lacking=lacking,
                present=present(table.frame),
                mappings=mappings(table.frame, guesses),
            )
        )


def _in_rows(table: Table, by_sex: bool) -> tuple[Table, str, tuple[Note, ...]]:
    """With one value a row: the table, the name of that column, and any warning."""
    total = Note(
        "both_sexes",
        "The life table's total of both sexes is used.",
        "To pick one: {option}.",
        option=loading("sex", table="life_table"),
    )
    name = next(filter(table.has, (*RATES, *PROBABILITIES)), "rate")
    if not table.has(name) and all(map(table.has, SEXES[:2])):
        if not by_sex:
            return table, column_or_total(table, name), (total,)
        rows = (
            table.frame.assign(sex=s, rate=table.nonnegative(s, blanks=True)) for s in SEXES[:2]
        )
        return Table(pd.concat(rows)), name, ()
    if table.has("sex") and not by_sex:
        codes, labels = table.levels("sex")
        both = np.array([cells.sex_of(label) == "total" for label in labels])[codes]
        if both.any() and not both.all():
            return table.without(~both), name, (total,)
    return table, column_or_total(table, name), ()


def _read(table: Table, column: str, notes: tuple[Note, ...]) -> LifeTable:
    values = table.nonnegative(column, blanks=True)
    by_year = table.has(band_columns(table, "year")[0])
    ages = read_bands(table)
    bands = {"age": ages.around_points()} | ({"year": read_bands(table, "year")} if by_year else {})
    edges, places = zip(*(each.grid() for each in bands.values()), strict=True)
    notes += tuple(w.about("In the life table") for each in bands.values() for w in each.warnings)
    if column in PROBABILITIES:
        values, doubts = _from_probabilities(table, column, values, bands["age"])
        notes += doubts
    # Among a handful of centenarians, any rate can be observed.
    table.refuse((values > 6) & (bands["age"].low < 100), "The rate is above 6", _UNITS, column)

    axes = [header for name in bands for header in band_columns(table, name)]
    shape = [len(each) - 1 for each in edges]
    cell = np.ravel_multi_index(places, shape)
    groups, group = find_groups(table, cell, [*axes, column, *SEXES])
    need = f"It needs exactly one rate for each {' and '.join([*bands, *groups.splitting])}."
    doubled = pd.MultiIndex.from_arrays([cell, group]).duplicated(keep=False)
    table.refuse(doubled, "A cell is doubled", need, *axes)
    if (holes := np.prod(shape, dtype=float) * len(groups) - len(values)) > 0:
        levels = (f" Its {k!r} has {shown(v, 200)}." for k, v in groups.splitting.items())
        raise InputError(f"It lacks {holes:,.0f} cells. {need}{''.join(levels)}")
    grid = np.zeros((*shape, len(groups)))
    grid[*places, group] = values
    named = dict(zip(bands, edges, strict=True))
    return LifeTable(named, groups, grid, notes, _opening(table, ages))


def _from_probabilities(
    table: Table, column: str, values: Array, ages: Bands
) -> tuple[Array, tuple[Note, ...]]:
    """Of dying within a band, which says nothing of the rate where everyone does."""
    remedy = "It must be a probability: not for 1,000, and not per cent."
    table.refuse(values > 1, f"{column!r} is above 1", remedy, column)
    dying, widths = 1 - values if column in _SURVIVING else values, ages.high - ages.low
    yearly = (widths[np.isfinite(widths)] <= 1).all()
    widths = np.where(np.isinf(widths), 1 if yearly else np.nan, widths)
    formula = constant_hazard(*sp.symbols("dying width", real=True))
    rates = compile_kernel(formula)({"dying": np.where(dying < 1, dying, np.nan), "width": widths})
    note = Note(
        "probability_of_band",
        "The life table's {column!r} is taken to be for the whole of each band, not for a year.",
        column=column,
    )
    return rates.value, (note,) * (not yearly and not column.startswith("n") and "n)" not in column)


def _opening(table: Table, ages: Bands) -> Words:
    name, *pair = band_columns(table)
    if pair or ages.are_points:
        return ""
    last = cells.label(table.column(name).iloc[ages.low.argmax()])
    advice = recoding(table.frame, table.column(name).name, {last: f"{ages.low.max():g}+"})
    return Phrase(" Or let its last rates hold at all higher ages: {advice}.", advice=advice)
