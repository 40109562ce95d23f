"""A likelihood whose integrals can be taken ever more finely, and what guides a climb on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from symidm.numeric.fitting.curved_steps import STRAIGHT, CurvedSteps
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import (
    Evaluation,
    Objective,
)
from symidm.numeric.fitting.spikes import Spikes
from symidm.numeric.fitting.walls import Walled, Walls
from symidm.symbolic.expressions.stable import Array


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
    spikes: Spikes | None = None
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
        """Less its rounding: far out, vast terms at exit and at entry all but cancel."""
        found = self.objective(self.at(level, point))(point, 0)
        return found.value - found.rounding

    def thinned(self) -> "RefinableLikelihood":
        return replace(self, at=lambda level, point: self.at(level, point).thinned)

    def tolerance_at(self, loglik: float) -> float:
        return self.tolerance * max(1.0, abs(loglik) / 1e4)
