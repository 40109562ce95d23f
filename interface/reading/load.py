"""`load`: any table, from a file or a DataFrame, with the options that settle what is ambiguous."""

import gzip
import os
import re
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.dates import ORDERS, in_iso_order
from symidm.numeric.tables.table import Table
from symidm.reading.binary import read_binary
from symidm.reading.delimited import read_delimited
from symidm.reading.encoding import as_utf8
from symidm.symbolic.errors import InputError, shown

BUNDLED = ("mgus2", "current_status")
INDIVIDUAL = ("entry", "exit", "dead", "birth")  # columns that only a table of individuals has


def load(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | Sequence[str] = (),
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    sex: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, a Stata, SAS or Parquet file, or a bundled data set.

    The index holds each row's line in the file, so that messages about rows can name it. The
    options are needed only where a message asks for one. For a DataFrame they give a changed copy.

    Args:
        source: A path, ``"mgus2"``, ``"current_status"``, or a DataFrame.
        encoding: Of text that is not UTF-8 and has no mark, such as ``"cp1250"``.
        decimal: ``","`` or ``"."``, for numbers such as 1,234 that nothing else settles.
        date_order: ``"dmy"`` or ``"mdy"``, for dates such as 03/04/2001.
        sheet: Of a workbook that has several.
        recode: For a column, what some of its values stand for, as in
            ``{"status": {1: "no", 2: "yes"}, "onset": {999: None}}``.
        sex: ``"female"``, ``"male"`` or ``"total"``: which rows or column of a population to keep.
    """
    choices = (
        ("decimal", decimal, (",", ".")),
        ("date_order", date_order, ORDERS),
        ("sex", sex, cells.SEXES),
    )
    for name, value, allowed in choices:
        if value is not None and value not in allowed:
            raise InputError(f"{name} must be one of {allowed}, not {shown(value)}.")
    if isinstance(source, pd.DataFrame):
        frame = source
    elif isinstance(source, str | os.PathLike):
        sheets = [sheet] if isinstance(sheet, str) else sheet
        frame, decimal = _read(source, encoding, decimal, sheets)
    else:
        raise InputError(f"Expected a path or a pandas DataFrame, not {type(source).__name__}.")
    frame = _tidied(frame, decimal, date_order)
    for name, meanings in (recode or {}).items():
        _recode(frame, name, meanings, decimal)
    return of_one_sex(frame, sex) if sex else frame


def of_one_sex(frame: pd.DataFrame, sex: str, column: str = "sex") -> pd.DataFrame:
    """Its column, or its rows. A table of individuals keeps all its rows."""
    names = [cells.plain_name(name) for name in frame]
    if len(present := [n for n in frame if cells.plain_name(n) in cells.SEXES]) > 1:
        if sex not in names:
            raise InputError(f"There is no column for {sex!r}, only {present}.")
        return frame.drop(columns=[name for name in present if cells.plain_name(name) != sex])
    column = column if cells.plain_name(column) in names else "sex"
    if cells.plain_name(column) not in names or {*names} & {*INDIVIDUAL}:
        return frame
    table = Table(frame, {"sex": column})
    rows = table.sexes() == cells.SEXES.index(sex)
    if not rows.any():
        raise InputError(
            f"There are no rows for {sex!r}, only {', '.join(table.levels('sex')[1])}."
        )
    # A column that was mapped must stay. Without any, the rates are for everyone.
    return frame[rows].drop(columns=table.column("sex").name if column == "sex" else [])


def _read(
    source: str | os.PathLike[str], encoding: str | None, decimal: str | None, sheets: Sequence[str]
) -> tuple[pd.DataFrame, str | None]:
    try:
        bundled = source in BUNDLED and not Path(source).is_file()
        path = files("symidm") / "data" / f"{source}.csv" if bundled else Path(source)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if (frame := read_binary(content, sheets, encoding)) is not None:
            return frame, decimal
        content = as_utf8(content, encoding, str(source))
        return read_delimited(content, decimal, str(source))
    except FileNotFoundError:
        reason = f"there is no such file, and the bundled data sets are: {', '.join(BUNDLED)}"
    except (gzip.BadGzipFile, EOFError, zlib.error):
        reason = "it is compressed, and damaged"
    except OSError as error:
        reason = str(error.strerror).lower()
    except InputError as error:
        reason = str(error)
    raise InputError(f"Cannot read {source}: {reason}.")


def _tidied(frame: pd.DataFrame, decimal: str | None, date_order: str | None) -> pd.DataFrame:
    """Without spaces around the names, or columns that have neither a name nor a value."""
    columns = [
        (
            _unguarded(cells.trimmed(name)) if isinstance(name, str) else name,
            _typed(column, decimal, date_order),
        )
        for name, column in frame.items()
    ]
    columns = [(name, column) for name, column in columns if name != "" or column.notna().any()]
    arrays = {at: column.array for at, (_, column) in enumerate(columns)}
    tidy = pd.DataFrame(arrays, frame.index, copy=False)
    return tidy.set_axis([name for name, _ in columns], axis="columns")


def _typed(column: pd.Series, decimal: str | None, date_order: str | None) -> pd.Series:
    """Text that is all numbers becomes numbers. Anything doubtful is left for validation."""
    if column.dtype == np.float32:  # 65.1, and not 65.0999985
        return pd.Series(column.to_numpy().astype(str).astype(float), column.index)
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, found = cells.distinct(column)
    if all(cells.is_blank(v) or cells.readings(v) for v in found) and bool not in map(type, found):
        numbers = cells.read_numbers(found, decimal)
        if not numbers.ambiguous.any():
            return pd.Series(numbers.values[codes], column.index)
    if any(_unguarded(value) is not value for value in found):
        column = _mapped(column, _unguarded)
    return _mapped(column, partial(in_iso_order, order=date_order)) if date_order else column


def _unguarded(cell: Any) -> Any:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if isinstance(cell, str) and re.match(r"'[-=+@]", cell) else cell


def _mapped(column: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    codes, found = cells.distinct(column)
    changed = pd.Series([*map(change, found[:-1]), np.nan], dtype=object).to_numpy()
    return pd.Series(changed[codes], column.index)


def named(value: Any, old: Collection[str | None]) -> str | None:
    """Which of a recoding's `old` values this is: by its label, its code, or as a whole number."""
    label = cells.label(value)
    code = cells.label(getattr(value, "code", value))
    whole = cells.gist(label) if label[:1].isdecimal() else label
    return next((name for name in (label, code, whole) if name in old), None)


def _recode(
    frame: pd.DataFrame, name: str, meanings: Mapping[Any, Any], decimal: str | None
) -> None:
    if not isinstance(meanings, Mapping):
        raise InputError(f"To recode {name!r}, give its old and new values, as in {{2: 'yes'}}.")
    column = Table(frame).column(name)
    new: dict[str | None, Any] = {
        cells.label(old): np.nan if value is None else value for old, value in meanings.items()
    }
    if not any(named(value, new) is not None for value in cells.distinct(column)[1]):
        raise InputError(f"Cannot recode {name!r}: it has none of the values {list(new)}.")
    changed = _mapped(column, lambda value: new.get(named(value, new), value))
    frame[column.name] = _typed(changed.fillna(new[""]) if "" in new else changed, decimal, None)
