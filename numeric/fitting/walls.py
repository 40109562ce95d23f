"""The bounds within which a spline's hazard is positive, which no step may cross."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidm.numeric.fitting.newton import Evaluation, Objective
from symidm.numeric.fitting.regression import Regression
from symidm.symbolic.expressions.stable import Array

_PIECES = 256  # from each knot to the next
_TOUCHING = 1e-3  # of the mean steepness


@dataclass(frozen=True)
class Walls:
    splines: Mapping[str, Regression]  # by label

    @cached_property
    def _bases(self) -> list[tuple[list[int], Array]]:
        """The positions of each spline's shape and bends, and the bounds that are linear in them.

        On a short piece the steepness is a parabola. That lies within the triangle of its ends and
        the point where their tangents meet, and each inner end lies between two such points.
        """
        bases = []
        for spline in self.splines.values():
            own, ages = list(spline.baseline[1:]), spline.between_knots(2 * _PIECES)
            basis = spline.spline_bases(ages)[1][:, 1:]
            apexes = 2 * basis[1::2] - (basis[:-1:2] + basis[2::2]) / 2
            bases.append((own, np.vstack([basis[0], apexes, basis[-1]])))
        return bases

    def _steepness(self, point: Array) -> list[Array]:
        return [basis @ [np.exp(point[own[0]]), *point[own[1:]]] for own, basis in self._bases]

    def contain(self, point: Array) -> bool:
        return all(slopes.min() > 0 for slopes in self._steepness(point))

    def barrier(self, point: Array) -> Evaluation:
        """The sum of the log steepness at all points. It falls without end towards a wall."""
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for (own, basis), slopes in zip(self._bases, self._steepness(point), strict=True):
            scores = basis / slopes[:, None]
            scores[:, 0] *= np.exp(point[own[0]])
            value += np.log(slopes).sum()
            gradient[own], hessian[np.ix_(own, own)] = scores.sum(axis=0), -scores.T @ scores
            hessian[own[0], own[0]] += gradient[own[0]]
        return Evaluation(value, gradient, hessian)

    def touched(self, point: Array) -> dict[str, float]:
        """By label, the splines whose hazard is all but 0 somewhere, and that time."""
        return {
            label: spline.between_knots(_PIECES)[min(int(slopes.argmin()), len(slopes) - 2)]
            for (label, spline), slopes in zip(
                self.splines.items(), self._steepness(point), strict=True
            )
            if slopes.min() < _TOUCHING * slopes.mean()
        }


@dataclass(frozen=True)
class Walled:
    """An objective that is undefined beyond the walls, and has so much of their `barrier`."""

    objective: Objective
    walls: Walls
    barrier: float = 0.0

    @np.errstate(all="ignore")
    def __call__(self, point: Array, order: int) -> Evaluation:
        if not self.walls.contain(point):
            return Evaluation(math.nan, 0 * point, np.outer(0 * point, point))
        found = self.objective(point, order)
        return found.plus(self.walls.barrier(point).times(self.barrier)) if self.barrier else found
