"""Smooth surfaces over age and year: products of B-spline bases."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symidm.numeric.fitting.parts import Predictor
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True)
class Basis:
    """B-splines with these break points. They sum to 1; without inner ones, polynomials."""

    breaks: tuple[float, ...] = (0.0, 1.0)
    degree: int = 0

    @staticmethod
    def spaced(low: float, high: float, spacing: float, degree: int = 3) -> "Basis":
        pieces = max(1, round((high - low) / spacing))
        return Basis(tuple(np.linspace(low, high, pieces + 1)), degree)

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + self.degree

    @cached_property
    def _splines(self) -> Any:
        from scipy.interpolate import BSpline, PPoly

        knots = np.pad(self.breaks, self.degree, "edge")
        splines = BSpline(knots, np.eye(self.size), self.degree)
        # As polynomial pieces they evaluate several times faster.
        starts, orders = self.breaks[:-1], range(self.degree, -1, -1)
        return PPoly([splines(starts, k) / np.prod(range(1, k + 1)) for k in orders], self.breaks)

    def __call__(self, points: Array, derivative: int = 0) -> Array:
        """A last axis is added, with one entry a basis function."""
        return self._splines(points, derivative)


@dataclass(frozen=True)
class Surface:
    age: Basis = Basis()
    year: Basis = Basis()
    coefficients: Array | None = None  # by age function, then by year function

    @property
    def size(self) -> int:
        return self.age.size * self.year.size

    def design(self, ages: Array, years: Array, by_age: int = 0, by_year: int = 0) -> Array:
        """One row a coefficient."""
        left, right = self.age(ages, by_age).T.copy(), self.year(years, by_year).T.copy()
        return (left[:, None] * right).reshape(self.size, -1)

    def along_life(self, ages: Array, years: Array) -> Array:
        """The design of the slope along a birth cohort."""
        return self.design(ages, years, 1, 0) + self.design(ages, years, 0, 1)

    def __call__(self, ages: Array, years: Array) -> Array:
        return self.combine(self.age(ages), self.year(years))

    def combine(self, in_age: Array, in_year: Array) -> Array:
        """The surface, from its two bases or their derivatives at some points."""
        grid = np.reshape(self.coefficients, (self.age.size, self.year.size))  # type: ignore[arg-type]
        return np.einsum("...j,...j->...", in_age, in_year @ grid.T)


def as_predictor(design: Array, first: int = 0) -> Predictor:
    return Predictor(None, tuple(range(first, first + len(design))), design)
