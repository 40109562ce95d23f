"""The files of Stata, SAS, SPSS and R give the table that was saved."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from symidm import InputError, SymidmWarning, load
from symidm.numeric.tables.cells import as_typed
from symidm.numeric.tables.cohort import read_cohort
from symidm.numeric.tables.table import Table

DAYS = pd.to_datetime(["1886-05-13", "1964-01-02", None])
PLACES = ["Łódzkie", "Śląskie", "Lubuskie"]
WRITERS = {"stata": pyreadstat.write_dta, "spss": pyreadstat.write_sav}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def days_of(column):
    return column.dt.strftime("%Y-%m-%d").fillna("").tolist()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_keeps_a_last_row_with_blank_text(path, version):
    table = pd.DataFrame({"exit": [70.5, 0, 80], "cause": ["an infarct of the heart", "", ""]})
    pyreadstat.write_xport(table, path, file_format_version=version)
    assert load(path).to_dict("list") == table.to_dict("list")


def test_a_transport_file_with_two_data_sets(path):
    contents = []
    for name, rows in (("MEN", 3), ("WOMEN", 5)):
        table = pd.DataFrame({"n": np.arange(rows) + 1.0})
        pyreadstat.write_xport(table, path, table_name=name, file_format_version=5)
        contents.append(path.read_bytes())
    path.write_bytes(contents[0] + contents[1][240:])
    with pytest.raises(InputError, match=r"\['MEN', 'WOMEN'\].*--sheet MEN"):
        load(path)
    assert load(path, sheet="MEN")["n"].tolist() == [1, 2, 3]
    assert load(path, sheet="WOMEN")["n"].tolist() == [1, 2, 3, 4, 5]


def test_a_transport_file_that_was_cut_short(path):
    pyreadstat.write_xport(pd.DataFrame({"n": np.arange(50.0)}), path, file_format_version=5)
    path.write_bytes(path.read_bytes()[:-96])
    with pytest.warns(SymidmWarning, match="cut short"):
        load(path)


@pytest.mark.parametrize(
    ("write", "form", "origin", "unit"),
    [
        *((pyreadstat.write_xport, f, "1960", "D") for f in ("DATE9.", "DDMMYYP10.", "E8601DA.")),
        *((pyreadstat.write_xport, f, "1960", "s") for f in ("DATETIME20.", "E8601DT19.")),
        *((pyreadstat.write_dta, f, "1960", "D") for f in ("%td", "%tdCCYY-NN-DD", "%d", "%-td")),
        (pyreadstat.write_dta, "%tc", "1960", "ms"),
        *((pyreadstat.write_sav, f, "1582-10-14", "s") for f in ("EDATE10", "DATETIME20")),
    ],
)
def test_a_number_with_the_format_of_a_date(path, write, form, origin, unit):
    elapsed = (DAYS.to_numpy("M8[ms]") - np.datetime64(origin)) / np.timedelta64(1, unit)
    write(pd.DataFrame({"birth": elapsed, "n": 1.0}), path, variable_format={"birth": form})
    assert days_of(load(path)["birth"]) == ["1886-05-13", "1964-01-02", ""]


@pytest.mark.parametrize("unit", ["tw", "tm", "tq", "th"])
def test_statas_longer_units_agree_with_pandas(path, unit):
    pd.DataFrame({"birth": DAYS}).to_stata(path, convert_dates={"birth": unit})
    assert days_of(load(path)["birth"]) == days_of(pd.read_stata(path)["birth"])


def test_a_stata_year_is_a_year(path):
    pyreadstat.write_dta(pd.DataFrame({"year": [2000.0]}), path, variable_format={"year": "%ty"})
    assert Table(load(path)).numbers("year").tolist() == [2000]


def test_days_without_a_format_are_pointed_out(path):
    table = pd.DataFrame({"birth": [-21054.0, -14935], "entry": 2687.0, "exit": 9267.0, "dead": 1})
    pyreadstat.write_xport(table, path)
    (warning,) = read_cohort(Table(load(path)), needs_onset=False).warnings
    assert "count of days must be formatted as a date" in warning


@pytest.mark.parametrize("package", WRITERS)
@pytest.mark.parametrize("name", ["dead", "status"])
@pytest.mark.parametrize(
    ("labels", "dead"),
    [
        ({0: "Censored", 1: "Event"}, [False, True]),
        ({0: "In follow-up", 1: "Exitus"}, [False, True]),
        ({0: "Dead", 1: "Alive"}, [True, False]),
        ({1: "Alive", 2: "Dead"}, [False, True]),
        ({0: "Died of cancer", 1: "Still here"}, None),
        ({0: "Exitus", 1: "Alive"}, None),
        ({1: "In follow-up", 2: "Exitus"}, None),
    ],
)
def test_labels_of_dead(path, package, name, labels, dead):
    WRITERS[package](pd.DataFrame({name: [*labels]}), path, variable_value_labels={name: labels})
    if dead is None:
        with pytest.raises(InputError, match="--recode"):
            Table(load(path), {"dead": name}).indicator("dead")
    else:
        assert Table(load(path), {"dead": name}).indicator("dead").tolist() == dead
    if name == "dead" and dead == [False, True] and 0 in labels:
        assert load(path)["dead"].tolist() == [0, 1]
    for old in (labels, labels.values()):
        recoded = load(path, recode={name: dict(zip(old, ["yes", "no"], strict=True))})
        assert Table(recoded).indicator(name).tolist() == [True, False]


@pytest.mark.parametrize("package", WRITERS)
def test_labels_become_levels_in_the_order_of_their_codes(path, package):
    table = pd.DataFrame({"stage": [3, 1, 2], "age": [2, 1, 3], "bmi": [25, 30, 99]})
    labels = {
        "stage": {1: "local", 2: "in nodes", 3: "distant"},
        "age": {1: "0-4", 2: "5-9", 3: "10-14"},
        "bmi": {99: "or more"},
    }
    WRITERS[package](table, path, variable_value_labels=labels)
    read = Table(load(path))
    assert read.levels("stage")[1] == ("local", "in nodes", "distant")
    assert read.column("age").tolist() == ["5-9", "0-4", "10-14"]
    assert read.numbers("bmi").tolist() == [25, 30, 99]


def test_what_spss_calls_missing_is_missing(path):
    table = pd.DataFrame({"onset": [60.5, 999]})
    pyreadstat.write_sav(table, path, missing_ranges={"onset": [999]}, compress=True)
    np.testing.assert_array_equal(load(path)["onset"], [60.5, np.nan])


@pytest.mark.parametrize("version", [114, 117])
def test_a_code_page_in_an_old_stata_file(path, version):
    as_bytes = [place.encode("cp1250").decode("latin-1") for place in PLACES]
    table = pd.DataFrame({"text": as_bytes, "label": pd.Categorical(as_bytes)})
    table.to_stata(path, version=version, write_index=False)
    assert load(path, encoding="cp1250").to_dict("list") == {"text": PLACES, "label": PLACES}
    with pytest.warns(SymidmWarning, match="not UTF-8.*--encoding"):
        load(path)
    with pytest.raises(InputError, match="no encoding 'cp9'"):
        load(path, encoding="cp9")


@pytest.mark.parametrize("write", [*WRITERS.values(), pyreadstat.write_xport])
@pytest.mark.parametrize("encoding", [None, "cp1250"])
def test_utf8_stays_utf8_whatever_another_table_needs(path, write, encoding):
    write(pd.DataFrame({"region": PLACES}), path)
    assert load(path, encoding=encoding)["region"].tolist() == PLACES


@pytest.mark.parametrize("version", [117, 118, 119])
def test_statas_long_strings(path, version):
    table = pd.DataFrame({"note": ["a" * 3000, "", "b"], "n": [1, 2, 3]})
    table.to_stata(path, version=version, convert_strl=["note"], write_index=False)
    assert load(path).to_dict("list") == table.to_dict("list")


def test_a_stata_file_that_only_pandas_reads(path, monkeypatch):
    def refuse(*_, **__):
        raise pyreadstat.ReadstatError("This version of the file format is not supported")

    table = pd.DataFrame({"sex": [2, 1, None], "bmi": [25, 30, 99], "birth": DAYS})
    table.to_stata(path, value_labels={"sex": {1: "man", 2: "woman"}, "bmi": {99: "or more"}})
    expected = load(path)
    monkeypatch.setattr(pyreadstat, "read_dta", refuse)
    assert load(path).to_csv() == expected.to_csv()


def test_codes_stored_as_text_keep_their_spelling(path):
    table = pd.DataFrame({"icd": ["250.1", "250.10", "250.01"], "dose": ["1.50", "2", "2"]})
    table.to_stata(path, write_index=False)
    assert load(path).to_dict("list") == {"icd": [*table["icd"]], "dose": [1.5, 2, 2]}


def test_single_precision_gives_the_decimals_that_were_typed(path):
    pd.DataFrame({"exit": np.float32([65.1, 0.000122, np.nan])}).to_stata(path)
    np.testing.assert_array_equal(load(path)["exit"], [65.1, 0.000122, np.nan])
    random = np.random.default_rng(0)
    single = np.float32(np.append(10 ** random.uniform(-9, 6, 5000), random.random(5000).round(4)))
    assert as_typed(single).tolist() == [float(str(value)) for value in single]


R_FILES = """
d <- data.frame(
  exit = c(70.5, NA, 80), n = c(1L, NA, 3L), dead = c(TRUE, FALSE, TRUE), ill = c(TRUE, NA, FALSE),
  stage = factor(c("low", NA, "high"), c("low", "high", "unused")), note = c("\\u0141", NA, "b"),
  birth = as.Date(c("1886-05-13", "1964-01-02", NA)), row.names = c("x", "y", "z"))
