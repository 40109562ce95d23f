"""Prevalence from rates, and rates from prevalence. No package has these, so SciPy stands in."""

import math

import numpy as np
from scipy.integrate import quad, quad_vec, solve_ivp
from scipy.optimize import brentq, minimize
from scipy.stats import beta, binom

import symidm

from timing import Gap, cost, faster, race

AGES, YEARS = np.arange(1.0, 101), np.arange(51.0, 151)
LIVES, LOOPED, LAST_AGE = 1_000_000, 10_000, 90


def incidence(age):
    return max(age - 30, 0) / 3000


def well(born, age):
    return math.exp(-10.7 + 0.1 * age + math.log(0.998) * (born + age))


def ill(born, age, onset, g=(0.04, 5, 1)):
    return well(born, age) * (g[0] * (age - onset - g[1]) ** 2 + g[2])


def nested_odds(age, year, first, *g):
    born, accuracy = year - age, {"epsabs": 0, "epsrel": 1e-10}

    def given(onset):
        growth = quad(
            lambda x: incidence(x) + well(born, x) - ill(born, x, onset, *g),
            onset,
            age,
            epsabs=1e-10,
            epsrel=1e-10,
        )
        return incidence(onset) * math.exp(growth[0])

    return quad(given, first, age, **accuracy)[0] if age > first else 0.0


def event_age(rate, start, target):
    def gap(age):
        return quad(rate, start, age, points=[30] if start < 30 < age else None)[0] - target

    return brentq(gap, start, LAST_AGE, xtol=1e-6) if gap(LAST_AGE) > 0 else math.inf


def looped_prevalence(born):
    random, alive, cases = np.random.default_rng(1), 0, 0
    for _ in range(LOOPED):
        age = event_age(lambda x: incidence(x) + well(born, x), 0, random.exponential())
        if age < math.inf and random.random() < incidence(age) / (incidence(age) + well(born, age)):
            age = event_age(lambda x, onset=age: ill(born, x, onset), age, random.exponential())
            cases += age == math.inf
        alive += age == math.inf
    return cases / alive, alive


def grid():
    """Nested quadrature is timed on 200 random points of the 10,000, and scaled up."""

    def ours():
        return symidm.project(model, AGES, years=YEARS).table

    def nested(first):
        return [nested_odds(*at, first) for at in zip(points["age"], points["year"], strict=True)]

    model = symidm.load_model("duration")
    points = ours().sample(200, random_state=1)
    gap = (np.abs(points["odds"] - nested(30)) / np.maximum(points["odds"], 1e-300)).max()
    for task, beside, first, least in (
        ("Odds at 100 ages by 100 years", "Nested `quad`", 0, 100),
        ("The same", "Nested `quad`, told that incidence starts at 30", 30, 1),
    ):
        share, seconds = race(ours, lambda first=first: nested(first), 3)
        share *= len(points) / (len(AGES) * len(YEARS))
        yield faster(task, beside, share, seconds, Gap(gap, 1e-10, "of the odds"), least)


def lives():
    def ours():
        return symidm.project(model, LAST_AGE, years=100, method="simulate", people=LIVES, seed=1)

    model = symidm.load_model("duration")
    share, (theirs, alive) = ours().table["prevalence"][0], looped_prevalence(100 - LAST_AGE)
    gap = Gap(abs(share - theirs) / math.sqrt(share * (1 - share) / alive), 3, "standard errors")
    timed = race(ours, lambda: looped_prevalence(100 - LAST_AGE), 3)
    yield cost("A million lives", "10,000 in a loop with `quad` and `brentq`", *timed, 1, gap)


def survey():
    table, model = symidm.load("current_status"), symidm.load_model("duration")
    ages = (table["age_from"] + table["age_to"]).to_numpy() / 2

    def minus_loglik(scaled):
        odds = np.array(
            [nested_odds(age, 100, 30, (scaled * [0.04, 5, 1]).tolist()) for age in ages]
        )
        return -binom.logpmf(table["cases"], table["n"], odds / (1 + odds)).sum()

    def ours():
        return symidm.fit_prevalence(table, model, year=100).loglik

    def theirs():
        return -minimize(minus_loglik, np.ones(3), method="L-BFGS-B", bounds=[(0.1, 5)] * 3).fun

    gap = Gap(abs(ours() - theirs()), 1e-4)
    yield faster(
        "Three rates from a survey", "That `quad` under L-BFGS-B", *race(ours, theirs, 3), gap
    )


def _bmi_numbers(bmi, shares, ages):
    """The well and the ill at each age, added up over levels of BMI."""

    def slopes(age, state):
        healthy, diseased = state.reshape(2, -1)
        onsets = healthy * 0.014 * np.exp(-0.00125 * age**2 + 0.209 * age - 11.112 + 0.1 * bmi)
        deaths = np.exp(0.02 * np.abs(bmi - 23.75) - 10.948 + 0.095 * age)
        return np.concatenate([-onsets - deaths * healthy, onsets - 2 * deaths * diseased])

    start = np.append(shares, 0 * shares)
    path = solve_ivp(slopes, (30, 100), start, "DOP853", ages, rtol=1e-10, atol=1e-14).y
    return path.reshape(2, -1, len(ages)).sum(axis=1)


def risk_factor():
    model, ages, law = symidm.load_model("bmi"), np.arange(31.0, 101), beta(3, 8, 17, 30)

    def ours():
        return symidm.project(model, ages).table["prevalence"].to_numpy()

    def adaptive():
        return quad_vec(lambda bmi: _bmi_numbers(bmi, law.pdf(bmi), ages), 17, 47, points=[23.75])[
            0
        ]

    def tailored():
        points, weights = np.polynomial.legendre.leggauss(16)
        pieces = (17, 6.75), (23.75, 23.25)
        bmi = np.concatenate([low + width * (points + 1) / 2 for low, width in pieces])
        return _bmi_numbers(
            bmi, np.concatenate([w * weights for _, w in pieces]) * law.pdf(bmi), ages
        )

    for task, beside, theirs, least in (
        (
            "Prevalence with BMI, at 70 ages",
            "`solve_ivp` in `quad_vec`, told of the kink",
            adaptive,
            1,
        ),
        ("The same", "One `solve_ivp`, on nodes chosen for this model", tailored, 0),
    ):
        numbers = theirs()
        gap = Gap(np.abs(ours() * numbers.sum(axis=0) / numbers[1] - 1).max(), 1e-8, "of the value")
        yield faster(task, beside, *race(ours, theirs, 9), gap, least)
