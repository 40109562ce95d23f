"""Each kind of table, saved in each way that people save it, gives the clean table's result."""

import gzip
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import symidm
from symidm import SymidmWarning, load

import samples
from commands import run, strict

pytestmark = pytest.mark.filterwarnings("ignore:'exit' equals 'entry'")


def fitted(fit):
    return [fit.loglik, *fit.parameters["estimate"]]


def cohort_result(table):
    return fitted(symidm.fit_trv(table, strata="sex"))


KINDS = {
    "cohort": (samples.cohort, cohort_result),
    "register": (samples.register, cohort_result),
    "survey": (
        samples.survey,
        lambda table: fitted(symidm.fit_prevalence(table, symidm.load_model("duration"))),
    ),
    "lexis": (
        samples.lexis,
        lambda table: list(symidm.project(table, [65, 75], years=2005).table["prevalence"]),
    ),
}


@cache
def clean_result(kind):
    make, result = KINDS[kind]
    return result(make())


def text(encoding="utf-8", edit=lambda content: content, header=str, **options):
    def write(table, path):
        content = table.rename(columns=header).to_csv(**{"index": False} | options)
        path.write_bytes(edit(content).encode(encoding))

    return write


def with_empty_rows(content, separator=","):
    lines = content.splitlines()
    blank = separator * lines[0].count(separator)
    return "\n".join(["", *lines[:3], "", blank, *lines[3:], blank, "", ""])


def as_xport(table, path):
    dates = {name: table[name].dt.strftime("%d%b%Y") for name in table.select_dtypes("datetime")}
    names = {name: f"v{i}" for i, name in enumerate(table)}  # version 5 allows eight letters
    pyreadstat.write_xport(table.assign(**dates).rename(columns=names), path, file_format_version=5)
    return {short: name for name, short in names.items()}


FORMS = {
    "utf-8 with a mark": text("utf-8-sig"),
    "utf-16": text("utf-16", sep="\t"),
    "utf-16 without a mark": text("utf-16-be"),
    "windows newlines": text(lineterminator="\r\n"),
    "old mac newlines": text(lineterminator="\r"),
    "semicolons and decimal commas": text(sep=";", decimal=","),
    "commas and quoted decimal commas": text(decimal=","),
    "tabs and decimal commas": text(sep="\t", decimal=","),
    "spaces": text(sep=" ", na_rep="."),
    "all quoted": text(quoting=1),
    "row names": text(index=True),
    "excel's separator line": text(edit=lambda content: "sep=|\n" + content, sep="|"),
    "title rows": text(edit=lambda content: "Our study, 2001\nExported by age\n\n" + content),
    "empty rows": text(edit=with_empty_rows),
    "capitals": text(header=str.upper),
    "spaces in headers": text(header=lambda name: f" {name.replace('_', ' ').title()} "),
    "NA": text(na_rep="NA"),
    "a point for missing": text(na_rep="."),
    "day first": text(date_format="%d.%m.%Y", sep=";", decimal=","),
    "month first": text(date_format="%m/%d/%Y"),
    "gzip": lambda table, path: path.write_bytes(gzip.compress(table.to_csv().encode())),
    "xlsx": lambda table, path: table.to_excel(path.open("wb"), index=False, startrow=2),
    "stata": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old stata": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sas": as_xport,
    "parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.slow_unless("cohort", ".*-(xlsx|stata)$")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_form_gives_the_clean_result(tmp_path, kind, form):
    make, result = KINDS[kind]
    with warnings.catch_warnings(action="ignore"):
        names = FORMS[form](make(), tmp_path / "table")
    table = load(tmp_path / "table").rename(columns=names if isinstance(names, dict) else {})
    np.testing.assert_allclose(result(table), clean_result(kind), rtol=1e-9)


@pytest.mark.parametrize("codes", [("no", "yes"), ("FALSE", "TRUE"), (False, True), ("N", " y")])
def test_ways_to_write_dead(tmp_path, codes):
    table = samples.cohort()
    table["dead"] = table["dead"].map(dict(enumerate(codes)))
    table.to_csv(tmp_path / "c.csv")
    for source in (table, load(tmp_path / "c.csv")):
        assert cohort_result(source) == pytest.approx(clean_result("cohort"))


@pytest.mark.parametrize(
    ("encoding", "labels", "guessed"),
    [
        ("cp1252", ("féminin", "mâle"), True),
        ("cp1251", ("женский", "мужской"), True),
        ("cp1250", ("żeńska", "męska"), False),
    ],
)
def test_a_code_page_is_guessed_aloud_or_named(tmp_path, encoding, labels, guessed):
    table = samples.cohort()
    table["sex"] = table["sex"].map(dict(zip("FM", labels, strict=True)))
    table.to_csv(tmp_path / "c.csv", encoding=encoding)
    with pytest.warns(SymidmWarning, match="not UTF-8.*--encoding"):
        assert (set(load(tmp_path / "c.csv")["sex"]) == set(labels)) == guessed
    record = strict(
        run(
            "fit", "trv", tmp_path / "c.csv", "--strata=sex", "--encoding", encoding, "--json"
        ).stdout
    )
    assert record["loglik"] == pytest.approx(clean_result("cohort")[0])
    assert {f"beta[{label}]" for label in labels} < set(record["parameters"])


def test_a_dataframe_of_text_gets_the_same_reading():
    table = samples.cohort().astype(object).map(lambda cell: str(cell).replace(".", ","))
    assert cohort_result(table) == pytest.approx(clean_result("cohort"))


def test_stata_labels_become_levels(tmp_path):
    table = samples.cohort()
    table["sex"] = pd.Categorical(table["sex"])
    table["dead"] = pd.Categorical.from_codes(table["dead"], ["alive", "dead"])
    table.to_stata(tmp_path / "c.dta")
    assert cohort_result(load(tmp_path / "c.dta")) == pytest.approx(clean_result("cohort"))


MODEL = """# Sterblichkeit für Männer
[rates]
incidence = "0.01"
mortality_well = "0.02"
mortality_ill = "`größer` * mortality_well"
[parameters]
"größer" = 2.0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_model_file_in_each_form(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_text(MODEL, encoding, newline=newline)
    command = "project", "--model", tmp_path / "m.toml", "--ages=10", "--set=größer=3", "--json"
    record = strict(run(*command).stdout)
    assert record["rows"][0]["odds"] == pytest.approx(0.01 / 0.03 * -np.expm1(-0.3))
    assert len(record["warnings"]) == (encoding == "cp1252")
    assert not strict(run(*command, "--encoding", encoding).stdout)["warnings"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.0", "2,0", "decimal points"),
        ('"0.01"', '"0,01"', "0,01"),
        ('"0.02"', "“0.02”", "quotes"),
    ],
)
def test_a_model_file_in_local_spelling_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "m.toml").write_text(MODEL.replace(old, new), "utf-8")
    with pytest.raises(symidm.InputError, match=cause):
        symidm.load_model(tmp_path / "m.toml")
