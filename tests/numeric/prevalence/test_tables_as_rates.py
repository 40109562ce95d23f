import math

import numpy as np
import pandas as pd
import pytest

from symidm import InputError, RateModel, SymidmWarning, fit_prevalence, incidence, project

from oracles.prevalence import keiding_odds, states_after

LABELS, WIDTHS = ["0-39", "40-59", "60-79", "80+"], [40, 20, 20, 10]
DEATHS = pd.DataFrame({"age": LABELS, "rate": [0.001, 0.005, 0.03, 0.12]})
ONSETS = pd.DataFrame({"age": LABELS, "cases": [20, 80, 200, 90], "years": [2e4, 2e4, 2e4, 1e4]})
RATES = {"incidence": "onsets", "mortality_well": "deaths", "mortality_ill": "ratio*deaths"}


def model(onsets=ONSETS, deaths=DEATHS, **rates):
    counted = {"data": onsets, "column": "cases", "per": "years"}
    return RateModel(RATES | rates, {"ratio": 2}, tables={"onsets": counted, "deaths": deaths})


def exact(cases=ONSETS["cases"], remission=0.0):
    """At 90."""
    rates = zip(WIDTHS, cases / ONSETS["years"], DEATHS["rate"], strict=True)
    well, ill = states_after((span, i, m, 2 * m, remission) for span, i, m in rates)
    return ill / (well + ill)


def prevalence(*arguments, **options):
    return project(*arguments, **options).table["prevalence"].to_numpy()


@pytest.mark.parametrize("remission", [0, 0.1])
def test_steps_against_matrix_exponentials(remission):
    found = prevalence(model(remission=remission), 90)
    assert found == pytest.approx(exact(remission=remission), rel=1e-8)


@pytest.mark.filterwarnings("ignore:The errors of the rates' tables")
def test_tables_mix_with_duration_and_with_draws():
    def step(values):
        return lambda year, age, since=0: values[np.searchsorted([40, 60, 80], age, "right")]

    i, m0 = step((ONSETS["cases"] / ONSETS["years"]).tolist()), step(DEATHS["rate"].tolist())
    ill = lambda year, age, since: m0(year, age) * (1.5 + 4 * math.exp(-since / 3))  # noqa: E731
    odds = keiding_odds(i, m0, ill, 0, 85, (40, 60, 80), accuracy=1e-7)
    mixed = model(mortality_ill="deaths*(1.5 + 2*ratio*exp(-duration/3))")
    assert project(mixed, 85).table["odds"][0] == pytest.approx(odds, rel=1e-5)
    row = project(mixed, 85, method="simulate", people=5000, seed=1, level=0.999).table.iloc[0]
    assert row["lower"] < odds / (1 + odds) < row["upper"]


def test_limits_from_counts_against_differences():
    cases = ONSETS["cases"].to_numpy(float)
    slopes = [(exact(cases + 1e-3 * unit) - exact()) / 1e-3 for unit in np.eye(4)]
    row = project(model(), 90).table.iloc[0]
    se = np.sqrt(np.square(slopes) @ cases)
    assert (row["upper"] - row["lower"]) / 3.92 == pytest.approx(se, rel=0.01)


@pytest.mark.parametrize(("between", "link"), [("linear", ""), ("smooth", "exp")])
def test_between_the_cells(between, link):
    """Each way is exact for one kind of surface."""
    age, year = (a.ravel() for a in np.meshgrid(np.arange(0, 100, 5), np.arange(1900, 2030, 5)))
    plane = 0.001 * (age + 2.5) - 0.0002 * (year + 2.5 - 2030)
    cells = pd.DataFrame(
        {"age": age, "year": year, "rate": np.exp(50 * plane - 8) if link else plane}
    )
    text = "0.001*age - 0.0002*(year - 2030)"
    rates = {"incidence": 0.005, "rate_ratio": 3}
    formula = RateModel(
        rates | {"mortality": f"exp(50*({text}) - 8)" if link else text}, start_age=5
    )
    table = RateModel(rates, start_age=5, tables={"mortality": {"data": cells, "between": between}})
    assert prevalence(table, 90, years=2021) == pytest.approx(prevalence(formula, 90, years=2021))


def test_a_table_is_held_beyond_its_years_aloud():
    by_year = pd.concat([DEATHS.assign(year=2000), DEATHS.assign(year=2001)])
    with pytest.warns(SymidmWarning, match="'deaths' starts in 2000 and ends in 2002.*held"):
        assert prevalence(model(deaths=by_year), 90, years=2020) == pytest.approx(exact())


def test_probabilities_and_rates_for_a_thousand():
    ages = np.arange(90)
    rate = DEATHS["rate"].to_numpy().repeat(WIDTHS)
    for deaths in (
        pd.DataFrame({"age": ages, "qx": -np.expm1(-rate)}),
        {"data": pd.DataFrame({"age": ages, "deaths": 1000 * rate}), "per": 1000},
    ):
        assert prevalence(model(deaths=deaths), 90) == pytest.approx(exact())


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        (DEATHS.assign(rate=1000 * DEATHS["rate"]), "counts for 1,000.*per = 1000"),
        (DEATHS[1:], "ages 40 to 100.*start_age = 40"),
        (DEATHS[:2], "ages 0 to 60.*last band as 40\\+"),
        (DEATHS.drop(1), "'deaths': Age groups have a gap from 40 to 60"),
        (DEATHS.assign(rate=[0.1, None, 0.1, 0.1]), "no value at age 4\\d"),
        (pd.concat([DEATHS.assign(sex="m"), DEATHS.assign(sex="f")]), "differ in 'sex'.*--strata"),
        (DEATHS.rename(columns={"rate": "a"}).assign(b=1), "which of the columns"),
        (DEATHS.assign(deaths=3), "has 'deaths' and 'rate'. Say which"),
        ({"data": DEATHS, "between": "cubic"}, "constant, linear, smooth"),
        (pd.concat([DEATHS.assign(year=1), DEATHS[1:].assign(year=2)]), "lacks 1 cells.*year 2"),
    ],
)
def test_bad_tables_are_named(deaths, message):
    with pytest.raises(InputError, match=message):
        project(model(deaths=deaths), 90)


