"""Rates that change within weeks, which a rule or a solver could step over."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from symidm import RateModel, SymidmWarning, expectancies, project

# Each adds 0.1 to the cumulative incidence of those born in 1960. Nobody dies.
PEAKS = {
    "year": "0.1/(0.03*sqrt(3.141592653589793)) * exp(-((year - 2003.3)/0.03)^2)",
    "age": "10/sqrt(3.141592653589793) * exp(-((age - 43.3)/0.01)^2 + (year - age - 1960)/9)",
    "window": "15*max(1 - ((year - 2003.315)/0.005)^2, 0)",
    "cusp": "10*exp(-abs(year - 2003.3)/0.005)",
    "steps": "1/(1 + exp((2003.3 - year)/0.02)) - 1/(1 + exp((2003.4 - year)/0.02))",
    "lognormal": "0.1/(w*sqrt(3.141592653589793)*age) * exp(-(log(age/43.3)/w)^2)",
    "slanted": "10/sqrt(3.141592653589793) * exp(-((age + year - 2046.6)/0.02)^2)",
    "slanted window": "15*max(1 - ((age + year - 2046.63)/0.01)^2, 0)",
}
RISK = 1 - np.exp(-0.07 - 0.1)


def model(peak):
    rates = {"incidence": f"0.001 + {peak}", "mortality_well": 0, "mortality_ill": 0}
    return RateModel(rates, {"w": 2e-4})


@pytest.mark.slow_unless("year")
@pytest.mark.parametrize("name", PEAKS)
def test_every_route_meets_a_narrow_peak(name):
    rates = model(PEAKS[name])
    for solver in ("convolution", "pde"):
        found = project(rates, 70, years=2030, solver=solver).table["prevalence"][0]
        assert found == pytest.approx(RISK, rel=1e-8)
    ahead = expectancies(rates, 0, years=1960, cohort=True, until=70).table
    assert ahead["lifetime_risk"][0] == pytest.approx(RISK, rel=1e-8)
    drawn = project(rates, 70, years=2030, method="simulate", people=3000, seed=1, level=0.999)
    assert drawn.table["lower"][0] < RISK < drawn.table["upper"][0]


def test_deaths_within_a_day_of_the_onset():
    rates = {"incidence": 0.01, "mortality_well": 0, "mortality_ill": "50*exp(-duration/0.003)"}

    def density(since):
        return 0.01 * np.exp(0.01 * since + 0.15 * np.expm1(-since / 0.003))

    expected = quad(density, 0, 0.1, epsrel=1e-12)[0] + quad(density, 0.1, 70)[0]
    assert project(RateModel(rates), 70).table["odds"][0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("dying", "cumulative"),
    [
        ("50*exp(-duration/0.003)", lambda d: -0.15 * np.expm1(-d / 0.003)),
        ("max(0.2 - duration/25, 0)", lambda d: 0.5 - max(5 - d, 0) ** 2 / 50),
    ],
    ids=["peak", "kink"],
)
def test_the_life_after_an_onset_is_cut_by_duration_and_not_by_age(dying, cumulative):
    rates = RateModel({"incidence": 0.01, "mortality_well": 0, "mortality_ill": dying})
    expected = quad(lambda d: np.exp(-cumulative(d)), 0, 30, points=[0.1, 5], epsrel=1e-12)[0]
    found = expectancies(rates, 60, until=90).table["life_if_ill"][0]
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("j", "k"), [(1, 0), (0, 1), (2, -0.5)])
def test_parameters_may_set_the_slopes_of_a_peak(j, k):
    peak = f"exp(-((j*year + k*age - {j * 2020.25 + k * 50.25})/0.01)^2)"
    rates = {"incidence": f"0.001 + {peak}", "mortality_well": 0, "mortality_ill": 0}
    found = project(RateModel(rates, {"j": j, "k": k}), 70, years=2040).table["odds"][0]
    assert found == pytest.approx(np.expm1(0.07 + 0.01 * np.sqrt(np.pi) / (j + k)), rel=1e-8)


@pytest.mark.parametrize("onset", ["age - duration - 50.3", "year - duration - 2020.3"])
def test_a_mortality_that_peaks_with_the_time_of_the_onset(onset):
    dying = f"exp(-(({onset})/width)^2)"
    rates = {"incidence": 0.01, "mortality_well": 0, "mortality_ill": dying}

    def density(at):
        return 0.01 * np.exp((0.01 - np.exp(-(((at - 50.3) / 0.05) ** 2))) * (70 - at))

    expected = quad(density, 0, 70, points=[50, 50.3, 50.6], epsabs=1e-13)[0]
    found = project(RateModel(rates, {"width": 0.05}), 70, years=2040).table["odds"][0]
    assert found == pytest.approx(expected, rel=1e-9)


def with_factor(incidence, **distribution):
    rates = {"incidence": f"0.001 + {incidence}", "mortality_well": 0, "mortality_ill": 0}
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    return RateModel(rates, risk_factors={"x": distribution or normal})


@pytest.mark.parametrize(
    ("law", "distribution"),
    [
        (stats.norm(), {}),
        (stats.lognorm(1), {"distribution": "lognormal", "meanlog": 0, "sdlog": 1}),
        (stats.beta(2, 3), {"distribution": "beta", "a": 2, "b": 3, "lower": 0, "upper": 1}),
    ],
    ids=["normal", "lognormal", "beta"],
)
def test_a_narrow_peak_in_a_risk_factor(law, distribution):
    def spared(x):
        return law.pdf(x) * np.expm1(-0.7 * np.exp(-(((x - 0.37) / 0.002) ** 2)))

    expected = 1 - np.exp(-0.07) * (1 + quad(spared, 0.35, 0.39, epsabs=1e-14)[0])
    rates = with_factor("0.01*exp(-((x - 0.37)/0.002)^2)", **distribution)
    assert project(rates, 70).table["prevalence"][0] == pytest.approx(expected, rel=1e-7)


def test_a_narrow_peak_in_a_sample():
    values = np.random.default_rng(1).normal(size=5000)
    risks = -np.expm1(-0.07 - 0.7 * np.exp(-(((values - 0.37) / 0.01) ** 2)))
    rates = with_factor("0.01*exp(-((x - 0.37)/0.01)^2)", distribution="sample", values=values)
    assert project(rates, 70).table["prevalence"][0] == pytest.approx(risks.mean(), rel=1e-7)


@pytest.mark.filterwarnings("ignore:The odds have not settled")
@pytest.mark.parametrize(
    "incidence",
    [
        "exp(-((age - 50.3 - x)/0.001)^2)",
        "exp(-((age*year/2020 - 50)/0.001)^2) + x^2/1000",
        "max(1 - abs(age - 50.3 - x)/0.001, 0)",
        "exp(-500*age*exp(x/10))",
    ],
)
def test_a_peak_that_no_cut_can_follow_gets_a_warning(incidence):
    with pytest.warns(SymidmWarning, match="'incidence' changes within a narrow range of age"):
        project(with_factor(incidence), 70, years=2040)


@pytest.mark.parametrize(
    "incidence",
    [
        "1e-4*exp(0.05*age + 0.005*age*x)",
        "0.01*exp(-((age - 50 - x)/15)^2)",
        "0.01*exp(x*exp(-((year - 2020.3)/0.1)^2))",
    ],
)
def test_one_that_is_wide_or_stands_still_gets_none(incidence):
    assert project(with_factor(incidence), 70, years=2040).warnings == ()
