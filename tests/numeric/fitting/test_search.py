"""Several starts, steps that stay in range, and what is said of other maxima."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symidm
from symidm import FitError, InputError, SymidmWarning, fit_excess, fit_idm, fit_trv, simulate_idm
from symidm.numeric.cohorts.conclusion import other_heights
from symidm.numeric.fitting.likelihood import Likelihood, function_of_coefficients
from symidm.numeric.fitting.newton import Guide, Stalled, maximise
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.fitting.summits import Summits
from symidm.numeric.results.fit import Fit
from symidm.symbolic.compiler.kernels import compile_kernel

from commands import run, strict

a, b = sp.symbols("a b", real=True)
TWO_HILLS = -((a**2 - 1) ** 2) + a / 4 - b**2


def objective(formula):
    kernel = compile_kernel(formula, frozenset("ab"))
    return function_of_coefficients(kernel, {"a": Predictor(0), "b": Predictor(1)})


def climbed(formula, *starts):
    refinable = RefinableLikelihood(objective(formula).at_any_level)
    summits = Summits(refinable, [Parameter("a", 0), Parameter("b", 1)], {})
    for start in starts:
        summits.climb(np.array([start, 0.5]))
    return summits.conclusion()


def test_the_highest_maximum_is_kept_and_the_others_are_its_rivals():
    low, _, high = np.sort(np.roots([-4, 0, 4, 0.25]))
    found = climbed(TWO_HILLS, -2, -0.7, 2, 0.8)
    tops = [each.coefficients[0] for each in (found, *found.rivals)]
    assert tops == pytest.approx([high, low])
    assert (found.starts, found.higher) == (4, None)


def test_higher_ground_without_a_maximum_is_noted():
    found = climbed(sp.exp(-(a**2)) + 2 / (1 + sp.exp(12 - 2 * a)) - b**2, 0.2, 7)
    assert found.coefficients[0] == pytest.approx(0, abs=1e-3)
    assert "at least 1 higher on a path that leads to none" in next(other_heights(found))
    assert found.higher.value == pytest.approx(2, abs=1e-6)


def test_no_maximum_is_claimed_only_where_the_likelihood_has_levelled_off():
    runs_off, start = objective(-sp.exp(a) - b**2), np.zeros(2)
    with pytest.raises(Stalled, match="that way it has no maximum"):
        maximise(runs_off, start, "ab")
    with pytest.raises(Stalled, match="does not show that there is no maximum"):
        maximise(runs_off, start, "ab", guide=Guide(iterations=3))


def test_a_climb_that_is_still_rising_is_not_called_flat():
    ridge, start = objective(-sp.exp(a + b) + (a + b) / 10**6), np.zeros(2)
    with pytest.raises(Stalled, match="flat in a, b"):
        maximise(ridge, start, "ab")
    with pytest.raises(Stalled, match="The search gave up"):
        maximise(ridge, start, "ab", guide=Guide(iterations=3))


def test_a_wary_climb_does_not_leap_onto_a_plateau():
    # At the start the slope is all but straight, and far beyond the top the ground is level.
    shelf = objective(sp.log(3 / (1 + a**2) + 1 + sp.tanh(a)) - b**2)
    visited = []
    guide = Guide(lambda _: np.eye(2), wary=True, watch=visited.append)
    top = maximise(shelf, np.array([-1.2, 0]), "ab", guide=guide).point[0]
    grid = np.linspace(0, 1, 100_001)
    assert top == pytest.approx(grid[(3 / (1 + grid**2) + np.tanh(grid)).argmax()], abs=1e-4)
    assert max(abs(point[0]) for point in visited) < 1.1


def test_a_profile_that_finds_a_higher_point_says_so_and_gives_a_start():
    wide = sp.log(sp.exp(-(a**2) / 2) + 2 * sp.exp(-((a - 3.2) ** 2) / 2)) - b**2
    with pytest.warns(SymidmWarning, match="profile of a found a log-likelihood") as caught:
        table = Fit("", 1, (), climbed(wide, -0.5)).intervals(limits="profile")
    assert table.loc["a", ["lower", "upper"]].isna().all()
    start = float(re.search(r"'a': ([^,]+)", str(caught[0].message))[1])
    assert climbed(wide, start).coefficients[0] > 3


def test_a_profile_that_rises_to_no_maximum_advises_no_start():
    rising = sp.log(sp.exp(-(a**2) / 2) + 2 / (1 + sp.exp(8 - 3 * a))) - b**2
    with pytest.warns(SymidmWarning, match="No maximum was found that way"):
        Fit("", 1, (), climbed(rising, -0.5)).intervals(limits="profile")


@pytest.fixture(scope="module")
def trial():
    """Early deaths without illness, and visits so rare that many onsets are missed."""
    truth = {"01:log_alpha": -2.2, "01:beta": 0.05, "02:log_alpha": -1.2, "02:beta": -4}
    truth |= {"12:log_alpha": -1.5, "12:beta": 0}
    design = {"entry_ages": (0, 0), "follow_up": 12, "visits": 3}
    return symidm.simulate_idm(500, baseline="gompertz", parameters=truth, seed=3, **design)


def test_missed_onsets_make_a_rival_that_one_climb_would_pass_off(trial):
    fit = fit_idm(trial, baseline="gompertz")
    beta = fit.parameters.loc["02:beta"]
    assert beta["lower"] < -4 < beta["upper"]
    rival = fit.rivals.iloc[0]
    assert rival["02:beta"] > 0
    assert fit.to_dict()["rivals"][0]["parameters"] == dict(rival[1:])

    single = fit_idm(trial, baseline="gompertz", init=rival[1:], starts=1)
    assert (single.starts, len(single.rivals)) == (1, 0)
    assert single.loglik == pytest.approx(rival["loglik"], abs=0.05)
    several = fit_idm(trial, baseline="gompertz", init=rival[1:])
    assert several.loglik == pytest.approx(fit.loglik, abs=1e-5)


def test_only_a_close_rival_is_announced():
    (note,) = other_heights(climbed(TWO_HILLS, -2, 2))
    assert "only 0.5 lower in the log-likelihood, with a at -0.9671 in place of 1.03" in note
    assert not list(other_heights(climbed(10 * TWO_HILLS, -2, 2)))


def test_init_and_starts_from_the_shell(trial, tmp_path):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--baseline gompertz --starts 1 --init 02:beta=-4 --init 02:log_alpha=-1 --json"
    result = strict(run("fit", "idm", path, *flags.split()).stdout)
    assert result["starts"] == 1
    assert result["loglik"] == pytest.approx(fit_idm(trial, baseline="gompertz").loglik, abs=1e-5)


@pytest.mark.parametrize("fit", [fit_trv, fit_idm, fit_excess])
def test_every_cohort_fit_takes_init_and_starts(mgus2, fit, monkeypatch):
    data = mgus2.assign(population_hazard=0.02, year=mgus2["entry"] + 1900)
    data = data.drop(columns="onset") if fit is fit_excess else data
    options = {"covariates": "year", "baseline": "gompertz"}
    several = fit(data, starts=3, **options)
    assert several.starts == 3

    # Baselines are reported at a year of 0, far from where they are fitted.
    starts, climb = [], Summits.climb
    monkeypatch.setattr(Summits, "climb", lambda self, x: starts.append(x) or climb(self, x))
    fit(data, init=several.parameters["estimate"], starts=1, **options)
    np.testing.assert_allclose(starts, [several._estimate.coefficients], rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "number of starts must be a whole number from 1"),
        ({"init": [1, 2]}, "init gives parameters their starting values"),
        ({"init": {"gama": 1}}, "Cannot start 'gama': the parameters are log_alpha, beta, gamma"),
        ({"init": {"gamma": -1}}, "must be a positive number"),
        ({"init": {"beta": 1e6}}, "not finite at the starting values given"),
        ({"init": {"gamma": 2}, "fixed": {"gamma": 1}}, "another value than it is fixed at"),
    ],
)
def test_bad_wishes_are_refused(mgus2, options, message):
    with pytest.raises(InputError, match=message):
        fit_trv(mgus2, **options)


def test_a_spline_keeps_a_positive_hazard_across_a_gap_in_the_events():
    random = np.random.default_rng(0)
    onset = np.where(random.random(400) < 0.5, 0.5, 20) + random.random(400) * 1.5
    death = random.exponential(60, 400)
    ill = onset < death
    exit = np.where(ill, onset + random.exponential(5, 400), death)
    data = pd.DataFrame(
        {"entry": 0, "onset": np.where(ill, onset, np.nan), "exit": exit, "dead": 1}
    )
    options = {"baseline": ["spline", "exponential", "exponential"], "knots": 2}
    with pytest.warns(SymidmWarning, match="transition 01 has a hazard of 0 near time"):
        fit = fit_idm(data, **options)

    from scipy.optimize import minimize

    logs, grid = np.log(np.where(ill, onset, death)), np.linspace(-1, 3.2, 2000)
    first, *inner, last = np.log(list(fit.to_dict()["spline_ages"].values())[1:5])

    def basis(x, power):
        def ramp(knot):
            return np.maximum(x - knot, 0) ** power * (3 if power == 2 else 1)

        shares = [(last - knot) / (last - first) for knot in inner]
        pairs = zip(inner, shares, strict=True)
        bends = [ramp(k) - share * ramp(first) - (1 - share) * ramp(last) for k, share in pairs]
        return np.column_stack([1 + 0 * x, x, *bends] if power == 3 else [0 * x, 1 + 0 * x, *bends])

    def loss(c):
        heights, slopes = basis(logs, 3) @ c, (basis(logs[ill], 2) @ c).clip(1e-9)
        return (np.exp(heights).sum() - (heights[ill] + np.log(slopes) - logs[ill]).sum()) / 400

    walls = {"type": "ineq", "fun": lambda c: basis(grid, 2) @ c, "jac": lambda _: basis(grid, 2)}
    best = minimize(loss, [-2, 0.5, 0, 0], method="SLSQP", constraints=walls, tol=1e-12)
    spells = ((~ill).sum(), np.exp(logs).sum()), (ill.sum(), (exit - onset)[ill].sum())
    others = sum(events * (np.log(events / time) - 1) for events, time in spells)
    assert fit.loglik == pytest.approx(others - 400 * best.fun, abs=0.02)


def test_a_refusal_says_how_many_starts_it_rests_on(mgus2):
    separated = mgus2.assign(x=mgus2["dead"] + mgus2["entry"] * (1 - mgus2["dead"]))
    with pytest.raises(FitError, match=r"phi:x.*None of 5 starts"):
        fit_trv(separated.assign(x=separated["x"] - 1), covariates="x", baseline="exponential")


@pytest.mark.slow
def test_a_spline_after_a_late_entry_needs_few_steps_however_many_people(monkeypatch):
    cohort = simulate_idm(30_000, regression="ph", parameters={"variance": 0.5}, seed=1)
    evaluate, calls = Likelihood.__call__, []
    monkeypatch.setattr(Likelihood, "__call__", lambda *a: calls.append(a[0].size) or evaluate(*a))
    fit_idm(cohort, baseline="spline", knots=3, covariates="x", regression="ph", starts=1)
    assert calls.count(max(calls)) < 30


def test_a_splines_steps_bend_the_hessian_as_they_bend_the_step(mgus2):
    found = fit_idm(mgus2, baseline="spline,exponential,exponential", starts=1)._estimate
    stepping, point, random = found.refinable.stepping, found.coefficients, np.random.default_rng(0)
    gradient, step = random.normal(size=len(point)), 1e-3 * random.normal(size=len(point))
    both_ways = stepping.move(point, step) + stepping.move(point, -step) - 2 * point
    bend = stepping.hessian(point, gradient, np.zeros((len(point), len(point))))
    assert stepping.splines
    assert step @ bend @ step == pytest.approx(gradient @ both_ways, rel=1e-3)


def test_a_spike_is_refused_on_the_first_climb_too():
    """Each group's deaths are tied, so its density can narrow without bound."""
    table = pd.DataFrame(
        {"x": [0, 0, 1, 1, 0, 1], "exit": [70, 70, 60, 60, 50, 40], "dead": [1, 1, 1, 1, 0, 0]}
    ).assign(entry=0, onset=np.nan)
    with pytest.raises(FitError, match="closes in on a few events"):
        fit_trv(table, baseline="lognormal", covariates="x", fixed={"gamma": 1}, starts=1)


def test_the_narrow_errors_of_very_many_people_are_no_spike(mgus2):
    few, many = (fit_trv(mgus2.assign(n=n), weights="n").parameters for n in (1, 1e12))
    np.testing.assert_allclose(many["se"] * 1e6, few["se"], rtol=1e-3)


def test_a_splines_steps_are_straight_in_the_familys_own_log_hazard(mgus2):
    fit = fit_idm(mgus2, baseline="weibull,spline,weibull", knots=2, starts=1)
    found, spline = fit._estimate, fit._model.regressions[1]
    (steps,) = found.refinable.stepping.splines
    kernel = compile_kernel(spline.formulas.lifetime().log_hazard)
    ages = np.exp(steps.curves[:-1, 1] + spline.constants["02:centre"])
    points = found.coefficients, found.coefficients * 1.02
    ours = np.subtract(*map(steps.log_hazards, points))
    theirs = np.subtract(*(kernel({**spline.baseline_values(x), "t": ages}).value for x in points))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
