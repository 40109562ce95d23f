"""Whether a climb ends on a spike turns on the data, and not on how they are rounded."""

import numpy as np
import pandas as pd
import pytest

from symidm import FitError, fit_excess, fit_idm, fit_trv, hazard, simulate_idm

NUDGES = 1 + np.finfo(float).eps * np.array([0, 1, -1, 2, -3, 5])
OWN = hazard("k/s * (t/s)^(k - 1)", {"k": "positive", "s": "positive"})
# Each group's deaths are tied, so its density can narrow without bound.
TIED = pd.DataFrame(
    {"x": [0, 0, 1, 1, 0, 1], "exit": [70, 70, 60, 60, 50, 40], "dead": [1, 1, 1, 1, 0, 0]}
).assign(entry=0, onset=np.nan)


def refusals(fit, table, unit=1, **options):
    found = set()
    for nudge in unit * NUDGES:
        times = {name: table[name] * nudge for name in ("entry", "onset", "exit")}
        with pytest.raises(FitError, match="closes in on a few events") as caught:
            fit(table.assign(**times), **options)
        found.add(str(caught.value))
    return found


@pytest.mark.parametrize("unit", [1, 365.25, 1 / np.sqrt(60 * 70)], ids=["years", "days", "near 1"])
@pytest.mark.parametrize("baseline", ["lognormal", "weibull", "loglogistic", OWN], ids=str)
@pytest.mark.slow_unless("lognormal", "weibull-years")
def test_the_refusal_is_the_same_for_every_rounding_and_unit(baseline, unit):
    options = {"baseline": baseline, "covariates": "x", "fixed": {"gamma": 1}, "starts": 1}
    assert len(refusals(fit_trv, TIED, unit, **options)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["lognormal", "weibull", "loglogistic"])
def test_so_it_is_after_further_starts_of_other_models(baseline):
    ill = TIED.assign(onset=10, population_hazard=0.001)
    assert len(refusals(fit_excess, ill, baseline=baseline, covariates="x")) == 1
    others = pd.DataFrame({"entry": 0, "onset": np.nan, "exit": [20, 35, 55], "dead": 1})
    table = pd.concat([ill.drop(columns="x").query("exit != 60"), others], ignore_index=True)
    assert len(refusals(fit_idm, table, baseline=["exponential", "exponential", baseline])) == 1


def test_deaths_that_are_close_but_not_tied_have_a_maximum():
    table = TIED.iloc[:2].assign(exit=[70, 70.01])
    fit = fit_trv(table, baseline="lognormal", fixed={"gamma": 1})
    sd = np.log(table["exit"]).std(ddof=0)
    assert fit.parameters.loc["sdlog", "estimate"] == pytest.approx(sd, rel=1e-5)


def test_a_narrow_width_that_is_held_is_no_spike():
    fit = fit_trv(TIED.iloc[:2], baseline="lognormal", fixed={"gamma": 1, "sdlog": 1e-6})
    assert fit.parameters.loc["meanlog", "estimate"] == pytest.approx(np.log(70), rel=1e-9)


def test_nor_is_a_narrow_start_that_fits_badly():
    table = TIED.iloc[:4]
    init = {"sdlog": 1e-6, "meanlog": 4}
    fit = fit_trv(table, baseline="lognormal", fixed={"gamma": 1}, init=init, starts=1)
    sd = np.log(table["exit"]).std(ddof=0)
    assert fit.parameters.loc["sdlog", "estimate"] == pytest.approx(sd, rel=1e-5)


def test_rounding_is_not_taken_for_a_higher_likelihood():
    """With a hazard of exp(39) at birth, the terms of late entrants have no digits left."""
    found = fit_idm(simulate_idm(120, seed=1), baseline="gompertz")._estimate
    for log_alpha in np.linspace(39, 45, 12):
        point = found.coefficients.copy()
        point[2:4] = log_alpha, -log_alpha / 62
        assert found.refinable.height(2, point) < found.loglik
