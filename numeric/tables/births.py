"""A year of birth without a day, as registers give it to protect their people."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from symidm.numeric.tables.dates import calendar_years, holds_dates
from symidm.numeric.tables.table import Rows, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

_GLANCE = 20  # rows
_SEVERAL = 5  # distinct years; fewer may be the days on which a study began or ended


def whole_years(table: Table, name: str) -> Array | None:
    """The column, if it has only whole numbers. What is wrong with it is for its reader to say."""
    with suppress(InputError):
        if table.has(name) and not holds_dates(column := table.column(name)):
            if column.dtype.kind == "f" and (column.iloc[:_GLANCE] % 1 > 0).any():
                return None
            years = table.floats(name)
            known = years[np.isfinite(years)]  # 19500701 is a date
            return years if known.size and known.max() < 1e4 and not (known % 1).any() else None
    return None


def with_mid_year_births(
    table: Table, times: Sequence[str], person: Rows | None = None
) -> tuple[Table, tuple[Note, ...]]:
    """A whole year of birth beside finer `times` becomes the middle of the days that it may be.

    If the first of the `times` are whole years too, the errors of the two cancel on average.
    """
    if not table.has("birth"):
        return table, ()
    times = [name for name in times if name != "birth" and table.has(name)]
    if (years := whole_years(table, "birth")) is None:
        return table, _doubts_about_events(table, times)
    if not times or whole_years(table, times[0]) is not None:
        return table, ()
    first = np.full(len(table), np.inf)
    for name in times:
        with suppress(InputError):
            first = np.fmin(first, calendar_years(table, name, blanks=True))
    if person is not None:
        np.minimum.at(earliest := np.full(person.max() + 1, np.inf), person, first)
        first = earliest[person]
    births = years + np.clip(first - years, 0, 1) / 2
    note = Note(
        "birth_years",
        "'birth' has only whole years, so everyone counts as born in the middle of theirs.",
        "If you know the days, give dates, such as 1950-01-01.",
    )
    return table.with_numbers("birth", births, ~np.isnan(years)), (note,)


def _doubts_about_events(table: Table, times: Sequence[str]) -> tuple[Note, ...]:
    for name in ("onset", "exit"):
        years = whole_years(table, name) if name in times else None
        if years is not None and len(np.unique(years[np.isfinite(years)])) >= _SEVERAL:
            note = Note(
                "event_years",
                "{name!r} has only whole years, which count as 1 January, while 'birth' is finer.",
                "If only the year is known, add 0.5 to it.",
                name=name,
            )
            return (note,)
    return ()
