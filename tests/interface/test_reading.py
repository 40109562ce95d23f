"""What is broken or ambiguous is refused with its cause, and the option named there settles it."""

import time

import pandas as pd
import pytest

from symidm import InputError, SymidmWarning, fit_trv, load
from symidm.numeric.tables.cohort import read_cohort
from symidm.numeric.tables.table import Table

import samples
from commands import run, strict

MGUS2 = -3078.285747


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "c.csv").write_bytes(content)
        return tmp_path / "c.csv"

    return save


def test_blank_lines_are_skipped_but_counted(saved):
    assert load(saved(b"entry, exit\n1, 2\n\n   \n3, 4\n"))["exit"].to_dict() == {2: 2, 5: 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"entry,exit\n", "no rows"),
        (b"entry,exit\n1,2\n1,2,5\n", "line 3"),
        (b"entry,exit\n1,2,5\n1,2,5\n", "more fields than its header"),
        (b"exit,exit\n1,2\n", "2 columns are named 'exit'"),
        (b"1,2,0\nentry,exit,dead\n1,2,0\n", "line 1 looks like data"),
        (b'exit,dead,note\n1,0,"a\n2,1,b\n3,1,c"\n', "quotation mark in line 2"),
        (b"exit,dead\n70,1\nTotal,1\n", "not a number in line 3"),
        (b"exit;dead\n1.250;1\n", "--decimal"),
        (b'exit,dead\n"1,250",1\n', "ambiguous in line 2.*--decimal"),
        (b"PK\x03\x04\xff\xfe", "workbook, but is damaged"),
        (b"\x1f\x8b\x08", "compressed, and damaged"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
    ],
)
def test_broken_files_get_a_reason(saved, content, message):
    with pytest.raises(InputError, match=message):
        fit_trv(load(saved(content)))


def test_short_rows_are_pointed_out(saved):
    with pytest.warns(SymidmWarning, match="fewer fields.*line 3"):
        assert load(saved(b"exit,dead,onset\n1,0,1\n2,1\n"))["exit"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "decimal", "numbers"),
    [
        (b"n;m\n1.250;1\n", ",", [1250]),
        (b"n;m\n1.250;1\n", ".", [1.25]),
        (b"n;m\n1.250;1,5\n", None, [1250]),
        (b'n,m\n"1,250",1\n"2,000.5",1\n', None, [1250, 2000.5]),
        (b"n\tm\n1,250\t0.5\n950\t1\n", None, [1250, 950]),
        (b"n\tm\n1,250\t1,000.5\n", None, [1250]),
        (b"n\trate\n1,250\t0.5\n", None, [1250]),
        ("n;m\n1\xa0250,5;1\n\u22122;1\n".encode(), None, [1250.5, -2]),
    ],
)
def test_marks_for_thousands_and_decimals(saved, content, decimal, numbers):
    assert list(Table(load(saved(content), decimal=decimal)).numbers("n")) == numbers


@pytest.mark.parametrize(
    ("separator", "mark", "code"),
    [(";", ",", "250.1"), ("\t", ",", "03.2020"), ("\t", ".", "1,2"), (" ", ".", "1,2")],
)
def test_a_code_does_not_turn_three_decimals_into_thousands_unseen(saved, separator, mark, code):
    rows = [["exit", "code"], [f"90{mark}500", code], [f"80{mark}083", code]]
    path = saved("\n".join(map(separator.join, rows)).encode())
    with pytest.warns(SymidmWarning, match=f"'exit' .* read as 80083. .* say --decimal [{mark}]"):
        load(path)
    assert load(path, decimal=mark)["exit"].tolist() == [90.5, 80.083]


def test_dead_as_one_and_two_needs_a_recoding(tmp_path, mgus2):
    theirs = mgus2.assign(status=mgus2["dead"] + 1).drop(columns="dead")
    theirs.to_csv(tmp_path / "c.csv")
    command = "fit", "trv", tmp_path / "c.csv", "--column", "dead=status", "--json"
    refused = run(*command)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "--recode status=1:no,2:yes" in refused.stderr
    settled = run(*command, "--recode", "status=1:no,2:yes")
    assert strict(settled.stdout)["loglik"] == pytest.approx(MGUS2, abs=1e-6)
    recoded = load(theirs, recode={"status": {1: "no", 2: "yes"}})
    assert fit_trv(recoded, columns={"dead": "status"}).loglik == pytest.approx(MGUS2, abs=1e-6)
    assert set(theirs["status"]) == {1, 2}


