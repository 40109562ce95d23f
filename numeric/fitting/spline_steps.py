"""Newton's steps for a spline of log H, taken straight in its log hazards.

After a late entry the data tell the hazard, but hardly the constant in H. In the spline's own
coefficients that constant runs along a narrow, bent ridge, on which steps get shorter the more
people there are. This changes the path to the maximum, and nothing else.
"""

from typing import NamedTuple

import numpy as np

from symidm.symbolic.expressions.stable import Array

_ITERATIONS, _HALVINGS = 25, 8


class SplineSteps(NamedTuple):
    """Its coordinates are the log hazards at some times, and log H at the first knot.

    They are ``curves @ x + log(slopes @ x)`` but for constants, where x holds the spline's level,
    shape and bends. The last row of `slopes` is 0, and adds nothing.
    """

    positions: list[int]
    curves: Array
    slopes: Array

    def _linear(self, point: Array) -> tuple[Array, Array]:
        """x, and its slope in each coefficient: a fit varies the logarithm of the shape."""
        own, scale = point[self.positions], np.ones(len(self.positions))
        own[1] = scale[1] = np.exp(own[1])
        return own, scale

    def _steepness(self, x: Array) -> Array:
        found = self.slopes @ x
        found[-1] = 1.0
        return found

    @np.errstate(all="ignore")
    def log_hazards(self, point: Array) -> Array:
        x, _ = self._linear(point)
        return (self.curves @ x + np.log(self._steepness(x)))[:-1]

    def move(self, point: Array, step: Array) -> Array:
        """The spline's coefficients after the step. NaN if no spline has those hazards."""
        x, scale = self._linear(point)
        steepness, change = self._steepness(x), scale * step[self.positions]
        goal = self.curves @ (x + change) + np.log(steepness) + self.slopes @ change / steepness
        for _ in range(_ITERATIONS):
            for _ in range(_HALVINGS):
                if (steepness := self._steepness(x + change)).min() > 0:
                    break
                change = change / 2
            x = x + change
            if not (miss := np.abs(gap := goal - self.curves @ x - np.log(steepness)).max()) < 50:
                break
            try:
                change[:] = np.linalg.solve(self.curves + self.slopes / steepness[:, None], gap)
            except np.linalg.LinAlgError:
                break
            if miss < 1e-5:
                x += change
                x[1] = np.log(x[1])
                return x
        return x * np.nan

    def bend(self, point: Array, gradient: Array) -> Array:
        """What the bent path adds to the Hessian in the spline's coefficients."""
        x, scale = self._linear(point)
        relative = self.slopes / self._steepness(x)[:, None]
        pulls = np.linalg.lstsq((self.curves + relative).T, gradient[self.positions] / scale)[0]
        added = (relative.T * pulls) @ relative * np.outer(scale, scale)
        added[1, 1] -= gradient[self.positions[1]]
        return added
