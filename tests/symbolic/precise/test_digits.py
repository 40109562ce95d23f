import math
from decimal import Decimal
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symidm
from symidm import InputError, RateModel, SymidmWarning, formula, load_model, project

from oracles import hazards, trv


@pytest.fixture(autouse=True)
def plenty_of_digits():
    with mp.workdps(150):
        yield


def assert_digits(text, truth, digits):
    assert len(Decimal(text).as_tuple().digits) == digits
    assert abs(mp.mpf(text) / truth - 1) < 0.6 * mp.mpf(10) ** (1 - digits)


@pytest.mark.parametrize("beta", ["0.105", "0", "1e-18", "-0.3", "1e-60"])
def test_survival_to_100_digits(beta):
    values = {"t": "80.1", "onset": 60.1, "alpha": Decimal("1e-5"), "gamma": Fraction(8, 5)}
    text = formula("trv.survival").evaluate({**values, "beta": beta}, 100)
    cumulative, _ = hazards.gompertz(mp.log(mp.mpf("1e-5")), mp.mpf(beta))
    assert_digits(text, mp.exp(-cumulative(mp.mpf("92.1"))), 100)


@pytest.mark.parametrize("baseline", ["gompertz", "weibull"])
def test_residual_life(baseline):
    values = (
        {"alpha": "1e-5", "beta": "0.1"} if baseline == "gompertz" else {"shape": 4, "scale": 80}
    )
    text = formula("trv.residual_life", baseline=baseline).evaluate(
        {"onset": 60, "gamma": "1.2", **values}, 40
    )
    if baseline == "gompertz":
        well = mp.exp(z := mp.exp(6) / 10**4) * mp.e1(z) * 10
    else:
        well = 20 * mp.exp(z := mp.mpf(81) / 256) * mp.gammainc(mp.mpf(1) / 4, z)
    assert_digits(text, well * 5 / 6, 40)


def test_cancellation_is_seen_through():
    assert_digits(formula("exp(x) - 1 - x").evaluate({"x": "1e-200"}, 20), mp.mpf("5e-401"), 20)
    assert formula("x + y - z").evaluate({"x": 0.1, "y": 0.2, "z": 0.3}) == "0"


def test_a_zero_that_is_not_known_to_be_one_comes_with_a_warning():
    x = sp.Symbol("x")
    with pytest.warns(SymidmWarning, match="vanished"):
        assert formula(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1).evaluate({"x": 1}) == "0"


@pytest.mark.parametrize(
    ("source", "values", "digits", "message"),
    [
        ("1/x", {"x": 0}, 10, "divides by zero"),
        ("log(x)", {"x": -1}, 10, "not a real number"),
        ("exp(exp(x))", {"x": 100}, 10, "beyond exp"),
        ("2*x", {"x": 1}, 10**6, "from 1 to 1,000"),
        ("2*x", {"x": "print(1)"}, 10, "not one of the functions"),
        ("2*x", {"y": 1}, 10, "'y' is unknown, 'x' is missing"),
        ("trv.effective_age", {"t": 1, "onset": 1, "gamma": -1}, 10, "gamma must be above 0"),
        ("trv.survivl", {}, 10, "Did you mean 'trv.survival'"),
    ],
)
def test_refusals(source, values, digits, message):
    with pytest.raises(InputError, match=message):
        formula(source).evaluate(values, digits)


@pytest.mark.slow
def test_the_published_odds(references):
    expected = references["odds duration.toml, year 100"]
    ages = [age for age in expected if age.isdigit()]
    table = project(load_model("duration"), ages, years=100, digits=30).table
    for age, text in zip(ages, table["odds"], strict=True):
        assert_digits(text, mp.mpf(expected[age]), 30)


@pytest.mark.slow
def test_steep_rates_at_high_ages():
    model = load_model("duration")
    precise, rounded = (project(model, 110, years=0, digits=n).table["odds"][0] for n in (30, None))
    assert float(precise) == pytest.approx(rounded, rel=1e-9)


def constant_odds(incidence, well, ill, span):
    growth = incidence + well - ill
    return incidence * mp.expm1(growth * span) / growth


@pytest.mark.parametrize("solver", ["convolution", "pde"])
def test_constant_rates_after_a_jump(solver):
    age = sp.Symbol("age")
    rates = {"incidence": sp.Piecewise((0, age < 30.1), (0.01, True))}
    model = RateModel(rates | {"mortality_well": 0.02, "mortality_ill": 0.07})
    exact = Decimal("70.000000000000000000001")
    table = project(model, [20, exact], solver=solver, digits=40).table
    rates = map(mp.mpf, ("0.01", "0.02", "0.07", "39.900000000000000000001"))
    assert table["odds"][0] == "0"
    assert_digits(table["odds"][1], constant_odds(*rates), 40)


@pytest.mark.slow
def test_a_rate_ratio_of_1_leaves_only_the_incidence():
    model = RateModel({"incidence": "age/1000", "mortality": "exp(age/10 - 9)", "rate_ratio": 1})
    assert_digits(project(model, 50, digits=30).table["odds"][0], mp.expm1(mp.mpf(5) / 4), 30)


