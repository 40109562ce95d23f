"""Following the advice in a message, as it is printed, leads to the clean table's result."""

import ast
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning

import samples
from commands import run, strict

PEOPLE = samples.cohort().iloc[::4]
DATED = samples.register().iloc[::4]
PATIENTS = PEOPLE.drop(columns="onset")
AGES = np.arange(0, 110, 5)
LIFE = pd.concat(
    pd.DataFrame({"age": AGES, "sex": sex, "rate": level * np.exp(-10 + 0.085 * AGES.clip(0, 85))})
    for sex, level in (("M", 1.2), ("F", 0.8))
)
LEXIS = samples.lexis()
COUNTS = pd.DataFrame({"age": range(60, 80), "population": np.arange(900, 700, -10)})
KNOWN = pd.DataFrame({"age": range(0, 91, 10), "year": 2001, "prevalence": np.arange(10) / 50})
SECOND = ((PEOPLE["onset"] + PEOPLE["exit"]) / 2).where(PEOPLE.index % 8 == 0)
STAGES = np.resize(["1", "2", "3", "X"], len(PEOPLE))
FLAG = re.compile(
    r"""--(column|recode|weights|sex|sheet|decimal|date-order) ((?:"[^"]*"|'[^']*'|\S)+)"""
)

TRV, EXCESS = "fit trv {main}", "fit excess {main} --clock age --life-table {side}"
POPULATION = "project --model duration --year 100 --population {side}"
INITIAL = "project --lexis {main} --year 2005 --ages 70 --initial {side}"
STANDARD = "partition --lexis {main} --years 2004 --no-intervals --standard {side}"


def coded(table, name, *codes):
    return table.assign(**{name: table[name].map(dict(codes))})


def renamed(table, **names):
    return table.rename(columns=names)


# The command, its clean tables, their spoilt forms, and what the user puts for NAME, in turn.
CASES = {
    "a column": (TRV, [PEOPLE], [renamed(PEOPLE, exit="age at end")], ["age at end"]),
    "dead as 1 and 2": (TRV, [PEOPLE], [coded(PEOPLE, "dead", (0, 1), (1, 2))], []),
    "dead by cause": (
        TRV,
        [PEOPLE],
        [PEOPLE.assign(dead=PEOPLE["dead"] * np.resize([1, 2], len(PEOPLE)))],
        [],
    ),
    "dead in words, in a column of another name": (
        TRV,
        [PEOPLE],
        [renamed(coded(PEOPLE, "dead", (0, "alive"), (1, "passed on")), dead="vital status")],
        ["vital status"],
    ),
    "dead with a comma and a colon": (
        TRV,
        [PEOPLE],
        [coded(PEOPLE, "dead", (0, "alive"), (1, "2: gone, it's said"))],
        [],
    ),
    "dead with a shell's signs": (
        TRV,
        [PEOPLE],
        [coded(PEOPLE, "dead", (0, "alive"), (1, '"gone" $x!'))],
        [],
    ),
    "alive in words": (TRV, [PEOPLE], [coded(PEOPLE, "dead", (0, "not yet"), (1, "dead"))], []),
    "never ill as 999": (TRV, [PEOPLE], [PEOPLE.fillna({"onset": 999})], []),
    "never ill as 0": (TRV, [PEOPLE], [PEOPLE.fillna({"onset": 0})], []),
    "never ill as -9": (TRV, [PEOPLE], [PEOPLE.fillna({"onset": -9})], []),
    "never ill as an early date": (
        TRV,
        [DATED],
        [DATED.fillna({"onset": pd.Timestamp("1800-01-01")})],
        [],
    ),
    "never ill as the last date": (
        TRV,
        [DATED],
        [DATED.astype({"onset": str}).where(DATED.notna(), "9999-12-31")],
        [],
    ),
    "a later onset": (
        TRV + " --later-onset second",
        [PEOPLE.assign(second=SECOND)],
        [PEOPLE.assign(relapse=SECOND)],
        ["relapse"],
    ),
    "body weight": (TRV, [PEOPLE], [PEOPLE.assign(Weight=60 + PEOPLE.index % 40)], []),
    "body weight with blanks": (TRV, [PEOPLE], [PEOPLE.assign(weight=PEOPLE["onset"])], []),
    "levels in two cases": (
        TRV + " --strata sex",
        [PEOPLE],
        [PEOPLE.assign(sex=PEOPLE["sex"].where(PEOPLE.index % 3 > 0, PEOPLE["sex"].str.lower()))],
        [],
    ),
    "a life table's rate": (EXCESS, [PATIENTS, LIFE], [PATIENTS, renamed(LIFE, rate="v")], ["v"]),
    "a life table's names and codes": (
        EXCESS,
        [PATIENTS, LIFE],
        [PATIENTS, renamed(coded(LIFE, "sex", ("M", 0), ("F", 1)), rate="haz", age="x")],
        ["haz", "x"],
    ),
    "the patients' sexes": (
        EXCESS,
        [PATIENTS, LIFE],
        [coded(PATIENTS, "sex", ("M", 1), ("F", 2)), LIFE],
        [],
    ),
    "sexes coded in two ways": (
        EXCESS,
        [PATIENTS, LIFE],
        [coded(PATIENTS, "sex", ("M", 1), ("F", 2)), coded(LIFE, "sex", ("M", 0), ("F", 1))],
        [],
    ),
    "patients older than the table": (
        EXCESS,
        [PATIENTS, LIFE],
        [PATIENTS, LIFE.query("age <= 85")],
        [],
    ),
    "patients without a sex": (
        EXCESS,
        [PATIENTS.assign(sex="M"), LIFE],
        [PATIENTS.drop(columns="sex"), LIFE],
        [],
    ),
    "a column that splits the table": (
        EXCESS,
        [PATIENTS, LIFE],
        [renamed(PATIENTS, sex="county"), renamed(LIFE, sex="region")],
        ["county"],
    ),
    "a population": (POPULATION, [None, COUNTS], [None, renamed(COUNTS, population="N")], ["N"]),
    "a known prevalence": (INITIAL, [LEXIS, KNOWN], [LEXIS, renamed(KNOWN, age="x")], ["x"]),
    "one name in two tables": (
        STANDARD,
        [LEXIS, renamed(COUNTS, population="weight")],
        [renamed(LEXIS, age="A"), renamed(COUNTS, age="from", population="weight")],
        ["A", "from"],
    ),
}


