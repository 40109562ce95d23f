"""How delimited text is laid out, as its first lines show: separator, header and decimal mark."""

import csv
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import loading
from symidm.reading.header import (
    LOOKED_AT,
    filled_width,
    header_row,
    is_ours,
    is_value,
    names_of_ours,
)
from symidm.reading.records import lines_of, split
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Phrase

SEPARATORS = ",;\t|"
_ROWS_FOR_DIALECT, _ROWS_FOR_DECIMALS = 80, 2_000


class Dialect(NamedTuple):
    separator: str
    rows: list[list[str]]  # one for each of the first lines
    header: int

    @property
    def names(self) -> list[str]:
        return self.rows[self.header]

    @property
    def body(self) -> list[list[str]]:
        return [row for row in self.rows[self.header + 1 :] if filled_width(row)]


def _first_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """A record that spans lines stands at its last. A stray quotation mark spoils only its own."""
    rows: list[list[str]] = []
    while (at := len(rows)) < len(lines):
        row, span = next(split(lines[at : at + 1], separator), []), 1
        if lines[at].count('"') % 2:
            with suppress(csv.Error):
                reader = split(lines[at:], separator, strict=True)
                row, span = next(reader), reader.line_num  # type: ignore[attr-defined]
        rows += [*[[]] * (span - 1), row]
    return rows


def find_dialect(content: bytes) -> Dialect:
    """The separator under which the first lines look most like a table."""
    lines = list(islice(lines_of(content), _ROWS_FOR_DIALECT))

    def under(separator: str, rows: list[list[str]]) -> tuple[tuple[float, ...], Dialect]:
        dialect = Dialect(separator, rows, header_row(rows, full_width=separator == " "))
        width, body = filled_width(dialect.names), dialect.body
        most = len(dialect.names) + has_row_names(dialect)
        fitting = sum(len(row) > 1 and filled_width(row) <= most for row in body)
        if width < 2 or 2 * fitting < len(body):
            return (0, width > 1), dialect
        values = sum(is_value(cell) for row in body[:10] for cell in row[: min(width, LOOKED_AT)])
        return (1, names_of_ours(dialect.names), values), dialect

    if not content or content.isspace():
        raise InputError("it is empty")
    start = "".join(lines)
    splits = {each: _first_rows(lines, each) for each in SEPARATORS if each in start}
    ranked: list[tuple[tuple[float, ...], Dialect]] = []
    # A separator that shows no name of ours cannot beat a table that has one.
    blind = {each: not any(map(names_of_ours, rows)) for each, rows in splits.items()}
    for each in sorted(splits, key=blind.__getitem__):
        if not (blind[each] and _has_ours(ranked)):
            ranked.append(under(each, splits[each]))
    if not _has_ours(ranked):
        ranked.append(under(" ", _first_rows(lines, " ")))
    rank, best = max(ranked, key=lambda pair: pair[0])
    # In a single column, a comma can only be a decimal one.
    return best if rank > (0, 0) else under(";", _first_rows(lines, ";"))[1]


def _has_ours(ranked: Sequence[tuple[tuple[float, ...], Dialect]]) -> bool:
    return any(rank[:2] > (1, 0) for rank, _ in ranked)


def has_row_names(dialect: Dialect) -> bool:
    """R's write.table starts each row with a name, and has none for those in its header."""
    body, width = dialect.body, len(dialect.names)
    if not body or any(len(row) != width + 1 for row in body[:-1] or body):
        return False
    names = {row[0] for row in body}
    # Rows drawn twice are named 7 and 7.1, but a column of fractions has lost its name.
    measured = 2 * sum(any(n % 1 for n in cells.readings(x).values()) for x in names) > len(names)
    distinct = len(names) == len(body) and "" not in names
    return distinct and not measured and any(row[-1] for row in body)


def decimal_mark(body: bytes, separator: str) -> str | None:
    """As the first rows show it; None if they do not."""
    if separator == ",":
        return None
    lines = [*islice(lines_of(body), _ROWS_FOR_DECIMALS)]
    shown, open_to_both = set[str](), []
    for line in lines:
        if "," not in line and ("." in shown or "." not in line):
            continue
        for cell in next(split([line], separator)):
            if ("," in cell or ("." in cell and "." not in shown)) and not cell[0].isalpha():
                found = cells.readings(cell)
                shown |= cells.marks_shown([found])
                open_to_both += [cell] * (len(set(found.values())) > 1)
        if "," in shown:
            return ","
    if shown or separator != ";":
        return "." if shown else None
    if any("," in cell for cell in open_to_both):  # which is why it has semicolons
        return ","
    if open_to_both:
        raise InputError(
            Phrase(
                "with semicolons, the point in {cell} may be for decimals or for thousands. "
                "Name the decimal mark: {option}",
                cell=open_to_both[0],
                option=loading("decimal", ".", ","),
            )
        )
    return None


def doubtful_thousands(body: bytes, dialect: Dialect, mark: str) -> tuple[str, str] | None:
    """A column, and a cell of it, that may as well have three decimals as thousands.

    The `mark` may be known only from a column of codes, such as the diagnosis 250.1 or the list
    1,2. It is trusted if a column of ours shows it, or a number with both marks.
    """
    lines = [*islice(lines_of(body), _ROWS_FOR_DECIMALS)]
    other = "," if mark == "." else "."
    grouped = re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}[{other}]\d{{3}}(?![\d.,])")
    if (dialect.separator, mark) == (";", ",") or not any(map(grouped.search, lines)):
        return None
    rows = [row for line in lines for row in split([line], dialect.separator)]
    first = int(has_row_names(dialect))
    doubtful = None
    for at, name in enumerate(dialect.names, first):
        column = {row[at].strip() for row in rows if len(row) > at}
        numbers = {cell: found for cell in column if (found := cells.readings(cell))}
        for cell, found in numbers.items():
            if [*found] == [mark] and (is_ours(name) or other in cell):
                return None
        if numbers and all(map(grouped.fullmatch, numbers)):
            doubtful = doubtful or (name, min(numbers))
    return doubtful


def has_quoted_decimal_commas(dialect: Dialect) -> bool:
    """Among commas, a column must show its own mark. This is whether all with a mark do."""
    marked = defaultdict(list)
    for at, column in enumerate(zip(*dialect.body, strict=False)):
        for cell in column:
            if ("," in cell or "." in cell) and (found := cells.readings(cell)):
                marked[at].append(found)
                if len(found) == 1:
                    break
        if at in marked and cells.marks_shown(marked[at]) != {","}:
            return False
    return bool(marked)
