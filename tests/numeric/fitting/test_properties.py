"""What must hold for any cohort, tried on seeded random ones."""

import numpy as np
import pandas as pd
import pytest

import symidm
from symidm import FitError, InputError
from symidm.numeric.results import intervals

pytestmark = pytest.mark.filterwarnings("ignore::symidm.SymidmWarning")

FITS = {"trv": symidm.fit_trv, "idm": symidm.fit_idm, "excess": symidm.fit_excess}
FAMILIES = "exponential", "gompertz", "weibull", "lognormal", "loglogistic"
AGES = ["entry", "exit", "onset_left", "onset_right"]


def random_cohort(random, size, method):
    """With late entry, and onsets that are exact or in intervals, which may straddle entry."""
    x, group = random.normal(size=size), random.choice(["a", "b"], size)
    speed = np.exp(0.1 * x + 0.1 * (group == "b"))
    entry = random.uniform(0, 30, size) * (random.random(size) < 0.7)
    onset, death = (random.uniform(40, 70) * random.weibull(3, size) / speed for _ in range(2))
    death = np.where(onset < death, onset + (death - onset) / 2, death)
    exit = np.minimum(death, entry + random.uniform(20, 90, size))
    width = random.choice([0, 5], size) * (method != "excess")
    ill = np.where(onset < exit, 1, np.nan)
    table = pd.DataFrame({"entry": entry, "exit": exit, "dead": death == exit, "x": x})
    return table.assign(
        group=group,
        onset_left=ill * np.maximum(onset - width, 0),
        onset_right=ill * np.minimum(onset + width, exit),
        population_hazard=0.01,
    ).query("exit > entry")


def predictions(method, fit, x=0.5, unit=1.0, ages=(45, 60)):
    at, ages = {"x": x, "group": "b"}, unit * np.array(ages)
    if method == "trv":
        return fit.survival(ages, start=30 * unit, onset=40 * unit, at=at)
    if method == "idm":
        return fit.probabilities(ages, start=30 * unit, at=at)
    return fit.relative_survival(ages, start=30 * unit, at=at)


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize("seed", range(len(FAMILIES)))
@pytest.mark.slow_unless("0-")
def test_order_units_and_weights_play_no_part(method, seed):
    random = np.random.default_rng(seed)
    table = random_cohort(random, 500, method)
    table["weight"] = random.integers(0, 4, len(table))
    unit = random.choice([12, 365.25])

    def fit(data):
        return FITS[method](data, baseline=FAMILIES[seed], covariates="x + group")

    in_units = table.assign(**{name: unit * table[name] for name in AGES})
    in_units["population_hazard"] /= unit
    plain = fit(table)
    expected = predictions(method, plain)[["estimate", "se"]]
    for other, at in (
        (table.sample(frac=1, random_state=seed), {}),
        (table.loc[table.index.repeat(table["weight"])].drop(columns="weight"), {}),
        (table.assign(x=1000 * table["x"] + 2000), {"x": 2500}),
        (in_units, {"unit": unit}),
    ):
        found = fit(other)
        np.testing.assert_allclose(
            predictions(method, found, **at)[["estimate", "se"]], expected, rtol=2e-4, atol=1e-12
        )
        unitless = [name for name in plain.parameters.index if "group" in name or name == "gamma"]
        np.testing.assert_allclose(
            found.parameters.loc[unitless], plain.parameters.loc[unitless], atol=1e-5
        )
        if "unit" not in at:
            assert found.loglik == pytest.approx(plain.loglik, abs=1e-5)


def is_a_maximum(method, table, options, fit):
    """No step of a tenth of a standard error, along an axis or at random, gains anything.

    That is, beyond a quadrature error that the fit has warned of.
    """
    warned = any("quadrature" in warning for warning in fit.warnings)
    best = fit.loglik + 1e-5 + warned * fit.quadrature_error
    estimates, errors = fit.parameters["estimate"], fit.parameters["se"]
    steps = np.vstack([np.eye(len(errors)), np.random.default_rng(0).normal(size=len(errors))])
    for step in (*steps, *-steps):
        moved = estimates + step * np.minimum(errors, estimates.abs()) / 10
        if FITS[method](table, **options, fixed=moved.to_dict()).loglik > best:
            return False
    return True


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize(
    "seeds", [range(20), pytest.param(range(20, 220), marks=pytest.mark.slow)], ids=len
)
@pytest.mark.slow
def test_a_small_cohort_gives_a_true_maximum_or_a_named_failure(method, seeds):
    outcomes = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        table = random_cohort(random, random.choice([2, 5, 12, 30, 80]), method)
        options = {"baseline": FAMILIES[seed % len(FAMILIES)], "covariates": "x + group"}
        try:
            fit = FITS[method](table, **options)
        except (InputError, FitError) as error:
            outcomes.append(type(error))
            continue
        outcomes.append("fitted")
        assert np.isfinite(fit.parameters[["estimate", "se"]]).all(axis=None), seed
        assert is_a_maximum(method, table, options, fit), seed
        chances = predictions(method, fit, ages=(30, 30.001, 60, 150))
        assert chances["estimate"].between(0, 1).all(), seed
        assert chances["lower"].between(0, chances["estimate"] + 1e-12).all(), seed
        assert chances["upper"].between(chances["estimate"] - 1e-12, 1).all(), seed
        if method == "idm":
            np.testing.assert_allclose(chances.groupby("age")["estimate"].sum(), 1, atol=1e-6)
    assert {"fitted", InputError} <= set(outcomes)


@pytest.mark.parametrize("seed", range(6))
def test_prevalence_stays_within_zero_and_one(seed):
    levels = np.random.default_rng(seed).uniform(-14, -2, 3).round(2)
    names = "incidence", "mortality_well", "mortality_ill"
    rates = {name: f"exp({level} + 0.04*age)" for name, level in zip(names, levels, strict=True)}
    for solver in ("convolution", "pde"):
        table = symidm.project(symidm.RateModel(rates), [0, 1e-9, 50, 110], solver=solver).table
        assert table["prevalence"].between(0, 1).all()


def test_a_certainty_that_rounds_above_one_keeps_its_limits():
    row = intervals.probability(np.array([4e-16]), np.array([[1e-16]]), np.eye(1), 0.95)
    assert row.tolist() == [[1, 0, 1, 1]]


def test_a_spike_on_a_few_events_is_no_maximum():
    random = np.random.default_rng(133)
    table = random_cohort(random, random.choice([2, 5, 12, 30, 80]), "excess")
    fit = symidm.fit_excess(table, baseline="lognormal", covariates="x + group")
    assert fit.parameters.loc["sdlog", "estimate"] > 0.1
    assert "no bound" in " ".join(fit.warnings)
