"""Times since the diagnosis, and whole years, against the same patients with exact ages."""

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import InputError, SymidmWarning, fit_excess

from commands import run, strict

PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
AGE, YEAR = (grid.ravel() for grid in np.meshgrid(range(120), range(1990, 2030)))
BY_YEAR = pd.DataFrame(
    {"age": AGE, "year": YEAR, "rate": np.exp(-10 + 0.09 * AGE - 0.02 * (YEAR - 2000))}
)
LIFE = BY_YEAR[BY_YEAR["year"] == 2000].drop(columns="year")


def patients(count=600):
    random = np.random.default_rng(3)
    age, year = random.uniform(50, 85, count), random.uniform(2000, 2010, count)
    lives = random.exponential(1 / (0.15 + np.exp(-10 + 0.09 * age)))
    return pd.DataFrame({"age": age, "year": year, "exit": lives.clip(max=8), "dead": lives < 8})


def on_the_calendar(table):
    times = {"entry": table["year"], "exit": table["year"] + table["exit"]}
    return pd.DataFrame({"birth": table["year"] - table["age"], **times, "dead": table["dead"]})


PATIENTS = patients()


@pytest.mark.parametrize("life", [LIFE, BY_YEAR])
@pytest.mark.parametrize("unit", PER_YEAR)
def test_any_unit_gives_the_fit_of_the_ages(unit, life):
    times, per_year = np.array([1.0, 5.0]), PER_YEAR[unit]
    expected = fit_excess(on_the_calendar(PATIENTS), life_table=life)
    table = PATIENTS.assign(exit=PATIENTS["exit"] * per_year)
    fit = fit_excess(table, life_table=life, since_diagnosis=unit)
    for method, columns in (
        ("relative_survival", ["estimate", "se"]),
        ("check_fit", ["observed", "se", "expected"]),
    ):
        ours, theirs = getattr(fit, method)(times * per_year), getattr(expected, method)(times)
        np.testing.assert_allclose(ours[columns], theirs[columns], rtol=1e-4)
    assert symidm.plot(fit, kind="check_fit").axes[0].get_xlabel().lower().startswith(unit)


def test_late_entry_and_spells_count_from_the_diagnosis():
    whole = fit_excess(PATIENTS, life_table=LIFE, since_diagnosis="years")
    first = PATIENTS.assign(id=PATIENTS.index, entry=0.0, exit=PATIENTS["exit"] / 2, dead=False)
    second = PATIENTS.assign(id=PATIENTS.index, entry=PATIENTS["exit"] / 2)
    settings = {"life_table": LIFE, "since_diagnosis": "years"}
    for layout, columns in (("spells", []), ("people", ["id"])):
        rows = pd.concat([first, second]).drop(columns=columns)
        assert fit_excess(rows, layout=layout, **settings).loglik == pytest.approx(whole.loglik)
    attained = pd.concat([first, second.assign(age=second["age"] + second["entry"])])
    with pytest.raises(InputError, match="'age' changes within a person"):
        fit_excess(attained, layout="spells", **settings)


