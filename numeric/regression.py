"""A hazard family whose clock depends on covariates, and its place among a fit's coefficients.

Coefficients describe the baseline at the covariates' centre. At covariates of 0, say a birth year
of 0, the likelihood is a long curved ridge; so that baseline is only worked out for the report.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.likelihood import Predictor, function_of_coefficients
from symidm.numeric.parameters import Parameter
from symidm.numeric.table import Mask
from symidm.symbolic.families import (
    LOG_SPEED,
    Family,
    RoughHazard,
    working_lifetime,
    working_slots,
    working_sped_up,
)
from symidm.symbolic.kernels import compile_kernel
from symidm.symbolic.lifetimes import Lifetime
from symidm.symbolic.stable import Array


@cache
def _location(family: Family) -> tuple[int, float] | None:
    """The one parameter that a faster clock merely shifts, if there is one, and by how much."""
    pairs = zip(working_sped_up(family), working_slots(family), strict=True)
    shifts = [sp.expand((new - old) / LOG_SPEED) for new, old in pairs]
    moved = [(index, shift) for index, shift in enumerate(shifts) if shift != 0]
    return (moved[0][0], float(moved[0][1])) if len(moved) == 1 and moved[0][1].is_number else None


@dataclass(frozen=True)
class Formulas:
    """The symbolic side of a `Regression`, and the key under which its kernels are memoised."""

    family: Family
    has_covariates: bool
    prefix: str = ""

    @property
    def speed_slot(self) -> str | None:
        """Covariates need a slot of their own only if the family has no location parameter."""
        needed = self.has_covariates and _location(self.family) is None
        return self.prefix + LOG_SPEED.name if needed else None

    @property
    def slots(self) -> frozenset[str]:
        names = {slot.name for slot in working_slots(self.family, self.prefix)}
        return frozenset(names if self.speed_slot is None else {*names, self.speed_slot})

    def lifetime(self) -> Lifetime:
        life = working_lifetime(self.family, self.prefix)
        if self.speed_slot is None:
            return life
        return life.accelerated(sp.Symbol(self.speed_slot, real=True))


@dataclass(frozen=True)
class Regression:
    formulas: Formulas
    baseline: tuple[int, ...]
    effects: tuple[int, ...]
    centre: Array
    sign: float = 1.0
    """+1 if a positive effect speeds the clock, and -1 if it stretches the ages."""

    def predictors(self, centred: Array) -> dict[str, Predictor]:
        """`centred` has one row an effect and one column a person."""
        family = self.formulas.family
        slots = [slot.name for slot in working_slots(family, self.formulas.prefix)]
        found = {slot: Predictor(at) for slot, at in zip(slots, self.baseline, strict=True)}
        if self.formulas.speed_slot is not None:
            found[self.formulas.speed_slot] = Predictor(None, self.effects, centred, self.sign)
        elif self.effects and (location := _location(family)):
            index, shift = location
            sign = shift * self.sign
            found[slots[index]] = Predictor(self.baseline[index], self.effects, centred, sign)
        return found

    def baseline_parameters(self, names: Sequence[str]) -> list[Parameter]:
        """The family's parameters at covariates of 0."""
        family = self.formulas.family
        slots = working_slots(family)
        at_zero = {slot.name: Predictor(at) for slot, at in zip(slots, self.baseline, strict=True)}
        at_zero[LOG_SPEED.name] = Predictor(None, self.effects, -self.centre[:, None], self.sign)
        parameters = []
        for index, sped_up in enumerate(working_sped_up(family)):
            formula = None
            if self.centre.any() and sped_up != slots[index]:
                formula = function_of_coefficients(
                    compile_kernel(sped_up, frozenset(at_zero)), at_zero
                )
            positive = bool(family.parameters[index].is_positive)
            parameters.append(Parameter(names[index], self.baseline[index], positive, formula))
        return parameters


def rough_hazard(start: Array, end: Array, events: Mask, weight: Array | None) -> RoughHazard:
    """Match moments: a Gompertz slope shifts the mean of normal exposure by slope * variance.

    There must be some exposure and some events.
    """
    # A few hundred events are plenty for a start.
    rows = slice(None, None, 1 + np.count_nonzero(events) // 500)
    sampled = 1.0 if weight is None else weight[rows]
    if not ((sampled * events[rows]).any() and (sampled * (end[rows] - start[rows])).any()):
        rows = slice(None)
    start, end, people = start[rows], end[rows], 1.0 if weight is None else weight[rows]
    time, middle = end - start, (start + end) / 2
    exposure, count = people * time, people * events[rows].astype(float)
    mean = np.average(middle, weights=exposure)
    spread = np.sqrt(np.average((middle - mean) ** 2 + time**2 / 12, weights=exposure))
    # Beyond two standard deviations, exposure is too far from normal to trust.
    shift = float(np.clip((np.average(end, weights=count) - mean) / spread, -2, 2))
    return RoughHazard(mean, np.log(count.sum() / exposure.sum()) - shift**2 / 2, shift / spread)
