"""Penalties on a surface's roughness, with weights that the data choose.

The weights maximise the marginal likelihood of a quadratic log-likelihood, by the update of
Fellner and Schall. A penalty is a normal prior, so the posterior covariance allows for what it
smooths away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.integration.quadrature import legendre
from symidm.symbolic.expressions.stable import Array

_ROUNDS = 40
_SETTLED = 0.02  # degrees of freedom
_DOUBT = 1.5  # in the log marginal likelihood
_LIGHTER, _LIGHTENINGS = 4.0, 16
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


@dataclass(frozen=True)
class Smoothed:
    """The log-likelihood ``pull @ x - x @ information @ x / 2``, under weighted penalties."""

    information: Array
    pull: Array
    prior: Array  # a weak one, which is not weighted
    penalties: Sequence[Array]
    weights: Array
    roots: Sequence[Array]
    """Of the penalties, and last of the prior. They keep the digits that a stiff penalty costs."""

    @cached_property
    def precision(self) -> Array:
        weighted = (w * penalty for w, penalty in zip(self.weights, self.penalties, strict=True))
        return sum(weighted, self.prior)

    @cached_property
    def posterior(self) -> Any:
        """The covariance, if the weights were known."""
        return np.linalg.inv(self.information + self.precision)

    @cached_property
    def _ridge(self) -> Array:
        return 1e-9 * abs(np.trace(self.information)) / len(self.pull) * np.eye(len(self.pull))

    @cached_property
    def _proper(self) -> Array:
        return self.precision + self._ridge

    @cached_property
    def point(self) -> Array:
        return self.posterior @ self.pull

    @property
    def degrees(self) -> float:
        """Of freedom, in effect."""
        return float((self.posterior * self.information).sum())

    @cached_property
    def _evidence(self) -> float:
        """The log marginal likelihood, up to a constant."""
        scaled = (np.sqrt(w) * root for w, root in zip([*self.weights, 1], self.roots, strict=True))
        triangle: Any = np.linalg.qr(np.hstack([*scaled, np.sqrt(self._ridge)]).T, mode="r")
        prior = 2 * np.log(np.abs(triangle.diagonal())).sum()
        whole = np.linalg.slogdet(self.information + self._proper)[1]
        return float(self.pull @ self.point + prior - whole) / 2

    def _updated(self, most: Array) -> "Smoothed":
        """The prior's covariance less the posterior's is taken as a product.

        As a difference it is all rounding under a stiff penalty.
        """
        learnt = self.information - self._ridge
        steps = [
            (np.linalg.solve(self._proper, root) * (learnt @ (self.posterior @ root))).sum()
            / max(np.square(self.point @ root).sum(), 1e-300)
            for root in self.roots[:-1]
        ]
        return replace(self, weights=np.minimum(self.weights * np.clip(steps, 0.01, 100), most))

    @cached_property
    def covariance(self) -> Array:
        """Under the lightest penalties that the data hardly tell from the chosen ones.

        Otherwise a curve that looks straight would be taken for certainly straight.
        """
        lightest = self.weights.copy()
        for at, own in enumerate(np.eye(len(lightest))):
            lost = 0.0
            for step in range(1, _LIGHTENINGS):
                lighter = replace(self, weights=self.weights / _LIGHTER ** (step * own))
                before, lost = lost, self._evidence - lighter._evidence
                if lost > _DOUBT:
                    break
            part = (lost - _DOUBT) / (lost - before) if lost > _DOUBT else 0
            lightest[at] /= _LIGHTER ** (step - part)
        return replace(self, weights=lightest).posterior


def _root(penalty: Array) -> Array:
    """The penalty is this times its transpose."""
    values, vectors = np.linalg.eigh(penalty)
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def smoothed(
    information: Array,
    pull: Array,
    prior: Array,
    penalties: Sequence[Array],
    weights: Array | None = None,
) -> Smoothed:
    """The search starts from any `weights`."""
    even = np.array([abs(np.trace(information)) / np.trace(penalty) for penalty in penalties])
    start = even / 10 if weights is None else weights
    found = Smoothed(information, pull, prior, penalties, start, [*map(_root, [*penalties, prior])])
    for _ in range(_ROUNDS if penalties else 0):
        before, found = found, found._updated(_STIFFEST * even)
        if abs(found.degrees - before.degrees) < _SETTLED:
            break
    return found
