"""The illness-death model. The states are 0 (well), 1 (ill) and 2 (dead).

Every likelihood term and every prediction is a sum of paths. A path stays well until some age, and
there either ends or falls ill, to go on until the age `T`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy as sp

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.models.families import Family, RoughHazard
from symidm.symbolic.models.lifetimes import Lifetime, T

ONSET, DURATION = sp.symbols("onset duration", positive=True)
DEAD, FALLS_ILL = sp.symbols("dead falls_ill", nonnegative=True)
TRANSITIONS = ("01", "02", "12")
CLOCKS = ("age", "duration")


def _no_start(_: RoughHazard) -> tuple[float, ...]:
    return ()


NO_TRANSITION = Family("none", (), Lifetime(sp.S.Zero, sp.Integer(-(10**30))), _no_start, None)
"""A hazard of 0. Its logarithm is vast but finite, as it is multiplied by counts of 0."""


def read_transitions(given: str | Iterable[str]) -> tuple[str, ...]:
    """The transitions that a model has, from text such as ``"01,12"`` or from their names."""
    parts = given.split(",") if isinstance(given, str) else given
    names = [str(part).strip() for part in parts] if isinstance(parts, Iterable) else []
    if not names or set(names) - set(TRANSITIONS):
        raise InputError(f"The transitions are some of 01,02,12, not {shown(given)}.")
    if "01" not in names:
        raise InputError("Transition 01 cannot be left out: without onsets there is no illness.")
    return tuple(name for name in TRANSITIONS if name in names)


def present_transitions(families: Iterable[Family]) -> dict[str, Family]:
    """By name, from the families of all three."""
    pairs = zip(TRANSITIONS, families, strict=True)
    return {name: family for name, family in pairs if family is not NO_TRANSITION}


def correlation_name(first: int, second: int) -> str:
    """That of the random effects on two transitions, which are given by their indices."""
    return f"corr:{TRANSITIONS[first]},{TRANSITIONS[second]}"


@dataclass(frozen=True)
class IllnessDeath:
    onset: Lifetime
    death_well: Lifetime
    death_ill: Lifetime
    clock: str = "age"
    """What death after the onset runs on: age, or duration."""

    def map(self, change: Callable[[Lifetime], Lifetime]) -> "IllnessDeath":
        onset, death_well, death_ill = map(change, (self.onset, self.death_well, self.death_ill))
        return IllnessDeath(onset, death_well, death_ill, self.clock)

    def only(self, index: int) -> "IllnessDeath":
        """Its log probabilities keep just the terms of one transition. The three add up."""
        lives = self.onset, self.death_well, self.death_ill
        nothing = Lifetime(sp.S.Zero, sp.S.Zero)
        onset, death_well, death_ill = (x if i == index else nothing for i, x in enumerate(lives))
        return IllnessDeath(onset, death_well, death_ill, self.clock)

    def log_well(self, age: sp.Expr = T, dead: sp.Expr = DEAD) -> sp.Expr:
        """Well from birth until `age`, and then dead or not."""
        return self.onset.at(age).log_outcome(0) + self.death_well.at(age).log_outcome(dead)

    def log_ill(self, dead: sp.Expr = DEAD) -> sp.Expr:
        """Alive from ONSET until `T`, and then dead or not, given that onset.

        DURATION is their difference. It has its own symbol because near the singularity of a
        hazard at 0, it cannot be had by subtraction.
        """
        if self.clock == "duration":
            return self.death_ill.at(DURATION).log_outcome(dead)
        return self.death_ill.log_outcome(dead) - self.death_ill.at(ONSET).log_outcome(0)

    def log_path(self, falls_ill: sp.Expr = FALLS_ILL, dead: sp.Expr = DEAD) -> sp.Expr:
        """With `falls_ill` 1, the density of an onset at ONSET and the outcome at `T`.

        With 0 it is `log_well` at ONSET, so that staying well is one more node of the same sum.
        """
        illness = self.onset.at(ONSET).log_hazard + self.log_ill(dead)
        return self.log_well(ONSET, (1 - falls_ill) * dead) + falls_ill * illness


def onset_effect(coefficients: Iterable[sp.Expr], factors: Iterable[sp.Expr]) -> sp.Expr:
    """What the age at onset adds to the covariates' effect; the `factors` are formulas in ONSET."""
    return sp.Add(*(each * factor for each, factor in zip(coefficients, factors, strict=True)))


def log_hazard_ratio(life: Lifetime, log_age_ratio: sp.Symbol) -> sp.Expr | None:
    """What stretching all ages does to the log hazard, if that is the same at every age."""
    change = sp.expand(life.accelerated(-log_age_ratio).log_hazard - life.log_hazard)
    return None if change.has(T) else change
