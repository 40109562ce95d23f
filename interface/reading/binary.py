"""Workbooks, and the files of Stata, SAS and Parquet. Each is known by its first bytes."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from io import BytesIO
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from symidm.reading.header import (
    CANDIDATES,
    filled_width,
    header_row,
    is_empty,
    names_of_ours,
    require_titles,
)
from symidm.symbolic.errors import InputError

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV",
    b"$FL2": "an SPSS file. Save it as CSV or for Stata",
    b"%PDF": "a PDF. Save the table as CSV",
    b"HEADER RECORD*******LIBV8": "a SAS transport file of version 8. Save it in version 5",
}


def _optional(package: str, extra: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            f"this format needs the extra symidm[{extra}], which `pip install {package}` gives"
        ) from None


def _has_our_columns(rows: Iterable[Sequence[Any]]) -> bool:
    """A sheet of notes has not, though it may list their names one below the other."""
    return any(names_of_ours(row) > 1 for row in islice(rows, CANDIDATES))


def _workbook(content: bytes, sheets: Sequence[str]) -> pd.DataFrame:
    """Not through pandas, which would read an error or an uncomputed formula as a blank."""
    openpyxl = _optional("openpyxl", "excel")
    values, formulas = (
        openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    for sheet in (*values.worksheets, *formulas.worksheets):
        sheet.reset_dimensions()  # some programs state them wrongly
    filled = [s.title for s in formulas.worksheets if any(map(filled_width, s.values))]
    tables = [name for name in filled if _has_our_columns(formulas[name].values)]
    chosen = [name for name in sheets if name in filled] if sheets else tables or filled
    if len(chosen) != 1:
        raise InputError(f"its sheets with data are {filled}. Pick one: --sheet, or load(sheet=)")
    rows = [
        [
            typed if cell.value is None and cell.data_type == "n" else cell.value
            for cell, typed in zip(computed, written, strict=True)
        ]
        for computed, written in zip(
            values[chosen[0]].rows, formulas[chosen[0]].values, strict=True
        )
    ]
    width = max(map(filled_width, rows))
    rows = [[*row[:width], *[None] * (width - len(row))] for row in rows]
    require_titles(rows, header := header_row(rows))
    body = {
        number: row
        for number, row in enumerate(rows, 1)
        if number > header + 1 and filled_width(row)
    }
    names = ["" if is_empty(name) else str(name) for name in rows[header]]
    return pd.DataFrame(list(body.values()), list(body), names).rename_axis("row")


def _stata(content: bytes) -> pd.DataFrame:
    """A column whose every code has a label becomes those labels."""
    coded = pd.read_stata(BytesIO(content), convert_categoricals=False)
    for name in coded.select_dtypes("number"):
        try:
            column = pd.read_stata(BytesIO(content), columns=[name])[name]
        except ValueError:  # two codes share a label
            continue
        if column.dtype == "category" and all(isinstance(c, str) for c in column.cat.categories):
            coded[name] = column
    return coded


def _sas(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    frame = pd.read_sas(BytesIO(content), format=kind, encoding="latin-1")  # keeps every byte
    for name, column in frame.items():
        if column.dtype.kind == "f":
            frame[name] = column.mask(np.abs(column) < 1e-78, 0.0)  # pandas' reading of a 0
        elif column.dtype.kind in "OU":
            frame[name] = column.map(lambda cell: _decoded(cell, encoding), na_action="ignore")
    return frame


def _decoded(cell: str, encoding: str | None) -> str:
    try:
        return cell.encode("latin-1").decode(encoding or "utf-8")
    except UnicodeError:
        return cell  # Latin-1 is SAS's own default


def _parquet(content: bytes) -> pd.DataFrame:
    _optional("pyarrow", "parquet")
    frame = pd.read_parquet(BytesIO(content))
    return frame.reset_index(drop=not any(frame.index.names))


def read_binary(content: bytes, sheets: Sequence[str], encoding: str | None) -> pd.DataFrame | None:
    """None if it is in none of these formats."""
    for start, description in _UNREAD.items():
        if content.startswith(start):
            raise InputError(f"it is {description}")
    readers: list[tuple[bytes, str, Callable[[], pd.DataFrame]]] = [
        (rb"PK\x03\x04", "an .xlsx workbook", lambda: _workbook(content, sheets)),
        (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", "a Stata file", lambda: _stata(content)),
        (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file", lambda: _sas(content, "sas7bdat", encoding)),
        (rb"HEADER RECORD\*{7}LIB", "a SAS file", lambda: _sas(content, "xport", encoding)),
        (rb"PAR1\x15", "a Parquet file", lambda: _parquet(content)),
    ]
    for start, description, read in readers:
        if re.match(start, content):
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    frame = read()
            except (InputError, MemoryError):
                raise
            except Exception as error:  # a damaged file can fail in any way
                raise InputError(
                    f"it starts like {description}, but is damaged or not one ({error})"
                ) from None
            if frame.index.name is None:
                frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
            return frame
    return None
