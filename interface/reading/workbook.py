"""Workbooks: .xlsx and .ods through python-calamine, and .xls through xlrd.

Calamine gives a blank for an error and for a formula without a result, and a blank onset means
never ill. So such cells are made text before it sees them. An .xls file cannot be mended so.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache
from io import BytesIO, StringIO
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.reading.header import (
    CANDIDATES,
    filled_width,
    header_row,
    is_empty,
    names_of_ours,
    require_titles,
)
from symidm.reading.request import Request, optional
from symidm.reading.tidying import without_footnotes
from symidm.symbolic.errors import InputError

Rows = list[list[Any]]

_NO_RESULT = re.compile(
    rb"<c\b([^>]*)>\s*<f\b[^>]*?(?:/>|>([^<]*)</f>)\s*(?:<v\s*/>|<v></v>)?\s*</c>",
)
_ODS_NO_RESULT = re.compile(
    rb'(<table:table-cell\b(?![^>]*value-type)[^>]*?table:formula=("[^"]*"))'
)


def is_workbook(archive: ZipFile) -> bool:
    return bool({"[Content_Types].xml", "META-INF/manifest.xml"} & {*archive.namelist()})


def _formula_as_text(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[1]:  # its result is an empty text
        return cell[0]
    attributes = re.sub(rb'\st="\w+"', b"", cell[1])
    return b'<c%b t="str"><v>=%b</v></c>' % (attributes, cell[2] or b"")


def _mended(name: str, part: bytes) -> bytes:
    if name == "content.xml":
        part = part.replace(b' office:string-value=""', b"").replace(
            b' calcext:value-type="error"', b""
        )
        as_text = rb'\1 office:value-type="string" office:string-value=\2'
        return _ODS_NO_RESULT.sub(as_text, part) if b"table:formula" in part else part
    if "worksheets/" not in name:
        return part
    if prefix := re.search(rb"<(\w+:)worksheet\b", part[:1000]):
        part = part.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    part = part.replace(b' t="e"', b' t="str"').replace(b" t='e'", b" t='str'")
    return _NO_RESULT.sub(_formula_as_text, part) if b"</f>" in part else part


def _opened(parts: Mapping[str, bytes]) -> Any:
    with ZipFile(stream := BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    stream.seek(0)
    return optional("python-calamine", "excel").CalamineWorkbook.from_filelike(stream)


def read_zipped(content: bytes, request: Request) -> pd.DataFrame:
    with ZipFile(BytesIO(content)) as archive:
        parts = {name: _mended(name, archive.read(name)) for name in archive.namelist()}
    if "xl/workbook.bin" in parts:
        raise InputError("it is an .xlsb workbook, whose errors would be lost. Save it as .xlsx")
    book = _opened(parts)

    def rows_of(name: str) -> Rows:
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False)
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in rows[top + 1 : bottom + 1]:  # a cell that spans rows holds for each
                row[left : left + 1] = rows[top][left : left + 1]
        return rows

    names = [each.name for each in book.sheets_metadata if "WorkSheet" in str(each.typ)]
    name, rows = _chosen(names, rows_of, request)
    grid = np.array(rows, object)
    if "xl/styles.xml" in parts and time in set(map(type, grid.flat)):
        _restore_early_dates(grid, name, parts)
    return _table(rows[:CANDIDATES], grid, request)


def _restore_early_dates(grid: NDArray[Any], sheet: str, parts: Mapping[str, bytes]) -> None:
    """Of a day before 1900, calamine keeps only the time. Without styles it gives the number."""
    plain = _opened({name: part for name, part in parts.items() if name != "xl/styles.xml"})
    serials = plain.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    from_1904 = bool(re.search(rb'date1904="(1|true)"', parts["xl/workbook.xml"]))
    for (row, column), cell in np.ndenumerate(grid):
        if isinstance(cell, time) and isinstance(serial := serials[row][column], int | float):
            grid[row, column] = cell if 0 < serial < 1 else _day(serial, from_1904)


def _day(serial: float, from_1904: bool) -> datetime:
    """Excel counts a 29 February 1900."""
    origin = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30 + (0 < serial < 60))
    return origin + timedelta(serial)


def read_xls(content: bytes, request: Request) -> pd.DataFrame:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError("it is a workbook with a password. Save it as .xlsx without one")
    xlrd = optional("xlrd", "excel")
    book = xlrd.open_workbook(
        file_contents=content, encoding_override=request.encoding, logfile=StringIO()
    )
    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: lambda serial: _day(serial, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def rows_of(name: str) -> Rows:
        sheet = book.sheet_by_name(name)
        rows = [sheet.row_values(number) for number in range(sheet.nrows)]
        for number, row in enumerate(rows):
            if max(kinds := sheet.row_types(number), default=0) >= min(meanings):
                row[:] = (
                    meanings[k](v) if k in meanings else v for k, v in zip(kinds, row, strict=True)
                )
        return rows

    _, rows = _chosen(book.sheet_names(), rows_of, request)
    return _table(rows[:CANDIDATES], np.array(rows, object), request)


def _chosen(
    names: Sequence[str], rows_of: Callable[[str], Rows], request: Request
) -> tuple[str, Rows]:
    """A sheet of notes is passed over, though it may list our names one below the other."""
    rows_of = cache(rows_of)
    named = [name for name in names if name in request.sheets]
    filled = [name for name in named or names if any(map(filled_width, rows_of(name)))]
    tables = [n for n in filled if any(names_of_ours(row) > 1 for row in rows_of(n)[:CANDIDATES])]
    name = request.choose("sheets with data", filled, tables, sole=len(names) == 1)
    return name, rows_of(name)


def _table(first: Rows, grid: NDArray[Any], request: Request) -> pd.DataFrame:
    require_titles(first, header := header_row(first))
    body = grid[header + 1 :]
    filled = np.array([not all(map(is_empty, row)) for row in body], bool)
    lines = pd.Index(np.flatnonzero(filled) + header + 2, name="row")
    columns = {at: _column(cells) for at, cells in enumerate(body[filled].T)}
    names = [str(int(n) if isinstance(n, float) and n.is_integer() else n) for n in first[header]]
    frame = pd.DataFrame(columns, lines).set_axis(names, axis="columns")
    return without_footnotes(
        frame.loc[:, frame.notna().any().to_numpy() | (frame.columns != "")], request.source
    )


def _column(cells: NDArray[Any]) -> Any:
    kinds = set(map(type, cells))
    if str in kinds and (blank := cells == "").any():
        cells[blank], kinds = None, set(map(type, cells[~blank]))
    if kinds <= {int, float}:
        values = cells.astype(float)
        whole = (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
        return values.astype(np.int64) if whole else values
    if kinds <= {date, datetime}:
        codes, days = pd.factorize(cells)
        return np.array([*days, None], "datetime64[us]")[codes]
    return pd.Series(cells).infer_objects().array
