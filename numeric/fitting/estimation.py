"""Maximum likelihood with fixed parameters and a quadrature rule refined until it suffices."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.fitting.curved_steps import STRAIGHT, CurvedSteps
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import (
    Blocked,
    Evaluation,
    Guide,
    Maximum,
    Objective,
    Restricted,
    Scout,
    Stalled,
    maximise,
)
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.walls import Walled, Walls
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

# From how many terms on, the first and wildest steps are taken on a subsample.
_MANY_TERMS, _MANY_ADAPTIVE_TERMS = 80_000, 20_000
_SLACK_OF_MANY = 50  # their log-likelihood is all but quadratic
_REFITS = 25
_ROUGHLY = 4.0  # a decrement that is near enough for a start
_LEAST_ROUGHLY = 1e-4
_ROUGH_ERROR = 0.05  # in the log-likelihood, on the way to the maximum
_BARRIERS = 2.5e-4, 1e-5  # the weights with which walls repel a search that has run into them
_PROBING_ITERATIONS = 45


@dataclass(frozen=True)
class RefinableLikelihood:
    """A likelihood under ever finer quadrature rules."""

    at: Callable[[int, Array], Likelihood]
    """From a level, counted from 0, and the coefficients to which adaptive rules are fitted."""
    levels: int = 6
    tolerance: float = 1e-5
    """On a log-likelihood of up to 10,000 in size; beyond that it grows in proportion.

    It moves estimates by about as many standard errors. The log-likelihood that is reported comes
    from the next finer rule, and is closer still.
    """
    stepping: CurvedSteps = STRAIGHT
    slack: float = 1.0
    """Where steps are dear, a last one this many times longer than usual is taken on trust."""
    outgrown: Callable[[Array, Array], bool] | None = None
    """For adaptive rules: whether one fitted at the first coefficients is unfit at the second."""
    metric: Callable[[Array], Array] | None = None
    """As in a `Guide`."""
    walls: Walls | None = None
    penalty: Objective | None = None
    """The log density of a prior. It is maximised with the likelihood."""

    def objective(self, likelihood: Objective, barrier: float = 0.0) -> Objective:
        """What is maximised, given the likelihood under some rule."""
        penalty = self.penalty

        def penalised(point: Array, order: int) -> Evaluation:
            added = penalty(point, order)  # type: ignore[misc]
            return likelihood(point, order).plus(added) if added.is_finite() else added

        total = penalised if penalty else likelihood
        return Walled(total, self.walls, barrier) if self.walls else total

    def allows(self, point: Array) -> bool:
        """Whether it lies within the walls, and where the penalty is defined."""
        inside = not self.walls or self.walls.contain(point)
        return inside and (not self.penalty or self.penalty(point, 0).is_finite())

    def height(self, level: int, point: Array) -> float:
        return self.objective(self.at(level, point))(point, 0).value

    def thinned(self) -> "RefinableLikelihood":
        return replace(self, at=lambda level, point: self.at(level, point).thinned)

    def tolerance_at(self, loglik: float) -> float:
        return self.tolerance * max(1.0, abs(loglik) / 1e4)


@dataclass(frozen=True)
class Estimate:
    refinable: RefinableLikelihood
    level: int
    parameters: tuple[Parameter, ...]
    free: tuple[int, ...]
    coefficients: Array
    covariance: Array  # zero in the rows of fixed coefficients
    loglik: float
    """With the penalty, if there is one."""
    quadrature_error: float
    degrees: float
    """The number of parameters for AIC and BIC."""
    barrier: float = 0.0
    """As in a `Maximum`."""
    rivals: tuple["Estimate", ...] = ()
    """The lower maxima that were found, from the highest down."""
    higher: Stalled | None = None
    """The highest point found, if that is above this maximum and is none itself."""
    starts: int = 1
    robust: str = ""
    """What kind of sandwich `covariance` is; empty if it is the inverse of the information."""
    smoothing: Mapping[str, float] = field(default_factory=dict)
    """By the label of its hazard, the effective parameters of each penalised spline."""

    @property
    def likelihood(self) -> Likelihood:
        """Under the last rule of the search. A small one is kept, with its prepared data."""
        found = self.__dict__.get("_likelihood") or self.refinable.at(self.level, self.coefficients)
        if found.size < _MANY_ADAPTIVE_TERMS:
            self.__dict__["_likelihood"] = found
        return found

    @property
    def unpenalised(self) -> float:
        penalty = self.refinable.penalty
        return float(self.loglik - (penalty(self.coefficients, 0).value if penalty else 0.0))

    def values(self) -> dict[str, float]:
        """The parameters, as they are reported."""
        working = ((p, np.asarray(p.working(self.coefficients, 0).value)) for p in self.parameters)
        return {parameter.name: float(parameter.natural(value)[0]) for parameter, value in working}

    def warnings(self) -> list[str]:
        if self.quadrature_error <= 10 * self.refinable.tolerance_at(self.loglik):
            return []
        return [
            f"The finest quadrature rule leaves an error of {self.quadrature_error:.1e} in the "
            "log-likelihood."
        ]


def subsample_of(likelihood: Likelihood, fewest: int = _MANY_TERMS) -> Likelihood | None:
    # Rows may be so placed that thinning keeps all of them, or none.
    useful = likelihood.size >= fewest and 0 < likelihood.thinned.size < likelihood.size / 2
    return likelihood.thinned if useful else None


class Outgrown(Exception):
    """A search has gone to where its adaptive rule is unfit."""

    def __init__(self, point: Array) -> None:
        self.point = point


@dataclass(frozen=True)
class _Climber:
    refinable: RefinableLikelihood
    free: dict[int, str]  # the positions to vary, and their names
    scout: Scout | None = None

    def climb(self, likelihood: Likelihood, start: Array, roughly: float = 0) -> Maximum:
        """A search that jams against a wall is eased off it, and slides along to its best place.

        `roughly` is as in `maximise`.
        """
        walls, point = self.refinable.walls, start
        if not (walls and walls.touched(start) and not roughly):
            try:
                return self._newton(likelihood, start, start, roughly)
            except Blocked as stop:
                point = cast(Array, stop.point)
            for barrier in _BARRIERS[:-1]:
                point = self._newton(likelihood, point, start, False, barrier).point
        held_off = self._newton(likelihood, point, start, False, _BARRIERS[-1])
        if not cast(Walls, walls).touched(held_off.point):
            with suppress(Blocked):
                return self._newton(likelihood, held_off.point, start, roughly)
        value = self.refinable.objective(likelihood)(held_off.point, 0).value
        return held_off._replace(value=value, barrier=_BARRIERS[-1])

    def _newton(
        self,
        likelihood: Likelihood,
        start: Array,
        anchor: Array,
        roughly: float,
        barrier: float = 0,
    ) -> Maximum:
        """`anchor` is where an adaptive rule was fitted."""
        refinable, free, scout = self.refinable, list(self.free), self.scout
        outgrown, likeness = refinable.outgrown, None
        objective = Restricted(refinable.objective(likelihood, barrier), start, free)
        if not roughly and (subsample := subsample_of(likelihood)):
            scale = likelihood.size / subsample.size
            likeness = Restricted(lambda x, order: subsample(x, order).times(scale), start, free)

        def watch(values: Array) -> None:
            if outgrown and outgrown(anchor, objective.full(values)):
                raise Outgrown(objective.full(values))

        guide = Guide(
            objective.metric(refinable.metric),
            wary=bool(scout or refinable.walls),
            walled=bool(refinable.walls and not barrier),
            watch=watch,
            scout=None if roughly else scout,
        )
        stepping = refinable.stepping.along_walls() if barrier else refinable.stepping
        try:
            found = maximise(
                objective,
                start[free],
                list(self.free.values()),
                # From a pilot's estimates, curved steps go astray along the ridge of sd and shape.
                stepping=STRAIGHT if likeness and outgrown else stepping.restricted(free),
                guide=guide._replace(iterations=_PROBING_ITERATIONS) if scout else guide,
                slack=max(
                    refinable.slack, _SLACK_OF_MANY if likeness or barrier > _BARRIERS[-1] else 1
                ),
                roughly=roughly,
                likeness=likeness,
            )
        except Stalled as stop:
            if stop.point is not None and len(stop.point) == len(free):
                stop.point = objective.full(stop.point)
            raise
        found = found._replace(point=objective.full(found.point))
        if roughly > _LEAST_ROUGHLY and not refinable.allows(found.point):  # a step taken on trust
            return self._newton(likelihood, start, anchor, roughly / 20, barrier)
        return found

    def approach(self, likelihood: Likelihood, start: Array) -> Array:
        try:
            return self.climb(likelihood, start, _ROUGHLY).point
        except (FitError, Outgrown):  # a subsample may lack events, and a coarse rule may mislead
            return start

    def warm_start(self, likelihood: Likelihood, start: Array) -> Array:
        if not (subsample := subsample_of(likelihood)):
            return start
        return self.approach(subsample, self.warm_start(subsample, start))

    def follow(self, likelihood: Likelihood, level: int, point: Array) -> tuple[Maximum, int]:
        """Climb, fitting an adaptive rule anew as the search outgrows it.

        Otherwise the search would climb the rule's own error.
        """
        refinable = self.refinable
        for _ in range(_REFITS):
            try:
                return self.climb(likelihood, point), level
            except Outgrown as stop:
                same, finer = (refinable.height(k, stop.point) for k in (level, level + 1))
                if gained := finer > refinable.objective(likelihood)(point, 0).value:
                    point = stop.point
            if not (gained or level + 1 < self.refinable.levels):
                break
            if not (gained and abs(finer - same) < _ROUGH_ERROR):
                level = min(level + 1, self.refinable.levels - 1)
            likelihood = refinable.at(level, point)
        raise Stalled(
            "the data say too little of the random effects' sd to outweigh the error of the "
            "finest quadrature rule",
            point,
        )


@one_blas_thread()
def approach(
    refinable: RefinableLikelihood, start: Array, held: Collection[int], roughly: float = _ROUGHLY
) -> Array:
    """A point near the maximum over all but the `held` positions, to start from; or `start`."""
    climber = _Climber(refinable, {at: "" for at in range(len(start)) if at not in held})
    for _ in range(_REFITS):
        likelihood = refinable.at(0, start)
        try:
            return climber.climb(subsample_of(likelihood) or likelihood, start, roughly).point
        except Outgrown as stop:
            if not refinable.height(1, stop.point) > refinable.height(1, start):
                break  # it has climbed the error of the rule
            start = stop.point
        except FitError:
            break
    return start


@one_blas_thread()
def estimate(
    refinable: RefinableLikelihood,
    start: Array,
    parameters: Sequence[Parameter],
    fixed: Mapping[int, float],
    names: Sequence[str] | None = None,
    scout: Scout | None = None,
    suffices: Callable[[float, float], bool] | None = None,
    near: bool = False,
) -> Estimate:
    """`names` label the coefficients in a `FitError`; by default they are their parameters'.

    `scout` is a `Guide`'s, on the free coefficients. It marks a start that may be a wild one.
    `suffices` sees each log-likelihood and its error, and may end the refinement early.
    A start that is `near` the maximum already is better than what a subsample would give.
    """
    reuse_freed_memory()
    point = start.copy()
    point[list(fixed)] = list(fixed.values())
    own = {parameter.position: parameter.name for parameter in parameters}
    free = [position for position in range(len(point)) if position not in fixed]
    climber = _Climber(refinable, {at: names[at] if names else own[at] for at in free}, scout)

    level, likelihood = 0, refinable.at(0, point)
    if refinable.outgrown:
        if subsample_of(likelihood, _MANY_ADAPTIVE_TERMS):
            with suppress(FitError):  # the subsample also tells which rule will be needed
                pilot = estimate(refinable.thinned(), point, parameters, fixed, names)
                level, point = pilot.level, pilot.coefficients
        if not level:  # the lowest rule only finds where to fit the next one
            level, point = 1, climber.approach(likelihood, point)
        likelihood = refinable.at(level, point)
    elif not near:
        point = climber.warm_start(likelihood, point)

    while True:
        maximum, level = climber.follow(likelihood, level, point)
        point, loglik = maximum.point, maximum.value
        if any(part.nodes * part.effect_nodes > 1 for part in likelihood.parts):
            likelihood = refinable.at(level + 1, point)
            loglik = refinable.objective(likelihood)(point, 0).value
        if not np.isfinite(error := abs(loglik - maximum.value)):
            raise FitError("The log-likelihood is not finite under a finer quadrature rule.")
        if error <= refinable.tolerance_at(loglik) or level + 1 == refinable.levels:
            break
        if suffices and suffices(loglik, error):
            break
        level += 1

    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = maximum.covariance
    return Estimate(
        refinable,
        level,
        tuple(parameters),
        tuple(free),
        point,
        covariance,
        loglik,
        error,
        len(free),
        maximum.barrier,
    )