def command_for(folder, line, tables):
    paths = {role: folder / f"{role}.csv" for role in ("main", "side")}
    for table, path in zip(tables, paths.values(), strict=False):
        if table is not None:
            table.to_csv(path, index=False)
    return [*(word.format(**paths) for word in line.split()), "--json"]


def numbers(result):
    record = strict(result.stdout)
    return record.get("loglik") or [row["prevalence"] for row in record["rows"]]


@pytest.mark.parametrize("case", CASES)
def test_advice_on_the_command_line(tmp_path, case):
    line, clean, spoilt, names = CASES[case]
    expected = run(*command_for(tmp_path, line, clean))
    command, names, steps = command_for(tmp_path, line, spoilt), iter(names), 0
    while (result := run(*command)).stderr != expected.stderr:
        advice = FLAG.search(result.stderr)
        assert advice, result.stderr
        assert steps < 4, result.stderr
        flag, value = shlex.split(advice[0].rstrip(",."))
        command += [flag, value.replace("NAME", next(names)) if "NAME" in value else value]
        steps += 1
    assert steps
    assert numbers(result) == pytest.approx(numbers(expected), rel=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][0].startswith("fit")])
def test_advice_in_python(case):
    line, clean, spoilt, names = CASES[case]

    def fit(data, life_table=None, **settings):
        with warnings.catch_warnings(action="error", category=SymidmWarning):
            if life_table is None:
                settings |= {"strata": "sex"} if "strata" in line else {}
                return symidm.fit_trv(data, later_onsets=re.findall("second", line), **settings)
            return symidm.fit_excess(data, life_table=life_table, clock="age", **settings)

    tables, settings = dict(zip(("data", "life_table"), spoilt, strict=False)), {"columns": {}}
    names = iter(names)
    for step in range(4):
        try:
            result = fit(**tables, **settings)
            break
        except (InputError, SymidmWarning) as refusal:
            message = str(refusal)
        advice = re.search(
            r"load\((\w+), (\w+)=(.*?)\)|(columns)=(\{.*?\})|(weights)=('\w+')", message
        )
        assert advice, message
        assert step < 3, message
        *table, argument, text = filter(None, advice.groups())
        value = ast.literal_eval(text.replace("NAME", next(names)) if "NAME" in text else text)
        if table:
            tables[table[0]] = symidm.load(tables[table[0]], **{argument: value})
        else:
            settings[argument] = settings["columns"] | value if argument == "columns" else value
    assert step
    assert result.loglik == pytest.approx(fit(*clean).loglik, rel=1e-9)


def with_a_decimal_comma(path):
    table = PEOPLE.assign(dose=PEOPLE["sex"].map({"F": "1,250", "M": "2,500"}))
    table.to_csv(path, index=False)


def with_unclear_dates(path):
    birth = pd.Series(pd.Timestamp("1900-02-01"), PEOPLE.index)
    times = {name: PEOPLE[name] + 1900 + 31 / 365.25 for name in ("entry", "onset", "exit")}
    PEOPLE.assign(birth=birth, dose=PEOPLE["sex"], **times).to_csv(path, date_format="%d/%m/%Y")


def with_two_sheets(path):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as book:
        for name, rows in (("all of them", len(PEOPLE)), ("some", 50)):
            PEOPLE.assign(dose=PEOPLE["sex"]).head(rows).to_excel(book, sheet_name=name)


