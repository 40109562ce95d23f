import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from symidm import (
    FitError,
    InputError,
    RateModel,
    SymidmWarning,
    fit_prevalence,
    incidence,
    load,
    load_model,
    project,
)

from oracles.hazards import assert_matches_reference
from oracles.prevalence import integral, keiding_odds

MORTALITY = {"mortality_well": "exp(-10 + 0.09*age)", "mortality_ill": "2*mortality_well"}
TRUTH = RateModel(MORTALITY | {"incidence": "exp(-8 + 0.05*age + 0.01*(year - 2000))"})


@pytest.fixture
def survey():
    return load("current_status")


def surveys(shares, people, seed):
    cases = np.random.default_rng(seed).binomial(people, shares["prevalence"])
    return pd.DataFrame(
        {
            "year": shares["year"],
            "age_from": shares["age"] - 2.5,
            "age_to": shares["age"] + 2.5,
            "n": people,
            "cases": cases,
        }
    )


def test_the_papers_table_1(survey):
    expected = {
        "g1": (0.032517879650127736, 0.02898774476832866),
        "g2": (2.9583333053168497, 5.709463979517136),
        "g3": (1.005450859167984, 0.25125389101444573),
    }
    fit = fit_prevalence(survey, load_model("duration"), year=100)
    assert_matches_reference(fit, -53.04804504782076, expected)
    table = pickle.loads(pickle.dumps(fit)).check_fit()
    np.testing.assert_allclose(
        table["expected"],
        project(fit.model, survey["age_from"] + 2.5, years=100).table["prevalence"],
    )
    assert fit.loglik == pytest.approx(
        stats.binom.logpmf(survey["cases"], survey["n"], table["expected"]).sum()
    )


def test_an_average_is_weighted_by_the_survivors(survey):
    rates = {
        "incidence": "0.004",
        "mortality_well": "exp(-10 + 0.1*age)",
        "mortality_ill": "k*mortality_well",
    }
    fit = fit_prevalence(survey, RateModel(rates, {"k": 2}), groups="average", fixed={"k": 2})

    def well(age):
        return math.exp(-0.004 * age - (math.exp(-10 + 0.1 * age) - math.exp(-10)) / 0.1)

    def ill(age):
        functions = (
            (lambda t, a: 0.004),
            (lambda t, a: math.exp(-10 + 0.1 * a)),
            lambda t, a, d: 2 * math.exp(-10 + 0.1 * a),
        )
        return well(age) * keiding_odds(*functions, 0, age)

    cases, others = integral(ill, 90, 95), integral(well, 90, 95)
    assert fit.check_fit()["expected"].iloc[-1] == pytest.approx(cases / (cases + others), rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "factors"),
    [
        ("max(age - a0, 0)/k", {}),
        (
            "max(age - 30, 0)/k * exp(z*a0/100)",
            {"z": {"distribution": "categorical", "values": [0, 8], "probabilities": [0.9, 0.1]}},
        ),
    ],
    ids=["a kink that moves", "a risk factor"],
)
def test_errors_match_the_curvature_of_the_projected_likelihood(formula, factors):
    model = RateModel(MORTALITY | {"incidence": formula}, {"a0": 31, "k": 3000}, factors)
    ages = np.arange(22.5, 90, 5)
    data = surveys(project(model, ages, years=0).table, 20_000, seed=1)
    fit = fit_prevalence(data, model)

    def loglik(point):
        shares = project(
            model.with_parameters(dict(zip(model.parameters, point, strict=True))), ages
        ).table
        return stats.binom.logpmf(data["cases"], data["n"], shares["prevalence"]).sum()

    point = fit.parameters["estimate"].to_numpy()
    move = 0.02 * fit.parameters["se"].to_numpy() * [1, 0.5]
    below, at, above = (loglik(point + k * move) for k in (-1, 0, 1))
    assert at == pytest.approx(fit.loglik, abs=1e-6)
    assert above - below == pytest.approx(0, abs=1e-5)
    assert 2 * at - above - below == pytest.approx(
        move @ np.linalg.solve(fit.covariance, move), rel=2e-3
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("cases", 10**6, "'cases' is above 'n' in line 4"),
        ("cases", -1, "'cases' is negative in line 4"),
        ("age_to", 57, "overlap in lines 4 .*, 5"),
        ("age_to", 50, "not above 'age_from' in line 4"),
    ],
)
def test_bad_groups_are_named(survey, column, value, message):
    survey.loc[4, column] = value
    with pytest.raises(InputError, match=message):
        fit_prevalence(survey, load_model("duration"), year=100)


def test_impossible_fits_are_named(survey):
    def fit(formula, **parameters):
        return fit_prevalence(
            survey,
            RateModel(MORTALITY | {"incidence": "max(age - 30, 0)/3000"} | formula, parameters),
        )

    with pytest.raises(InputError, match=r"no incidence yet.*line 2"):
        fit({"incidence": "k*max(age - 45, 0)"}, k=0.001)
    with pytest.raises(FitError, match=r"a, b"):
        fit({"incidence": "(a + b)*max(age - 30, 0)"}, a=1e-4, b=1e-4)
    with pytest.raises(FitError, match="'mortality_ill' is negative"):
        fit({"incidence": "max(age - 30, 0)/9000", "mortality_ill": "k"}, k=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("years", [[2000, 2006], [2000, 2004, 2010]])
def test_incidence_intervals_cover_the_truth(years):
    shares = project(TRUTH, np.arange(42.5, 95, 5), years=years).table
    tables = [
        incidence(surveys(shares, 20_000, seed), TRUTH, [55, 65, 75, 85]).table
        for seed in range(60)
    ]
    table = pd.concat(tables)
    truth = np.exp(-8 + 0.05 * table["age"] + 0.01 * (table["year"] - 2000))
    assert 0.91 < truth.between(table["lower"], table["upper"]).mean() < 0.99
    assert (table["incidence"] / truth).mean() == pytest.approx(1, abs=0.015)


def test_incidence_from_two_simulated_populations():
    lives = project(
        TRUTH, np.arange(42.5, 90, 5), years=[2000, 2005], method="simulate", people=20_000, seed=1
    ).table
    data = surveys(lives, lives["alive"], 0).assign(
        cases=round(lives["prevalence"] * lives["alive"])
    )
    table = incidence(data, TRUTH).table
    assert (
        np.abs(table["incidence"] - np.exp(-8 + 0.05 * table["age"] + 0.025)) < 3.5 * table["se"]
    ).all()


def test_a_negative_incidence_is_flagged_and_not_clipped():
    data = surveys(project(TRUTH, np.arange(42.5, 80, 5), years=[2000, 2002]).table, 10**5, seed=1)
    data.loc[data["year"] == 2002, "cases"] //= 2
    with pytest.warns(SymidmWarning, match="negative at ages 42.5"):
        table = incidence(data, TRUTH).table
    assert table["negative"].all()
    assert (table["upper"] < 0).all()
