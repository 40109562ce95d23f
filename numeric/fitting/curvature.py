"""The information matrix along its principal axes, and the steps that it suggests."""

import numpy as np
from numpy.typing import NDArray

from symidm.symbolic.expressions.stable import Array

FLAT = 1e-11  # an eigenvalue of the scaled information
_RIDGE = 1e-3
_THINNEST = 1e-14  # an eigenvalue of a metric, scaled to a unit diagonal


def _scales(matrix: Array) -> Array:
    diagonal = np.abs(matrix.diagonal())
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


class Curvature:
    """Units play no part: the basis is orthonormal in `metric`, or else gives a unit diagonal."""

    def __init__(self, hessian: Array, metric: Array | None = None) -> None:
        self.scale = scale = _scales(hessian if metric is None else metric)
        if metric is None:
            self.eigenvalues, directions = np.linalg.eigh(-hessian / scale / scale[:, None])
            self.axes = directions / scale[:, None]
        else:
            lengths, basis = np.linalg.eigh(metric / scale / scale[:, None])
            basis /= scale[:, None] * np.sqrt(np.maximum(lengths, _THINNEST))
            self.eigenvalues, directions = np.linalg.eigh(basis.T @ -hessian @ basis)
            self.axes = basis @ directions
        # Reflecting negative eigenvalues makes every step go uphill. Where there are any, the
        # quadratic model is poor, and a ridge keeps the step from running far along a flat axis.
        floor = FLAT if self.eigenvalues[0] > -FLAT or metric is not None else _RIDGE
        self._bends = np.maximum(np.abs(self.eigenvalues), floor)
        self.inverse = (self.axes / self._bends) @ self.axes.T
        self.log_variances = np.log(self.inverse.diagonal())

    @property
    def concave(self) -> bool:
        return bool(self.eigenvalues[0] > FLAT)

    def step_within(self, gradient: Array, radius: float) -> tuple[Array, float]:
        """The best step of about `radius` at most, and its length. Flat axes give way first."""
        slopes, damping = gradient @ self.axes, 0.0
        for _ in range(30):
            moves = slopes / (self._bends + damping)
            if not (length := np.sqrt(moves @ moves)) > 1.1 * radius:
                break
            # Newton's method on 1/length, which is nearly linear in the damping.
            damping += (
                (length / radius - 1) * length**2 / (moves**2 @ (1 / (self._bends + damping)))
            )
        return self.axes @ moves, float(length)

    def weakest(self) -> NDArray[np.bool_]:
        shares = self.axes[:, 0] * self.scale
        return np.abs(shares) > 0.1 * np.linalg.norm(shares)
