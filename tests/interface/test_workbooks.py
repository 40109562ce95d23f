"""Workbooks and archives. A cell that a library would turn into a blank is not lost."""

import bz2
import lzma
import sys
from datetime import datetime
from zipfile import ZipFile

import openpyxl
import pytest
import xlwt

from symidm import InputError, SymidmWarning, fit_trv, load

HEADER = ["entry", "exit", "dead", "onset"]
ERROR = "#DIV/0!"


def xlsx(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def xls(path, rows):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for number, row in enumerate(rows):
        for at, cell in enumerate(row):
            if cell == ERROR:
                sheet.row(number).set_cell_error(at, ERROR)
            elif isinstance(cell, datetime):
                serial = (cell - datetime(1899, 12, 30)).days
                sheet.write(number, at, serial, xlwt.easyxf(num_format_str="YYYY-MM-DD"))
            elif cell is not None:
                sheet.write(number, at, cell)
    book.save(path)


def ods_cell(cell):
    """As LibreOffice writes it."""
    if cell is None:
        return "<table:table-cell/>"
    if cell == ERROR:
        kind = '"string" office:string-value="" calcext:value-type="error"'
    elif isinstance(cell, str) and cell.startswith("="):
        return f'<table:table-cell table:formula="of:{cell}"/>'
    elif isinstance(cell, datetime):
        kind = f'"date" office:date-value="{cell.date()}"'
    else:
        kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
    return f"<table:table-cell office:value-type={kind}><text:p>{cell}</text:p></table:table-cell>"


def ods(path, rows):
    lines = (f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="data">{"".join(lines)}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    with ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content>{body}</office:document-content>"
        )


each_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@each_format
def test_an_offices_sheet(path, write):
    rows = [["Death rates"], [None], [None, "age", 1990, 2000], [None, "0-4", 0.5, 0.25], [None]]
    write(path, [*rows, [None, "5+", 2, 1], [None], [None, "Source: the office"]])
    with pytest.warns(SymidmWarning, match="from row 8 on, 'Source: the office'"):
        table = load(path)
    assert table.to_dict("index") == {
        4: {"age": "0-4", "1990": 0.5, "2000": 0.25},
        6: {"age": "5+", "1990": 2, "2000": 1},
    }


@pytest.mark.parametrize(
    ("write", "cell"), [(xlsx, ERROR), (xls, ERROR), (ods, ERROR), (xlsx, "=A2+1"), (ods, "=1+1")]
)
def test_an_error_or_an_uncomputed_formula_is_not_a_blank(path, write, cell):
    write(path, [HEADER, [50, 60, 1, cell], [50, 70, 1, 55], [50, 70, 1, None]])
    with pytest.raises(InputError, match=r"'onset' is not a number in row 2 \(onset '.*'\)\."):
        fit_trv(load(path))


def test_an_error_is_no_level(path):
    xlsx(path, [[*HEADER, "sex"], [50, 60, 1, 55, "F"], [50, 70, 1, None, ERROR]])
    with pytest.raises(InputError, match="'sex' has a spreadsheet's error in row 3"):
        fit_trv(load(path), strata="sex")


@each_format
def test_dates_before_1900(path, write):
    days = [datetime(1886, 5, 13), datetime(1899, 12, 30), datetime(1964, 1, 2)]
    write(path, [["birth", "exit"], *([day, 1] for day in days)])
    assert load(path)["birth"].tolist() == days


def test_a_cell_that_spans_rows_holds_for_each(path):
    book = openpyxl.Workbook()
    for row in (["year", "age"], [2000, 0], [None, 5], [2001, 0]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(path)
    assert load(path)["year"].tolist() == [2000, 2000, 2001]


def test_an_archive(path):
    with ZipFile(path, "w") as archive:
        for name in ("README.txt", "__MACOSX/._men.csv", "codebook.pdf"):
            archive.writestr(name, "Some words")
        archive.writestr("data/men.csv", "age,n\n40,1\n")
    assert load(path).to_dict("list") == {"age": [40], "n": [1]}
    xlsx(path.with_name("women.xlsx"), [["age", "n"], [40, 2]])
    with ZipFile(path, "a") as archive:
        archive.write(path.with_name("women.xlsx"), "women.xlsx")
    with pytest.raises(InputError, match=r"women\.xlsx.*--sheet data/men\.csv"):
        load(path)
    assert load(path, sheet="women.xlsx")["n"].tolist() == [2]


@pytest.mark.parametrize("library", [bz2, lzma])
def test_other_compression(path, library):
    path.write_bytes(library.compress(b"age,n\n40,1\n"))
    assert load(path).to_dict("list") == {"age": [40], "n": [1]}


@pytest.mark.parametrize(
    ("write", "package", "extra"),
    [
        (xlsx, "python-calamine", "excel"),
        (xls, "xlrd", "excel"),
        (lambda path, _: path.write_bytes(b"PAR1\x15"), "pyarrow", "parquet"),
    ],
)
def test_a_missing_extra_gives_the_install_command(path, monkeypatch, write, package, extra):
    write(path, [HEADER])
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(InputError, match=rf"symidm\[{extra}\].*pip install {package}"):
        load(path)
