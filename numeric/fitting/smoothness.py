"""Penalties on a surface's roughness, with weights that the data choose.

The weights maximise the marginal likelihood of a quadratic log-likelihood, by the update of
Fellner and Schall. A penalty is a normal prior, so the posterior covariance allows for what it
smooths away.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.integration.quadrature import legendre
from symidm.symbolic.expressions.stable import Array

_ROUNDS = 40
_SETTLED = 0.02  # degrees of freedom
_STIFFEST = 1e6  # times the weight at which a penalty is as large as the information


def mean_square(basis: Basis, derivative: int) -> Array:
    """The quadratic form of a derivative's mean square, over the basis's range."""
    breaks = np.array(basis.breaks)
    points, log_weights = legendre(breaks[:-1], breaks[1:], basis.degree + 1)
    values = basis(points.ravel(), derivative) * np.exp(log_weights.reshape(-1, 1) / 2)
    return values.T @ values / np.ptp(breaks)


def roughness(surface: Surface, in_age: int | None = 2, in_year: int | None = 2) -> list[Array]:
    """A penalty on that derivative, for each direction in which the surface has it."""
    return [
        np.kron(mean_square(surface.age, i), mean_square(surface.year, j)).astype(float)
        for i, j in ((in_age or 0, 0), (0, in_year or 0))
        if i + j and i <= surface.age.degree and j <= surface.year.degree
    ]


class Smoothed(NamedTuple):
    point: Array
    covariance: Array
    precision: Array  # of the prior, with the weighted penalties
    weights: Array
    degrees: float  # of freedom, in effect


def smoothed(
    information: Array,
    pull: Array,
    prior: Array,
    penalties: Sequence[Array],
    weights: Array | None = None,
) -> Smoothed:
    """For the log-likelihood ``pull @ x - x @ information @ x / 2``, under a weak `prior`."""
    even = np.array([np.trace(information) / np.trace(penalty) for penalty in penalties])
    weights = even / 10 if weights is None else weights
    ridge = 1e-9 * np.trace(information) / len(pull) * np.eye(len(pull))
    degrees = np.inf
    for _ in range(_ROUNDS):
        precision = prior + sum(w * penalty for w, penalty in zip(weights, penalties, strict=True))
        covariance: Any = np.linalg.inv(information + precision)
        point, before, degrees = covariance @ pull, degrees, float((covariance * information).sum())
        if not len(penalties) or abs(degrees - before) < _SETTLED:
            break
        learnt = np.linalg.inv(precision + ridge) - covariance
        steps = [(learnt * each).sum() / max(point @ each @ point, 1e-300) for each in penalties]
        weights = np.minimum(weights * np.clip(steps, 0.01, 100), _STIFFEST * even)
    return Smoothed(point, covariance, precision, weights, degrees)
