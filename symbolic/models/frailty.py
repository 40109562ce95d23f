"""A frailty: an unseen factor Z of each person, by which all three hazards are multiplied.

Given Z, a path with d events has the probability ``Z**d * exp(-Z*A)`` times its hazards, where A
is the cumulative hazard along it. The mean of that is the d-th derivative of Z's Laplace transform,
so no integral over Z remains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import sympy as sp

from symidm.symbolic.expressions.primitives import log1p
from symidm.symbolic.models.idm import DEAD, FALLS_ILL, IllnessDeath
from symidm.symbolic.models.lifetimes import Lifetime, T

VARIANCE = sp.Symbol("variance", positive=True)
_S, _EVENTS = sp.Symbol("s", positive=True), sp.Symbol("events", nonnegative=True)


def gamma_laplace(s: sp.Expr, variance: sp.Expr = VARIANCE) -> sp.Expr:
    """The mean of exp(-Z*s), for a gamma distribution with a mean of 1."""
    return (1 + variance * s) ** (-1 / variance)


@cache
def _log_moment() -> sp.Expr:
    """A path has 0, 1 or 2 events, and one parabola in their number passes through all three."""
    moments = [gamma_laplace(_S)]
    for _ in range(2):
        moments.append(-moments[-1].diff(_S))
    first = sp.factor(sp.expand(moments[1] / moments[0]))
    second = sp.factor(sp.expand(moments[2] * moments[0] / moments[1] ** 2))
    logs = (sp.expand_log(sp.log(each)) for each in (moments[0], first, second))
    weights = 1, _EVENTS, _EVENTS * (_EVENTS - 1) / 2
    total = sp.Add(*(weight * each for weight, each in zip(weights, logs, strict=True)))
    return total.replace(sp.log, lambda argument: log1p(argument - 1))


def log_gamma_moment(events: sp.Expr, cumulative: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """The log of the mean of ``Z**events * exp(-Z*cumulative)``, for up to two events."""
    return _log_moment().xreplace({_EVENTS: events, _S: cumulative, VARIANCE: variance})


def among_survivors(life: Lifetime, variance: sp.Expr) -> Lifetime:
    """The lifetime of a whole population, in which the frail die first."""
    alive, dying = (log_gamma_moment(sp.S(d), life.cumulative_hazard, variance) for d in (0, 1))
    return Lifetime(-alive, life.log_hazard + dying - alive)


@dataclass(frozen=True)
class Frail:
    """The paths of an `IllnessDeath`, averaged over a gamma frailty."""

    given: IllnessDeath
    variance: sp.Expr

    def mean(self, log_probability: Callable[[IllnessDeath], sp.Expr]) -> sp.Expr:
        """From a path's log probability at Z = 1, which is linear in each log h and each H."""

        def with_each(change: Callable[[Lifetime], Lifetime]) -> sp.Expr:
            return log_probability(self.given.map(change))

        zero, one = sp.S.Zero, sp.S.One
        hazards = with_each(lambda life: Lifetime(zero, life.log_hazard))
        cumulative = -with_each(lambda life: Lifetime(life.cumulative_hazard, zero))
        events = sp.expand(with_each(lambda _: Lifetime(zero, one)))
        return hazards + log_gamma_moment(events, cumulative, self.variance)

    def log_well(self, age: sp.Expr = T, dead: sp.Expr = DEAD) -> sp.Expr:
        return self.mean(lambda model: model.log_well(age, dead))

    def log_ill(self, dead: sp.Expr = DEAD) -> sp.Expr:
        """For those who are born ill. Anyone else's way to the onset tells of their frailty."""
        return self.mean(lambda model: model.log_ill(dead))

    def log_path(self, falls_ill: sp.Expr = FALLS_ILL, dead: sp.Expr = DEAD) -> sp.Expr:
        return self.mean(lambda model: model.log_path(falls_ill, dead))
