"""A table that has several rows for each person, sorted by person and then by time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables.cells import label
from symidm.numeric.tables.table import Mask, Rows, Table
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Phrase, Words, option

FIRST_VALUES = Phrase(
    "To take each person's first value, add {option}.", option=option("first_values", True)
)


@dataclass(frozen=True)
class Persons:
    table: Table
    """Its rows keep their labels, so that a message names the user's own."""
    code: Rows
    """Each row's person, from 0 up."""

    @staticmethod
    def sort(table: Table, *keys: Any) -> tuple["Persons", Rows]:
        """By `id`, then by the `keys`. Also gives the order."""
        code = table.identifiers("id")
        order = np.lexsort([*reversed(keys), code])
        return Persons(table.taking(order), code[order]), order

    @cached_property
    def first(self) -> Mask:
        return np.diff(self.code, prepend=-1) != 0

    @cached_property
    def last(self) -> Mask:
        return np.roll(self.first, -1)

    def each(self, operation: np.ufunc, values: Any) -> Any:
        """One value a person, such as with `np.fmax` the greatest."""
        return operation.reduceat(values, np.flatnonzero(self.first))

    def refuse(self, mask: Mask, problem: str, remedy: Words, *names: str) -> None:
        self.table.refuse(mask, problem, remedy, "id", *names)

    def refuse_pairs(self, later: Mask, problem: str, remedy: Words, *names: str) -> None:
        """Name the rows in `later` that are not a person's first, each with the one before."""
        later = later & ~self.first
        self.refuse(later | np.roll(later, -1), problem, remedy, *names)

    def cells(self, name: str) -> Rows:
        """A code for each value, whatever the spaces around it, and -1 for a blank."""
        codes, found = self.table.distinct(name)
        if self.table.column(name).dtype.kind in "OU":
            codes = pd.factorize(np.array([*map(label, found)], object))[0][codes]
        return np.where(self.table.missing(name), -1, codes)

    def first_filled(self, name: str) -> Rows:
        """Each person's first row with a value, or else their last."""
        usable = (self.cells(name) >= 0) | self.last
        return self.each(np.minimum, np.where(usable, np.arange(len(usable)), len(usable)))

    def only_value(self, name: str, remedy: Words) -> Rows:
        """As `first_filled`, for a column in which nobody may have two values."""
        cells, rows = self.cells(name), self.first_filled(name)
        differs = (cells >= 0) & (cells != cells[rows][self.code])
        if differs.any():
            shown = np.flatnonzero(differs)[np.diff(self.code[differs], prepend=-1) != 0]
            mask = np.isin(np.arange(len(cells)), [shown, rows[self.code[shown]]])
            self.refuse(mask, f"{name!r} changes within a person", remedy, name)
        return rows

    def only_time(self, name: str, times: Array, remedy: Words) -> Array:
        """Each person's time, which any number of their rows may give."""
        earliest, latest = self.each(np.fmin, times), self.each(np.fmax, times)
        two = (earliest < latest)[self.code] & ~np.isnan(times)
        self.refuse(two, f"A person has two values of {name!r}", remedy, name)
        return earliest

    def filled(self, constants: Mapping[str, Words | None]) -> "Persons":
        """With each person's one value of these columns in all of their rows.

        `constants` has the remedy for a second value; or None, to take the first.
        """
        sources = {
            name: self.first_filled(name) if remedy is None else self.only_value(name, remedy)
            for name, remedy in constants.items()
        }
        spread = {name: rows[self.code] for name, rows in sources.items()}
        return Persons(self.table.taking(None, spread), self.code)


def with_births(table: Table) -> Table:
    """A birth may stand in only one of a person's rows, and the ages in all of them need it."""
    if not table.has("birth"):
        return table
    persons = Persons.sort(table)[0]
    return persons.filled({"birth": "A person is born once. Correct it, or the id."}).table
