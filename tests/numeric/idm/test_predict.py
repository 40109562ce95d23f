import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from symidm import InputError, SymidmWarning, fit_idm, load, simulate_idm
from symidm.numeric.idm.aalen_johansen import aalen_johansen
from symidm.numeric.idm.simulate import DEFAULT_PARAMETERS
from symidm.numeric.tables.cohort import read_cohort
from symidm.numeric.tables.table import Table


@pytest.mark.parametrize("clock", ["age", "duration"])
def test_constant_rates_against_the_matrix_exponential(mgus2, clock):
    fit = fit_idm(mgus2, baseline="exponential", clock=clock)

    def predictions(intercepts):
        q01, q02, q12 = np.exp(-intercepts)
        states = expm(10 * np.array([[-q01 - q02, q01, q02], [0, -q12, q12], [0, 0, 0]]))
        risk, well = q01 / (q01 + q02), 1 / (q01 + q02)
        life = well + risk / q12
        return np.array(
            [*states[0], *states[1], risk, well, risk / q12, life, 1 / q12, life - 1 / q12]
        )

    point = fit.parameters["estimate"].to_numpy()
    slopes = np.array(
        [(predictions(point + h) - predictions(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    )
    ours = pd.concat(
        [
            fit.probabilities(80, start=70),
            fit.probabilities(80, start=70, onset=65),
            fit.expectancies(70, until=np.inf),
        ]
    )
    np.testing.assert_allclose(ours["estimate"], predictions(point), rtol=1e-7, atol=1e-12)
    errors = np.sqrt(np.diag(slopes.T @ fit.covariance.to_numpy() @ slopes))
    np.testing.assert_allclose(ours["se"], errors, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("clock", "truth"),
    [("age", {"sd": 0.1}), ("duration", {"sd": 0.1, "12:Intercept": 1.8, "12:log_shape": -0.3})],
)
def test_predictions_with_a_shared_effect_against_simulated_lives(clock, truth):
    truth = DEFAULT_PARAMETERS | truth
    small = simulate_idm(300, parameters=truth, clock=clock, seed=1)
    fit = fit_idm(small, covariates="x", effects="shared", clock=clock, fixed=truth)
    lives = simulate_idm(
        200_000,
        parameters=truth,
        clock=clock,
        covariate_table=pd.DataFrame({"x": [1]}),
        entry_ages=(72, 72),
        follow_up=28,
        visits=None,
        seed=2,
    )
    onset, exit = lives["onset"].fillna(np.inf), lives["exit"]
    well = np.minimum(onset, exit)
    states = fit.probabilities(82, start=72, at={"x": 1})["estimate"]
    ahead = fit.expectancies(72, until=100, at={"x": 1})["estimate"][:3]
    observed = [
        well > 82,
        (onset < 82) & (exit > 82),
        exit < 82,
        onset < 100,
        well - 72,
        exit - well,
    ]
    for predicted, sample in zip([*states, *ahead], observed, strict=True):
        assert abs(predicted - sample.mean()) < 4 * sample.std() / np.sqrt(len(sample))


def test_probabilities_and_their_limits_stay_within_zero_and_one(mgus2):
    table = fit_idm(mgus2).probabilities([0, 1e-6, 40, 90, 130], start=0)
    limits = table[["lower", "estimate", "upper"]].to_numpy()
    assert (np.diff(limits, prepend=0, append=1) >= 0).all()
    np.testing.assert_allclose(table.groupby("age")["estimate"].sum(), 1)


def test_aalen_johansen_without_censoring_is_the_observed_shares():
    lives = simulate_idm(500, entry_ages=(60, 60), follow_up=80, visits=None, seed=1)
    onset, exit = lives["onset"].fillna(np.inf), lives["exit"]
    expected = [
        ((onset > 80) & (exit > 80)).mean(),
        ((onset <= 80) & (exit > 80)).mean(),
        (exit <= 80).mean(),
    ]
    np.testing.assert_allclose(
        aalen_johansen(read_cohort(Table(lives)), 60, np.array([80.0]))[0], expected
    )


def test_aalen_johansen_with_tied_times_is_what_counting_gives():
    random = np.random.default_rng(0)
    onset, death, after = random.geometric([[0.15], [0.15], [0.3]], (3, 600))
    onset = np.where(onset < death, onset, np.inf)
    exit = np.where(onset < death, onset + after - 1, death)
    assert (onset == exit).any()
    lives = pd.DataFrame({"entry": 0, "onset": onset, "exit": exit, "dead": 1})
    cohort = read_cohort(Table(lives.replace(np.inf, np.nan)))
    ages, onset, exit = np.arange(15.0), onset[:, None], exit[:, None]
    states = (onset > ages) & (exit > ages), (onset <= ages) & (exit > ages), exit <= ages
    counted = np.mean(states, axis=1).T
    np.testing.assert_allclose(aalen_johansen(cohort, 0, ages), counted, atol=1e-14)


def test_aalen_johansen_on_the_colon_trial_is_survfits(reference_data):
    trial = pd.read_csv(reference_data / "cases/cohorts/colon_days_halfday.csv")
    shares = fit_idm(trial).check_fit([365], start=0)["observed"]
    assert list(shares) == pytest.approx([0.752422, 0.163617, 0.083961], abs=5e-7)


@pytest.mark.parametrize("values", [[0, 1], np.linspace(-2, 2, 300)], ids=["binary", "continuous"])
def test_check_of_fit_tells_the_right_model_from_a_wrong_one(values):
    cohort = simulate_idm(
        30_000,
        parameters={"02:x": -0.04},
        covariate_table=pd.DataFrame({"x": values}),
        visits=None,
        seed=1,
    )

    def gap(baseline):
        table = fit_idm(cohort, baseline=baseline, covariates="x").check_fit()
        return (table["observed"] - table["expected"]).abs().max()

    assert gap("weibull") < 0.015 < 0.1 < gap("exponential")


def test_ages_out_of_order_are_refused(mgus2):
    fit = fit_idm(mgus2)
    with pytest.raises(InputError, match="before the start"):
        fit.probabilities(60, start=70)
    with pytest.raises(InputError, match="until"):
        fit.expectancies(110)


def test_a_falling_weibull_hazard_has_a_finite_life_without_end():
    fit = fit_idm(load("colon"), clock="duration")
    logs = fit.parameters["estimate"]
    scales, shapes = (
        np.exp(logs.filter(like=name).to_numpy()) for name in ("Intercept", "log_shape")
    )
    found = fit.expectancies(0, until=np.inf).set_index("quantity")["estimate"]

    def well(time):
        return np.exp(-((time / scales[:2]) ** shapes[:2]).sum())

    if_ill = scales[2] * math.gamma(1 + 1 / shapes[2])
    assert shapes[0] < 0.7
    assert found["years_well"] == pytest.approx(quad(well, 0, np.inf)[0], rel=1e-6)
    assert found["life_if_ill"] == pytest.approx(if_ill, rel=1e-6)
    assert found["years_ill"] == pytest.approx(found["lifetime_risk"] * if_ill, rel=1e-5)


def test_a_start_that_nobody_reaches_gets_a_warning():
    fit = fit_idm(simulate_idm(500, visits=None, seed=1), baseline="gompertz")
    with pytest.warns(SymidmWarning, match="nobody reaches its start"):
        fit.expectancies(400, until=np.inf)
    with pytest.warns(SymidmWarning, match="nobody reaches its start"):
        fit.probabilities([400], start=400)
