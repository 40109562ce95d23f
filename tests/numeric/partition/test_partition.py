import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from symidm import (
    InputError,
    PartitionModel,
    SymidmWarning,
    load,
    load_model,
    partition,
    simulate_register,
)
from symidm.numeric.partition.inputs import Window
from symidm.numeric.partition.register import read_register, tabulate

FORMULAS = {
    "standard_population": "1",
    "population_mortality": "exp(-10 + 0.09*age - 0.01*(year - 2000))",
    "incidence": "0.02 + 0.0005*max(year - 2004, 0) + 0.0002*abs(age - 71)",
    "prevalence_first_age": "0.1 + 0.003*(year - 2000)",
    "prevalence_first_year": "0.2 + 0.002*(age - 65)",  # not 0.1 at the corner
    "survival_first_age": "exp(-duration/(30 + year - 2000))",
    "survival_first_year": "exp(-(duration*age/2000)^1.5)",
    "survival_incident": "exp(-(duration/(120 - age + year - 2000))^0.4)",
}


def model(**changes):
    return PartitionModel(FORMULAS | changes, first_age=65, last_age=80, first_year=2000)


@pytest.fixture(scope="module")
def register():
    return simulate_register(100_000, seed=1)


def column(table, measure, kind):
    return table[(table["measure"] == measure) & (table["kind"] == kind)].set_index("name")[
        "estimate"
    ]


def assert_terms_add_up(data, year, **options):
    result = partition(data, [year - 1e-3, year, year + 1e-3], intervals=False, **options)
    table = result.table
    for measure in ("prevalence", "mortality"):
        before, _, after = column(table, measure, "level")
        terms, groups = (
            column(table[table["year"] == year], measure, kind) for kind in ("term", "group")
        )
        assert terms.sum() == pytest.approx((after - before) / 2e-3, rel=1e-6)
        assert groups.sum() == pytest.approx(terms.sum())
    return column(table[table["year"] == year], "prevalence", "term")


def test_every_part_and_term_of_the_example(references):
    rows = partition(load_model("partition"), [1995.5, 2005]).to_dict()["rows"]
    for row in rows:
        for key, expected in references["partition partition.toml"][f"{row['year']:g}"].items():
            row[key].pop("corner", None)  # the reference has the paper's terms alone
            assert row[key] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_prevalence_against_nested_quadrature():
    def at(age):
        start, year = max(65, age - 8), 2008
        if age < 73:
            since, first = age - 65, year - (age - 65)
            old = (0.1 + 0.003 * (first - 2000)) * np.exp(-since / (first - 1970))
        else:
            old = (0.2 + 0.002 * (start - 65)) * np.exp(-((8 * start / 2000) ** 1.5))

        def new(onset):
            when = year - age + onset
            incidence = 0.02 + 0.0005 * max(when - 2004, 0) + 0.0002 * abs(onset - 71)
            return incidence * np.exp(-(((age - onset) / (when - onset - 1880)) ** 0.4))

        return (
            old
            + quad(new, start, age, points=[x for x in (71, age - 4) if start < x < age] or None)[0]
        )

    expected = quad(at, 65, 80, points=[69, 71, 73, 75, 79], epsrel=1e-7)[0] / 15
    assert partition(model(), 2008).to_dict()["rows"][0]["prevalence"] == pytest.approx(
        expected, rel=1e-7
    )


@pytest.mark.slow
def test_terms_add_up_when_the_corner_disagrees():
    assert assert_terms_add_up(model(), 2007.3)["corner"] < -1e-3


def test_terms_add_up_once_the_bisecting_line_is_past_the_last_age():
    assert not assert_terms_add_up(model(), 2017.2)[["p00", "Sbar00", "x00", "corner"]].any()


def test_a_cause_that_is_absent_has_no_direction():
    steady = {name: 1 if name.startswith(("survival", "standard")) else 0.02 for name in FORMULAS}
    causes = partition(model(**steady), [2002, 2004]).causes
    absent = causes.query("name in ['incidence', 'survival', 'population_mortality']")
    assert not absent["estimate"].any()
    assert {*absent["cause"]} == {
        "Change in new cases",
        "Change in survival",
        "Everyone's mortality",
    }


