"""Bands of age or of calendar time: the one reading that every kind of table shares."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.integration.quadrature import unit_legendre
from symidm.numeric.tables import cells
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

AGE_COLUMNS = ("age", "age_from", "age_to")
_OTHER_HEADERS = ("age_group", "agegroup", "age_band", "ages")
_TOUCHING = 0.01  # of a year: 28 days are not quite a month
_FEW_ALIVE = 100
_UNITS = {"month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_WORDS = re.compile(
    r"\b(?:aged?s?|from|of|old)\b|(?<![a-z])(?:year|yr|y|month|week|day)s?(?![a-z])"
)
_N = r"(\d+(?:\.\d+)?)"
_OVER = r"(?:over|older|above|more|up|upwards?)"
_FORMS = {
    name: re.compile(pattern, re.ASCII)
    for name, pattern in {
        "bare": _N,
        "through": rf"{_N}(?:-|to|_|\.\.|t){_N}",
        "until": rf"[\[(]{_N}[,;]{_N}[\])\[]|{_N}(?:-|to)(?:<|under|lessthan){_N}",
        "below": rf"(?:<|under|lessthan|below|_?lt){_N}",
        "at most": rf"(?:<=|upto|_?le){_N}|{_N}(?:and|or|&)(?:under|younger|less)",
        "open": rf"{_N}(?:\+|-|_?plus|(?:and|or|&){_OVER})|(?:>=|_?ge){_N}|[\[(]{_N},inf[\])]",
        "above": rf"(?:>|over|above|olderthan|_?gt){_N}",
    }.items()
}


class Label(NamedTuple):
    """`high` is NaN for a bare number, and infinite for an open band."""

    low: float
    high: float
    slack: float = 0.0
    """What was added for counting in whole years: 40-44 ends at 45, and >84 starts at 85."""


def read_label(value: object) -> Label | None:
    """Of text such as 40-44, 40 to 44, [40,45), <1, 85 and over, 0-4 years, Y40-44 or Y_GE85."""
    if not isinstance(value, str):
        return None
    text = cells.trimmed(value).casefold()
    unit = next((size for word, size in _UNITS.items() if word in text), 1.0)
    if unit != 1 and "year" in text:
        return None
    text = re.sub(r"\s+", "", _WORDS.sub("", re.sub("[\u2010-\u2015\u2212]", "-", text)))
    text = text.replace("\u2265", ">=").replace("\u2264", "<=")
    for form, pattern in _FORMS.items():
        if match := pattern.fullmatch(text):
            numbers = [float(group) for group in match.groups() if group]
            first, last = numbers[0] * unit, numbers[-1] * unit
            step = unit * numbers[-1].is_integer()
            return {
                "bare": Label(first, math.nan),
                "through": Label(first, last + step, step),
                "until": Label(first, last),
                "below": Label(0.0, last),
                "at most": Label(0.0, last + step, step),
                "open": Label(first, math.inf),
                "above": Label(first + step, math.inf, step),
            }[form]
    return None


@dataclass(frozen=True)
class Bands:
    """Each row's band, from `low` up to but not including `high`, which is infinite if open."""

    name: str
    low: Array
    high: Array
    stated: NDArray[np.bool_]
    """Whether the table gives the upper end. If not, the band runs to the next."""
    odd_steps: tuple[tuple[float, float], ...] = ()
    """Between bare lower edges, steps so wide that rows may be missing."""

    @property
    def warnings(self) -> tuple[Note, ...]:
        return tuple(
            Note(
                "rows_missing",
                "The table jumps from {name} {low:g} to {high:g}, which is taken for one band.",
                "Are rows missing?",
                name=self.name,
                low=low,
                high=high,
            )
            for low, high in (() if self.are_points else self.odd_steps)
        )

    def grid(self, closed: bool = False) -> tuple[Array, NDArray[np.intp]]:
        """The edges, and each row's place among them. For bands read without `by` and `gaps`."""
        lower, place = np.unique(self.low, return_inverse=True)
        return np.append(lower, (self.closed() if closed else self.high).max()), place

    def closed(self) -> Array:
        """The upper ends, with an open band as wide as the one before it."""
        if not (is_open := np.isinf(self.high)).any():
            return self.high
        lows, widths = self.low[~is_open], (self.high - self.low)[~is_open]
        return np.where(is_open, self.low + (widths[lows.argmax()] if len(lows) else 1), self.high)

    def lived(self) -> Array:
        """The upper ends, with an open band running on for as long as many are alive."""
        oldest = np.maximum(_FEW_ALIVE, np.minimum(self.closed(), self.low + 5))
        return np.where(np.isinf(self.high), oldest, self.high)

    @property
    def are_points(self) -> bool:
        """Bare numbers that all have fractions, such as 62.5, are middles and not edges."""
        return bool(not self.stated.any() and (self.low % 1 != 0).all())

    def around_points(self) -> "Bands":
        """If they `are_points`, the bands that meet halfway between them."""
        if not self.are_points:
            return self
        points, place = np.unique(self.low, return_inverse=True)
        inner = (points[:-1] + points[1:]) / 2
        half = (inner[0] - points[0], points[-1] - inner[-1]) if len(inner) else (0.5, 0.5)
        edges = np.array([points[0] - half[0], *inner, points[-1] + half[1]])
        return Bands(self.name, edges[place], edges[place + 1], np.ones(len(place), bool))


