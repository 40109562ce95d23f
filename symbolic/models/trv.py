"""Tampered lifetimes (Zamsheva, Kluttig, Wienke and Kuss, 2024).

After an onset at age y the clock of ageing runs gamma times as fast, so a person aged t has the
effective age ``e(t) = t + (gamma - 1)*max(t - y, 0)`` and the survival ``S(e(t))`` (equation 2).

With several onsets in a row, each starts a stage with its own gamma, measured against the well.
The functions here return a `Lifetime` whose cumulative hazard holds at every age; its hazard and
residual life are those of the last stage.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family
from symidm.symbolic.models.lifetimes import Lifetime, T

_untampered, _y, _gamma = sp.symbols("T* y gamma", positive=True)
TAMPERED_DEATH = sp.Piecewise(
    (_untampered, _untampered <= _y), (_y + (_untampered - _y) / _gamma, True)
)
"""Equation 1: the age at death of someone who would have died at T* without an onset at y."""


def effective_age(onsets: Sequence[sp.Expr], gammas: Sequence[sp.Expr]) -> sp.Expr:
    """The time spent in each stage, times that stage's speed, added up."""
    bounds = [0, *(sp.Min(onset, T) for onset in onsets), T]
    spells = [end - start for start, end in pairwise(bounds)]
    return sp.Add(*(speed * spell for speed, spell in zip([1, *gammas], spells, strict=True)))


def tampered_lifetime(
    baseline: Lifetime, onsets: Sequence[sp.Expr], gammas: Sequence[sp.Expr]
) -> Lifetime:
    """The paper's model: each onset changes the speed of ageing."""
    return baseline.on_clock(effective_age(onsets, gammas), gammas[-1]) if onsets else baseline


def tampered_rate(
    baseline: Lifetime, onsets: Sequence[sp.Expr], ratios: Sequence[sp.Expr]
) -> Lifetime:
    """The tampered failure rate model: each onset multiplies the hazard by a constant."""
    if not onsets:
        return baseline
    reached = [0, *(baseline.at(sp.Min(onset, T)).cumulative_hazard for onset in onsets)]
    gains = [end - start for start, end in pairwise([*reached, baseline.cumulative_hazard])]
    return Lifetime(
        sp.Add(*(ratio * gain for ratio, gain in zip([1, *ratios], gains, strict=True))),
        baseline.log_hazard + sp.expand_log(sp.log(ratios[-1])),
        baseline.tail_index * ratios[-1],
    )


class Tampering(NamedTuple):
    apply: Callable[[Lifetime, Sequence[sp.Expr], Sequence[sp.Expr]], Lifetime]
    parameter: str
    title: str


_TAMPERINGS = {
    "lifetime": Tampering(tampered_lifetime, "gamma", "Tampered lifetimes"),
    "rate": Tampering(tampered_rate, "hazard_ratio", "Tampered failure rate"),
}


def tampering_named(name: str) -> Tampering:
    if name not in _TAMPERINGS:
        raise InputError(f"Unknown tampering {name!r}. Choose one of: {', '.join(_TAMPERINGS)}.")
    return _TAMPERINGS[name]


def baseline_labels(family: Family) -> list[str]:
    """The names of a baseline's parameters. A user's `gamma` becomes `baseline:gamma`."""
    taken = "|".join(tampering.parameter for tampering in _TAMPERINGS.values())
    return [
        f"baseline:{symbol}" if re.fullmatch(rf"({taken})\d*", symbol.name) else symbol.name
        for symbol in family.parameters
    ]
