"""Maximum likelihood with fixed parameters and a quadrature rule refined until it suffices."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.fitting.curved_steps import STRAIGHT, CurvedSteps
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import Maximum, Restricted, maximise
from symidm.numeric.fitting.parameters import Parameter
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

# From how many terms on, the first and wildest steps are taken on a subsample.
_MANY_TERMS, _MANY_ADAPTIVE_TERMS = 80_000, 20_000
_SLACK_OF_MANY = 50  # their log-likelihood is all but quadratic
_REFITS = 25
_ROUGH_ERROR = 0.05  # in the log-likelihood, on the way to the maximum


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
    quadrature_error: float
    degrees: int
    """The number of parameters for AIC and BIC."""

    def warnings(self) -> list[str]:
        if self.quadrature_error <= 10 * self.refinable.tolerance_at(self.loglik):
            return []
        return [
            f"The finest quadrature rule leaves an error of {self.quadrature_error:.1e} in the "
            "log-likelihood."
        ]


def _subsample(likelihood: Likelihood, fewest: int = _MANY_TERMS) -> Likelihood | None:
    # Rows may be so placed that thinning keeps all of them, or none.
    useful = likelihood.size >= fewest and 0 < likelihood.thinned.size < likelihood.size / 2
    return likelihood.thinned if useful else None


class _Outgrown(Exception):
    def __init__(self, point: Array) -> None:
        self.point = point


@dataclass(frozen=True)
class _Climber:
    refinable: RefinableLikelihood
    free: dict[int, str]  # the positions to vary, and their names

    def climb(self, likelihood: Likelihood, start: Array, roughly: bool = False) -> Maximum:
        free, outgrown = list(self.free), self.refinable.outgrown
        objective, likeness = Restricted(likelihood, start, free), None
        if not roughly and (subsample := _subsample(likelihood)):
            scale = likelihood.size / subsample.size
            likeness = Restricted(lambda x, order: subsample(x, order).times(scale), start, free)

        def watch(values: Array) -> None:
            if outgrown and outgrown(start, objective.full(values)):
                raise _Outgrown(objective.full(values))

        found = maximise(
            objective,
            start[free],
            list(self.free.values()),
            # From a pilot's estimates, curved steps go astray along the ridge of sd and shape.
            stepping=STRAIGHT
            if likeness and outgrown
            else self.refinable.stepping.restricted(free),
            watch=watch,
            slack=max(self.refinable.slack, _SLACK_OF_MANY if likeness else 1),
            roughly=roughly,
            likeness=likeness,
        )
        return found._replace(point=objective.full(found.point))

    def approach(self, likelihood: Likelihood, start: Array) -> Array:
        try:
            return self.climb(likelihood, start, roughly=True).point
        except (FitError, _Outgrown):  # a subsample may lack events, and a coarse rule may mislead
            return start

    def warm_start(self, likelihood: Likelihood, start: Array) -> Array:
        if not (subsample := _subsample(likelihood)):
            return start
        return self.approach(subsample, self.warm_start(subsample, start))

    def follow(self, likelihood: Likelihood, level: int, point: Array) -> tuple[Maximum, int]:
        """Climb, fitting an adaptive rule anew as the search outgrows it.

        Otherwise the search would climb the rule's own error.
        """
        at = self.refinable.at
        for _ in range(_REFITS):
            try:
                return self.climb(likelihood, point), level
            except _Outgrown as stop:
                same, finer = (at(k, stop.point)(stop.point, 0).value for k in (level, level + 1))
                if gained := finer > likelihood(point, 0).value:
                    point = stop.point
            if not (gained or level + 1 < self.refinable.levels):
                break
            if not (gained and abs(finer - same) < _ROUGH_ERROR):
                level = min(level + 1, self.refinable.levels - 1)
            likelihood = at(level, point)
        raise FitError(
            "The fit did not converge: the data say too little of the random effects' sd to "
            "outweigh the error of the finest quadrature rule."
        )


@one_blas_thread()
def estimate(
    refinable: RefinableLikelihood,
    start: Array,
    parameters: Sequence[Parameter],
    fixed: Mapping[int, float],
    names: Sequence[str] | None = None,
) -> Estimate:
    """`names` label the coefficients in a `FitError`; by default they are their parameters'."""
    reuse_freed_memory()
    point = start.copy()
    point[list(fixed)] = list(fixed.values())
    own = {parameter.position: parameter.name for parameter in parameters}
    free = [position for position in range(len(point)) if position not in fixed]
    climber = _Climber(refinable, {at: names[at] if names else own[at] for at in free})

    level, likelihood = 0, refinable.at(0, point)
    if refinable.outgrown:
        if _subsample(likelihood, _MANY_ADAPTIVE_TERMS):
            with suppress(FitError):  # the subsample also tells which rule will be needed
                pilot = estimate(refinable.thinned(), point, parameters, fixed, names)
                level, point = pilot.level, pilot.coefficients
        if not level:  # the lowest rule only finds where to fit the next one
            level, point = 1, climber.approach(likelihood, point)
        likelihood = refinable.at(level, point)
    else:
        point = climber.warm_start(likelihood, point)

    while True:
        maximum, level = climber.follow(likelihood, level, point)
        point, loglik = maximum.point, maximum.value
        if any(part.nodes * part.effect_nodes > 1 for part in likelihood.parts):
            likelihood = refinable.at(level + 1, point)
            loglik = likelihood(point, 0).value
        if not np.isfinite(error := abs(loglik - maximum.value)):
            raise FitError("The log-likelihood is not finite under a finer quadrature rule.")
        if error <= refinable.tolerance_at(loglik) or level + 1 == refinable.levels:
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
    )
