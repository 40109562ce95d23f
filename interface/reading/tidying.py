"""From a table as it was stored to one whose columns have their types."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.bands import read_label
from symidm.numeric.tables.dates import in_iso_order
from symidm.reading.codes import Codes
from symidm.reading.header import is_empty, is_ours, is_value
from symidm.symbolic.errors import SymidmWarning
from symidm.symbolic.notes import Note, Personal

_GLANCE = 5  # cells; most text shows in these that it is not numbers
_MANY_COLUMNS = 100
_MOST_FOOTNOTES = 40


def tidied(
    frame: pd.DataFrame,
    decimal: str | None,
    date_order: str | None,
    codes: Codes,
    guarded: bool = True,
) -> pd.DataFrame:
    """A copy without spaces around the names, or columns that have neither a name nor a value.

    If `guarded`, text may start with the apostrophe that keeps a spreadsheet from running it.
    """
    names = [_unguarded(cells.trimmed(n)) if isinstance(n, str) else n for n in frame.columns]
    tidy = frame.copy(deep=False)
    dtypes = frame.dtypes.tolist()
    sparing = sum(map(_is_text, dtypes)) > _MANY_COLUMNS
    for at, dtype in enumerate(dtypes):
        if dtype == np.float32:
            tidy.isetitem(at, cells.as_typed(frame.iloc[:, at].to_numpy()))
        if dtype.kind in "iuf" and codes.is_text(names[at]):
            tidy.isetitem(at, mapped(tidy.iloc[:, at], cells.label).array)
        elif _is_text(dtype):
            stored = frame.iloc[:, at]
            waits = sparing and _can_wait(stored, decimal)
            column = stored if waits else typed(stored, decimal, codes)
            if column.dtype.kind in "OU" and guarded:
                column = _unguarded_column(column)
            if column.dtype.kind in "OU" and date_order and not codes.is_text(names[at]):
                column = mapped(column, partial(in_iso_order, order=date_order))
            if column is not stored:
                tidy.isetitem(at, column.array)
    tidy.columns = names
    kept = [name != "" or tidy.iloc[:, at].notna().any() for at, name in enumerate(names)]
    return tidy if all(kept) else tidy.loc[:, kept]


def _is_text(dtype: Any) -> bool:
    return dtype.kind in "OU" and not isinstance(dtype, pd.CategoricalDtype)


def _can_wait(column: pd.Series, decimal: str | None) -> bool:
    """A method converts the text that it uses, but knows nothing of the file's decimal mark."""
    first = [*map(cells.readings, column.iloc[:_GLANCE].tolist())] if decimal else []
    return not is_ours(column.name) and (decimal is None or bool(cells.marks_shown(first)))


def typed(column: pd.Series, decimal: str | None, codes: Codes) -> pd.Series:
    """Text that is all numbers becomes numbers. Anything doubtful is left for validation."""
    first = column.iloc[:_GLANCE].dropna().tolist()
    if codes.is_text(column.name) or not all(map(_may_be_number, first)):
        return column
    places, found = cells.distinct(column)
    if (numbers := cells.plain_numbers(found, decimal)) is None:
        if not all(map(_may_be_number, found)):
            return column
        numbers = cells.read_numbers(found, decimal)
    if numbers.ambiguous.any():
        return column
    kept = codes.kept(column.name, found, numbers.values)
    values = np.array(kept, object) if kept else numbers.values
    return pd.Series(values[places], column.index, name=column.name)


def _may_be_number(cell: Any) -> bool:
    return cells.is_blank(cell) or (bool(cells.readings(cell)) and not isinstance(cell, bool))


def _unguarded(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and re.match(r"'[-=+@]", cell) else cell


def _unguarded_column(column: pd.Series) -> pd.Series:
    found = cells.distinct(column)[1]
    guarded = (cell for cell in found if isinstance(cell, str) and cell.startswith("'"))
    return mapped(column, _unguarded) if any(_unguarded(c) is not c for c in guarded) else column


def mapped(column: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    codes, found = cells.distinct(column)
    changed = pd.Series([*map(change, found[:-1]), np.nan], dtype=object).to_numpy()
    return pd.Series(changed[codes], column.index, name=column.name)


def without_footnotes(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Offices put sources and remarks under a table: a few words in the first cell, and no more."""
    notes: list[str] = []
    while frame.shape[1] > 1 and len(notes) < min(_MOST_FOOTNOTES, len(frame) - 1):
        text = frame.iloc[(row := -1 - len(notes)), 0]
        is_remark = isinstance(text, str) and " " in text.strip() and not is_value(text)
        if not is_remark or read_label(text):
            break
        if not all(pd.isna(cell) or is_empty(cell) for cell in frame.iloc[row, 1:]):
            break
        notes.append(text)
    if not notes:
        return frame
    warnings.warn(
        Note(
            "footnotes",
            "{source} ends in text, which was taken for notes and left out: from {noun} "
            "{first} on, {text}.",
            source=source,
            noun=frame.index.name,
            first=frame.index[-len(notes)],
            text=Personal(repr(notes[-1][:40])),
        ),
        SymidmWarning,
        stacklevel=4,
    )
    return frame.iloc[: -len(notes)]
