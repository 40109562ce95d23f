"""Times on the calendar, as decimal years or as ages."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import loading, mapping
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase
from symidm.symbolic.progress import tracked

ORDERS = ("dmy", "mdy")
_GLANCE = 20  # cells
_MOST_CODES = 12  # of a column that says yes or no
_YEAR = timedelta(days=365.25)
_MONTHS = "january february march april may june july august september october november december"
_TIME = r"(?:[ T:]+(?P<time>\d{1,2}:\d\d.*))?"
_LOCAL = re.compile(r"(?P<a>\d{1,2})[-/.] ?(?P<b>\d{1,2})[-/.] ?(?P<y>\d{4})" + _TIME, re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_UNAMBIGUOUS = [
    re.compile(pattern + _TIME, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<d>\d{1,2})[-/. ]*(?P<m>[A-Za-z]{3,9})[-/., ]*(?P<y>\d{4})",
        r"(?P<m>[A-Za-z]{3,9})\.? (?P<d>\d{1,2}),? (?P<y>\d{4})",
    )
]


def looks_like_date(value: object) -> bool:
    if not isinstance(value, str):
        return isinstance(value, date)
    return any(pattern.fullmatch(cells.trimmed(value)) for pattern in (_LOCAL, *_UNAMBIGUOUS))


def _local(value: Any) -> re.Match[str] | None:
    return _LOCAL.fullmatch(cells.trimmed(value)) if isinstance(value, str) else None


def in_iso_order(value: Any, order: str) -> Any:
    """A date such as 03/04/2001 with its year first. Anything else stays as it is."""
    if not (parts := _local(value)):
        return value
    day, month = (parts["a"], parts["b"]) if order == "dmy" else (parts["b"], parts["a"])
    return f"{parts['y']}-{month:0>2}-{day:0>2} {parts['time'] or ''}".strip()


def _orders_shown(values: list[Any]) -> set[str]:
    """The orders without which some of these dates cannot be read."""
    dates = filter(None, map(_local, values))
    pairs = {(int(parts["a"]) > 12, int(parts["b"]) > 12) for parts in dates}
    return {"dmy" if first else "mdy" for first, second in pairs if first != second}


def _from_text(text: str) -> datetime | None:
    with suppress(ValueError):
        if _ISO.fullmatch(text):  # the usual form, of which a register may have millions
            return datetime.fromisoformat(text)
    if not (parts := next(filter(None, (p.fullmatch(text) for p in _UNAMBIGUOUS)), None)):
        return None
    named = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts["m"].lower())]
    time = re.sub(r"^(\d):", r"0\1:", parts["time"] or "00:00").removesuffix(" UTC")
    try:
        if time.upper().endswith("M"):
            form = "%I:%M:%S%p" if time.count(":") == 2 else "%I:%M%p"
            time = datetime.strptime(time.replace(" ", ""), form).time().isoformat()
        day = date(int(parts["y"]), named[0] if named else int(parts["m"]), int(parts["d"]))
        return datetime.fromisoformat(f"{day}T{time}")
    except ValueError:
        return None


def _year(value: Any) -> float:
    """NaN for what is not a date."""
    if not isinstance(value, date):
        value = _from_text(cells.label(value))
    if value is None:
        return math.nan
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    start = datetime(1970, 1, 1, tzinfo=UTC if moment.tzinfo else None)
    return 1970 + (moment - start) / _YEAR


def _order(table: Table, name: str, codes: Any, values: list[Any]) -> str:
    """From the column's own dates, or else from the table's others."""
    differs = np.array([bool(p and int(p["a"]) != int(p["b"])) for p in map(_local, values)])
    if not differs.any():
        return ORDERS[0]
    shown = _orders_shown(values)
    if len(shown) > 1:
        both = np.array([_orders_shown([value]) == {"mdy"} for value in values])[codes]
        problem = f"{name!r} has dates with the day first, and with the month first"
        table.refuse(both, problem, "Write them all as year-month-day.", name)
    texts = (column for _, column in table.frame.items() if column.dtype.kind not in "biufmM")
    shown = shown or set().union(*(_orders_shown(cells.distinct(column)[1]) for column in texts))
    if len(shown) != 1:
        remedy = Phrase(
            "Say which: {option}.",
            option=loading("date_order", "dmy", "mdy"),
        )
        problem = f"{name!r} may have the day or the month first"
        table.refuse(differs[codes], problem, remedy, name)
    return shown.pop()


def _have_months(years: Array) -> bool:
    """Whether 1950.07 is July: most of the twelve months come as decimals, and nothing else."""
    decimals = np.unique((100 * (years[~np.isnan(years)] % 1)).round(6))
    return len(decimals) > 6 and bool(np.isin(decimals, range(1, 13)).all())


def calendar_years(table: Table, name: str, blanks: bool = False) -> Array:
    """From dates, with 365.25 days a year, or from decimal years."""
    column = table.column(name)
    if column.dtype.kind == "M":
        elapsed = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        years = 1970 + (elapsed - np.datetime64("1970-01-01")) / np.timedelta64(_YEAR)
    elif table.is_numeric(name) and not np.fmin.reduce(table.numbers(name, blanks=True)) > 1e7:
        years = table.numbers(name, blanks=True)
        if _have_months(years[: 50 * _GLANCE]) and _have_months(years):
            remedy = (
                "Write them as dates, such as 1950-07-15, or as decimal years, such as 1950.54."
            )
            table.refuse(
                years % 1 > 0, f"{name!r} seems to have a month after its point", remedy, name
            )
    else:
        codes, values = table.distinct(name)
        order = _order(table, name, codes, values)
        years = np.array([_year(in_iso_order(v, order)) for v in tracked(values, "Dates")])
        wrong = np.isnan(years)
        wrong[wrong] = [not cells.is_blank(values[at]) for at in np.flatnonzero(wrong)]
        remedy = "Write a day that exists, with all four digits of its year, such as 1950-07-01."
        table.refuse(wrong[codes], f"{name!r} is not a date", remedy, name)
        years = years[codes]
    remedy = (
        "Give a decimal year such as 1950.5, or a date such as 1950-07-01. A spreadsheet's count "
        "of days must be formatted as a date."
    )
    refuse = table.refuse_optional if blanks else table.refuse
    refuse(years > 9998, f"{name!r} is not a calendar year", remedy, name)
    if not blanks:
        table.require(name, np.isnan(years))
    return years


def holds_dates(column: pd.Series) -> bool:
    """As its first cells show. A date such as 19500701 comes as a number."""
    if column.dtype.kind not in "biuf":
        return any(map(looks_like_date, column.dropna().head(_GLANCE)))
    first = column.iloc[0]
    is_long = first is not pd.NA and 18_000_000 < first < 22_000_000
    return is_long and all(_from_text(cells.label(v)) for v in column.head(_GLANCE).dropna())


def read_times(table: Table, name: str, blanks: bool = False) -> Array:
    """With a `birth` column, times are on the calendar and become ages here."""
    if not table.has("birth"):
        if holds_dates(table.column(name)):
            raise InputError(
                Note(
                    "dates_without_birth",
                    "Column {name!r} holds dates.",
                    "Add a 'birth' column, or give ages. If it is there under another name, "
                    "map it: {mapping}.",
                    name=name,
                    mapping=mapping(table.frame, "birth"),
                )
            )
        return table.kept(name, table.nonnegative(name, blanks=blanks))
    ages = calendar_years(table, name, blanks) - calendar_years(table, "birth")
    remedy = "With a 'birth' column, times are dates or calendar years. For ages, remove 'birth'."
    refuse = table.refuse_optional if blanks else table.refuse
    refuse(ages < 0, f"{name!r} is before 'birth'", remedy, name, "birth")
    return ages


def read_event(table: Table, name: str, time: str = "exit") -> Mask:
    """Whether there was an event at `time`. Registers often have its date in the place of that."""
    try:
        return table.indicator(name)
    except InputError:
        column = table.column(name)
        found = [value for value in table.distinct(name)[1] if not cells.is_blank(value)]
        dated = any(looks_like_date(v) or looks_like_date(cells.label(v)) for v in found[:_GLANCE])
        if not (dated or column.dtype.kind == "m" or len(found) > _MOST_CODES):
            raise
    raise InputError(
        Note(
            "event_as_time",
            "{name!r} says whether there was an event, but the column {theirs!r} holds {what}.",
            "Add a column that is 1 for those who had the event and 0 for the others, and map it: "
            "{mapping}. For the former, {time!r} must be the time of the event.",
            name=name,
            theirs=column.name,
            what="dates" if dated else f"{len(found):,} different values, as times or causes do",
            mapping=mapping(table.frame, name),
            time=time,
        )
    )