@pytest.mark.parametrize(
    ("factor", "mean"),
    [
        ({"distribution": "normal", "mean": 1, "sd": 0.05}, lambda: mp.exp(-mp.mpf("0.4996875"))),
        ({"distribution": "beta", "a": 0.7, "b": 2}, lambda: mp.hyp1f1("0.7", "2.7", -0.5)),
        (
            {"distribution": "sample", "values": [1, 1, 4]},
            lambda: (2 * mp.exp(-0.5) + mp.exp(-2)) / 3,
        ),
    ],
    ids=["normal", "beta", "sample"],
)
def test_risk_factors_without_deaths_give_a_laplace_transform(factor, mean):
    rates = {"incidence": "z/100", "mortality_well": 0, "mortality_ill": 0}
    table = project(RateModel(rates, risk_factors={"z": factor}), 50, digits=25).table
    assert_digits(table["prevalence"][0], 1 - mean(), 25)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "effective"])
def test_the_bmi_model_with_an_intervention(method):
    precise, rounded = (
        project(load_model("bmi"), 70, method=method, intervention={"phi": 2}, digits=digits).table
        for digits in (12, None)
    )
    np.testing.assert_allclose(precise.astype(float), rounded, rtol=1e-9)


def test_digits_are_not_claimed_for_a_simulation():
    with pytest.raises(InputError, match="not for tables or draws"):
        project(load_model("bmi"), 70, method="simulate", digits=20)


@pytest.mark.slow
def test_a_partition_whose_trend_is_known():
    formulas = {
        "standard_population": 1,
        "population_mortality": 0.02,
        "incidence": "0.01 + 0.001*max(year - 2002, 0)",
        **dict.fromkeys(["prevalence_first_age", "prevalence_first_year"], 0),
        **dict.fromkeys(["survival_first_age", "survival_first_year"], 1),
        "survival_incident": "exp(-duration/10)",
    }
    model = symidm.PartitionModel(formulas, first_age=60, last_age=63, first_year=2000)
    table = symidm.partition(model, 2004, digits=20).table.query("measure == 'prevalence'")
    found = dict(zip(table["kind"], table["estimate"], strict=True))

    def mean_of_cases(rate, longest):  # those who have been ill for s are older than 60 + s
        return mp.quad(lambda s: (3 - s) / 3 * rate(s) * mp.exp(-s / 10), [0, longest])

    rising = mean_of_cases(lambda s: (2 - s) / 1000, 2)
    assert_digits(found["level"], mean_of_cases(lambda s: mp.mpf(1) / 100, 3) + rising, 20)
    assert_digits(found["trend"], mean_of_cases(lambda s: mp.mpf(1) / 1000, 2), 20)


@pytest.mark.slow
def test_the_bundled_partition_agrees_with_float64():
    precise, rounded = (
        symidm.partition(load_model("partition"), 2000, digits=digits).table["estimate"]
        for digits in (18, None)
    )
    np.testing.assert_allclose(precise.astype(float), rounded, rtol=1e-8, atol=1e-15)


def test_a_loglik_at_given_parameters(mgus2):
    cohort = mgus2.head(120).assign(weight=[1, 2, 3] * 40, x=np.linspace(1, 2, 120).round(2))
    given = {"log_alpha": "-7.1", "beta": "0.06", "gamma": "2.1", "phi:log(x)": "0.1"}
    fit = symidm.fit_trv(cohort, covariates="log(x)")
    text = fit.precise_loglik(40, {name: Decimal(value) for name, value in given.items()})
    a, b, gamma, phi = map(mp.mpf, given.values())
    total = 0
    for row in cohort.drop(columns="sex").to_dict("records"):
        person = {name: mp.mpf(repr(value)) for name, value in row.items()}
        person["onset_left"] = person["onset_right"] = person["onset"]
        speed = person["x"] ** phi
        total += row["weight"] * trv.loglik(person, hazards.gompertz(a, b), [gamma], speed)
    assert_digits(text, total, 40)


FITS = {
    "strata": lambda d: symidm.fit_trv(d, baseline="weibull", strata="sex", tampering="rate"),
    "own": lambda d: symidm.fit_trv(d, baseline=load_model("makeham"), covariates="sex"),
    "intervals": lambda d: symidm.fit_trv(
        symidm.simulate_trv(300, onset_window=8, seed=1), onset_prior="weibull:5,67"
    ),
    "idm": lambda d: symidm.fit_idm(d.head(400), covariates="sex"),
    "visits": lambda d: symidm.fit_idm(symidm.simulate_idm(120, seed=1), baseline="gompertz"),
    "excess": lambda d: symidm.fit_excess(
        d.assign(population_hazard=math.exp(-4)).drop(columns="onset"), covariates="sex"
    ),
    "survey": lambda d: symidm.fit_prevalence(
        symidm.load("current_status"), load_model("duration"), year=100
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_the_precise_loglik_is_the_fits(mgus2, name):
    fit = FITS[name](mgus2)
    assert float(fit.precise_loglik(13)) == pytest.approx(fit.loglik, abs=1e-7)
