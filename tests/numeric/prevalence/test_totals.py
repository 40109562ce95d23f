import numpy as np
import pandas as pd
import pytest
from scipy import stats

from symidm import InputError, RateModel, SymidmWarning, incidence, load, load_model, project

from oracles.prevalence import integral, states_after

CONSTANT = {"incidence": "i", "mortality_well": 0.02, "mortality_ill": 0.05}
MODEL = RateModel(CONSTANT, {"i": 0.01})
PEOPLE = pd.DataFrame({"age": ["40-49", "50-59"], "population": [3000, 1000]})


def numbers(age, i=0.01):
    return states_after([(age, i, 0.02, 0.05, 0)])


def in_band(low, high, i=0.01):
    well, ill = (integral(lambda age, k=k: numbers(age, i)[k], low, high) for k in (0, 1))
    return ill / (well + ill)


def test_totals_scenarios_and_a_standard():
    standard = pd.DataFrame({"age": ["40-44", "45-59"], "weight": [1, 3]})
    result = project(MODEL, population=PEOPLE, standard=standard, scenarios={"up": {"i": 0.02}})
    assert result.totals["scenario"].tolist() == ["baseline", "up"]
    for row, i in zip(result.to_dict()["totals"], (0.01, 0.02), strict=True):
        cases = 3000 * in_band(40, 50, i) + 1000 * in_band(50, 60, i)
        assert (row["cases"], row["prevalence"]) == pytest.approx((cases, cases / 4000))
        assert row["standardised"] == pytest.approx(
            (in_band(40, 45, i) + 3 * in_band(45, 60, i)) / 4
        )


