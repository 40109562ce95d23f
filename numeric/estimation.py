"""Maximum likelihood with fixed parameters and a quadrature rule refined until it suffices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from symidm.numeric.likelihood import Likelihood
from symidm.numeric.newton import Restricted, maximise
from symidm.numeric.parameters import Parameter
from symidm.symbolic.errors import FitError
from symidm.symbolic.stable import Array

_WARM_START_TERMS = 80_000


@dataclass(frozen=True)
class Ladder:
    """A likelihood under ever finer quadrature rules."""

    at: Callable[[int, Array], Likelihood]
    """From a level, counted from 0, and the coefficients to which adaptive rules are fitted."""
    levels: int = 6
    tolerance: float = 1e-7
    """On a log-likelihood of up to 10,000 in size; beyond that it grows in proportion."""
    adaptive: bool = False

    def tolerance_at(self, loglik: float) -> float:
        return self.tolerance * max(1.0, abs(loglik) / 1e4)


@dataclass(frozen=True)
class Estimate:
    ladder: Ladder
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
        if self.quadrature_error <= max(1e-4, self.ladder.tolerance_at(self.loglik)):
            return []
        return [
            f"The finest quadrature rule leaves an error of {self.quadrature_error:.1e} in the "
            "log-likelihood."
        ]


def _climb_roughly(likelihood: Likelihood, start: Array, free: list[int]) -> Array:
    objective = Restricted(likelihood, start, free)
    try:
        return objective.full(
            maximise(objective, start[free], [""] * len(free), roughly=True).point
        )
    except FitError:  # a subsample may lack events, and a coarse rule may mislead
        return start


def _warm_start(likelihood: Likelihood, start: Array, free: list[int]) -> Array:
    """With many people, take the first and wildest steps on a subsample."""
    subsample = likelihood.thinned()
    # Rows may be so placed that thinning keeps them all.
    if _WARM_START_TERMS <= subsample.size < likelihood.size / 2:
        start = _warm_start(subsample, start, free)
    return _climb_roughly(subsample, start, free)


def estimate(
    ladder: Ladder,
    start: Array,
    parameters: Sequence[Parameter],
    fixed: Mapping[int, float],
    names: Sequence[str] | None = None,
) -> Estimate:
    """`names` label the coefficients in a `FitError`; by default they are their parameters'."""
    point = start.copy()
    point[list(fixed)] = list(fixed.values())
    free = [position for position in range(len(point)) if position not in fixed]
    own = {parameter.position: parameter.name for parameter in parameters}
    labels = [names[position] if names else own[position] for position in free]

    finer = ladder.at(0, point)
    if finer.size >= _WARM_START_TERMS:
        point = _warm_start(finer, point, free)
    if ladder.adaptive:  # the lowest rule only finds where to fit the next one
        point = _climb_roughly(ladder.at(0, point), point, free)
        finer = ladder.at(1, point)

    error = 0.0
    for level in range(int(ladder.adaptive), ladder.levels):
        objective = Restricted(finer, point, free)
        maximum = maximise(objective, point[free], labels)
        point = objective.full(maximum.point)
        if all(part.nodes * part.effect_nodes == 1 for part in finer.parts):
            break
        finer = ladder.at(level + 1, point)
        error = abs(finer(point, 0).value - maximum.value)
        if not np.isfinite(error):
            raise FitError("The log-likelihood is not finite under a finer quadrature rule.")
        if error <= ladder.tolerance_at(maximum.value):
            break

    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = maximum.covariance
    return Estimate(
        ladder,
        level,
        tuple(parameters),
        tuple(free),
        point,
        covariance,
        maximum.value,
        error,
        len(free),
    )