def test_whole_ages_and_years_count_from_their_middle():
    whole = PATIENTS.assign(age=PATIENTS["age"] // 1, year=PATIENTS["year"] // 1)
    with pytest.warns(SymidmWarning, match="only whole years"):
        fit = fit_excess(whole, life_table=BY_YEAR, since_diagnosis="years")
    middle = on_the_calendar(whole.assign(age=whole["age"] + 0.5, year=whole["year"] + 0.5))
    middle["birth"] += 1e-9
    assert fit.loglik == pytest.approx(fit_excess(middle, life_table=BY_YEAR).loglik, rel=1e-5)


@pytest.mark.parametrize("name", ["age", "Age at diagnosis", "agedx"])
def test_times_from_0_beside_an_age_are_refused_with_a_remedy(tmp_path, name):
    expected = fit_excess(PATIENTS, life_table=LIFE, since_diagnosis="years")
    table = PATIENTS.assign(entry=0, exit=12 * PATIENTS["exit"]).rename(columns={"age": name})
    table.to_csv(tmp_path / "p.csv", index=False)
    LIFE.to_csv(tmp_path / "l.csv", index=False)
    command = [
        "fit",
        "excess",
        tmp_path / "p.csv",
        "--life-table",
        tmp_path / "l.csv",
        "--times=60",
    ]
    refusal = run(*command).stderr
    assert "would take 'entry' and 'exit' for ages" in refusal
    assert "--since-diagnosis months" in refusal
    assert (f"age={name}" in refusal) == (name != "age")
    record = strict(
        run(*command, "--since-diagnosis=months", f"--column=age={name}", "--json").stdout
    )
    estimate = expected.relative_survival(5)["estimate"][0]
    assert record["relative_survival"][0]["estimate"] == pytest.approx(estimate, rel=1e-5)


@pytest.mark.parametrize(
    "table",
    [PATIENTS.drop(columns="age").assign(entry=0), PATIENTS.assign(entry=PATIENTS["exit"] / 100)],
)
def test_other_times_that_may_be_no_ages_are_pointed_out(table):
    with pytest.raises(InputError, match="takes 'entry' and 'exit' for ages"):
        fit_excess(table, life_table=LIFE)
    with pytest.warns(SymidmWarning, match="takes 'entry' and 'exit' for ages"):
        fit_excess(table.assign(exit=7 * table["exit"]), life_table=LIFE.assign(rate=0.002))


@pytest.mark.parametrize(
    ("table", "settings", "problem"),
    [
        (PATIENTS, {"since_diagnosis": "hours"}, "one of years, months"),
        (PATIENTS, {"clock": "age"}, "does not go with the age clock"),
        (PATIENTS, {"life_table": None}, "Give one"),
        (PATIENTS.drop(columns="age"), {}, "no column 'age'"),
        (PATIENTS.drop(columns="year"), {"life_table": BY_YEAR}, "no column 'year'"),
        (PATIENTS.assign(age=12 * PATIENTS["age"]), {}, "'age' is above 130"),
        (on_the_calendar(PATIENTS), {}, "the times are on the calendar"),
    ],
)
def test_refusals(table, settings, problem):
    with pytest.raises(InputError, match=problem):
        fit_excess(table, **{"life_table": LIFE, "since_diagnosis": "years"} | settings)


@pytest.mark.parametrize(
    ("name", "flags", "warning"),
    [
        ("months", ["--times=60", "--since-diagnosis=months"], []),
        ("birth_year", ["--times=5"], [True]),
    ],
)
def test_the_reference_patients(reference_data, name, flags, warning):
    files = reference_data / "cases" / "files"
    tables = files / f"patients_{name}.csv", "--life-table", files / "patients_life.csv"
    record = strict(run("fit", "excess", *tables, *flags, "--json").stdout)
    assert record["relative_survival"][0]["estimate"] == pytest.approx(0.5388, abs=3e-4)
    assert ["middle" in each for each in record["warnings"]] == warning


@pytest.mark.parametrize(
    "unused",
    [
        pd.DataFrame({"age_group": np.resize(["70", "75", "85+"], len(PATIENTS))}),
        pd.DataFrame({"age": pd.Timedelta(days=3)}, PATIENTS.index),
        pd.DataFrame(70, PATIENTS.index, ["age2", "age2"]),
        pd.DataFrame({"agency": 900}, PATIENTS.index),
    ],
)
def test_a_column_that_is_only_named_like_an_age_plays_no_part(unused):
    ages = {"entry": PATIENTS["age"], "exit": PATIENTS["age"] + PATIENTS["exit"]}
    table = PATIENTS[["dead"]].assign(**ages)
    found = fit_excess(pd.concat([table, unused], axis=1), life_table=LIFE)
    assert found.loglik == fit_excess(table, life_table=LIFE).loglik