def test_strata_add_up_with_their_shared_error():
    both = pd.concat([PEOPLE.assign(sex="F"), PEOPLE.assign(sex="Men"), PEOPLE.assign(sex="Total")])
    totals = project(MODEL, population=both, strata="sex", errors={"i": 0.001}).totals
    assert totals["sex"].tolist() == ["female", "male", "all"]
    one, _, everyone = totals[["cases", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(everyone, 2 * one)
    se = 10 * (
        3000 * (in_band(40, 50, 0.0101) - in_band(40, 50))
        + 1000 * (in_band(50, 60, 0.0101) - in_band(50, 60))
    )
    assert (one[2] - one[1]) / 3.92 == pytest.approx(se, rel=0.01)
    with pytest.raises(InputError, match="differ in 'sex': pick one with --sex"):
        project(MODEL, population=both)


def test_a_start_in_bands_keeps_their_prevalence():
    bands = pd.DataFrame({"age": ["0-17", "18-44", "45-64", "65+"], "year": 2000})
    known = bands.assign(prevalence=[0.01, 0.05, 0.2, 0.3])
    with pytest.warns(SymidmWarning, match="rough"):
        table = project(MODEL, initial=known, population=bands.assign(population=1)).table
    np.testing.assert_allclose(table["prevalence"], known["prevalence"], rtol=1e-4)


def test_a_year_is_picked_where_a_border_moved():
    years = [
        PEOPLE.assign(year=year, population=n)
        for year, n in (("1959-", 1), ("1959+", 2), (1960, 3))
    ]
    with pytest.warns(SymidmWarning, match="border moved in 1959"):
        assert project(MODEL, population=pd.concat(years), years=1959).totals["population"][0] == 4
    with pytest.raises(InputError, match="1959 to 1960, and none of its own for 1970"):
        project(MODEL, population=pd.concat(years), years=1970)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The groups scatter")
def test_limits_from_one_survey_cover_the_cases_ahead():
    """The survey gives the start and the incidence, so their errors go together."""
    rates = {"mortality": "exp(-9.5 + 0.085*age)", "rate_ratio": 2}
    truth = RateModel(rates | {"incidence": "exp(-7 + 0.04*age)"}, start_age=20)
    labels = [f"{age}-{age + 4}" for age in range(20, 90, 5)]
    people = pd.DataFrame({"age": labels, "population": 1e5})
    expected = project(truth, population=people)
    rows, random = [], np.random.default_rng(1)
    for _ in range(30):
        cases = random.binomial(5000, expected.table["prevalence"])
        survey = pd.DataFrame({"age": labels, "year": 2020, "n": 5000, "cases": cases})
        tables = {"onsets": {"data": survey, "estimate": "steady"}}
        model = RateModel(rates | {"incidence": "max(onsets, 0)"}, start_age=20, tables=tables)
        rows.append(project(model, initial=survey, population=people[4:], years=2030).totals)
    found, cases = pd.concat(rows), expected.table["cases"][4:].sum()
    assert ((found["lower"] < cases) & (cases < found["upper"])).sum() >= 26
    assert (found["upper"] - found["lower"]).mean() / 3.92 == pytest.approx(
        found["cases"].std(), rel=0.3
    )


def test_a_lognormal_factor_and_a_weighted_sample():
    rates = CONSTANT | {"incidence": "0.004*x"}
    lognormal = {"x": {"distribution": "lognormal", "meanlog": 0.2, "sdlog": 0.5}}
    law = stats.lognorm(0.5, scale=np.exp(0.2))
    well, ill = (
        integral(lambda x, k=k: law.pdf(x) * numbers(60, 0.004 * x)[k], 0, 60, [2], 1e-9)
        for k in (0, 1)
    )
    odds = project(RateModel(rates, risk_factors=lognormal), 60).table["odds"][0]
    assert odds == pytest.approx(ill / well, rel=1e-7)
    sample = {"x": {"distribution": "sample", "values": [1, 4, 1, 9], "weights": [1, 2, 4, 0]}}
    well, ill = 5 * numbers(60, 0.004) + 2 * numbers(60, 0.016)
    assert project(RateModel(rates, risk_factors=sample), 60).table["odds"][0] == pytest.approx(
        ill / well
    )


def test_one_mortality_of_the_well_for_all_levels():
    """Everyone's mortality is written out from two levels with constant rates."""
    factor = {"x": {"distribution": "categorical", "values": [1, 4], "probabilities": [0.5, 0.5]}}
    parts = {f"s{x}": f"exp(-({0.004 * x} + 0.02)*age)" for x in (1, 4)}
    parts |= {f"c{x}": f"{0.004 * x}*(s{x} - exp(-0.05*age))/(0.03 - {0.004 * x})" for x in (1, 4)}
    general = "(0.02*(s1 + s4) + 0.05*(c1 + c4))/(s1 + s4 + c1 + c4)"
    rates = parts | {"incidence": "0.004*x", "mortality": general, "rate_ratio": 2.5}
    model = RateModel(rates, risk_factors=factor)
    well, ill = numbers(70, 0.004) + numbers(70, 0.016)
    assert project(model, 70).table["odds"][0] == pytest.approx(ill / well, rel=1e-8)
    known = project(model, [50, 60], years=2000).table
    assert project(model, 70, years=2020, initial=known).table["odds"][0] == pytest.approx(
        ill / well
    )


@pytest.fixture
def danish(reference_data):
    folder = reference_data / "cases" / "populations"
    return load_model(folder / "dk_men.toml"), lambda name: load(folder / f"{name}.csv")


def test_danish_men_in_2040(danish):
    """The figures are from R's deSolve."""
    model, table = danish
    trends = {"falling": {"trend": -0.01}, "rising": {"trend": 0.01}}
    start = {"initial": table("dk_men_prev2016_1y")}
    totals = project(model, **start, population=table("dk_men_pop2040_1y"), scenarios=trends).totals
    np.testing.assert_allclose(totals["cases"], [210_329, 189_248, 234_945], rtol=1e-5)
    banded = project(model, initial=table("initial_bands"), population=table("dk_men_pop2040_5y"))
    assert banded.totals["cases"][0] == pytest.approx(210_329, rel=0.01)


def test_danish_incidence_follows_its_peak(danish):
    model, table = danish
    found = incidence(table("dk_men_surveys_all"), model, 62.5, years=[2011, 2014]).table
    assert (found["lower"] < [0.0126, 0.0077]).all()  # plain differences
    assert (found["upper"] > [0.0126, 0.0077]).all()
    counted, stated = (
        incidence(table(n), model).table for n in ("survey_bands", "survey_prevalence_ci")
    )
    assert ((counted["incidence"] - stated["incidence"]).abs() < stated["se"]).all()