def with_an_incomplete_row(path):
    pd.concat([PEOPLE.assign(dose=PEOPLE["sex"]), PEOPLE.head(1)]).to_csv(path)


@pytest.mark.parametrize(
    "write", [with_a_decimal_comma, with_unclear_dates, with_two_sheets, with_an_incomplete_row]
)
def test_advice_on_a_file(tmp_path, write):
    write(tmp_path / "table")
    command = "fit", "trv", tmp_path / "table", "--covariates=dose", "--json"
    advice = re.search(f"--drop-missing|{FLAG.pattern}", run(*command).stderr)[0]
    expected = symidm.fit_trv(PEOPLE, covariates="sex").loglik
    assert numbers(run(*command, *shlex.split(advice))) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["stage", "tumour stage"])
def test_advice_to_take_numbers_for_levels(name):
    table = PEOPLE.assign(**{name: STAGES})
    with pytest.raises(InputError, match="is not a number") as refusal:
        symidm.fit_trv(table, covariates=f"`{name}`")
    assert "without a unit" not in str(refusal.value)
    advised = symidm.fit_trv(table, covariates=re.search(r"C\(.*\)", str(refusal.value))[0])
    in_words = PEOPLE.assign(stage=np.char.add("stage ", STAGES))
    assert advised.loglik == pytest.approx(symidm.fit_trv(in_words, covariates="stage").loglik)


def test_a_prediction_gets_no_advice_to_change_the_formula():
    fit = symidm.fit_trv(PEOPLE.assign(male=PEOPLE["sex"].eq("M") * 1), covariates="male")
    with pytest.raises(InputError, match=r"took it for a number\. Correct those cells\.$"):
        fit.residual_life([70], at={"male": "yes"})


@pytest.mark.parametrize(
    ("patients", "life", "recoding"),
    [
        ((1, 2), (1, 2), "sex=1:male,2:female"),
        ("MF", (1, 2), "sex=1:M,2:F"),
        ((0, 1), (1, 2), "sex=0:1,1:2"),
        ((2, 1), (1, 2), "sex=1:2,2:1"),
    ],
)
def test_a_recoding_reaches_the_tables_that_it_is_meant_for(tmp_path, patients, life, recoding):
    expected = run(*command_for(tmp_path, EXCESS, [PATIENTS, LIFE]))
    pairs = (PATIENTS, patients), (LIFE, life)
    tables = [coded(table, "sex", *zip("MF", codes, strict=True)) for table, codes in pairs]
    result = run(*command_for(tmp_path, EXCESS, tables), "--recode", recoding)
    assert numbers(result) == numbers(expected)


@pytest.mark.parametrize(
    "option", ["--recode=sex=7:male", "--recode=age=a:1", "--column=rate=v", "--column=onest=exit"]
)
def test_an_option_that_fits_no_table_is_refused(tmp_path, option):
    result = run(*command_for(tmp_path, EXCESS, [PATIENTS, LIFE]), option)
    assert (result.exit_code, "Cannot" in result.stderr) == (2, True)


def test_a_sex_is_picked_by_a_column_of_any_name(tmp_path):
    men, line = LEXIS, "project --lexis {main} --ages 70 --year 2005"
    expected = run(*command_for(tmp_path, line, [men]))
    both = pd.concat([men.assign(gender=1), men.assign(gender=2, new_cases=1)])
    command = *command_for(tmp_path, line, [both]), "--sex=male", "--column=sex=gender"
    advice = FLAG.search(run(*command).stderr)[0]
    assert numbers(run(*command, *shlex.split(advice))) == numbers(expected)


MODEL = """[rates]
incidence = "0.002"
mortality_well = "deaths"
mortality_ill = "2*deaths"
[tables.deaths]
file = "table"
"""


def in_two_sheets(path):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as book:
        LIFE.to_excel(book, sheet_name="all ages", index=False)
        LIFE.head(3).to_excel(book, sheet_name="the young", index=False)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: renamed(LIFE, age="x").to_csv(path, index=False),
        lambda path: coded(LIFE, "sex", ("M", 1), ("F", 2)).to_csv(path, index=False),
        in_two_sheets,
    ],
)
def test_advice_on_a_models_table(tmp_path, write):
    (model := tmp_path / "model.toml").write_text(MODEL)
    command = "project", "--model", model, "--ages=70", "--sex=male", "--json"
    LIFE.to_csv(tmp_path / "table", index=False)
    expected = numbers(run(*command))
    write(tmp_path / "table")
    message = run(*command).stderr
    assert not FLAG.search(message)
    model.write_text(MODEL + re.search(r"(\w+ = .*) beside", message)[1].replace("NAME", "x"))
    assert numbers(run(*command)) == pytest.approx(expected, rel=1e-12)