def test_a_code_for_missing_can_be_recoded(mgus2):
    with pytest.raises(InputError, match="'onset' is after 'exit'"):
        fit_trv(mgus2.fillna(999))
    assert fit_trv(load(mgus2.fillna(999), recode={"onset": {999: None}})).loglik == pytest.approx(
        MGUS2, abs=1e-6
    )


DATES = b"birth,entry,exit,dead,onset\n01/01/2000,01/01/2001,03/04/2001,1,\n"


@pytest.mark.parametrize(("order", "days"), [("dmy", 92), ("mdy", 62)])
def test_an_unsettled_date_order_needs_the_option(saved, order, days):
    with pytest.raises(InputError, match=r"line 2 \(exit '03/04/2001'\).*--date-order"):
        read_cohort(Table(load(saved(DATES))))
    cohort = read_cohort(Table(load(saved(DATES), date_order=order)))
    assert (cohort.exit - cohort.entry) * 365.25 == pytest.approx([days])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"03/04/2001", b"31/02/2001", "not a date in line 2"),
        (b"03/04/2001", b"03/04/01", "four digits"),
        (b"03/04/2001", b"36984", "formatted as a date"),
        (
            b"1,\n",
            b"1,\n01/01/2000,01/01/2001,13/04/2001,1,\n1/1/2000,1/1/2001,4/13/2001,1,",
            "all",
        ),
        (b"birth", b"born", "Add a 'birth' column"),
    ],
)
def test_wrong_dates_are_named(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_cohort(Table(load(saved(DATES.replace(old, new)))))


def test_a_workbook_with_several_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        samples.survey().to_excel(book, sheet_name="men", index=False)
        samples.survey().head(3).to_excel(book, sheet_name="women", index=False)
    with pytest.raises(InputError, match=r"\['men', 'women'\].*--sheet"):
        load(tmp_path / "c.xlsx")
    assert len(load(tmp_path / "c.xlsx", sheet="women")) == 3


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        pd.DataFrame({"column": ["n", "cases"]}).to_excel(book, sheet_name="Read me")
        samples.survey().to_excel(book, sheet_name="men", index=False)
    assert load(tmp_path / "c.xlsx")["cases"].equals(
        samples.survey()["cases"].set_axis(range(2, 13))
    )


def test_an_accent_is_the_same_however_it_is_stored():
    table = Table(pd.DataFrame({"sex": ["m\u00e2le", "ma\u0302le", "f"]}))
    assert table.levels("sex")[1] == ("f", "m\u00e2le")


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("place", range(4))
def test_a_quoted_note_may_span_lines(saved, separator, place):
    note = 'seen, well\nno meds; no pain, "no" falls, walks 2, drives\n\nBP 120, 80, 60, 3'
    table = pd.DataFrame({"entry": [50, 60, 70], "exit": [55.5, 61, 80], "dead": [0, 1, 1]})
    table.insert(place, "the\nnotes", ["none", note, note])
    read = load(saved(table.to_csv(sep=separator, index=False).encode()))
    assert read.to_dict("list") == table.to_dict("list")
    assert list(read.index) == [3, 4, 8]


@pytest.mark.parametrize(
    "rows",
    [
        b'1,0,"\n2,1,"\n',
        b'1,0,"a\n2,1,b\n',
        b'1,0,"a\n2,1\n3,1,5" tall\n',
        b'"1,0,a\n2,1,b"\n',
    ],
)
def test_stray_quotation_marks_swallow_no_rows(saved, rows):
    with pytest.raises(InputError, match="quotation mark in line 3"):
        load(saved(b"exit,dead,note\n9,1,a\n" + rows))


def test_quoted_text_in_a_long_file(saved):
    table = pd.DataFrame({"exit": range(40_000), "note": ['a, "b"\nc', "d", "", "e,"] * 10_000})
    read = load(saved(table.to_csv(index=False).encode()))
    assert read.fillna("").to_dict("list") == table.to_dict("list")
    assert read.index[-1] == 50_001


def test_a_quotation_mark_within_a_field_is_text(saved):
    table = load(saved(b'exit,height\n1,5\'11"\n2, "6, 1"\n3,6\'2"\n'))
    assert table["height"].to_dict() == {2: "5'11\"", 3: "6, 1", 4: "6'2\""}


def test_row_names_without_quotation_marks_are_pointed_out(saved):
    with pytest.warns(SymidmWarning, match="a row's name"):
        assert load(saved(b"exit dead\n1 70 0\n2 80 1\n3 90 1\n"))["exit"].tolist() == [70, 80, 90]
    with pytest.raises(InputError, match="more fields than its header"):
        load(saved(b"exit,dead\n70,5,0\n80,5,1\n90,5,1\n"))


def test_separators_at_the_end_of_rows_add_nothing(saved):
    table = load(saved(b"exit,dead\n1,0,\n2,1,, \n3,1\n"))
    assert table.to_dict("list") == {"exit": [1, 2, 3], "dead": [0, 1, 1]}


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", " .", ",,"])
@pytest.mark.parametrize("late", [0, 3000])
def test_codes_that_are_equal_as_numbers_stay_apart(saved, separator, mark, late):
    codes = ["250.1", "250.01"] * late + ["250.1", "250.10", "250.01", "250", "NA"]
    table = pd.DataFrame({"exit": "70.50", "icd": codes, "dose": "1.50"})
    text = table.map(lambda cell: cell.replace(".", mark)).to_csv(sep=separator, index=False)
    read = Table(load(saved(text.encode())).iloc[:-1])
    assert read.levels("icd")[1] == ("250", "250.01", "250.1", "250.10")
    assert read.numbers("icd")[-4:].tolist() == [250.1, 250.1, 250.01, 250]
    assert (read.column("exit").iloc[0], read.column("dose").iloc[0]) == (70.5, 1.5)


def test_a_recoding_finds_a_whole_number_in_any_spelling(saved):
    table = load(saved(b"exit,status\n1,1\n2,1.0\n3,2\n"), recode={"status": {1: "no", 2: "yes"}})
    assert Table(table).indicator("status").tolist() == [False, False, True]


def test_footnotes_are_left_out_aloud(saved):
    with pytest.warns(SymidmWarning, match="from line 5 on, 'Source: the office'"):
        table = load(saved(b"age,rate\n80,0.1\n85 and over,\n\nSource: the office,\np = early,\n"))
    assert table["age"].tolist() == ["80", "85 and over"]


def test_in_a_wide_table_text_is_converted_when_it_is_used(saved):
    header = "exit;count;" + ";".join(f"v{at}" for at in range(200))
    table = load(saved(f"{header}\n1.000,5;1.250{';1.234,5' * 200}\n".encode()))
    assert table.iloc[0, :3].tolist() == [1000.5, 1250, "1.234,5"]
    assert Table(table).numbers("v7").tolist() == [1234.5]


def test_codes_in_rows_that_are_all_short(saved):
    with pytest.warns(SymidmWarning, match="2 rows with fewer fields"):
        table = load(saved(b"exit,icd,note\n1,250.1\n2,250.10\n"))
    assert table["icd"].tolist() == ["250.1", "250.10"]


def test_a_tilde_is_the_home_folder(saved, tmp_path, monkeypatch):
    saved(b"exit,dead\n1,0\n")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert load("~/c.csv")["exit"].tolist() == [1]
    with pytest.raises(InputError, match="no such file"):
        load("~$c.xlsx")


def test_slow_reading_shows_progress(monkeypatch, capsys):
    monkeypatch.setenv("SYMIDM_PROGRESS", "1")
    monkeypatch.setattr("symidm.symbolic.progress.PATIENCE", 0)

    def once_shown(content, request):
        shown, end = "", time.monotonic() + 20
        while "Reading mgus2.csv" not in shown:
            assert time.monotonic() < end
            shown += capsys.readouterr().err
        return content

    monkeypatch.setattr("symidm.reading.load.unpacked", once_shown)
    assert len(load("mgus2")) == 1384
