"""Life tables and populations as offices give them, from the files to the numbers of cases."""

import numpy as np
import pandas as pd
import pytest

from symidm import (
    InputError,
    RateModel,
    SymidmWarning,
    fit_excess,
    load,
    load_model,
    partition,
    project,
)

import samples
from commands import run, strict

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:'exit' equals")

LEVELS = {"Female": 0.8, "Male": 1.2, "Total": 1.0}


def rate(age, year, sex):
    return np.round(LEVELS[sex] * np.exp(-10 + 0.085 * age - 0.005 * (year - 1950)), 6)


def people(age, year, sex):
    return LEVELS[sex] ** (age / 10) * (3000 - 20 * age - 0.5 * (year - 2000) * age)


def written(path, value, years, missing_from=999):
    lines = [
        "Atlantis, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6",
        "",
        "  Year          Age             Female            Male           Total",
    ]
    for year in years:
        for age in range(111):
            cells = ("." if age >= missing_from else f"{value(age, year, s):.6f}" for s in LEVELS)
            label = "110+" if age == 110 else str(age)
            lines.append(f"  {year}   {label:>10}" + "".join(f"{cell:>18}" for cell in cells))
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def patients():
    ages = samples.cohort().drop(columns="onset")
    birth = np.linspace(1890.1, 1910.1, len(ages))
    return ages.assign(birth=birth, entry=ages["entry"] + birth, exit=ages["exit"] + birth)


def with_hazards(patients, sexes):
    ages = np.floor(patients["exit"] - patients["birth"])
    hazards = list(map(rate, ages, np.floor(patients["exit"]), sexes))
    return fit_excess(patients.assign(population_hazard=hazards)).loglik


def test_each_patient_gets_the_rate_of_their_sex(tmp_path, patients):
    table = written(tmp_path / "Mx_1x1.txt", rate, range(1900, 2021), missing_from=108)
    expected = with_hazards(patients, patients["sex"].map({"F": "Female", "M": "Male"}))
    assert fit_excess(patients, life_table=load(table)).loglik == pytest.approx(expected)
    patients.to_csv(tmp_path / "patients.csv")
    shown = run("fit", "excess", tmp_path / "patients.csv", "--life-table", table, "--json")
    assert strict(shown.stdout)["loglik"] == pytest.approx(expected)
    with pytest.raises(InputError, match="--recode sex=1:male,2:female"):
        fit_excess(patients.assign(sex=1), life_table=load(table))


def test_without_a_sex_the_total_is_used_aloud(tmp_path, patients):
    table = written(tmp_path / "Mx.txt", rate, range(1900, 2021))
    patients = patients.drop(columns="sex")
    with pytest.warns(SymidmWarning, match="total of both sexes"):
        total = fit_excess(patients, life_table=load(table))
    assert total.loglik == pytest.approx(with_hazards(patients, ["Total"] * len(patients)))
    men = fit_excess(patients, life_table=load(table, sex="male"))
    assert men.loglik == pytest.approx(with_hazards(patients, ["Male"] * len(patients)))


