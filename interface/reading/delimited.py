"""Delimited text. pandas parses it; whatever is irregular about its rows is looked at first."""

import csv
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BytesIO, StringIO, TextIOWrapper
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.reading.header import filled_width, header_row, is_value, names_of_ours, require_titles
from symidm.symbolic.errors import InputError, SymidmWarning

_SEPARATORS = ",;\t| "
_ROWS_FOR_LAYOUT, _ROWS_FOR_DECIMALS = 80, 2_000
_EXACT_UP_TO = 20_000_000  # bytes; the quicker parser may miss the 16th digit
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


class _Layout(NamedTuple):
    separator: str
    rows: list[list[str]]  # the first lines, split
    header: int

    @property
    def names(self) -> list[str]:
        return self.rows[self.header]


def _lines(content: bytes) -> Iterator[str]:
    return TextIOWrapper(BytesIO(content), "utf-8", newline="\n")


def _records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _layout(content: bytes) -> _Layout:
    """The separator under which the first lines look most like a table."""
    lines = list(islice(_lines(content), _ROWS_FOR_LAYOUT))

    def under(separator: str) -> _Layout:
        rows = [next(_records([line], separator), []) for line in lines]
        return _Layout(separator, rows, header_row(rows, full_width=separator == " "))

    def rank(layout: _Layout) -> tuple[float, ...]:
        width, body = filled_width(layout.names), layout.rows[layout.header + 1 :]
        body = [row for row in body if filled_width(row)]
        fitting = sum(len(row) > 1 and filled_width(row) <= len(layout.names) for row in body)
        is_table = width > 1 and 2 * fitting >= len(body)
        values = sum(is_value(cell) for row in body[:10] for cell in row[:width])
        return (is_table, names_of_ours(layout.names), values) if is_table else (0, width > 1)

    if not content or content.isspace():
        raise InputError("it is empty")
    start = "".join(lines)
    layouts = [under(each) for each in _SEPARATORS if each in start and each != " "]
    if not any(rank(layout)[:2] > (1, 0) for layout in layouts):
        layouts.append(under(" "))
    best = max(layouts, key=rank)
    # In a single column, a comma can only be a decimal one.
    return best if rank(best) > (0, 0) else under(";")


def _decimal_mark(body: bytes, separator: str) -> str | None:
    """As the first rows show it; None if they do not."""
    if separator == ",":
        return None
    rows = islice(_records(_lines(body), separator), _ROWS_FOR_DECIMALS)
    numbers = {cell: found for row in rows for cell in row if (found := cells.readings(cell))}
    shown = cells.marks_shown(list(numbers.values()))
    open_to_both = [cell for cell, found in numbers.items() if len(set(found.values())) > 1]
    if shown or separator != ";":
        return "," if "," in shown else "." if shown else None
    if any("," in cell for cell in open_to_both):  # which is why it has semicolons
        return ","
    if open_to_both:
        raise InputError(
            f"with semicolons, the point in {open_to_both[0]} may be for decimals or for "
            "thousands. Name the decimal mark: --decimal . or --decimal , or load(decimal='.')"
        )
    return None


def _audit(body: bytes, layout: _Layout, source: str) -> tuple[list[int], list[bool]]:
    """Each record's line, and whether it holds anything."""
    width, separator = len(layout.names), layout.separator
    records = _records(_lines(body), separator)
    lines, filled, short, line = [], [], [], layout.header + 2
    for row in records:
        lines.append(line)
        filled.append(any(map(cells.trimmed, row)))
        if len(row) > width and filled_width(row) > width:
            raise InputError(
                f"line {line} has more fields than its header. Look for decimal commas, or for a "
                "label with a separator in it"
            )
        short += [line] * (filled[-1] and len(row) < filled_width(layout.names))
        following = layout.header + 2 + records.line_num  # type: ignore[attr-defined]
        inner = (piece for cell in row for piece in cell.split("\n")[1:])
        if following > line + 1 and (
            separator == " " or any(2 * (piece.count(separator) + 1) > width for piece in inner)
        ):
            raise InputError(f"a quotation mark in line {line} is not closed, and swallows rows")
        line = following
    if short and separator == " ":
        raise InputError(f"line {short[0]} has fewer fields than its header. Write a blank as .")
    if short:
        message = (
            f"{source} has {len(short):,} rows with fewer fields than its header, the first in "
            f"line {short[0]}. Their last columns count as empty."
        )
        warnings.warn(message, SymidmWarning, stacklevel=5)
    return lines, filled


def _parse(body: bytes, layout: _Layout, decimal: str | None, audited: bool) -> pd.DataFrame:
    width, separator = len(layout.names), layout.separator
    if audited:  # so that pandas sees the very records that were looked at
        rows = (
            row[:width] + [""] * (width - len(row)) for row in _records(_lines(body), separator)
        )
        stream = StringIO()
        csv.writer(stream, delimiter=";", quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(
            rows
        )
        body, separator = stream.getvalue().encode(), ";"
    # The exact parser would take a point for a decimal one, whatever the mark.
    exact = decimal != "," and len(body) < _EXACT_UP_TO
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # validation names those rows
        return pd.read_csv(
            BytesIO(body),
            sep=separator,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=f'{separator} "'.encode() in body[:100_000],
            keep_default_na=False,
            na_values=["", "NA", "."],
            decimal=decimal or ".",
            **({"float_precision": "round_trip"} if exact and not _ALWAYS_EXACT else {}),
        )


def read_delimited(
    content: bytes, decimal: str | None, source: str
) -> tuple[pd.DataFrame, str | None]:
    """`content` is UTF-8. Also returns the decimal mark, if it is known."""
    try:
        layout = _layout(content)
        require_titles(layout.rows, layout.header)
        first = len("".join(islice(_lines(content), layout.header + 1)).encode())
        body, width = content[first:], len(layout.names)
        decimal = decimal or _decimal_mark(body, layout.separator)
        count = _count(body, "\n") + (not body.endswith(b"\n"))
        frame = None
        if (
            layout.separator not in (" ", decimal)
            and width > 1
            and _is_regular(body, layout, count)
        ):
            with suppress(ValueError, pd.errors.ParserWarning):
                frame = _parse(body, layout, decimal, audited=False)
        if frame is not None and len(frame) == count and not _has_empty_rows(frame):
            frame.index = pd.RangeIndex(layout.header + 2, layout.header + 2 + count)
        else:
            lines, filled = _audit(body, layout, source)
            frame = _parse(body, layout, decimal, audited=True).set_axis(lines).loc[filled]
    except csv.Error as error:
        raise InputError(f"{error}. Look for a quotation mark that is not closed") from None
    return frame.set_axis(layout.names, axis="columns").rename_axis("line"), decimal


def _count(body: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    codes, step = np.frombuffer(body, np.uint8), 1 << 20
    pieces = (codes[first : first + step] for first in range(0, len(codes), step))
    return sum(int(np.count_nonzero(piece == ord(character))) for piece in pieces)


def _is_regular(body: bytes, layout: _Layout, count: int) -> bool:
    return _count(body, layout.separator) == (len(layout.names) - 1) * count


def _has_empty_rows(frame: pd.DataFrame) -> bool:
    numbers = frame.select_dtypes("number")
    return all(column.hasnans for _, column in numbers.items()) and bool(
        numbers.isna().all(axis="columns").any()
    )