def test_terms_add_up_for_a_register(register):
    standard = pd.DataFrame({"age": [0, 60, 70, 85], "weight": [60, 20, 15, 5]})
    assert assert_terms_add_up(register, 2003.3, standard=standard)["corner"] != 0


@pytest.mark.slow_if("register")
@pytest.mark.parametrize("source", ["formulas", "register"])
def test_terms_over_a_period_add_up_to_the_change(register, source):
    result = (
        partition(model(), [2000.5, 2018])
        if source == "formulas"
        else partition(register, [1993, 2010], intervals=False)
    )
    for measure in ("prevalence", "mortality"):
        first, last = column(result.table, measure, "level")
        assert column(result.period, measure, "term").sum() == pytest.approx(last - first, rel=1e-4)


@pytest.mark.slow
def test_a_short_epidemic_is_not_stepped_over():
    wave = "0.02 + 0.05*exp(-((year - 2003.3)/0.05)^2)"
    result = partition(model(incidence=wave), [2001, 2006])
    first, last = column(result.table, "prevalence", "level")
    change = column(result.period, "prevalence", "term").sum()
    assert change == pytest.approx(last - first, rel=5e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The integrals have not settled")
def test_terms_that_miss_the_change_say_so():
    sudden = "exp(-0.3/(1 + exp((3 - duration)/0.02)))"
    with pytest.warns(SymidmWarning, match="the terms miss the change"):
        partition(model(survival_incident=sudden), [2001, 2010])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steady", "moving"), [("survival", "incidence"), ("incidence", "survival")]
)
def test_a_cause_that_does_not_change_gets_almost_nothing(steady, moving):
    trends = {f"{steady}_trend": 0}
    result = partition(simulate_register(400_000, seed=2, **trends), [1993, 2012])
    groups = column(result.period, "prevalence", "group")
    check = result.check_fit().query("measure == 'prevalence'")
    assert abs(groups[steady]) < 0.2 * groups[moving]
    np.testing.assert_allclose(check["expected"], check["observed"], rtol=0.03)


def test_person_years_against_a_fine_grid(register):
    window = Window(66.5, 90, 1994, 2009.5)
    people = read_register(register.head(150).assign(weight=np.arange(150) % 3), None)[0]
    counts = tabulate(people.within(window), window).counts
    ages = np.arange(66.5, 90, 1e-3)[:, None] + 5e-4
    years = people.birth + ages
    seen = (people.entry < ages) & (ages < people.exit) & (years > 1994) & (years < 2009.5)
    for name, state in (("years_ill", ages > people.onset), ("years_well", ages < people.onset)):
        places = np.broadcast_to(ages, years.shape).ravel(), years.ravel()
        expected = np.histogram2d(
            *places,
            [66.5 + np.arange(25), 1994 + np.arange(17)],
            weights=(1e-3 * people.weight * seen * state).ravel(),
        )
        np.testing.assert_allclose(counts[name], expected[0], atol=0.01)
    dates = people.birth + people.exit
    inside = (
        people.dead & (people.exit > 66.5) & (people.exit < 90) & (dates > 1994) & (dates < 2009.5)
    )
    assert counts["deaths_well"].sum() + counts["deaths_ill"].sum() == people.weight[inside].sum()


@pytest.mark.slow
def test_a_registers_lexis_table_and_a_life_table_give_much_the_same(register):
    direct = partition(register, 2005, last_age=90)
    lexis = direct._source.cells.lexis
    ages, years = np.meshgrid(lexis.age_edges[:-1], lexis.year_edges[:-1], indexing="ij")
    cells = pd.DataFrame(
        {
            "age": ages.ravel(),
            "year": years.ravel(),
            **{k: v.ravel() for k, v in lexis.counts.items()},
        }
    )
    life = pd.DataFrame(
        {"age": np.arange(60, 100), "rate": np.exp(-10.2 + 0.095 * np.arange(60.5, 100))}
    )
    from_cells = partition(cells, 2005)
    assert "has no durations" in from_cells.description
    for other in (from_cells, partition(register, 2005, last_age=90, life_table=life)):
        np.testing.assert_allclose(
            column(other.table, "prevalence", "part"),
            column(direct.table, "prevalence", "part"),
            atol=0.01,
        )
    with pytest.raises(InputError, match="not for a day"):
        partition(register, 2005, last_age=90, life_table=life.assign(rate=life["rate"] / 365))


