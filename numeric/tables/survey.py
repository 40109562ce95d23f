"""Validated prevalence surveys: people and cases by age group."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True)
class Survey:
    table: Table
    age_from: Array
    age_to: Array
    people: Array
    cases: Array
    year: Array | None
    warnings: tuple[str, ...]

    @property
    def midpoints(self) -> Array:
        return (self.age_from + self.age_to) / 2

    @property
    def size(self) -> float:
        total = float(self.people.sum())
        return int(total) if total.is_integer() else total


def read_survey(
    frame: pd.DataFrame, columns: Mapping[str, str] | None, year: float | None = None
) -> Survey:
    names = "age_from", "age_to", "n", "cases"
    table = Table(frame, columns, ours=(*names, "year"))
    low, high, people, cases = (table.kept(name, table.nonnegative(name)) for name in names)
    table.refuse(
        high <= low,
        "'age_to' is not above 'age_from'",
        "It is the first age beyond the group.",
        *names[:2],
    )
    table.refuse(
        cases > people, "'cases' is above 'n'", "'n' counts everyone, ill or not.", *names[2:]
    )
    table.refuse(people == 0, "'n' is 0", "Remove the empty groups.")
    years = table.kept("year", table.numbers("year")) if table.has("year") else None
    if year is not None:
        if not np.isfinite(year) or (years is not None and (years != year).any()):
            raise InputError(f"The year {year:g} is not finite, or contradicts the column 'year'.")
        years = np.full(len(table), float(year))

    when = np.zeros(len(table)) if years is None else years
    order, overlaps = np.lexsort([low, when]), np.zeros(len(table), bool)
    clash = (np.diff(when[order]) == 0) & (low[order][1:] < high[order][:-1])
    overlaps[order[1:][clash]] = overlaps[order[:-1][clash]] = True
    table.refuse(overlaps, "Age groups overlap", "Give each person once for each year.", *names[:2])

    notes = []
    if (fractional := (people % 1 != 0) | (cases % 1 != 0)).any():
        notes.append(
            f"The counts have fractions in {table.where(fractional)}. They are taken for numbers "
            "of people."
        )
    same_year = np.diff(when[order]) == 0
    if same_year.any() and (low[order][1:] - high[order][:-1] == 1)[same_year].all():
        notes.append(
            "Each age group starts a year after the last ends. 'age_to' is exclusive: 40 to 44 "
            "is 40, 45."
        )
    return Survey(table, low, high, people, cases, years, tuple(notes))
