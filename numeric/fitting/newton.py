"""Newton's method on exact Hessians. It returns a strict local maximum, or raises."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.fitting.curved_steps import STRAIGHT, CurvedSteps
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

MAX_ITERATIONS = 150
# The decrement is the squared distance to the maximum, in standard errors.
_LAST_STEP = 1e-6  # a decrement from which one more step lands on the maximum
_ROUGHLY = 4.0
_STALLED = 1e-10  # a decrement that leaves nothing to gain
_FLAT = 1e-11  # an eigenvalue of the information, scaled to a unit diagonal
_RIDGE = 1e-3
_SETTLED = 0.02  # the change in log variance over the last step
_SETTLED_AFTER_A_LEAP = 0.15  # a parameter that runs off changes it by about 1 a step
_NEGLIGIBLE = 1e-5  # the change in log variance to expect over a step that is not evaluated
_PATIENCE = 4  # iterations without gain before an unsettled search is given up
_BACKTRACKS = 60
_WORTH_CORRECTING, _TOO_FAR_TO_CORRECT = 0.1, 2000.0  # decrements


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array
    rounding: float = 0.0  # a bound on the value's error, where its terms cancel

    def is_finite(self) -> bool:
        return math.isfinite(self.value + self.rounding + self.gradient.sum() + self.hessian.sum())

    def times(self, factor: float) -> "Evaluation":
        return Evaluation(*(factor * entry for entry in self))  # type: ignore[arg-type]


Objective: TypeAlias = Callable[[Array, int], Evaluation]  # (point, order of derivatives)


class Maximum(NamedTuple):
    point: Array
    value: float
    covariance: Array


class _Curvature:
    """The information matrix, scaled to a unit diagonal so that units play no part."""

    def __init__(self, hessian: Array) -> None:
        diagonal = np.abs(hessian.diagonal())
        scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self.eigenvalues, self.directions = np.linalg.eigh(-hessian / scale / scale[:, None])
        self.axes = self.directions / scale[:, None]
        # Reflecting negative eigenvalues makes every step go uphill. Where there are any, the
        # quadratic model is poor, and a ridge keeps the step from running far along a flat axis.
        floor = _FLAT if self.eigenvalues[0] > -_FLAT else _RIDGE
        self.inverse = (self.axes / np.maximum(np.abs(self.eigenvalues), floor)) @ self.axes.T
        self.log_variances = np.log(self.inverse.diagonal())

    def weakest(self) -> NDArray[np.bool_]:
        return np.abs(self.directions[:, 0]) > 0.1


@np.errstate(all="ignore")
def maximise(
    objective: Objective,
    start: Array,
    names: Sequence[str],
    *,
    stepping: CurvedSteps = STRAIGHT,
    watch: Callable[[Array], object] | None = None,
    slack: float = 1.0,
    roughly: bool = False,
    likeness: Objective | None = None,
) -> Maximum:
    """Climb from `start`. `names` label the coordinates in a `FitError`.

    A small gradient is not enough to stop: it also occurs while a parameter runs off to infinity.
    There the variances keep growing from step to step, and at a maximum they settle.

    `watch` sees each new point, and may raise to end a search that it knows to be hopeless.
    `slack` widens the distance from which the last step is taken on trust, 0.001 standard errors.
    `roughly` stops a step short of the maximum, unverified. It is for starting values.
    `likeness` is a cheap objective with much the same third derivatives, to correct the steps.
    """
    point = np.asarray(start, float)
    here = objective(point, 2)
    if not here.is_finite():
        raise FitError(
            "The log-likelihood or its derivatives are not finite at the starting values."
        )
    if not len(point):
        return Maximum(point, here.value, here.hessian)

    def named(mask: NDArray[np.bool_]) -> str:
        return ", ".join(name for name, chosen in zip(names, mask, strict=True) if chosen)

    last_variances, last_decrement, idle = np.full(len(point), np.inf), 0.0, 0
    for _ in range(MAX_ITERATIONS):
        curvature = _Curvature(stepping.hessian(point, here.gradient, here.hessian))
        step = curvature.inverse @ here.gradient
        decrement = step @ here.gradient
        drift = np.abs(curvature.log_variances - last_variances)
        close = (
            decrement < _ROUGHLY
            if roughly
            else (
                decrement < _LAST_STEP * slack**2
                and drift.max() < (_SETTLED_AFTER_A_LEAP if likeness else _SETTLED)
                and drift.max() ** 2 * decrement <= (_NEGLIGIBLE * slack) ** 2 * last_decrement
            )
        )
        if close and curvature.eigenvalues[0] > _FLAT:
            return Maximum(
                stepping.move(point, step), here.value + decrement / 2, curvature.inverse
            )
        last_variances, last_decrement = curvature.log_variances, decrement
        if decrement < _STALLED:
            if (idle := idle + 1) > _PATIENCE:
                break
            if curvature.eigenvalues[0] < -np.sqrt(_FLAT):  # a saddle: leave it along its dip
                step = curvature.axes[:, 0]
        if likeness and _WORTH_CORRECTING < decrement < _TOO_FAR_TO_CORRECT:
            step = _corrected(step, likeness, stepping, point, here)
        if (found := _line_search(objective, stepping, point, here, step)) is None:
            break
        point, here = found
        if watch:
            watch(point)

    if abs(curvature.eigenvalues[0]) <= _FLAT:
        raise FitError(
            f"The fit did not converge: the likelihood is flat in {named(curvature.weakest())}, so "
            "the data do not determine them. Simplify the model, or fix one of them."
        )
    moving = drift >= drift.max() / 4 if _SETTLED <= drift.max() < np.inf else curvature.weakest()
    raise FitError(
        f"The fit did not converge: {named(moving)} did not settle, and the likelihood may have no "
        "finite maximum. Look for groups with few events, or try another baseline."
    )


def _corrected(
    step: Array, likeness: Objective, stepping: CurvedSteps, point: Array, here: Evaluation
) -> Array:
    """Add the Newton step that `likeness` foresees from the end of this one."""
    moved = stepping.move(point, step)
    before, after = likeness(point, 2), likeness(moved, 2)
    if not (before.is_finite() and after.is_finite()):
        return step
    rest = here.hessian - before.hessian
    gradient = after.gradient + here.gradient - before.gradient + rest @ (moved - point)
    further = _Curvature(after.hessian + rest).inverse @ gradient
    return step + further if further @ gradient < step @ here.gradient / 10 else step


def _line_search(
    objective: Objective, stepping: CurvedSteps, point: Array, here: Evaluation, step: Array
) -> tuple[Array, Evaluation] | None:
    rounding = 1e-13 * (1 + abs(here.value)) + here.rounding
    for attempt in range(_BACKTRACKS):
        # The full step nearly always holds, so it is evaluated with derivatives at once.
        moved = stepping.move(point, step)
        if not np.isfinite(moved).all():
            step = step / 2
            continue
        trial = objective(moved, 0 if attempt else 2)
        # Far out, numerators and denominators are so large that their difference is noise.
        has_digits = trial.rounding < 1e-6 * (1 + abs(trial.value))
        if has_digits and trial.value - here.value >= 0.1 * (step @ here.gradient) - rounding:
            trial = objective(moved, 2) if attempt else trial
            if trial.is_finite():
                return moved, trial
        step = step / (2 if np.isfinite(trial.value) and attempt < 3 else 4)
    return None


class Restricted:
    """A function of the `free` coordinates, which must rise, with the rest held as in `point`."""

    def __init__(self, objective: Objective, point: Array, free: Sequence[int]) -> None:
        self.objective, self.point, self.free = objective, point, np.array(free, np.intp)

    def full(self, values: Array) -> Array:
        point = self.point.copy()
        point[self.free] = values
        return point

    def __call__(self, values: Array, order: int) -> Evaluation:
        if len(values) == len(self.point):
            return self.objective(values, order)
        value, gradient, hessian, rounding = self.objective(self.full(values), order)
        return Evaluation(
            value, gradient[self.free], hessian[self.free[:, None], self.free], rounding
        )
