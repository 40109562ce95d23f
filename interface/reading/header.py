"""Finding the header among the first rows.

A wrong choice cannot pass unseen: the columns that a method needs would be missing.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from symidm.numeric.tables import cells, cohort, lexis
from symidm.numeric.tables.dates import looks_like_date
from symidm.symbolic.errors import InputError

Row = Sequence[Any]

CANDIDATES = 60
_OURS = {*cohort.COLUMNS, *lexis.COUNTS, "age", "year", "age_from", "age_to", "n", "cases", "rate"}


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cells.trimmed(cell))


def filled_width(row: Row) -> int:
    return max((at for at, cell in enumerate(row, 1) if not is_empty(cell)), default=0)


def is_value(cell: Any) -> bool:
    return bool(cells.readings(cell)) or looks_like_date(cell)


def names_of_ours(row: Row) -> int:
    return len(_OURS & {cells.plain_name(cell) for cell in row if isinstance(cell, str)})


def header_row(rows: Sequence[Row], full_width: bool = False) -> int:
    """The first row with the most names of ours, or else with the most words.

    With `full_width` it must have the usual number of fields, which rules out a title's words.
    """
    usual = Counter(len(row) for row in rows if row).most_common(1)
    first = rows[:CANDIDATES]
    widest = max((len(row) for row in first if any(map(is_value, row))), default=0)

    def rank(index: int) -> tuple[int, ...]:
        row = rows[index]
        words = sum(not (is_empty(c) or cells.is_blank(c) or is_value(c)) for c in row)
        fits = not full_width or (bool(usual) and len(row) == usual[0][0])
        return bool(words), fits, names_of_ours(row), filled_width(row) <= widest, words, -index

    return max(range(len(first)), key=rank, default=0)


def require_titles(rows: Sequence[Row], header: int) -> None:
    """What stands above the header is left out, so it must not be data."""
    if not any(filled_width(row) for row in rows):
        raise InputError("it is empty")
    width = filled_width(rows[header])
    for number, row in enumerate(rows[:header], 1):
        if (values := sum(map(is_value, row))) >= min(width, 2) and 2 * values >= filled_width(row):
            raise InputError(
                f"line {number} looks like data, and the header comes only in line {header + 1}. "
                "Put the names of the columns first"
            )
