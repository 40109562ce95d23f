"""The penalised spline, against SciPy's B-splines, a peer's figures and simulations."""

import math

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import symidm
from symidm import InputError, fit_idm, simulate_idm
from symidm.numeric.cohorts import smoothing
from symidm.numeric.fitting import likelihood

from oracles.idm import plain_loglik

SMOOTH = {"regression": "ph", "smooth": True}


@pytest.fixture(scope="module")
def cohort():
    return simulate_idm(400, regression="ph", seed=1)


@pytest.fixture(scope="module")
def fit(cohort):
    return fit_idm(cohort, covariates="x", knots=2, **SMOOTH)


@pytest.mark.slow
def test_its_likelihood_is_that_of_scipys_b_splines(cohort, fit):
    estimates, constants = fit.parameters["estimate"], fit._model.constants
    kinks = []

    def rate_of(kind):
        first, last, log_shape = (
            constants[f"{kind}:{k}"] for k in ("first", "last", "log_tail_shape")
        )
        knots = first + (last - first) / 3 * np.arange(-3, 7)
        spline = BSpline(knots, np.exp(estimates.filter(like=f"{kind}:log_level")), 3)
        kinks.extend(np.exp([first, last]))

        def rate(t, x):
            inside = min(max(math.log(t), first), last)
            tail = math.exp(log_shape) * (math.log(t) - inside)
            return float(spline(inside)) * math.exp(tail + estimates[f"{kind}:x"] * x) / t

        return rate

    rates = [rate_of(kind) for kind in ("01", "02", "12")]
    few = cohort.head(12)
    expected = sum(
        plain_loglik(row, [lambda t, _, r=r, x=row["x"]: r(t, x) for r in rates], kinks=kinks)
        for row in few.to_dict("records")
    )
    found = fit._estimate
    whole = found.refinable.at(3, found.coefficients)
    ours = likelihood.Likelihood(whole.parts, (np.arange(len(cohort)) < 12).astype(float))
    assert ours(found.coefficients).value == pytest.approx(expected, abs=1e-4)


def test_weibull_data_leave_few_effective_parameters(cohort, fit):
    effective = fit.to_dict()["effective_parameters"]
    assert all(2 <= count < 4 for count in effective.values())
    assert fit.aic == pytest.approx(2 * (sum(effective.values()) + 3) - 2 * fit.loglik)
    assert fit.loglik == pytest.approx(fit_idm(cohort, covariates="x").loglik, abs=4)


def test_a_level_cannot_be_fixed(cohort):
    with pytest.raises(InputError, match="the penalty of a smooth spline decides it"):
        fit_idm(cohort, knots=2, fixed={"01:log_level1": 0}, **SMOOTH)


@pytest.mark.slow
def test_paquid_as_smoothhazard_has_it(reference_data):
    paquid = symidm.load(reference_data / "paquid.csv")
    table = fit_idm(paquid, covariates="certif + gender", **SMOOTH).parameters
    table = table.filter(regex="certif|gender", axis=0)
    theirs = [-0.498, -0.056, 0.129, 0.504, -0.204, 0.645]
    assert (np.abs(table["estimate"] - theirs) < table["se"] / 2).all()


@pytest.mark.slow
def test_it_finds_a_hump_that_a_weibull_misses():
    truth = {"01:Intercept": 1.0, "01:log_shape": math.log(3), "01:x": 0.5}
    truth |= {"02:Intercept": 3.0, "12:Intercept": 1.0}
    options = {"entry_ages": (0, 0), "follow_up": 15, "visits": None, "regression": "ph"}
    families = ["loglogistic", "exponential", "exponential"]
    cohort = simulate_idm(5000, baseline=families, parameters=truth, seed=1, **options)
    ages = np.array([1.0, 2, 4, 8])
    true = np.exp(-ages / math.exp(3)) / (1 + (ages / math.e) ** 3)

    def misses(fit):
        well = fit.probabilities(ages, start=0, at={"x": 0}).query("state == 'well'")
        return np.abs((well["estimate"] - true) / well["se"]).max()

    assert misses(fit_idm(cohort, covariates="x", **SMOOTH)) < 3
    assert misses(fit_idm(cohort, covariates="x", regression="ph")) > 5


@pytest.mark.slow
def test_with_a_frailty_it_finds_the_variance():
    options = {"regression": "ph", "parameters": {"variance": 1.0, "01:x": 1.5}, "visits": None}
    cohort = simulate_idm(4000, entry_ages=(0, 0), follow_up=100, seed=3, **options)
    fit = fit_idm(cohort, covariates="x", effects="gamma", **SMOOTH)
    lower, upper = fit.parameters.loc["variance", ["lower", "upper"]]
    assert 0.5 < lower < 1 < upper


@pytest.mark.slow
def test_order_weights_and_units_play_no_part():
    cohort = simulate_idm(1500, regression="ph", parameters={"variance": 1}, visits=None, seed=2)
    counts = 1 + np.arange(len(cohort)) % 3
    repeated = cohort.loc[cohort.index.repeat(counts)].sort_values("exit")
    repeated[["entry", "onset", "exit"]] *= 12
    first, second = (
        fit_idm(table, covariates="x", **SMOOTH).parameters
        for table in (cohort.assign(weight=counts), repeated)
    )
    assert ((first - second)["estimate"].abs() < 0.01 * first["se"]).all()


def test_the_weights_maximise_the_marginal_likelihood():
    """Estimates with normal errors, of bends that are normal too, are normal around 0."""
    random = np.random.default_rng(0)
    root, levels = random.normal(size=(8, 12)), {"a": [*range(6)], "b": [*range(6, 12)]}
    information, estimates = root @ root.T, random.normal(size=8) * np.repeat([1, 4], 4)

    def evidence(logs):
        covariance = np.linalg.inv(information) + np.diag(np.exp(-logs).repeat(4))
        return -multivariate_normal.logpdf(estimates, cov=covariance)

    weights = dict.fromkeys(levels, 1.0)
    for reach in (3, 1, 0.1):
        weights, _ = smoothing._better_weights(
            smoothing.Penalty(levels, weights),
            information,
            information @ estimates,
            dict.fromkeys(levels, reach),
        )
    best = np.exp(minimize(evidence, np.zeros(2)).x)
    np.testing.assert_allclose([*weights.values()], best, rtol=1e-3)
