"""Quadrature rules for predictions, in ladders from the cheapest to the finest."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from symidm.numeric.integration.quadrature import UnitRule, unit_legendre, unit_panels

ACCURACY = 1e-5


class Rules(NamedTuple):
    single: UnitRule
    double: UnitRule
    """For years ill, which are an integral over ages of one over onsets."""
    effects_level: int


class Ladder(NamedTuple):
    """Ever finer rules. A case has settled once two in a row agree within the `tolerance`."""

    single: Callable[[int], UnitRule]
    """Of the rung, counted from 0."""
    double: Callable[[int], UnitRule]
    rungs: int
    tolerance: float = ACCURACY
    least_size: float = 1.0
    """Above it, the tolerance is relative."""

    def rules(self) -> Iterator[Rules]:
        return (Rules(self.single(k), self.double(k), 2 + k) for k in range(self.rungs))


@cache
def _crowded_at_the_ends(count: int) -> UnitRule:
    """Gauss-Legendre under a map that is cubic at both ends, which softens a singularity there."""
    low, high, log_weights = unit_legendre(count)
    ends = (a**3 * (a**2 + 5 * a * b + 10 * b**2) for a, b in ((low, high), (high, low)))
    return UnitRule(next(ends), next(ends), log_weights + np.log(30 * (low * high) ** 2))


def _plain(rung: int) -> UnitRule:
    return unit_legendre((4, 6, 10)[rung])


def _short(rung: int) -> UnitRule:
    return _crowded_at_the_ends((20, 28, 40, 56)[rung])


def _long(rung: int) -> UnitRule:
    return unit_panels(6 << rung)


def _dense(rung: int) -> UnitRule:
    return _crowded_at_the_ends(300 << rung)


# Short rules more often agree by chance, so they are held to more.
BETWEEN_JUMPS = Ladder(_plain, _plain, 3, ACCURACY / 10, 1e-3)
QUICK = Ladder(_short, _short, 2, ACCURACY / 10, 1e-3)
# The double integral is by far the dearest, and smooths a spline's knots.
MIXED = Ladder(_long, lambda rung: _short(rung + 1), 3)
ROUGH = Ladder(_short, _short, 2, 1e-4)  # for a comparison with observed shares
THOROUGH = Ladder(_long, _long, 3)
FOR_VAST_HAZARDS = Ladder(_dense, _dense, 2)
