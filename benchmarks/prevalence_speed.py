"""Odds on a grid beside nested quadrature, and simulated lives beside a loop over people.

Nested quadrature is timed twice: over the whole life, as the formula reads, and only from age 30,
where incidence starts, which a user would have to work out. It is timed on a random 200 of the
10,000 points and scaled up, unless --whole is given.
"""

import math
import sys

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import symidm

from timing import machine, median_seconds, report

AGES, YEARS = np.arange(1.0, 101), np.arange(51.0, 151)
LIVES, LOOPED, LAST_AGE = 1_000_000, 10_000, 90


def incidence(age):
    return max(age - 30, 0) / 3000


def well(born, age):
    return math.exp(-10.7 + 0.1 * age + math.log(0.998) * (born + age))


def ill(born, age, onset):
    return well(born, age) * (0.04 * (age - onset - 5) ** 2 + 1)


def nested_odds(age, year, first):
    born, accuracy = year - age, {"epsabs": 0, "epsrel": 1e-10}

    def given(onset):
        growth = quad(
            lambda x: incidence(x) + well(born, x) - ill(born, x, onset),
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


def grid(model):
    table = symidm.project(model, AGES, years=YEARS).table
    points = table if "--whole" in sys.argv else table.sample(200, random_state=1)

    def nested(first):
        return np.array(
            [nested_odds(*at, first) for at in zip(points["age"], points["year"], strict=True)]
        )

    contenders = {
        "symidm": lambda: symidm.project(model, AGES, years=YEARS),
        0: lambda: nested(0),
        30: lambda: nested(30),
    }
    ours, *theirs = median_seconds(contenders, 3).values()
    plain, tuned = (seconds * len(table) / len(points) for seconds in theirs)
    gap = (np.abs(points["odds"] - nested(30)) / np.maximum(points["odds"], 1e-300)).max()
    print(
        f"100 x 100 grid: symidm {ours:.3f} s, nested quad {plain:.0f} s, from age 30 {tuned:.0f} s"
    )
    same = report("Largest relative gap", f"{gap:.1e}", gap < 1e-10, "under 1e-10")
    speed = f"{plain / ours:.0f} times nested quad, {tuned / ours:.0f} times that from age 30"
    return report("Speed", speed, plain / ours >= 100, "100") and same


def lives(model):
    def ours():
        return symidm.project(model, LAST_AGE, years=100, method="simulate", people=LIVES, seed=1)

    seconds = median_seconds({"symidm": ours, "loop": lambda: looped_prevalence(100 - LAST_AGE)}, 3)
    share, (theirs, alive) = ours().table["prevalence"][0], looped_prevalence(100 - LAST_AGE)
    z, ratio = (
        abs(share - theirs) / math.sqrt(share * (1 - share) / alive),
        seconds["symidm"] / seconds["loop"],
    )
    print(
        f"{LIVES:,} lives: symidm {seconds['symidm']:.2f} s; {LOOPED:,} in a loop: "
        f"{seconds['loop']:.2f} s"
    )
    same = report("Gap in prevalence", f"{z:.1f} standard errors", z < 3, "under 3")
    return report("Time", f"{ratio:.2f} of the loop's", ratio < 1, "under 1") and same


if __name__ == "__main__":
    print(machine())
    met = [run(symidm.load_model("duration")) for run in (grid, lives)]
    sys.exit(0 if all(met) else 1)
