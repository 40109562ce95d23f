"""The illness-death likelihood, a person at a time: in mpmath, and by brute force over effects."""

import math

import mpmath as mp
import numpy as np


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