d$seen <- as.POSIXct(c("1886-05-13", "1964-01-02", NA), tz = "UTC")
d$sex <- structure(c(2, 1, 2), labels = c(man = 1, woman = 2), class = "haven_labelled")
d$pair <- cbind(1:3, 4:6)
class(d) <- c("tbl_df", "tbl", "data.frame")
saveRDS(d, "gzip.rds"); saveRDS(d, "xz.rds", compress = "xz"); saveRDS(d, "old.rds", version = 2)
saveRDS(d, "ascii.rds", ascii = TRUE, compress = FALSE)
other <- 1:3; save(d, other, file = "one.rda", compress = "bzip2")
first <- data.frame(a = 1); save(d, first, file = "two.rda"); saveRDS(other, "vector.rds")
plain <- data.frame(exit = c(70.5, 60, 80), site = c("South Bay", 'a,"b" c', NA))[c(3, 1, 2), ]
for (sep in c(" ", "\\t", ",", ";")) write.table(plain, paste0("t", utf8ToInt(sep)), sep = sep)
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(R_FILES)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True, timeout=60)
    return folder


@pytest.mark.parametrize("name", ["gzip.rds", "xz.rds", "old.rds", "ascii.rds", "one.rda"])
def test_a_data_frame_of_r(from_r, name):
    with warnings.catch_warnings(action="error"):
        table = load(from_r / name)
        np.testing.assert_array_equal(table["exit"].to_numpy() * 2, [141, np.nan, 160])
    np.testing.assert_array_equal(table[["n", "ill"]].T, [[1, np.nan, 3], [1, np.nan, 0]])
    assert table["dead"].tolist() == [True, False, True]
    assert Table(table.drop(2)).levels("stage")[1] == ("low", "high")
    assert table.loc[2, ["stage", "note"]].isna().all()
    assert (table["note"][1], table["sex"].tolist()) == ("Ł", ["woman", "man", "woman"])
    assert days_of(table["birth"]) == days_of(table["seen"]) == ["1886-05-13", "1964-01-02", ""]


def test_an_r_file_with_two_data_frames_or_none(from_r):
    with pytest.raises(InputError, match=r"\['d', 'first'\].*--sheet d"):
        load(from_r / "two.rda")
    assert load(from_r / "two.rda", sheet="first").to_dict("list") == {"a": [1]}
    with pytest.raises(InputError, match="no data frame"):
        load(from_r / "vector.rds")


@pytest.mark.filterwarnings("ignore:.*a row's name")
@pytest.mark.parametrize("separator", " \t,;")
def test_the_row_names_of_write_table(from_r, separator):
    table = load(from_r / f"t{ord(separator)}")
    assert table["exit"].tolist() == [80, 70.5, 60]
    assert table["site"].tolist()[1:] == ["South Bay", 'a,"b" c']