@pytest.mark.parametrize(
    ("value", "years", "missing_from", "message"),
    [
        (rate, range(1900, 2021), 95, "no rate at age"),
        (rate, range(1900, 1990), 999, "covers the years 1900 to 1990"),
        (lambda *cell: 1000 * rate(*cell), range(1900, 2021), 999, "not for 1,000"),
        (lambda *cell: rate(*cell) / 365, range(1900, 2021), 999, "not for a day"),
    ],
)
def test_a_table_that_will_not_do(tmp_path, patients, value, years, missing_from, message):
    table = load(written(tmp_path / "Mx.txt", value, years, missing_from))
    with pytest.raises(InputError, match=message):
        fit_excess(patients, life_table=table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")
@pytest.mark.parametrize("sex", [None, "female"])
def test_a_standard_population(tmp_path, sex):
    table = load(written(tmp_path / "Population.txt", people, [2000, 2001]), sex=sex)
    ages = np.arange(111)
    plain = pd.DataFrame({"age": ages, "weight": people(ages, 2001, (sex or "total").title())})
    found = partition(samples.lexis(), years=2004, standard=table, standard_year=2001)
    expected = partition(samples.lexis(), years=2004, standard=plain)
    np.testing.assert_allclose(found.table["estimate"], expected.table["estimate"], atol=1e-12)
    with pytest.raises(InputError, match=r"2000 to 2001.*--standard-year"):
        partition(samples.lexis(), standard=table)


def test_a_population_for_numbers_of_cases(tmp_path):
    table = load(written(tmp_path / "Population.txt", people, [2004, 2005]), sex="male")
    rows = project(load_model("bmi"), population=table).table
    counted = people(np.floor(rows["age"]), np.floor(rows["year"]), "Male")
    assert len(rows) == 222
    np.testing.assert_allclose(rows["cases"], rows["prevalence"] * counted, rtol=1e-6)


FORECAST = """
[tables.deaths]
file = "life.csv"

[tables.onsets]
file = "survey.csv"
estimate = "steady"

[rates]
incidence = "max(onsets, 0) * exp(trend*max(year - 2020, 0))"
mortality = "deaths"
rate_ratio = "ratio"

[parameters]
ratio = 2
trend = 0

[errors]
ratio = [1.8, 2.2]

[scenarios]
falling = { trend = -0.01 }
constant = { trend = 0 }
rising = { trend = 0.01 }
"""


@pytest.fixture
def forecast(tmp_path, monkeypatch):
    """The files of a steady state in both sexes; returns the men's true cases."""
    monkeypatch.chdir(tmp_path)
    bands, ages, rows = [f"{a} to {a + 4}" for a in range(0, 90, 5)], np.arange(90), {}
    for sex in ("Female", "Male"):
        life = pd.DataFrame({"age": ages, "rate": rate(ages, 2020, sex)})
        truth = RateModel({"incidence": "exp(-7 + 0.04*age)", "mortality": life, "rate_ratio": 2})
        population = pd.DataFrame({"age": bands, "year": 2040, "population": 1e5})
        expected = project(truth, population=population)
        survey = pd.DataFrame({"age": bands, "year": 2020, "n": 20_000})
        survey["prevalence"] = expected.table["prevalence"]
        for name, table in {"life": life, "survey": survey, "people": population}.items():
            rows.setdefault(name, []).append(table.assign(sex=sex))
    for name, tables in rows.items():
        pd.concat(tables).to_csv(f"{name}.csv", index=False)
    (tmp_path / "model.toml").write_text(FORECAST)
    return expected.totals["cases"][0]


@pytest.mark.slow
def test_cases_in_2040_from_one_model_file_and_one_command(forecast, tmp_path):
    command = "project", "--model=model.toml", "--initial=survey.csv", "--population=people.csv"
    low, middle, high = strict(run(*command, "--sex=male", "--json").stdout)["totals"]
    assert (middle["scenario"], middle["year"]) == ("constant", 2040)
    assert middle["cases"] == pytest.approx(forecast, rel=0.01)
    assert low["upper"] < middle["lower"] < forecast < middle["upper"] < high["lower"]
    each = run(*command, "--strata=sex", "--scenario=same:trend=0", "--json", "--plot=cases.png")
    women, men, everyone = strict(each.stdout)["totals"]
    assert men == pytest.approx(middle | {"sex": "male", "scenario": "same"})
    assert everyone["cases"] == pytest.approx(women["cases"] + men["cases"])
    assert (tmp_path / "cases.png").stat().st_size
    assert "pick one with --sex" in run(*command).stderr


@pytest.mark.slow
def test_expectancies_from_the_shell(forecast):
    options = "--model=model.toml", "--sex=male", "--year=2020", "--ages=40", "--until=90"
    (row,) = strict(run("expectancies", *options, "--json").stdout)["rows"]
    alive = np.exp(-np.append(0, rate(np.arange(40, 90), 2020, "Male").cumsum()))
    everyones = (alive[1:] + alive[:-1]).sum() / 2
    assert row["life_if_ill"] < everyones < row["life_if_well"] < 1.02 * everyones
    assert row["years_lost_lower"] < row["years_lost"] < row["years_lost_upper"]
