import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats

from symidm import InputError, RateModel, SymidmWarning, load, load_model, project
from symidm.numeric.integration.quadrature import gauss_rule

from oracles.prevalence import integral, keiding_odds

CONSTANT = {"incidence": 0.01, "mortality_well": 0.02, "mortality_ill": 0.05}


def constant_rates(incidence, years, well=0.02, ill=0.05):
    """The shares well and ill."""
    stay = np.exp(-(incidence + well) * years)
    return np.array([stay, incidence * (stay - np.exp(-ill * years)) / (ill - incidence - well)])


def prevalence(*arguments, **options):
    return project(*arguments, **options).table["prevalence"].to_numpy()


def random_model(seed, with_duration):
    """The same rates as formulas, and as Python functions with their kinks."""
    random = np.random.default_rng(seed)
    a, b, c, onset, change, span = random.uniform(
        [-7, 0.01, -0.01, 10, 1960, 2], [-5, 0.04, 0.01, 45, 2000, 15]
    )
    incidences = [
        f"exp({a} + {b}*age + {c}*(year - 2000))",
        f"max(age - {onset}, 0)/4000",
        f"0.02/(1 + exp(-(age - {onset})/6)) * (1 + abs(year - {change})/100)",
        f"min(exp({a} + 0.1*age), 0.02)",
    ]
    ratios = [f"1 + {span}/(1 + age/20)", "2", f"1.5 + max(year - {change}, 0)/50"]
    if with_duration:
        ratios = [
            f"1.5 + 8*exp(-duration/{span})",
            f"1 + min(duration, {span})/5",
            "1 + sqrt(duration)",
        ]
    well = f"exp(-10.3 + {0.08 + b / 2}*age + {c}*(year - 2000))"
    rates = [incidences[seed % 4], well, f"{well} * ({ratios[seed % 3]})"]
    names = {"exp": math.exp, "sqrt": math.sqrt}
    functions = [eval(f"lambda year, age, duration=0: {rate}", names) for rate in rates]
    return (
        RateModel(dict(zip(CONSTANT, rates, strict=True))),
        functions,
        (onset, (math.log(0.02) - a) / 0.1, change, span),
    )