def expected_survey(truth, years, people=50_000):
    rows = project(truth, np.arange(42.5, 90, 5), years=years).table
    labels = [f"{age - 2.5:g}-{age + 1.5:g}" for age in rows["age"]]
    return pd.DataFrame(
        {"year": rows["year"], "age": labels, "n": people, "prevalence": rows["prevalence"]}
    )


def test_a_fit_by_the_pde_has_the_curvature_of_its_likelihood():
    rates = {"incidence": "exp(a + 0.04*age)", "mortality": DEATHS, "rate_ratio": "ratio"}
    truth = RateModel(rates | {"remission": 0.01}, {"a": -7.5, "ratio": 2})
    survey = expected_survey(truth, 2000)
    fit = fit_prevalence(survey, truth.with_parameters({"a": -7, "ratio": 1.5}))
    np.testing.assert_allclose(fit.parameters["estimate"], [-7.5, 2], rtol=1e-6)
    p, ages = survey["prevalence"].to_numpy(), np.arange(42.5, 90, 5)
    moved = ({"a": -7.5 + 1e-5}, {"ratio": 2 + 1e-5})
    slopes = np.array([(prevalence(truth.with_parameters(m), ages) - p) / 1e-5 for m in moved])
    covariance = np.linalg.inv(slopes * 50_000 / (p * (1 - p)) @ slopes.T)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)
    ours, theirs = project(fit, ages).table, fit.check_fit()
    np.testing.assert_allclose(
        ours["upper"] - ours["lower"], theirs["upper"] - theirs["lower"], rtol=3e-3
    )


@pytest.mark.filterwarnings("ignore:The model fits the survey badly")
def test_the_error_of_an_assumed_parameter_moves_the_fit():
    rates = {"incidence": "exp(a + 0.04*age)", "mortality_well": 0.01, "mortality_ill": "m"}
    truth = RateModel(rates, {"a": -7.5, "m": 0.03})
    survey = expected_survey(truth, 2000, people=10**9)
    row = project(truth, 30, fit=survey, errors={"m": 0.002}).table.iloc[0]
    fits = (
        fit_prevalence(survey, truth, groups="average", fixed={"m": m}) for m in (0.0299, 0.0301)
    )
    low, high = (prevalence(fit.model, 30)[0] for fit in fits)
    assert (row["upper"] - row["lower"]) / 3.92 == pytest.approx(10 * abs(high - low), rel=0.02)


def test_incidence_with_remission_from_one_survey():
    rates = {"incidence": "exp(-7 + 0.04*age)", "mortality": "exp(-9.5 + 0.085*age)"}
    truth = RateModel(rates | {"rate_ratio": 2, "remission": 0.05})
    survey = expected_survey(truth, 2000, people=10**7)
    found = incidence(survey, truth, [55, 75], steady=True).table
    np.testing.assert_allclose(found["incidence"], np.exp(-7 + 0.04 * found["age"]), rtol=2e-3)
    with pytest.raises(InputError, match="--steady"):
        incidence(survey, truth)


def test_each_stratum_has_its_own_table_and_parameters():
    deaths = {"female": DEATHS, "male": DEATHS.assign(rate=2 * DEATHS["rate"])}

    def built(table, onsets):
        return RateModel({"incidence": "i", "mortality": table, "rate_ratio": 2}, {"i": onsets})

    surveys = (
        expected_survey(built(deaths[sex], onsets), 2000).assign(sex=sex[0])
        for sex, onsets in (("female", 0.002), ("male", 0.003))
    )
    both = built(pd.concat(table.assign(sex=sex) for sex, table in deaths.items()), 0.001)
    fit = fit_prevalence(pd.concat(surveys), both, strata="sex")
    estimates = fit.parameters["estimate"].to_dict()
    assert estimates == pytest.approx({"i[female]": 0.002, "i[male]": 0.003})
    assert fit.models["male"].parameters["i"] == pytest.approx(0.003)
    np.testing.assert_allclose(*fit.check_fit()[["observed", "expected"]].T.to_numpy(), rtol=1e-6)


@pytest.mark.slow
def test_a_fit_creeps_up_to_rates_far_steeper_than_its_start():
    """Those take the PDE over ten times the work, which is all that one step is allowed."""
    survey = pd.DataFrame({"age": ["60-61"], "n": 1_000_000, "cases": 500})
    rates = {"incidence": 0.02, "mortality_well": 0.01, "mortality_ill": 0.01}
    fit = fit_prevalence(survey, RateModel(rates | {"remission": "exp(r)"}, {"r": -3}))
    assert np.exp(fit.parameters["estimate"]["r"]) == pytest.approx(0.02 * 1999, rel=1e-4)
