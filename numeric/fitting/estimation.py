"""Maximum likelihood with fixed parameters and a quadrature rule refined until it suffices."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.fitting.climber import Climber, subsample_of
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import (
    Scout,
    Stalled,
)
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

_MANY_ADAPTIVE_TERMS = 20_000  # from which an adaptive rule is first tried on a subsample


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
    unit: float = 1.0
    """What the weights were divided by. Log-likelihoods are reported times this."""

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
        added = penalty(self.coefficients, 0).value if penalty else 0.0
        return float(self.unit * (self.loglik - added))

    @property
    def penalised(self) -> float | None:
        return float(self.unit * self.loglik) if self.refinable.penalty else None

    def values(self) -> dict[str, float]:
        """The parameters, as they are reported."""
        working = ((p, np.asarray(p.working(self.coefficients, 0).value)) for p in self.parameters)
        return {parameter.name: float(parameter.natural(value)[0]) for parameter, value in working}

    def warnings(self) -> list[Note]:
        if self.quadrature_error <= 10 * self.refinable.tolerance_at(self.loglik):
            return []
        return [
            Note(
                "quadrature_error",
                "The finest quadrature rule leaves an error of {error:.1e} in the log-likelihood.",
                error=self.quadrature_error,
            )
        ]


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
    climber = Climber(refinable, {at: names[at] if names else own[at] for at in free}, scout)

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
        if not likelihood.is_exact:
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
