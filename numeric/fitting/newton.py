"""Newton's method on exact Hessians. It returns a strict local maximum, or raises."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from symidm.numeric.fitting.curvature import FLAT, Curvature
from symidm.numeric.fitting.curved_steps import STRAIGHT, CurvedSteps
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Words

# The decrement is the squared distance to the maximum, in standard errors.
_LAST_STEP = 1e-6  # a decrement from which one more step lands on the maximum
_STALLED, _STALLED_IN_A_REGION = 1e-10, 1e-6  # decrements that leave nothing to gain
_FIRST_RADIUS = 2.0
_BLOCKED = 3  # steps in a row
_CRAWL = 1e-5  # of a step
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

    def plus(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[operator]

    def times(self, factor: float) -> "Evaluation":
        return Evaluation(*(factor * entry for entry in self))  # type: ignore[arg-type]


Objective: TypeAlias = Callable[[Array, int], Evaluation]  # (point, order of derivatives)
Scout: TypeAlias = Callable[[float, Array | None], object]


class Maximum(NamedTuple):
    point: Array
    value: float
    covariance: Array
    barrier: float = 0.0
    """For a maximum against a wall, the weight of the barrier that holds it off."""


class Stalled(FitError):
    """A climb that ended at `point`, and not on a maximum."""

    def __init__(
        self,
        reason: str,
        point: Array | None = None,
        value: float = -math.inf,
        remedy: Words | None = None,
    ) -> None:
        """Only a climb that has shown there to be no maximum on its way has a `remedy`."""
        self.reason, self.point, self.value, self.remedy = reason, point, value, remedy
        doubt = "The search gave up, which does not show that there is no maximum."
        super().__init__(
            Note(
                "no_maximum",
                "The fit did not converge: {reason}.",
                "{remedy}",
                reason=reason,
                remedy=remedy or doubt,
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reason, self.point, self.value, self.remedy)


class Blocked(Stalled):
    """Step after step was cut short by the edge of the objective's domain."""


class Guide(NamedTuple):
    """What a model knows of the ground."""

    metric: Callable[[Array], Array] | None = None
    """At a point, a matrix that gives a step's squared length. One of about 1 is safe."""
    wary: bool = False
    """Whether to limit steps from the start, and not only once the ground proves rough."""
    walled: bool = False
    """Whether to raise `Blocked`."""
    watch: Callable[[Array], object] | None = None
    """Sees each new point, and may raise to end a search that it knows to be hopeless."""
    scout: Scout | None = None
    """Likewise sees each height, and the top of the quadratic model there if it has one."""
    check: Callable[[Array, Evaluation], object] | None = None
    """Likewise sees each point from the start on, with the objective's derivatives there."""
    iterations: int = 150


UNGUIDED = Guide()


