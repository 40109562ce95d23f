"""Times that are equal but for rounding are equal.

An age at onset of 50.1 + 4.3 and an age at exit of 54.4 differ in their last bit. Left so, the
onset is after the exit, or the illness lasts 1e-14 years and decides the shape of a hazard.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from symidm.numeric.tables import cells
from symidm.numeric.tables.dates import holds_dates
from symidm.numeric.tables.table import Mask, Rows, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

TOLERANCE = 1.5e-8
"""Of the size of a time. It is that of `aeqSurv` in R's survival: half the digits of a float."""
_LAST_DIGITS = 1e-13  # what a few sums, or text with 15 digits, can lose
_NEXT = 1000  # times a tolerance; a day is further off than that at any age


def _by_rounding(gaps: Array) -> Mask:
    """Which of these gaps between times, as shares of their size, are taken for none.

    Simulated times have true gaps of every size, and fewer the smaller they are. Those of rounding
    stand apart: they outnumber the gaps of the next sizes.
    """
    for tolerance, margin in ((TOLERANCE, 1), (_LAST_DIGITS, 0)):
        near = gaps <= tolerance
        if near.sum() > (~near & (gaps <= _NEXT * tolerance)).sum() + margin:
            return near
    return gaps == 0


@np.errstate(invalid="ignore")
def _tied(earlier: Array, later: Array, largest: float, size: float | None = None) -> Rows:
    """The rows in which they differ, but only by rounding."""
    gaps = later - earlier
    rows = np.flatnonzero(np.abs(gaps, out=gaps) <= _NEXT * TOLERANCE * largest)
    earlier, later = earlier[rows], later[rows]
    sizes = np.maximum(np.abs(earlier), np.abs(later)) if size is None else size
    gaps = np.where(earlier == later, 0.0, gaps[rows] / sizes)
    out_of_order = (earlier > later) & (gaps <= TOLERANCE)  # which no simulation is
    return rows[(_by_rounding(gaps) | out_of_order) & (gaps > 0)]


def _within_persons(times: Array, person: Rows) -> Array:
    """Each takes the least of the same person's times that it is tied with."""
    distinct = np.unique(times[np.isfinite(times)])
    if not (np.diff(distinct) <= TOLERANCE * distinct[1:]).any():
        return times
    order = np.lexsort([times, person])
    rising = times[order]
    before = np.where(np.diff(person[order], prepend=-1) == 0, np.roll(rising, 1), np.nan)
    follows = rising == before
    follows[_tied(before, rising, distinct[-1])] = True
    tied = np.empty_like(times)
    tied[order] = rising[np.maximum.accumulate(np.arange(len(times)) * ~follows)]
    return tied


def _numbers(table: Table, name: str) -> Array | None:
    """NaN where a cell is none. What is wrong with a column is for its reader to say."""
    with suppress(InputError):
        if not table.has(name) or holds_dates(column := table.column(name)):
            return None
        if column.dtype.kind in "iuf":
            return table.floats(name)
        if column.dtype.kind in "OU":
            codes, found = table.distinct(name)
            numbers = cells.read_numbers(found)
            return np.where(numbers.ambiguous, np.nan, numbers.values)[codes]
    return None


def with_ties(table: Table, names: Sequence[str], person: Rows | None = None) -> Table:
    """With one value for those of a row's times, or a `person`'s, that differ only by rounding.

    `names` are the columns in the order of time. Those that the table lacks are passed over.
    """
    read = {name: values for name in names if (values := _numbers(table, name)) is not None}
    tops = [np.fmax.reduce(values) for values in read.values()]
    if not (largest := max(filter(np.isfinite, tops), default=0.0)) > 0:
        return table
    times = dict(read)

    def tie(name: str, rows: Rows, values: Array | float) -> None:
        if len(rows):
            times[name] = times[name].copy()
            times[name][rows] = values

    for name, values in () if table.has("birth") else read.items():
        small = np.flatnonzero(values <= _NEXT * TOLERANCE * largest)
        tie(name, small[_tied(np.zeros(len(small)), values[small], largest, largest)], 0.0)
    for later, earlier in combinations(reversed(times), 2):
        rows = _tied(times[earlier], times[later], largest)
        tie(earlier, rows, times[later][rows])
    if person is not None:
        tied = _within_persons(np.concatenate([*times.values()]), np.tile(person, len(times)))
        for name, values in zip(read, np.split(tied, len(times)), strict=True):
            rows = np.flatnonzero(values < times[name])
            tie(name, rows, values[rows])
    for name, values in times.items():
        if values is not read[name]:
            table = table.with_numbers(name, values, ~np.isnan(values))
    return table


def tied_to(times: Array, points: ArrayLike) -> Array:
    """Each time that is one of the rising `points` but for rounding becomes that point."""
    points = np.atleast_1d(points)
    nearest = points[np.searchsorted((points[1:] + points[:-1]) / 2, times)]
    return tied_with(times, nearest)


@np.errstate(invalid="ignore")
def tied_with(times: Array, others: Array) -> Array:
    """Each time that is its counterpart among the `others` but for rounding becomes that."""
    close = np.abs(times - others) <= TOLERANCE * np.abs(times)
    return np.where(close & np.isfinite(times), others, times)


def tied_to_durations(times: Array, origin: Array, durations: Iterable[float]) -> Array:
    """Each time that is one of the `durations` after its `origin` but for rounding is not later.

    No float need lie at exactly that distance, so it is moved to just before.
    """
    for duration in durations:
        end = origin + duration
        near = (np.abs(times - end) <= TOLERANCE * end) & (times - origin != duration)
        times = np.where(near & (times > origin), end - 2 * np.spacing(end), times)
    return times


def among_themselves(*columns: Array) -> list[Array]:
    """Each time becomes the least that it is tied with, in any of the columns."""
    distinct = np.unique(np.concatenate(columns))
    starts = distinct[~(np.diff(distinct, prepend=-np.inf) <= TOLERANCE * np.abs(distinct))]
    return [starts[np.searchsorted(starts, times, "right") - 1] for times in columns]
