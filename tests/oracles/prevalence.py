"""Keiding's formula by nested adaptive quadrature, and constant rates by matrix exponentials."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm


def integral(function, low, high, kinks=(), accuracy=1e-12):
    inside = [kink for kink in kinks if low < kink < high] or None
    return quad(function, low, high, points=inside, epsabs=0, epsrel=accuracy, limit=200)[0]


def keiding_odds(incidence, well, ill, year, age, ages=(), durations=(), accuracy=1e-12):
    """`ages` and `durations` are where the rates have kinks along this life."""
    born = year - age

    def given(onset):
        spared = integral(
            lambda x: incidence(born + x, x) + well(born + x, x), onset, age, ages, accuracy
        )
        kinks = [*ages, *(onset + duration for duration in durations)]
        dying = integral(lambda x: ill(born + x, x, x - onset), onset, age, kinks, accuracy)
        return incidence(born + onset, onset) * math.exp(spared - dying)

    return integral(
        given, 0, age, [*ages, *(x - d for x in (age, *ages) for d in durations)], accuracy
    )


def states_after(steps, start=(1.0, 0.0)):
    """The numbers well and ill, by matrix exponentials. Each step is (span, i, m0, m1, r)."""
    state = np.array(start)
    for span, i, m0, m1, r in steps:
        state = expm(span * np.array([[-i - m0, r], [i, -m1 - r]])) @ state
    return state
