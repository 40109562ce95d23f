"""Quadrature rules. Nodes run along the first axis, and people along the last."""

from functools import cache
from typing import NamedTuple

import numpy as np

from symidm.symbolic.stable import Array


class Nodes(NamedTuple):
    points: Array
    log_weights: Array


@cache
def _unit_legendre(count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points[:, None] + 1) / 2, np.log(weights[:, None] / 2)


def legendre(low: Array, high: Array, count: int, power: float = 1.0) -> Nodes:
    """Gauss-Legendre rules on [low, high].

    With a `power` above 1 the rule is laid out in ``x**(1/power)``, which smooths a power-law
    singularity at x = 0.
    """
    unit, log_weights = _unit_legendre(count)
    if power == 1.0:
        return Nodes(low + (high - low) * unit, log_weights + np.log(high - low))
    # The root's relative span comes from log1p, so a very narrow interval keeps its width.
    with np.errstate(divide="ignore"):
        span = -np.expm1(np.log1p((low - high) / high) / power)
    log_root = np.log1p(-span * (1 - unit))
    log_slope = np.log(power * span * high) + (power - 1) * log_root
    return Nodes(high * np.exp(power * log_root), log_weights + log_slope)


def half_line(scale: Array, step: float) -> Nodes:
    """The exp-sinh rule on (0, infinity), for a function that starts to fall around `scale`."""
    grid = np.arange(-4.0, 6.5, step)[:, None]  # from 1e-19 to 1e226 times the scale
    log_points = np.log(scale) + np.pi / 2 * np.sinh(grid)
    return Nodes(np.exp(log_points), log_points + np.log(step * np.pi / 2 * np.cosh(grid)))
