"""The piecewise baseline: a constant hazard from each cut to the next."""

import math
from collections.abc import Iterable
from decimal import Decimal
from functools import cache, partial
from itertools import pairwise
from numbers import Real

import numpy as np
import sympy as sp

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.primitives import ramp
from symidm.symbolic.models.families import LOG_RATIO, Family, RoughHazard
from symidm.symbolic.models.lifetimes import Lifetime, T

MOST_CUTS = 30
_FURTHEST = 3.0  # of a starting log rate from the typical one


def read_cuts(given: Iterable[float] | float) -> tuple[float, ...]:
    cuts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    cuts = [float(str(cut)) if isinstance(cut, np.float32) else cut for cut in cuts]
    if not (
        0 < len(cuts) <= MOST_CUTS
        and all(isinstance(cut, Real | Decimal) for cut in cuts)
        and not any(isinstance(cut, np.timedelta64) for cut in cuts)  # it passes for an integer
        and all(a < b for a, b in pairwise([0.0, *map(float, cuts), math.inf]))
    ):
        raise InputError(
            f"The cuts are 1 to {MOST_CUTS} rising times above 0, such as [70, 80]; got "
            f"{shown(given)}."
        )
    return tuple(map(float, cuts))


def _start(cuts: tuple[float, ...], rough: RoughHazard) -> tuple[float, ...]:
    nearest = (min(max(rough.age, low), high) for low, high in pairwise([0, *cuts, math.inf]))
    moves = (rough.slope * (age - rough.age) for age in nearest)
    return tuple(rough.log_level + min(max(move, -_FURTHEST), _FURTHEST) for move in moves)


@cache
def piecewise_family(cuts: tuple[float, ...]) -> Family:
    """An event at the very time of a cut belongs to the piece that ends there."""
    rates = sp.symbols(f"rate1:{len(cuts) + 2}", positive=True)
    times = [exact_number(cut, "A cut") for cut in cuts]
    beyond: list[sp.Expr] = [T, *(ramp(1, T - time) for time in times), 0]
    reached: list[sp.Expr] = [1, *(ramp(0, T - time) for time in times), 0]
    exposure = (start - end for start, end in pairwise(beyond))
    within = (start - end for start, end in pairwise(reached))
    return Family(
        f"piecewise({', '.join(f'{cut:.15g}' for cut in cuts)})",
        rates,
        Lifetime(
            sp.Add(*(rate * time for rate, time in zip(rates, exposure, strict=True))),
            sp.Add(*(sp.log(rate) * inside for rate, inside in zip(rates, within, strict=True))),
        ),
        partial(_start, cuts),
        sped_up=None,
        multiplied=tuple(rate * sp.exp(LOG_RATIO) for rate in rates),
        cuts=cuts,
    )
