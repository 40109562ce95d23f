"""A lifetime distribution as formulas in the age `T`. Models are transformations of these."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from symidm.symbolic.expressions.calculus import open_logs

T = sp.Symbol("t", positive=True)


@dataclass(frozen=True)
class Lifetime:
    cumulative_hazard: sp.Expr
    log_hazard: sp.Expr
    tail_index: sp.Expr = sp.oo
    """The limit of t*h(t). Residual life is finite if it exceeds 1."""
    residual_life: sp.Expr | None = None
    """The expected time left at `T`, where a closed form is known."""

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Lifetime":
        residual = None if self.residual_life is None else change(self.residual_life)
        return Lifetime(
            change(self.cumulative_hazard),
            change(self.log_hazard),
            change(self.tail_index),
            residual,
        )

    def at(self, age: sp.Expr) -> "Lifetime":
        """The formulas with `age` in place of `T`."""
        return self.map(lambda formula: open_logs(formula.subs(T, age)))

    def on_clock(self, age: sp.Expr, speed: sp.Expr) -> "Lifetime":
        """The lifetime of one who at `T` is as old as `age`, and from then on ages at `speed`."""
        aged = self.at(age)
        residual = None if aged.residual_life is None else aged.residual_life / speed
        log_hazard = aged.log_hazard + sp.expand_log(sp.log(speed))
        return Lifetime(aged.cumulative_hazard, log_hazard, self.tail_index, residual)

    def accelerated(self, log_speed: sp.Expr) -> "Lifetime":
        """The accelerated-failure-time form, S(t*exp(log_speed))."""
        return self.on_clock(T * sp.exp(log_speed), sp.exp(log_speed))

    def proportional(self, log_ratio: sp.Expr) -> "Lifetime":
        """The proportional-hazards form, h(t)*exp(log_ratio)."""
        ratio = sp.exp(log_ratio)
        return Lifetime(
            ratio * self.cumulative_hazard, self.log_hazard + log_ratio, ratio * self.tail_index
        )

    @property
    def survival(self) -> sp.Expr:
        return sp.exp(-self.cumulative_hazard)

    @property
    def steepness(self) -> sp.Expr:
        """The slope of log H in log age, which for a Weibull is its shape."""
        return T * open_logs(sp.log(self.cumulative_hazard)).diff(T)

    def log_outcome(self, dead: sp.Expr) -> sp.Expr:
        """The log density at `T` if dead, and the log survival if not."""
        return dead * self.log_hazard - self.cumulative_hazard


def constant_hazard(probability: sp.Expr, width: sp.Expr) -> sp.Expr:
    """The constant rate under which this share dies within a band of this width."""
    return -sp.log(1 - probability) / width
