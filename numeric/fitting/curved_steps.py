"""Curved steps for Newton's method, for hazards that are powers of age.

In (log shape, log scale) such a likelihood is a bent ridge, and straight steps overshoot. It is
nearly quadratic in the shape itself, the log hazard and the log hazard ratios. Stepping straight in
those takes about half the evaluations. This changes the path to the maximum, and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symidm.numeric.fitting.spline_steps import SplineSteps
from symidm.symbolic.expressions.stable import Array


class PowerLaw(NamedTuple):
    """The positions of one hazard's coefficients."""

    log_shape: int
    log_scale: int
    effects: list[int]


@dataclass(frozen=True)
class CurvedSteps:
    laws: Sequence[PowerLaw] = ()
    logs: Sequence[int] = ()
    """Further logarithms, of quantities in which steps are straight."""
    splines: Sequence[SplineSteps] = ()

    def restricted(self, free: list[int]) -> "CurvedSteps":
        """The same, on the `free` coefficients."""
        whole = [each for each in self.splines if set(each.positions) <= set(free)]
        shapes = [each.positions[1] for each in self.splines if set(each.positions) - set(free)]
        return CurvedSteps(
            [
                PowerLaw(
                    free.index(shape),
                    free.index(scale),
                    [free.index(e) for e in effects if e in free],
                )
                for shape, scale, effects in self.laws
                if shape in free and scale in free
            ],
            [free.index(at) for at in (*self.logs, *shapes) if at in free],
            [each._replace(positions=[*map(free.index, each.positions)]) for each in whole],
        )

    def along_walls(self) -> "CurvedSteps":
        """With steps that are straight in each spline's coefficients, as its walls are."""
        return CurvedSteps(self.laws, [*self.logs, *(each.positions[1] for each in self.splines)])

    def move(self, point: Array, step: Array) -> Array:
        """To first order, ``point + step``. NaN if a shape would become negative."""
        bent = step.copy()
        for shape, scale, effects in self.laws:
            bent[shape] = np.log1p(step[shape])
            bent[scale] += (bent[shape] - step[shape]) / np.exp(point[shape])
            for other in (scale, *effects):
                bent[other] /= 1 + step[shape]
        for at in self.logs:
            bent[at] = np.log1p(step[at])
        moved = point + bent
        for spline in self.splines:
            moved[spline.positions] = spline.move(point, step)
        return moved

    def hessian(self, point: Array, gradient: Array, hessian: Array) -> Array:
        """The Hessian in the step of `move`. At a maximum it is the plain one."""
        bent = hessian.copy()
        for shape, scale, effects in self.laws:
            bent[shape, shape] -= gradient[shape] + gradient[scale] / np.exp(point[shape])
            for other in (scale, *effects):
                bent[shape, other] -= gradient[other]
                bent[other, shape] -= gradient[other]
        for at in self.logs:
            bent[at, at] -= gradient[at]
        for spline in self.splines:
            bent[np.ix_(spline.positions, spline.positions)] += spline.bend(point, gradient)
        return bent


STRAIGHT = CurvedSteps()
