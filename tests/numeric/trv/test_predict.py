from functools import partial

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from symidm import InputError, SymidmWarning, fit_trv, simulate_trv

from oracles import hazards
from oracles.trv import outcome


def delta_method(fit, function):
    """An estimate and its standard error, from numerical derivatives in the reported parameters."""
    positive = [parameter.link == "log" for parameter in fit._estimate.parameters]

    def of_reported(values):
        return function([mp.log(v) if log else v for v, log in zip(values, positive, strict=True)])

    point = fit.parameters["estimate"].to_numpy()
    steps = np.diag(1e-4 * fit.parameters["se"])
    gradient = np.array(
        [float(of_reported(point + s) - of_reported(point - s)) / (2 * s.max()) for s in steps]
    )
    return float(of_reported(point)), np.sqrt(gradient @ fit.covariance.to_numpy() @ gradient)


@pytest.mark.parametrize("tampering", ["lifetime", "rate"])
@pytest.mark.parametrize("baseline", hazards.FAMILIES)
@pytest.mark.slow_unless("weibull-lifetime", "exponential-rate")
def test_predictions_and_their_errors_against_mpmath(mgus2, baseline, tampering):
    fit = fit_trv(mgus2, baseline=baseline, tampering=tampering, covariates="sex")

    def survival(p, age, onsets):
        family = hazards.FAMILIES[baseline](*p[:-2])
        alive = [
            outcome(family, a, 0, onsets, [mp.exp(p[-2])], mp.exp(p[-1]), tampering)
            for a in (age, 70)
        ]
        return alive[0] / alive[1]

    def life(p, onsets):
        last = 250 if baseline == "gompertz" else np.inf
        return quad(partial(survival, p, onsets=onsets), 70, last, epsrel=1e-10)[0]

    expected = [
        delta_method(fit, lambda p: life(p, [])),
        delta_method(fit, lambda p: life(p, [70])),
        delta_method(fit, lambda p: life(p, []) - life(p, [70])),
        delta_method(fit, lambda p: survival(p, 80, [75])),
    ]
    men = {"sex": "M"}
    ours = pd.concat([fit.residual_life(70, at=men), fit.survival(80, onset=75, start=70, at=men)])
    np.testing.assert_allclose(ours["estimate"], [e[0] for e in expected], rtol=1e-9)
    np.testing.assert_allclose(ours["se"], [e[1] for e in expected], rtol=1e-5)
    assert (ours["lower"] < ours["estimate"]).all()
    assert (ours["estimate"] < ours["upper"]).all()


def test_residual_life_at_slope_zero_and_at_great_ages(mgus2):
    flat = fit_trv(mgus2, fixed={"beta": 0})
    alpha = np.exp(flat.parameters.loc["log_alpha", "estimate"])
    assert flat.residual_life(70)["estimate"][0] == pytest.approx(1 / alpha)
    fit = fit_trv(mgus2)
    log_alpha, beta, _ = fit.parameters["estimate"]
    assert fit.residual_life(900)["estimate"][0] * np.exp(log_alpha + 900 * beta) == pytest.approx(
        1
    )


@pytest.mark.parametrize(("shape", "message"), [(0.9, "infinite"), (1.001, "not accurate")])
def test_a_heavy_tail_is_flagged(mgus2, shape, message):
    fit = fit_trv(mgus2, baseline="loglogistic", fixed={"shape": shape, "scale": 70})
    with pytest.warns(SymidmWarning, match=message):
        fit.residual_life(70)


def test_survival_limits_stay_within_zero_and_one(mgus2):
    table = fit_trv(mgus2, baseline="weibull").survival([0, 1e-3, 70, 120, 1e4], onset=60)
    limits = table[["lower", "estimate", "upper"]].to_numpy()
    assert limits[0].tolist() == [1, 1, 1]
    assert limits[-1].tolist() == [0, 0, 0]
    assert (np.diff(limits, prepend=0, append=1) >= 0).all()


def test_groups_keep_the_fitted_coding(mgus2):
    fit = fit_trv(mgus2.assign(old=mgus2["entry"] > 70), covariates="sex", strata="old")
    everyone = fit.survival(80, start=70, at={"sex": ["F", "M"]})
    assert len(everyone) == 4
    alone = fit.survival(80, start=70, at={"sex": "M", "old": True})
    assert alone.iloc[0].tolist() == everyone.iloc[3].tolist()
    with pytest.raises(InputError, match=r"new level.*'X'.*F, M"):
        fit.survival(80, at={"sex": "X"})
    with pytest.raises(InputError, match="does not use"):
        fit.survival(80, at={"sex": "M", "odl": True})


def test_expected_deaths_are_rate_times_exposure(mgus2):
    fit = fit_trv(mgus2, baseline="exponential")
    rate, gamma = fit.parameters["estimate"]
    table = fit.check_fit([20, 70, 110]).set_index(["state", "age_from"])
    years = (mgus2["exit"].clip(upper=70) - mgus2["onset"]).clip(lower=0).sum()
    assert table.loc[("ill", 20), "expected"] == pytest.approx(rate * gamma * years)
    assert table.loc[("ill", 20), "observed"] == len(
        mgus2.query("dead == 1 and onset <= exit <= 70")
    )
    totals = table.groupby("state").sum()
    np.testing.assert_allclose(totals["expected"], totals["observed"])
    assert totals["time_at_risk"].sum() == pytest.approx((mgus2["exit"] - mgus2["entry"]).sum())


def test_check_of_fit_tells_the_right_model_from_a_wrong_one():
    cohort = simulate_trv(40_000, gamma=1.6, onset_window=3, seed=4)

    def misses(**options):
        table = fit_trv(cohort, **options).check_fit(level=0.999)
        return ((table["lower"] > 1) | (table["upper"] < 1)).sum()

    assert misses() == 0
    assert misses(baseline="exponential") > 8
