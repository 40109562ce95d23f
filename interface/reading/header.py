"""Finding the header among the first rows.

A wrong choice cannot pass unseen: the columns that a method needs would be missing.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from symidm.numeric.tables import cells, cohort, lexis
from symidm.numeric.tables.dates import looks_like_date
from symidm.numeric.tables.wide import year_named
from symidm.symbolic.errors import InputError

Row = Sequence[Any]

CANDIDATES = 60  # rows
LOOKED_AT = 40  # cells of a row
_OURS = {*cohort.COLUMNS, *lexis.COUNTS, "age", "year", "age_from", "age_to", "n", "cases", "rate"}
_OF_VISITS = {"time", "state"}  # either alone may well stand in a title
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?", re.ASCII)


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cells.trimmed(cell))


def filled_width(row: Row) -> int:
    return next((at for at in range(len(row), 0, -1) if not is_empty(row[at - 1])), 0)


def is_value(cell: Any) -> bool:
    if isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell):
        return True
    return bool(cells.readings(cell)) or looks_like_date(cell)


def is_ours(name: Any) -> bool:
    return cells.plain_name(name) in _OURS


def names_of_ours(row: Row) -> int:
    words = {cell for cell in row if isinstance(cell, str) and not cell[:1].isdigit()}
    names = {*map(cells.plain_name, words)}
    return len(_OURS & names) + (names >= _OF_VISITS)


def _words(row: Row) -> int:
    """Years count as words if they are all the row's numbers: each is the name of a column."""
    row = [cell for cell in row[:LOOKED_AT] if not (is_empty(cell) or cells.is_blank(cell))]
    values = [cell for cell in row if is_value(cell)]
    if len(row) > len(values) == len({*values}) > 1 and all(map(year_named, values)):
        return len(row) - len(values) * (not _in_steps(values))
    return len(row) - len(values)


def _in_steps(years: Row) -> bool:
    steps = [cells.readings(b)["."] - cells.readings(a)["."] for a, b in pairwise(years)]
    return all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)


def _is_data(row: Row, above: Sequence[Row]) -> bool:
    """A cell may hold a name of ours, as the state "dead" of a visit does."""

    def values(row: Row) -> list[int]:
        return [at for at, cell in enumerate(row[:LOOKED_AT]) if is_value(cell)]

    above = [each for each in above if filled_width(each)]
    if not (above and (own := values(row))):
        return False
    are_years = len(own) > 1 and all(year_named(row[at]) for at in own)
    titles = (each for each in above if not any(map(is_empty, each[: filled_width(row)])))
    has_header = any(len(each) >= len(row) - 1 > 0 and not values(each) for each in titles)
    return has_header and (not are_years or any(values(each) == own for each in above))


def header_row(rows: Sequence[Row], full_width: bool = False) -> int:
    """The first row with the most names of ours, or else with the most words.

    With `full_width` it must have the usual number of fields, or one less for R's row names,
    which rules out a title's words.
    """
    usual = Counter(len(row) for row in rows if row).most_common(1)
    first = rows[:CANDIDATES]
    widest = max((len(row) for row in first if any(map(is_value, row[:LOOKED_AT]))), default=0)

    def first_rank(index: int, row: Row) -> tuple[int, ...]:
        fits = not full_width or (bool(usual) and len(row) in (usual[0][0], usual[0][0] - 1))
        names = names_of_ours(row)
        return fits, 0 if names and _is_data(row, first[:index]) else names

    def rank(index: int) -> tuple[int, ...]:
        words = _words(row := rows[index])
        return bool(words), *ranks[index], filled_width(row) <= widest, words, -index

    ranks = [first_rank(*each) for each in enumerate(first)]
    best = max(ranks, default=(0, 0))
    candidates = (at for at, own in enumerate(ranks) if own == best or not best[1])
    return max(candidates, key=rank, default=0)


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
