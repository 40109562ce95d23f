import numpy as np
import pandas as pd
import pytest

from symidm import FitError, InputError, SymidmWarning, fit_excess, load

from oracles.hazards import assert_matches_reference

RATES = {"F": 0.02, "M": 0.04}
LIFE_TABLE = pd.DataFrame(
    [(a, sex, rate) for a in range(40, 110) for sex, rate in RATES.items()],
    columns=["age", "sex", "rate"],
)


@pytest.fixture(scope="module")
def patients():
    random, size = np.random.default_rng(1), 20_000
    sex, onset = random.choice(list(RATES), size), random.uniform(50, 70, size)
    hazard = pd.Series(sex).map(RATES)
    excess = 15 * random.weibull(0.7, size) / np.exp(0.4 * (sex == "M"))
    lived = np.minimum(random.exponential(1 / hazard), excess)
    table = pd.DataFrame({"onset": onset, "entry": onset + random.uniform(0, 3, size), "sex": sex})
    table = table.assign(
        exit=onset + np.minimum(lived, 20), dead=lived < 20, population_hazard=hazard
    )
    return table.query("exit > entry")


@pytest.mark.parametrize("clock", ["duration", "age"])
def test_danish_patients(reference_data, references, clock):
    reference = references[f"excess denmark_survival.csv, {clock} clock"]
    expected = {name: (row["estimate"], row["se"]) for name, row in reference["parameters"].items()}
    assert_matches_reference(
        fit_excess(load(reference_data / "denmark_survival.csv"), clock=clock),
        reference["loglik"],
        expected,
    )


def test_the_truth_is_recovered_with_late_entry_and_a_covariate(patients):
    fit = fit_excess(patients, covariates="sex")
    table = fit.parameters
    assert (np.abs(table["estimate"] - [0.7, 15, 0.4]) < 3.5 * table["se"]).all()
    shape, scale, _ = table["estimate"]
    predicted = fit.relative_survival([0, 5], at={"sex": "F"})["estimate"]
    assert list(predicted) == pytest.approx([1, np.exp(-((5 / scale) ** shape))])


def test_a_life_table_gives_the_same_as_its_column(patients):
    without = patients.drop(columns="population_hazard")
    assert fit_excess(without, life_table=LIFE_TABLE).loglik == fit_excess(patients).loglik


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LIFE_TABLE.assign(rate=1000 * LIFE_TABLE["rate"]), "not for 1,000"),
        (LIFE_TABLE.assign(rate=LIFE_TABLE["rate"] / 365), "not for a day"),
        (LIFE_TABLE.query("age < 80"), "covers the ages 40 to 80"),
        (LIFE_TABLE.drop(3), "exactly one rate for each age and sex"),
        (LIFE_TABLE.assign(year=2000), "need a column 'birth'"),
    ],
)
def test_a_wrong_life_table_gets_a_message(patients, table, message):
    with pytest.raises(InputError, match=message):
        fit_excess(patients.drop(columns="population_hazard"), life_table=table)


def test_no_excess_is_a_named_failure(patients):
    with pytest.raises(FitError, match="no excess hazard"):
        fit_excess(patients.assign(population_hazard=0.6))


def test_a_piece_without_deaths_needs_its_rate_fixed(patients):
    late = patients.query("exit - onset > 1")
    with pytest.raises(InputError, match="from 0 to 1: there are no deaths"):
        fit_excess(late, cuts=[1])
    held = fit_excess(late, cuts=[1], fixed={"rate1": 0.05})
    entry = np.maximum(late["entry"], late["onset"] + 1)
    with pytest.warns(SymidmWarning, match="does not follow the deaths"):
        after = fit_excess(late.assign(entry=entry), baseline="exponential")
    assert held.parameters.loc["rate2", "estimate"] == pytest.approx(
        after.parameters.loc["rate", "estimate"]
    )
