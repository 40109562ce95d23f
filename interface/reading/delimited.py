"""Delimited text. pandas parses it; whatever is irregular about its rows is looked at first."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables.advice import loading
from symidm.reading.codes import Codes
from symidm.reading.dialect import (
    SEPARATORS,
    Dialect,
    decimal_mark,
    doubtful_thousands,
    find_dialect,
    has_quoted_decimal_commas,
    has_row_names,
)
from symidm.reading.header import filled_width, is_value, require_titles
from symidm.reading.records import Places, Records, find_records, lines_of, unclosed, unescaped
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.notes import Note, Personal

_EXACT_UP_TO = 20_000_000  # bytes; the quicker parser may miss the 16th digit
_SAFE_LENGTH, _SMALL = 15, 1e-4  # characters; and the size at which leading zeros cost 4 digits
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_MISSING = ["", "NA", ".", "NaN", "nan", "N/A", "n/a", "#N/A", "NULL", "null"]
# Its bulk files join the labels of a row by commas, and put flags such as p after a number.
_EUROSTAT = re.compile(rb"(\w+,)+\w+\\\w+\t")
_FLAG = re.compile(rb"(?<=[\d:]) [a-z]*(?=[\t\n]|\Z)")


def read_delimited(
    content: bytes, decimal: str | None, source: str, codes: Codes
) -> tuple[pd.DataFrame, str | None]:
    """`content` is UTF-8. Also returns the decimal mark, if it is known."""
    if _EUROSTAT.match(content):
        content = _FLAG.sub(b"", content.replace(b",", b"\t"))
    content = unescaped(content, SEPARATORS + " ")
    try:
        dialect = find_dialect(content)
        require_titles(dialect.rows, dialect.header)
        body = content[len("".join(islice(lines_of(content), dialect.header + 1)).encode()) :]
        decimal = decimal or _decimal_shown(body, dialect, source)
        records = find_records(body, dialect.separator, dialect.header + 2)
        names = [""] * _starts_with_row_names(dialect, records, source) + dialect.names
        _require_closed_quotes(records, dialect)
        _require_width(records, names, source)
    except csv.Error as error:
        raise InputError(f"{error}. Look for a quotation mark that is not closed") from None
    mark = decimal or (
        "," if dialect.separator == "," and has_quoted_decimal_commas(dialect) else "."
    )
    return _frame(records, names, mark, codes), decimal


def _decimal_shown(body: bytes, dialect: Dialect, source: str) -> str | None:
    mark = decimal_mark(body, dialect.separator)
    if mark and (doubt := doubtful_thousands(body, dialect, mark)):
        (name, cell), other = doubt, "," if mark == "." else "."
        message = Note(
            "decimal_mark",
            "In {source}, {name!r} has numbers such as {cell}, which was read as {number}.",
            "If that mark is for decimals, say {other}. If not, say {mark}.",
            source=source,
            name=name,
            cell=Personal(cell),
            number=Personal(cell.replace(other, "")),
            other=loading("decimal", other),
            mark=loading("decimal", mark),
        )
        warnings.warn(message, SymidmWarning, stacklevel=5)
    return mark


def _starts_with_row_names(dialect: Dialect, records: Records, source: str) -> bool:
    """A decimal comma or a space in every row makes one more field too, so more must show it."""
    if not has_row_names(dialect) or (records.counts[records.filled] <= len(dialect.names)).any():
        return False
    first = [row[0] for row in dialect.body]
    counting = first == [str(number) for number in range(1, len(first) + 1)] and len(first) > 2
    if records.text(int(records.filled.argmax())).startswith('"') and dialect.separator != ",":
        return True
    if not (counting or records.body.startswith(b'"') or dialect.separator == "\t"):
        return False
    if not (counting and records.body.startswith(b'"')):
        message = Note(
            "row_names",
            "{source} has one more field in each row than in its header: a row's name.",
            source=source,
        )
        warnings.warn(message, SymidmWarning, stacklevel=5)
    return True


def _require_closed_quotes(records: Records, dialect: Dialect) -> None:
    """A note may span lines. Two stray marks look the same, but the lines are then whole rows."""
    spanning = np.flatnonzero(np.diff(records.lines) > 1)
    separator, width = records.separator, len(dialect.names)
    for record in spanning.tolist():
        lines = records.text(record).split("\n")[:-1]
        fields = (line.split(separator.strip(" ") or None) for line in lines)
        rows = [row for row in fields if len(row) >= width >= filled_width(row)]
        if len(rows) < 2:
            continue
        columns = zip(*rows, strict=False)
        in_line = sum(sum(is_value(cell.strip('"')) for cell in column) > 1 for column in columns)
        if in_line > 1 or (in_line and len(rows) == len(lines)):
            raise unclosed(records.lines[record])


def _require_width(records: Records, names: list[str], source: str) -> None:
    for record in records.filled_beyond(len(names)):
        raise InputError(
            f"line {records.lines[record]} has more fields than its header. Look for decimal "
            "commas, or for a label with a separator in it"
        )
    short = records.lines[:-1][records.filled & (records.counts < filled_width(names))]
    if short.size and records.separator == " ":
        raise InputError(f"line {short[0]} has fewer fields than its header. Write a blank as .")
    if short.size:
        message = Note(
            "short_rows",
            "{source} has {count:,} rows with fewer fields than its header, the first in "
            "line {line}. Their last columns count as empty.",
            source=source,
            count=len(short),
            line=short[0],
        )
        warnings.warn(message, SymidmWarning, stacklevel=5)


def _frame(records: Records, names: list[str], mark: str, codes: Codes) -> pd.DataFrame:
    body, kept = records.only(records.filled), np.flatnonzero(records.filled)
    width, fields = len(names), max(len(names), records.counts[kept].max(initial=0))
    if ragged := (records.counts[kept] != width).any():  # a first line tells of the longest row
        body = records.separator.encode() * (fields - 1) + b"\n" + body

    def parse(columns: Any, **settings: Any) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(  # validation names the rows of a mixed column
                BytesIO(body),
                sep=records.separator,
                header=0 if ragged else None,
                names=range(fields),
                usecols=columns,
                index_col=False,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=_MISSING,
                decimal=mark,
                **settings,
            )

    def parse_again(places: Iterable[int], **settings: Any) -> None:
        if columns := sorted(places):
            for at, (_, column) in zip(columns, parse(columns, **settings).items(), strict=True):
                frame.isetitem(at, column)

    # The exact parser takes a point for a decimal one, whatever the mark. So with commas it gets
    # only those columns that have proved to be numbers.
    exactly = {} if _ALWAYS_EXACT else {"float_precision": "round_trip"}
    at_once = mark != "," and len(body) < _EXACT_UP_TO
    frame = parse(range(width) if fields > width else None, **(exactly if at_once else {}))
    if exactly and not at_once:
        below = np.inf if len(body) < _EXACT_UP_TO else _SMALL
        parse_again(_cut_short(frame, records, kept, below), **exactly)
    parse_again(codes.doubtful(frame, names, records, kept), dtype=object)
    lines = records.lines[kept]
    unbroken = len(lines) and lines[-1] - lines[0] == len(lines) - 1
    frame.index = pd.RangeIndex(lines[0], lines[-1] + 1) if unbroken else pd.Index(lines)
    frame.index.name, frame.columns = "line", names
    return frame


def _cut_short(frame: pd.DataFrame, records: Records, kept: Places, below: float) -> Iterator[int]:
    """The columns with a number `below` that size which has too many digits for the quick parser.

    It reads 17 digits, and counts the zeros of 0.000001 among them.
    """
    floats = {at for at, dtype in enumerate(frame.dtypes.tolist()) if dtype.kind == "f"}
    for at in records.longer_than(_SAFE_LENGTH):
        if at in floats:
            size = np.abs(frame.iloc[:, at].to_numpy())
            if (records.lengths(at, kept[size < below]) > _SAFE_LENGTH).any():
                yield at