@pytest.mark.slow
@pytest.mark.parametrize("with_duration", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_all_routes_agree_on_random_models(seed, with_duration):
    model, functions, (onset, cap, change, span) = random_model(seed, with_duration)
    ages = np.array([52.3, 85.0])
    odds = np.array(
        [
            keiding_odds(*functions, 2010, age, (onset, cap, change - 2010 + age), (span,), 1e-10)
            for age in ages
        ]
    )
    for solver in ("convolution",) if with_duration else ("convolution", "pde"):
        np.testing.assert_allclose(
            project(model, ages, years=2010, solver=solver).table["odds"], odds, rtol=1e-8
        )
    lives = project(
        model, ages, years=2010, method="simulate", people=8000, seed=seed, level=0.9999
    ).table
    assert (lives["lower"] < odds / (1 + odds)).all()
    assert (odds / (1 + odds) < lives["upper"]).all()


def test_the_papers_odds():
    odds = project(load_model("duration"), [0, 30, 50, 70, 90], years=100).table["odds"]
    expected = [0, 0, 0.06839100559696785768, 0.21669401264892400096, 0.22097960131552102853]
    np.testing.assert_allclose(odds, expected, rtol=1e-13)


@pytest.mark.parametrize("solver", ["convolution", "pde"])
@pytest.mark.parametrize(
    ("curvature", "phi", "effective", "exact"),
    [
        (-0.00125, 3, 0.259720, 0.249826),
        (-0.00125, 2.8, 0.250567, 0.241502),
        (-0.001, 3, 0.640151, 0.601064),
    ],
)
def test_prevalence_at_80_with_bmi(solver, curvature, phi, effective, exact):
    model = load_model("bmi").with_parameters({"curvature": curvature, "phi": phi})
    found = [
        prevalence(model, 80, method=method, solver=solver)[0] for method in ("effective", "exact")
    ]
    assert found == pytest.approx([effective, exact], abs=1e-6)


def test_equal_rates_and_sympy_rates():
    age = sp.Symbol("age")
    step = sp.Piecewise((0, age < 40), (sp.Rational(1, 100), True))
    model = RateModel({"incidence": step, "mortality_well": 0.02, "mortality_ill": 0.03})
    for solver in ("convolution", "pde"):
        assert project(model, 70, solver=solver).table["odds"][0] == pytest.approx(0.3, rel=1e-10)


def test_two_factors_against_direct_mixing():
    factors = {
        "z": {"distribution": "normal", "mean": 0.2, "sd": "spread"},
        "smokes": {
            "distribution": "categorical",
            "values": [0, 1],
            "probabilities": ["1 - share", "share"],
        },
    }
    rates = CONSTANT | {"incidence": "0.004 * exp(abs(z) + smokes)", "mortality_ill": "0.5"}
    model = RateModel(rates, {"spread": 0.5, "share": 0.3}, factors, start_age=20)

    def mixed(share):
        def part(state, smokes):
            def at(z):
                return (
                    stats.norm.pdf(z, 0.2, 0.5)
                    * constant_rates(0.004 * math.exp(abs(z) + smokes), 40, ill=0.5)[state]
                )

            return integral(at, -3.4, 3.6, [0], 1e-10)

        well, ill = ((1 - share) * part(state, 0) + share * part(state, 1) for state in (0, 1))
        return ill / (well + ill)

    before, after = mixed(0.3), mixed(0.1)
    for solver in ("convolution", "pde"):
        row = project(model, 60, solver=solver, intervention={"share": 0.1}).table.iloc[0]
        assert (row["prevalence"], row["difference"]) == pytest.approx(
            (before, after - before), rel=1e-6
        )
    row = project(
        model, 60, method="simulate", intervention={"share": 0.1}, seed=1, level=0.999
    ).table.iloc[0]
    assert row["lower"] < before < row["upper"]
    assert row["lower_after"] < after < row["upper_after"]


@pytest.mark.parametrize("names", [["x"], ["x", "y"]])
def test_an_observed_sample_is_mixed_person_by_person(names):
    x = np.random.default_rng(0).gamma(2, size=400)
    factors = {name: {"distribution": "sample", "values": x} for name in names}
    model = RateModel(
        CONSTANT | {"incidence": f"0.001 * max(x, 1) * {names[-1]}^0.5"}, risk_factors=factors
    )
    well, ill = constant_rates(0.001 * np.maximum(x, 1) * np.sqrt(x), 50).sum(axis=1)
    assert prevalence(model, 50)[0] == pytest.approx(ill / (well + ill), rel=1e-7)


def test_a_gauss_rule_keeps_the_moments():
    points = np.random.default_rng(0).exponential(size=1000)
    nodes, weights = gauss_rule(points, np.ones(1000), 5)
    np.testing.assert_allclose(
        weights @ nodes[:, None] ** np.arange(10), (points[:, None] ** np.arange(10)).sum(axis=0)
    )


def test_general_mortality_and_a_rate_ratio():
    share = "0.01*(exp(0.02*age) - 1)/0.02/exp(0.02*age)"  # the odds under CONSTANT
    rates = {
        "incidence": 0.01,
        "odds": share,
        "mortality": "(0.02 + 0.05*odds)/(1 + odds)",
        "rate_ratio": 2.5,
    }
    well, ill = constant_rates(0.01, 60)
    assert prevalence(RateModel(rates), 60)[0] == pytest.approx(ill / (well + ill), rel=1e-9)


def test_a_known_prevalence_carries_on_as_from_birth():
    model = RateModel(CONSTANT | {"incidence": "exp(-7 + 0.04*age + 0.01*(year - 2000))"})
    known = project(model, np.arange(0, 90.5, 0.5), years=2000).table
    population = pd.DataFrame({"age": [10.5, 60.5, 89.5], "population": [5000, 1000, 200]})
    ahead = project(model, years=2020, initial=known, population=population).table
    np.testing.assert_allclose(
        ahead["cases"],
        population["population"] * prevalence(model, [10.5, 60.5, 89.5], years=2020),
        rtol=1e-9,
    )
    doubled = project(
        model, 60, years=2000, initial=known.assign(prevalence=2 * known["prevalence"])
    )
    assert doubled.table["prevalence"][0] == pytest.approx(2 * known["prevalence"][120])
    with pytest.raises(InputError, match="covers ages 0 to 90"):
        project(model, 95, years=2001, initial=known)


@pytest.fixture
def lexis():
    """The expected counts under smooth rates, by single years."""
    model = RateModel(
        {
            "incidence": "exp(-7 + 0.04*age + 0.02*(year - 2000))",
            "mortality_well": "exp(-10 + 0.09*age)",
            "mortality_ill": "2*mortality_well",
        }
    )
    cells = project(model, np.arange(40, 90) + 0.5, years=np.arange(2000, 2010) + 0.5).table
    age, year, ill = cells["age"], cells["year"], 1e4 * cells["prevalence"]
    table = {
        "age": age - 0.5,
        "year": year - 0.5,
        "years_well": 1e4 - ill,
        "years_ill": ill,
        "new_cases": (1e4 - ill) * np.exp(-7 + 0.04 * age + 0.02 * (year - 2000)),
        "deaths_well": (1e4 - ill) * np.exp(-10 + 0.09 * age),
        "deaths_ill": 2 * ill * np.exp(-10 + 0.09 * age),
    }
    return model, pd.DataFrame(table).sample(frac=1, random_state=0)


def test_a_lexis_table_gives_the_prevalence_of_its_rates(lexis):
    model, table = lexis
    ages = [42, 60.3, 89]
    np.testing.assert_allclose(
        prevalence(table, ages, years=2009.2), prevalence(model, ages, years=2009.2), rtol=1e-3
    )
    with pytest.warns(SymidmWarning, match="ends in 2010"):
        project(table, 60, years=2030)
    with pytest.raises(InputError, match="ages 40 to 90"):
        project(table, 95)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(3), "lacks 1 cells: age 43, year 2000"),
        (lambda t: t.query("age != 50"), "jumps from age 49 to 51"),
        (lambda t: pd.concat([t, t.loc[[3]]]), "doubled in rows 3 .*age 43"),
        (
            lambda t: t.assign(years_ill=t["years_ill"].mask(t.index == 3, 0)),
            "deaths_ill but no years_ill in row 3",
        ),
        (
            lambda t: t.assign(new_cases=t["new_cases"].mask(t.index == 3, -1)),
            "'new_cases' is negative in row 3",
        ),
    ],
)
def test_bad_lexis_cells_are_named(lexis, spoil, message):
    with pytest.raises(InputError, match=message):
        project(spoil(lexis[1]))


