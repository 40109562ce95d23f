"""Quadrature rules. Nodes run along the first axis, and people along the last."""

from functools import cache
from typing import NamedTuple

import numpy as np

from symidm.symbolic.expressions.stable import Array


class Nodes(NamedTuple):
    points: Array
    log_weights: Array


def legendre(low: Array, high: Array, count: int, power: float = 1.0) -> Nodes:
    """Gauss-Legendre rules on [low, high].

    With a `power` above 1 the rule is laid out in ``x**(1/power)``, which smooths a power-law
    singularity at x = 0.
    """
    unit, rest, log_weights = unit_legendre(count)
    if power == 1.0:
        return Nodes(low + (high - low) * unit, log_weights + np.log(high - low))
    # The root's relative span comes from log1p, so a very narrow interval keeps its width.
    with np.errstate(divide="ignore"):
        span = -np.expm1(np.log1p((low - high) / high) / power)
    log_root = np.log1p(-span * rest)
    log_slope = np.log(power * span * high) + (power - 1) * log_root
    return Nodes(high * np.exp(power * log_root), log_weights + log_slope)


class UnitRule(NamedTuple):
    """A rule on [0, 1]. Each node's distance to either end is exact, however small."""

    from_low: Array
    from_high: Array
    log_weights: Array


@cache
def unit_legendre(count: int) -> UnitRule:
    points, weights = (array[:, None] for array in np.polynomial.legendre.leggauss(count))
    return UnitRule((1 + points) / 2, (1 - points) / 2, np.log(weights / 2))


@cache
def unit_tanh_sinh(count: int) -> UnitRule:
    """For power-law singularities of unknown power, at or near either end."""
    reach = min(np.log(1.4 * count), 5.5)
    grid, step = np.linspace(-reach, reach, count, retstep=True)
    logit = np.pi * np.sinh(grid[:, None])
    from_low, from_high = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
    weights = step * np.pi * np.cosh(grid[:, None]) * from_low * from_high
    return UnitRule(from_low, from_high, np.log(weights / weights.sum()))


@cache
def unit_panels(panels: int) -> UnitRule:
    """For a long range: Gauss-Legendre panels, with tanh-sinh on the first and the last."""
    ends = unit_tanh_sinh(24 + panels)
    pieces = [
        (index + rule.from_low, panels - 1 - index + rule.from_high, rule.log_weights)
        for index, rule in enumerate([ends, *[unit_legendre(8)] * (panels - 2), ends])
    ]
    from_low, from_high, log_weights = map(np.concatenate, zip(*pieces, strict=True))
    return UnitRule(from_low / panels, from_high / panels, log_weights - np.log(panels))


@cache
def hermite(count: int, dimensions: int) -> Nodes:
    """A product rule for the mean under a standard normal; the points have a column a dimension.

    Corners far outside the sphere through the outermost nodes carry no weight, and are left out.
    """
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    indices = np.indices([count] * dimensions).reshape(dimensions, -1).T
    indices = indices[(points[indices] ** 2).sum(axis=1) <= max(1.3 * points[-1] ** 2, 30)]
    kept = weights[indices].prod(axis=1)
    return Nodes(points[indices], np.log(kept / kept.sum()))


def evenly_spaced(step: float, reach: float) -> Array:
    """The trapezoid rule's nodes about 0. On the whole line its error falls like exp(-c/step)."""
    last = int(reach / step + 0.5)
    return step * np.arange(-last, last + 1, dtype=np.float64)


def half_line(scale: Array, step: float) -> Nodes:
    """The exp-sinh rule on (0, infinity), for a function that starts to fall around `scale`."""
    grid = np.arange(-4.0, 6.5, step)[:, None]  # from 1e-19 to 1e226 times the scale
    log_points = np.log(scale) + np.pi / 2 * np.sinh(grid)
    return Nodes(np.exp(log_points), log_points + np.log(step * np.pi / 2 * np.cosh(grid)))


def gauss_rule(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete distribution: `count` points with its first 2*count moments."""
    if len(points) <= count:
        return points, weights
    centre, basis = np.average(points, weights=weights), [np.sqrt(weights / weights.sum())]
    while len(basis) < count:  # Lanczos; the second projection restores what rounding loses
        vector = start = (points - centre) * basis[-1]
        for _ in range(2):
            vector = vector - (np.array(basis) @ vector) @ basis
        if (norm := np.linalg.norm(vector)) <= 1e-9 * np.linalg.norm(start):
            break
        basis.append(vector / norm)
    nodes, vectors = np.linalg.eigh((np.array(basis) * (points - centre)) @ np.transpose(basis))
    return centre + nodes, weights.sum() * vectors[0] ** 2
