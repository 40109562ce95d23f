"""Rates that change within weeks, which a rule or a solver could step over."""

import numpy as np
import pytest
from scipy.integrate import quad

from symidm import RateModel, expectancies, project

# Each adds 0.1 to the cumulative incidence of those born in 1960. Nobody dies.
PEAKS = {
    "year": "0.1/(0.03*sqrt(3.141592653589793)) * exp(-((year - 2003.3)/0.03)^2)",
    "age": "10/sqrt(3.141592653589793) * exp(-((age - 43.3)/0.01)^2 + (year - age - 1960)/9)",
    "window": "15*max(1 - ((year - 2003.315)/0.005)^2, 0)",
    "cusp": "10*exp(-abs(year - 2003.3)/0.005)",
    "steps": "1/(1 + exp((2003.3 - year)/0.02)) - 1/(1 + exp((2003.4 - year)/0.02))",
}
RISK = 1 - np.exp(-0.07 - 0.1)


def model(peak):
    return RateModel({"incidence": f"0.001 + {peak}", "mortality_well": 0, "mortality_ill": 0})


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