def test_danish_men_from_1996_to_2016(reference_data):
    table = load(reference_data / "denmark_men_lexis.csv")
    last = table.query("year == 2016 and 60 <= age <= 90")
    observed = last["years_ill"] / (last["years_ill"] + last["years_well"])
    np.testing.assert_allclose(
        prevalence(table, last["age"] + 0.5, years=2016.5), observed, rtol=0.07
    )


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (
            {"incidence": "0.03 - 0.0005*(year - 1950)"},
            {"years": 2020},
            r"'incidence' is negative .* at age 60[.\d]*, year 2010",
        ),
        (
            {"mortality_ill": "0.05 - duration/1000"},
            {},
            r"'mortality_ill' is negative .*duration 5",
        ),
        (
            {"mortality_well": "log(age - 20)/100"},
            {"method": "simulate"},
            "'mortality_well' is not a finite number",
        ),
        ({"incidence": "year/1e6"}, {}, "depend on the year"),
        ({"mortality_ill": "duration/100"}, {"solver": "pde"}, "depends on duration"),
        ({}, {"intervention": {"x": 1}}, "not among the parameters"),
    ],
)
def test_impossible_requests_are_refused(rates, options, message):
    with pytest.raises(InputError, match=message):
        project(RateModel(CONSTANT | rates), 70, **options)


def test_a_kink_that_cannot_be_found_is_reported():
    model = RateModel(CONSTANT | {"incidence": "max(age*(year - 1950) - 900, 0)/1e5"})
    with pytest.warns(SymidmWarning, match="not settled"):
        project(model, 70, years=2020)


def test_a_change_that_reaches_no_formula_is_named():
    model = RateModel(CONSTANT, {"trend": 0})
    assert not project(model, 50).warnings
    with pytest.warns(SymidmWarning, match="No formula uses the parameter 'trend'"):
        project(model, 50, intervention={"trend": -0.02})


@pytest.mark.parametrize("solver", ["convolution", "pde"])
@pytest.mark.parametrize("levels", [[1], [0, 1]], ids=len)
def test_a_lone_age_or_level_gives_what_it_gives_among_others(solver, levels):
    shares = [1 / len(levels)] * len(levels)
    factors = {"z": {"distribution": "categorical", "values": levels, "probabilities": shares}}
    model = RateModel(CONSTANT | {"incidence": "0.01*exp(z)"}, risk_factors=factors)
    well, ill = sum(constant_rates(0.01 * math.exp(z), 60) for z in levels)
    for ages in ([60], [60, 70]):
        assert prevalence(model, ages, solver=solver)[0] == pytest.approx(ill / (well + ill))
