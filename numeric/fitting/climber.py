"""One climb under one quadrature rule: from a subsample's start, and along any walls."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.curved_steps import STRAIGHT
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import (
    Blocked,
    Evaluation,
    Guide,
    Maximum,
    Restricted,
    Scout,
    Stalled,
    maximise,
)
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.fitting.walls import Walls
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

# From how many terms on, the first and wildest steps are taken on a subsample.
_MANY_TERMS = 80_000
_SLACK_OF_MANY = 50  # their log-likelihood is all but quadratic
_REFITS = 25
_ROUGHLY = 4.0  # a decrement that is near enough for a start
_LEAST_ROUGHLY = 1e-4
_ROUGH_ERROR = 0.05  # in the log-likelihood, on the way to the maximum
_BARRIERS = 2.5e-4, 1e-5  # the weights with which walls repel a search that has run into them
_PROBING_ITERATIONS = 45


def subsample_of(likelihood: Likelihood, fewest: int = _MANY_TERMS) -> Likelihood | None:
    # Rows may be so placed that thinning keeps all of them, or none.
    useful = likelihood.size >= fewest and 0 < likelihood.thinned.size < likelihood.size / 2
    return likelihood.thinned if useful else None


class Outgrown(Exception):
    """A search has gone to where its adaptive rule is unfit."""

    def __init__(self, point: Array) -> None:
        self.point = point


@dataclass(frozen=True)
class Climber:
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
        outgrown, likeness, people = refinable.outgrown, None, likelihood.people
        objective = Restricted(refinable.objective(likelihood, barrier), start, free)
        if not roughly and (subsample := subsample_of(likelihood)):
            scale = likelihood.size / subsample.size
            likeness = Restricted(lambda x, order: subsample(x, order).times(scale), start, free)

        def watch(values: Array) -> None:
            if outgrown and outgrown(anchor, objective.full(values)):
                raise Outgrown(objective.full(values))

        def check(values: Array, here: Evaluation) -> None:
            if refinable.spikes:
                refinable.spikes.refuse(free, people, objective.full(values), here)

        guide = Guide(
            objective.metric(refinable.metric),
            wary=bool(scout or refinable.walls),
            walled=bool(refinable.walls and not barrier),
            watch=watch,
            scout=None if roughly else scout,
            check=check,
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
            if not (gained or level + 1 < refinable.levels):
                break
            if not (gained and abs(finer - same) < _ROUGH_ERROR):
                level = min(level + 1, refinable.levels - 1)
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
    climber = Climber(refinable, {at: "" for at in range(len(start)) if at not in held})
    height = None
    for _ in range(_REFITS):
        likelihood = refinable.at(0, start)
        try:
            return climber.climb(subsample_of(likelihood) or likelihood, start, roughly).point
        except Outgrown as stop:
            before = refinable.height(1, start) if height is None else height
            if not (height := refinable.height(1, stop.point)) > before:
                break  # it has climbed the error of the rule
            start = stop.point
        except FitError:
            break
    return start