@np.errstate(all="ignore")
def maximise(
    objective: Objective,
    start: Array,
    names: Sequence[str],
    *,
    stepping: CurvedSteps = STRAIGHT,
    guide: Guide = UNGUIDED,
    slack: float = 1.0,
    roughly: float = 0.0,
    likeness: Objective | None = None,
) -> Maximum:
    """Climb from `start`. `names` label the coordinates in a `FitError`.

    A small gradient is not enough to stop: it also occurs while a parameter runs off to infinity.
    There the variances keep growing from step to step, and at a maximum they settle.

    `slack` widens the distance from which the last step is taken on trust, 0.001 standard errors.
    `roughly` is a decrement from which to take the last step, and not verify the maximum.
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

    last_variances, last_decrement = np.full(len(point), np.inf), 0.0
    region, idle, blocked, rising = _TrustRegion(guide), 0, 0, False
    for _ in range(guide.iterations):
        if guide.check:
            guide.check(point, here)
        if not np.isfinite(bent := stepping.hessian(point, here.gradient, here.hessian)).all():
            raise Stalled("the parameters ran beyond the range of float64", point, here.value)
        curvature = region.curvature(point, bent)
        step = curvature.inverse @ here.gradient
        decrement = step @ here.gradient
        drift = np.abs(curvature.log_variances - last_variances)
        close = (
            decrement < roughly
            if roughly
            else (
                decrement < _LAST_STEP * slack**2
                and drift.max() < (_SETTLED_AFTER_A_LEAP if likeness else _SETTLED)
                and drift.max() ** 2 * decrement <= (_NEGLIGIBLE * slack) ** 2 * last_decrement
            )
        )
        if guide.scout:
            guide.scout(here.value, stepping.move(point, step) if curvature.concave else None)
        if close and curvature.concave and np.isfinite(top := stepping.move(point, step)).all():
            return Maximum(top, here.value + decrement / 2, curvature.inverse)
        last_variances, last_decrement = curvature.log_variances, decrement
        step = region.limited(step, curvature, here.gradient)
        if step @ here.gradient < region.least_gain:
            if (idle := idle + 1) > _PATIENCE:
                break
            if curvature.eigenvalues[0] < -np.sqrt(FLAT):  # a saddle: leave it along its dip
                step = curvature.axes[:, 0]
        if likeness and _WORTH_CORRECTING < decrement < _TOO_FAR_TO_CORRECT:
            step = _corrected(step, likeness, stepping, point, here)
        if (found := _line_search(objective, stepping, point, here, step)) is None:
            break
        point, here, share, outside = found
        region.update(share)
        blocked = outside * (blocked + 1)
        if blocked >= _BLOCKED and (guide.walled or share < _CRAWL):
            break
        if guide.watch:
            guide.watch(point)
    else:
        rising = not idle
    if blocked and guide.walled:
        raise Blocked("its steps leave the range of the parameters", point, here.value)
    raise _diagnosis(names, curvature, drift, point, here.value, idle > 0, rising)


class _TrustRegion:
    """A long step along a flat axis can land on a plateau, from which no slope leads back."""

    def __init__(self, guide: Guide) -> None:
        self._metric = guide.metric
        self._active = bool(guide.wary and guide.metric)
        self._radius = self._length = _FIRST_RADIUS
        self._kept: Array | None = None
        self._moved = math.inf  # since the metric was taken

    @property
    def least_gain(self) -> float:
        return _STALLED_IN_A_REGION if self._active else _STALLED

    def curvature(self, point: Array, hessian: Array) -> Curvature:
        if not self._active:
            plain = Curvature(hessian)
            if plain.concave or not self._metric:
                return plain
            self._active = True
        if self._metric and self._moved > _FIRST_RADIUS / 2:
            self._kept, self._moved = self._metric(point), 0.0
        return Curvature(hessian, self._kept)

    def limited(self, step: Array, curvature: Curvature, gradient: Array) -> Array:
        if self._active:
            step, self._length = curvature.step_within(gradient, self._radius)
        return step

    def update(self, share: float) -> None:
        """`share` of the last step was taken."""
        self._moved += share * self._length
        if share == 1:
            self._radius = max(self._radius, 2 * self._length)
        elif self._metric:
            self._active, self._radius = True, max(share * self._length, _FIRST_RADIUS / 100)


def _diagnosis(
    names: Sequence[str],
    curvature: Curvature,
    drift: Array,
    point: Array,
    value: float,
    exhausted: bool,
    rising: bool,
) -> Stalled:
    """Only a climb that has `exhausted` its gains shows that there is no maximum.

    One that was still `rising` when its steps ran out was not stopped by any flat direction.
    """
    flat = not rising and abs(curvature.eigenvalues[0]) <= FLAT
    drifts = not flat and _SETTLED <= drift.max() < np.inf
    chosen = drift >= drift.max() / 4 if drifts else curvature.weakest()
    named = ", ".join(name for name, is_one in zip(names, chosen, strict=True) if is_one)
    named = named or "the parameters"
    if flat:
        reason = f"the likelihood is flat in {named}, so the data do not determine them"
        return Stalled(reason, point, value, "Simplify the model, or fix one of them.")
    if not (exhausted and drifts):
        return Stalled(f"{named} did not settle", point, value)
    return Stalled(
        f"{named} did not settle while the likelihood levelled off, so that way it has no maximum",
        point,
        value,
        "Look for groups with few events, or try another baseline.",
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
    further = Curvature(after.hessian + rest).inverse @ gradient
    return step + further if further @ gradient < step @ here.gradient / 10 else step


def _line_search(
    objective: Objective, stepping: CurvedSteps, point: Array, here: Evaluation, step: Array
) -> tuple[Array, Evaluation, float, bool] | None:
    """Where it ends, the share of the step taken, and whether a longer one left the domain."""
    rounding = 1e-13 * (1 + abs(here.value)) + here.rounding
    share, outside = 1.0, False
    for attempt in range(_BACKTRACKS):
        # The full step nearly always holds, so it is evaluated with derivatives at once.
        moved = stepping.move(point, share * step)
        if not np.isfinite(moved).all():
            share, outside = share / 2, True
            continue
        trial = objective(moved, 0 if attempt else 2)
        # Far out, numerators and denominators are so large that their difference is noise.
        has_digits = trial.rounding < 1e-6 * (1 + abs(trial.value))
        least = 0.1 * share * (step @ here.gradient) - rounding
        if has_digits and trial.value - here.value >= least:
            trial = objective(moved, 2) if attempt else trial
            if trial.is_finite():
                return moved, trial, share, outside
            outside = True
        outside |= math.isnan(trial.value)
        share /= 2 if np.isfinite(trial.value) and attempt < 3 else 4
    return None


class Restricted:
    """A function of the `free` coordinates, which must rise, with the rest held as in `point`."""

    def __init__(self, objective: Objective, point: Array, free: Sequence[int]) -> None:
        self.objective, self.point, self.free = objective, point, np.array(free, np.intp)

    def full(self, values: Array) -> Array:
        point = self.point.copy()
        point[self.free] = values
        return point

    def metric(self, metric: Callable[[Array], Array] | None) -> Callable[[Array], Array] | None:
        """A `Guide.metric` in all coordinates, on the free ones."""
        return metric and (lambda values: metric(self.full(values))[self.free[:, None], self.free])

    def __call__(self, values: Array, order: int) -> Evaluation:
        if len(values) == len(self.point):
            return self.objective(values, order)
        value, gradient, hessian, rounding = self.objective(self.full(values), order)
        return Evaluation(
            value, gradient[self.free], hessian[self.free[:, None], self.free], rounding
        )
