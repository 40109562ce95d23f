"""The illness-death likelihood, a person at a time: in mpmath, and by brute force over effects."""

import math
from itertools import pairwise

import mpmath as mp
import numpy as np
import pandas as pd
from scipy.special import roots_genlaguerre


def known(person, age, dead, well, path, integral):
    """The probability of what is known at `age`, from the two kinds of path."""
    left, right = person["onset_left"], person["onset_right"]
    if right <= age:
        return path(right, age, dead) if left == right else integral(left, right, age, dead)
    return well(age, dead) + (integral(left, age, age, dead) if left < age else 0)


def loglik(person, hazards, stretches, clock):
    def cumulative(k, t):
        return hazards[k][0](t / stretches[k])

    def rate(k, t):
        return hazards[k][1](t / stretches[k]) / stretches[k]

    def well(age, dead):
        return mp.exp(-cumulative(0, age) - cumulative(1, age)) * (rate(1, age) if dead else 1)

    def path(onset, age, dead):
        start, end = (onset, age) if clock == "age" else (0, age - onset)
        after = mp.exp(cumulative(2, start) - cumulative(2, end)) * (rate(2, end) if dead else 1)
        return after * (well(onset, 0) * rate(0, onset) if onset else 1)

    def integral(low, high, age, dead):
        return mp.quad(
            lambda v: path(v, age, dead), [low, high], maxdegree=2 if low and clock == "age" else 3
        )

    person = {name: mp.mpf(value) for name, value in person.items()}
    exit, entry = (
        known(person, person[age], dead, well, path, integral)
        for age, dead in (("exit", person["dead"]), ("entry", 0))
    )
    return mp.log(exit / entry)


def marginal_loglik(person, log_scales, shapes, loadings, step):
    """Weibull baselines on the age clock; effects are `loadings` times normals on a plain grid."""
    axis = np.arange(-7, 7 + step / 2, step)
    z = np.array(np.meshgrid(*[axis] * loadings.shape[1])).reshape(loadings.shape[1], -1)
    z = z[:, (z**2).sum(axis=0) < 49]
    scales = np.exp(np.array(log_scales)[:, None] + loadings @ z)

    def cumulative(k, t):
        return (t / scales[k]) ** shapes[k]

    def well(age, dead):
        alive = np.exp(-cumulative(0, age) - cumulative(1, age))
        return alive * shapes[1] * cumulative(1, age) / age if dead else alive

    def path(onset, age, dead):
        after = np.exp(cumulative(2, onset) - cumulative(2, age))
        before = well(onset, 0) * shapes[0] * cumulative(0, onset) / onset if onset else 1
        return before * after * (shapes[2] * cumulative(2, age) / age if dead else 1)

    def integral(low, high, age, dead):
        points, weights = np.polynomial.legendre.leggauss(30)
        onsets = low + (high - low) * (points + 1) / 2
        return (
            (high - low)
            / 2
            * sum(w * path(v, age, dead) for v, w in zip(onsets, weights, strict=True))
        )

    density = np.exp(-(z**2).sum(axis=0) / 2)
    exit = density @ known(person, person["exit"], person["dead"], well, path, integral)
    return math.log(exit / (density @ known(person, person["entry"], 0, well, path, integral)))


def plain_loglik(person, rates, clock="age", variance=0.0, kinks=()):
    """In floats, from the hazards alone; the frailty is integrated over its density.

    `rates` are those of 01, 02 and 12, as functions of the time and of the onset. They may have
    `kinks` at these ages and durations.
    """

    def integral(function, low, high, more=()):
        inside = sorted(each for each in (*kinks, *more) if low < each < high)
        points, weights = np.polynomial.legendre.leggauss(24)
        total = 0.0
        for start, end in pairwise([low, *inside, high] if low < high else []):
            nodes = start + (end - start) * (points + 1) / 2
            total += (
                (end - start)
                / 2
                * sum(w * function(t) for t, w in zip(nodes, weights, strict=True))
            )
        return total

    def cumulative(k, low, high, onset=None):
        return integral(lambda t: rates[k](t, onset), low, high)

    def mean(events, exposure):
        if not variance:
            return math.exp(-exposure)
        points, weights = roots_genlaguerre(60, 1 / variance - 1)
        frailties = variance * points
        return weights @ (frailties**events * np.exp(-frailties * exposure)) / weights.sum()

    def well(age, dead):
        exposure = cumulative(0, 0, age) + cumulative(1, 0, age)
        return (rates[1](age, None) if dead else 1) * mean(dead, exposure)

    def path(onset, age, dead):
        start, end = (onset, age) if clock == "age" else (0, age - onset)
        exposure = cumulative(0, 0, onset) + cumulative(1, 0, onset)
        exposure += cumulative(2, start, end, onset)
        hazards = (rates[0](onset, None) if onset else 1) * (rates[2](end, onset) if dead else 1)
        return hazards * mean(dead + (onset > 0), exposure)

    def over_onsets(low, high, age, dead):
        return integral(lambda v: path(v, age, dead), low, high, [age - each for each in kinks])

    exit = known(person, person["exit"], person["dead"], well, path, over_onsets)
    return math.log(exit / known(person, person["entry"], 0, well, path, over_onsets))


nan = np.nan
EVERY_HISTORY = pd.DataFrame(
    [
        (60, 70, 73, 80, 1, 0.3, 1),  # an onset interval
        (60, 70, 76, 76, 1, -0.2, 2),  # first seen ill at death
        (62, 71, 71, 79, 0, 1.0, 1),  # an exact onset
        (65, 74, nan, 82, 1, -1.0, 1),  # perhaps a missed onset
        (0, 66, nan, 69, 0, 0.5, 3),  # entry at birth
        (65, nan, nan, 85, 1, 0.1, 1),  # well until exit
        (70, 55, 55, 77, 1, 0.7, 1),  # enters ill
        (70, 0, 70, 75, 0, -0.6, 1),  # enters ill, since who knows when
        (30, 0, 0, 55, 1, 0.2, 1),  # ill from birth
        (68, 64, 72, 81, 1, 0.4, 1),  # straddles entry
        (68, 64, nan, 73, 0, -0.3, 1),  # last seen well before entry
    ],
    columns=["entry", "onset_left", "onset_right", "exit", "dead", "x", "weight"],
)