def band_nodes(low: Array, high: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Gauss rules for a mean over each band: each node's band, age and weight.

    A single year is its middle.
    """
    widths = high - low
    counts = np.where(widths <= 1, 1, np.minimum(1 + np.ceil(widths / 2.5), 14)).astype(np.intp)
    band = np.arange(len(low)).repeat(counts)
    shares, weights = np.empty((2, len(band)))
    for count in np.unique(counts):
        rule, own = unit_legendre(int(count)), counts[band] == count
        shares[own] = np.resize(rule.from_low, own.sum())
        weights[own] = np.resize(np.exp(rule.log_weights), own.sum())
    return band, low[band] + widths[band] * shares, weights


def band_columns(table: Table, name: str = "age") -> tuple[str, ...]:
    """The columns that hold the bands: a pair such as `age_from` and `age_to`, or one."""
    others = (f"{name}_from", name, *(_OTHER_HEADERS if name == "age" else ()))
    first = name if name in table.columns else next(filter(table.has, others), name)
    return (
        (first, f"{name}_to") if table.has(f"{name}_to") and table.is_numeric(first) else (first,)
    )


def read_bands(
    table: Table,
    name: str = "age",
    *,
    by: Array | None = None,
    gaps: bool = False,
    open_end: bool = False,
) -> Bands:
    """Labels, bare lower edges, or a pair of columns whose second is exclusive.

    Rows may repeat a band. Bands that overlap are refused, and so are `gaps` unless allowed. Rows
    that differ in `by` have bands of their own. After a last bare edge comes an `open_end`, or a
    band as wide as the one before.
    """
    columns = band_columns(table, name)
    low, high, slack = _pair(table, *columns) if len(columns) > 1 else _labels(table, *columns)
    stated, odd = ~np.isnan(high), set[tuple[float, float]]()
    groups = np.zeros(len(low)) if by is None else by
    for group in np.unique(groups):
        rows = groups == group
        # As complex numbers, distinct pairs are found in one quick sort.
        keys = low[rows] + 1j * np.nan_to_num(high[rows], nan=-1, posinf=1e300)
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        lows, highs = _settled(low[rows][first], high[rows][first], slack[rows][first], open_end)
        low[rows], high[rows] = lows[place], highs[place]
        _require_tiling(table, columns, rows, place, lows, highs, gaps)
        widths, bare = highs - lows, ~stated[rows][first]
        # Bands may widen, as in 0, 1, 5, 10, and the first may be broad.
        wide = bare[:-1] & (widths[:-1] > 1.001 * widths[1:])
        wide[1:] &= widths[1:-1] > 1.001 * widths[:-2]
        wide[:1] &= name != "age" or lows[0] > 0
        odd |= set(zip(lows[:-1][wide].tolist(), highs[:-1][wide].tolist(), strict=True))
    return Bands(name, low, high, stated, tuple(sorted(odd)))


def _pair(table: Table, lower: str, upper: str) -> tuple[Array, Array, Array]:
    low = table.nonnegative(lower).copy()
    is_open = table.infinite(upper, "+")
    high = np.full(len(low), np.inf)
    if not is_open.all():
        high[~is_open] = table.without(is_open).nonnegative(upper, blanks=True)
    table.require(upper, np.isnan(high) & (low < low.max()))
    high[np.isnan(high)] = np.inf
    problem, remedy = f"{upper!r} is not above {lower!r}", "It is the first age beyond the group."
    table.refuse(high <= low, problem, remedy, lower, upper)
    return low, high, np.zeros(len(low))


def _labels(table: Table, name: str) -> tuple[Array, Array, Array]:
    codes, found = table.distinct(name)
    labels = [None if cells.readings(value) else read_label(value) for value in found]
    if name == "year":  # 1959- and 1959+ are that year, before and after a border moved
        labels = [Label(a.low, math.nan) if a and a.high == math.inf else a for a in labels]
    wrong = [
        isinstance(value, str) and not (label or cells.readings(value) or cells.is_blank(value))
        for value, label in zip(found, labels, strict=True)
    ]
    remedy = (
        "Write bands as 40, 40-44, 40 to 44, <1 or 85+, and remove rows of totals. A spreadsheet "
        "may have turned a band into a date."
    )
    table.refuse(np.array(wrong)[codes], f"{name!r} is not a number or a band", remedy, name)
    lows = {value: label.low for value, label in zip(found, labels, strict=True) if label}
    low = table.numbers(name, meaning=lambda value: lows.get(value, value)).copy()
    if name != "year":
        table.refuse(low < 0, f"{name!r} is negative", "It must be from 0 up.", name)
    high, slack = np.array([label[1:] if label else (math.nan, 0.0) for label in labels])[codes].T
    table.refuse(high <= low, "The band ends before it starts", "Correct it.", name)
    return low, high.copy(), slack


def _settled(low: Array, high: Array, slack: Array, open_end: bool) -> tuple[Array, Array]:
    """The ends of distinct bands in rising order, once their neighbours have had their say."""
    counted = (slack > 0) & np.isfinite(high)
    meets = np.isin(high - slack, low) & (high - slack > low)
    inner = counted & (low < low.max())
    if inner.any() and meets[inner].all():  # 40-45, 45-50
        high = high - slack * counted
    if len(low) > 1 and np.isinf(high[-1]) and slack[-1]:  # 80-84, >85
        starts = low[-1] - slack[-1]
        low = np.append(low[:-1], starts if high[-2] == starts else low[-1])
    last = np.inf if open_end else low[-1] + (low[-1] - low[-2] if len(low) > 1 else 1.0)
    high = np.where(np.isnan(high), np.append(low[1:], last), high)
    high[:-1] = np.where(np.abs(high[:-1] - low[1:]) < _TOUCHING, low[1:], high[:-1])
    return low, high


def _require_tiling(
    table: Table,
    columns: tuple[str, ...],
    rows: NDArray[np.bool_],
    place: NDArray[np.intp],
    low: Array,
    high: Array,
    gaps: bool,
) -> None:
    clash = (high[:-1] > low[1:]) | (low[:-1] == low[1:])
    overlaps = np.zeros(len(rows), bool)
    overlaps[rows] = (np.append(clash, False) | np.append(False, clash))[place]
    noun = "Years" if columns[0].startswith("year") else "Age groups"
    remedy = "Give each person once, and remove rows of subtotals."
    table.refuse(overlaps, f"{noun} overlap", remedy, *columns)
    if not gaps and len(holes := np.flatnonzero(high[:-1] < low[1:])):
        hint = ""
        if len(columns) > 1 and (low[1:] - high[:-1] == 1).all():
            hint = f" {columns[1]!r} is exclusive: 40 to 44 is 40, 45."
        missing = ", ".join(f"{high[i]:g} to {low[i + 1]:g}" for i in holes[:4])
        raise InputError(f"{noun} have a gap from {missing}. Add the missing rows.{hint}")
