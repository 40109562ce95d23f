"""Predictions with their gradients in a fit's coefficients."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from symidm.numeric.fitting.parts import Predictor, per_row
from symidm.symbolic.compiler.kernels import Kernel, Values
from symidm.symbolic.expressions.stable import Array


class Graded(NamedTuple):
    """Values, and their gradients along one more axis, the last."""

    values: Array
    gradients: Array

    @staticmethod
    def zeros(count: int, coefficients: int) -> "Graded":
        return Graded(np.zeros(count), np.zeros((count, coefficients)))

    @staticmethod
    def joined(pieces: Iterable[tuple[Array, Array]]) -> "Graded":
        return Graded(*map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, rows: Any) -> "Graded":
        return Graded(self.values[rows], self.gradients[rows])

    def put(self, rows: Any, other: "Graded") -> None:
        self.values[rows], self.gradients[rows] = other

    @np.errstate(invalid="ignore")  # two infinite lives have no difference
    def plus(self, other: "Graded", sign: float = 1.0) -> "Graded":
        return Graded(self.values + sign * other.values, self.gradients + sign * other.gradients)

    @np.errstate(all="ignore")
    def exp(self) -> "Graded":
        values = np.exp(self.values)
        gradients = values[..., None] * self.gradients
        gradients[values == 0] = 0.0  # a probability that has underflowed has no slope
        return Graded(values, gradients)

    @np.errstate(all="ignore")
    def log(self) -> "Graded":
        return Graded(np.log(self.values), self.gradients / self.values[..., None])


def log_survival(
    kernel: Kernel, data: Values, predictors: Mapping[str, Predictor], coefficients: Array
) -> Graded:
    """At the ages `data["t"]`. At 0 it is 0, though the logarithm of an age is not finite."""
    born = data["t"] > 0
    values, gradients = per_row(kernel.bind(data), predictors, coefficients, np.arange(len(born)))
    return Graded(np.where(born, values, 0.0), np.where(born[:, None], gradients, 0.0))


def blocks(count: int, most: int) -> list[Any]:
    """The numbers up to `count`, in runs of at most `most`, or of one."""
    return np.array_split(np.arange(count), -(-count // max(most, 1)))
