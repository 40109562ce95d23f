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
_REFINEMENTS = 5
_QUADRATURE_TOLERANCE = 1e-7  # on the log-likelihood, or 1e-11 of it if that is more


@dataclass(frozen=True)
class Estimate:
    likelihood: Likelihood
    parameters: tuple[Parameter, ...]
    free: tuple[int, ...]
    coefficients: Array
    covariance: Array  # zero in the rows of fixed coefficients
    loglik: float
    iterations: int
    quadrature_error: float

    def warnings(self) -> list[str]:
        if self.quadrature_error <= 1e3 * _tolerance(self.loglik):
            return []
        return [
            f"The finest quadrature rule leaves an error of {self.quadrature_error:.1e} in the "
            "log-likelihood."
        ]


def _tolerance(loglik: float) -> float:
    return max(_QUADRATURE_TOLERANCE, 1e-11 * abs(loglik))


def _warm_start(likelihood: Likelihood, start: Array, free: list[int]) -> Array:
    """With many people, take the first and wildest steps on a subsample."""
    if likelihood.size < _WARM_START_TERMS:
        return start
    subsample = likelihood.thinned()
    # Rows may be so placed that thinning keeps them all.
    start = _warm_start(subsample, start, free) if 2 * subsample.size < likelihood.size else start
    objective = Restricted(subsample, start, free)
    try:
        return objective.full(
            maximise(objective, start[free], [""] * len(free), roughly=True).point
        )
    except FitError:  # it may lack the events that the whole cohort has
        return start


def estimate(
    likelihood_at: Callable[[int], Likelihood],
    start: Array,
    parameters: Sequence[Parameter],
    fixed: Mapping[int, float],
) -> Estimate:
    """`likelihood_at(level)` has finer quadrature at each higher level, from 0."""
    point = start.copy()
    point[list(fixed)] = list(fixed.values())
    free = [position for position in range(len(point)) if position not in fixed]
    names = {parameter.position: parameter.name for parameter in parameters}

    iterations, error, finer = 0, 0.0, likelihood_at(0)
    point = _warm_start(finer, point, free)
    for level in range(1, _REFINEMENTS + 2):
        likelihood = finer
        objective = Restricted(likelihood, point, free)
        maximum = maximise(objective, point[free], [names[position] for position in free])
        point, iterations = objective.full(maximum.point), iterations + maximum.iterations
        likelihood.release()
        if all(part.nodes == 1 for part in likelihood.parts):
            break
        finer = likelihood_at(level)
        error = abs(finer(point, 0).value - maximum.value)
        if not np.isfinite(error):
            raise FitError("The log-likelihood is not finite under a finer quadrature rule.")
        if error <= _tolerance(maximum.value):
            break

    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = maximum.covariance
    return Estimate(
        likelihood,
        tuple(parameters),
        tuple(free),
        point,
        covariance,
        maximum.value,
        iterations,
        error,
    )