def test_danish_men(reference_data):
    standard = pd.DataFrame({"age": np.arange(65, 90), "weight": np.exp(-0.07 * np.arange(65, 90))})
    table = load(reference_data / "denmark_men_lexis.csv")
    check = (
        partition(table, 2005, first_age=65, last_age=90, standard=standard, intervals=False)
        .check_fit()
        .query("measure == 'prevalence'")
    )
    assert list(check["observed"].iloc[[0, -1]].round(3)) == [0.061, 0.165]
    np.testing.assert_allclose(check["expected"], check["observed"], rtol=0.04)


@pytest.mark.slow
def test_bootstrap_intervals_match_the_spread_of_fresh_registers():
    def incidence_term(result):
        return result.table.query("measure == 'prevalence' and name == 'inc'").iloc[0]

    fresh = [
        incidence_term(partition(simulate_register(60_000, seed=s), 2005))["estimate"]
        for s in range(25)
    ]
    row = incidence_term(
        partition(simulate_register(60_000, seed=0), 2005, bootstrap=60, level=0.68, seed=1)
    )
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(np.std(fresh, ddof=1), rel=0.45)


def test_a_short_bootstrap_says_so_and_pickles(register):
    with pytest.warns(SymidmWarning, match="too few"):
        result = partition(register, 2005, bootstrap=3, seed=1)
    (row,) = pickle.loads(pickle.dumps(result)).to_dict()["rows"]
    assert (
        0.95 * row["prevalence"]
        < row["lower"]["prevalence"]
        < row["upper"]["prevalence"]
        < 1.05 * row["prevalence"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.head(600), "fewer than 20 onsets in 1992"),
        (lambda r: r[~r["onset"].between(2001, 2004)], "fewer than 20 onsets in 2001, 2002, 2003"),
        (
            lambda r: r[~((r["onset"] < r["entry"]) & (r["entry"] == 1992))],
            "None of the .* in the first year, 1992",
        ),
        (
            lambda r: r[~((r["onset"] < r["entry"]) & (r["entry"] > 1992))],
            "None of the .* at the first age, 65",
        ),
        (
            lambda r: r.assign(dead=r["dead"] * r["onset"].isna()),
            "Relative survival exceeds 1 among the new cases",
        ),
    ],
    ids=["small", "thin years", "no first year", "no first age", "immortal"],
)
def test_gaps_give_a_warning_and_finite_terms(register, spoil, message):
    with pytest.warns(SymidmWarning) as caught:
        result = partition(spoil(register.head(30_000)), 2005)
    assert any(pd.Series([str(warning.message) for warning in caught]).str.contains(message))
    assert np.isfinite(result.table["estimate"]).all()
    assert result.check_inputs()["fitted"].notna().any()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r[r["entry"] == 1992], "Nobody is observed at the first age"),
        (lambda r: r.assign(onset=np.nan), "no new_cases"),
        (lambda r: r.drop(columns="birth"), "no column 'birth'"),
    ],
)
def test_gaps_that_leave_nothing_to_fit_are_named(register, spoil, message):
    with pytest.raises(InputError, match=message):
        partition(spoil(register.head(30_000)), 2005)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"incidence": "0.02 - 0.004*(year - 2000)"}, "'incidence' is -.* at age 65, year 2005"),
        ({"prevalence_first_age": "12"}, "'prevalence_first_age' is 12"),
        ({"survival_incident": "0.9*exp(-duration/9)"}, "must be 1 at duration 0"),
        ({"prevalence_first_age": "age/500"}, "'age' is unknown"),
        ({"survival_incident": "max(1 - duration/9, 0)"}, "kink in duration"),
    ],
)
def test_impossible_formulas_are_named(change, message):
    with pytest.raises(InputError, match=message):
        partition(model(**change), 2010)


@pytest.mark.filterwarnings("ignore:.*not settled")
def test_a_narrow_peak_in_a_birth_cohort_gets_a_warning():
    peaked = model(incidence="0.01 + exp(-((year - age - 1932.3)/0.001)^2)")
    with pytest.warns(SymidmWarning, match="'incidence' changes within a narrow range of age"):
        partition(peaked, years=2005)
