"""What the richer illness-death models cost, against our own plain fit of the same people."""

import warnings
from unittest import mock

import symidm
from symidm.numeric.fitting.likelihood import Likelihood

from cases.idm import small_cohort
from timing import Row, cost, race

PEOPLE = 100_000


def _large(**options):
    return symidm.simulate_idm(int(1.25 * PEOPLE), seed=1, **options).head(PEOPLE)


def _against_plain(task, cohort, most, rounds, plain, richer):
    def fit(**options):
        with warnings.catch_warnings(action="ignore", category=symidm.SymidmWarning):
            return symidm.fit_idm(cohort, **plain, **options)

    fit(), fit(**richer)
    return cost(task, "Our Weibull fit", *race(lambda: fit(**richer), fit, rounds), most)


def gamma_frailty():
    cohort = _large(regression="ph", parameters={"variance": 0.5})
    plain = {"covariates": "x", "regression": "ph"}
    task = "A gamma frailty, 100,000 people seen at visits"
    yield _against_plain(task, cohort, 3, 5, plain, {"effects": "gamma"})


def large_splines():
    for regression, words, most in (("ph", "proportional hazards", 3), ("aft", "accelerated", 15)):
        task = f"A spline with three knots, {words}, 100,000 people seen at visits"
        plain = {"covariates": "x", "regression": regression}
        richer = {"baseline": "spline", "knots": 3}
        yield _against_plain(task, _large(regression=regression), most, 5, plain, richer)


def smooth_spline():
    name, cohort, covariates = small_cohort()
    plain = {"covariates": " + ".join(covariates), "regression": "ph"}
    yield _against_plain(f"A penalised spline, {name}", cohort, 50, 9, plain, {"smooth": True})


def _against_one_climb(task, work, most, rounds):
    name, cohort, covariates = small_cohort()

    def fit(**options):
        return symidm.fit_idm(cohort, covariates=" + ".join(covariates), **options)

    work(fit), fit(starts=1)
    # One climb is too brief to time well on its own.
    share, seconds = race(lambda: work(fit), lambda: [fit(starts=1) for _ in range(10)], rounds)
    return cost(f"{task}, {name}", "One climb of our plain fit", 10 * share, seconds, most)


def profile_limits():
    def work(fit):
        return fit(starts=1).intervals(limits="profile")

    yield _against_one_climb("Profile limits of all parameters", work, 20, 9)


def three_effects():
    def work(fit):
        return fit(effects="correlated", effects_prior="weak")

    yield _against_one_climb("Three correlated effects under the weak prior", work, 300, 3)


def passes():
    """With derivatives or without, as the last one only checks the quadrature."""
    cohort, evaluate, sizes = _large(), Likelihood.__call__, []

    def counted(likelihood, *arguments):
        sizes.append(likelihood.size)
        return evaluate(likelihood, *arguments)

    with mock.patch.object(Likelihood, "__call__", counted):
        symidm.fit_idm(cohort, covariates="x")
    count = sizes.count(max(sizes))
    task = "Illness-death, 100,000 people seen at visits"
    yield Row(task, "", f"{count} passes over all", "4 or fewer", "", count <= 4)
