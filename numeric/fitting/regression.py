"""A hazard family on which covariates act, and its place among a fit's coefficients.

Coefficients describe the baseline at the covariates' centre. At covariates of 0, say a birth year
of 0, the likelihood is a long curved ridge; so that baseline is only worked out for the report.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.fitting.curved_steps import PowerLaw
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.calculus import open_logs
from symidm.symbolic.expressions.primitives import integral_from_zero
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import (
    LOGLOGISTIC,
    WEIBULL,
    Family,
    RoughHazard,
    location,
    working_lifetime,
    working_moved,
    working_slots,
)
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.regressions import REGRESSIONS, Action
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.rule_error import TOLERANCE, enclosed_float


@cache
def _steepness_kernel(family: Family, prefix: str) -> Kernel:
    return compile_kernel(working_lifetime(family, prefix).steepness)


@cache
def _spline_kernels(family: Family, prefix: str) -> list[Kernel]:
    life, slots = (
        working_lifetime(family, prefix),
        frozenset(map(str, working_slots(family, prefix))),
    )
    curve = open_logs(sp.log(life.cumulative_hazard))
    return [compile_kernel(formula, slots) for formula in (curve, life.steepness)]


@dataclass(frozen=True)
class Formulas:
    """The symbolic side of a `Regression`, and the key under which its kernels are memoised."""

    family: Family
    varies: bool
    """Whether covariates or random effects act on it."""
    prefix: str = ""
    regression: str = "aft"

    @property
    def action(self) -> Action:
        return REGRESSIONS[self.regression]

    @property
    def proportional(self) -> bool:
        return self.regression == "ph"

    @property
    def moved(self) -> tuple[sp.Expr, ...] | None:
        """The member of the family that an effect leads to, if there is one."""
        return working_moved(self.family, self.action.effect)

    @property
    def own_slot(self) -> str | None:
        """Effects need a slot of their own only if they merely shift no parameter."""
        needed = self.varies and location(self.family, self.action.effect) is None
        return self.prefix + self.action.effect.name if needed else None

    @property
    def effect_slot(self) -> tuple[str, float]:
        """The slot that effects shift, and by how much for each unit of log speed or log ratio."""
        if shifted := location(self.family, self.action.effect):
            return working_slots(self.family, self.prefix)[shifted[0]].name, shifted[1]
        return self.prefix + self.action.effect.name, 1.0

    @property
    def slots(self) -> frozenset[str]:
        names = {slot.name for slot in working_slots(self.family, self.prefix)}
        return frozenset(names if self.own_slot is None else {*names, self.own_slot})

    def lifetime(self) -> Lifetime:
        life = working_lifetime(self.family, self.prefix)
        if self.own_slot is None:
            return life
        return self.action.apply(life, sp.Symbol(self.own_slot, real=True))


@dataclass(frozen=True)
class Regression:
    formulas: Formulas
    baseline: tuple[int, ...]
    effects: tuple[int, ...]
    centre: Array
    sign: float = 1.0
    """+1 if a positive effect speeds the clock or raises the hazard; -1 if it stretches ages."""
    constants: Mapping[str, float] = field(default_factory=dict)

    def predictors(self, centred: Array) -> dict[str, Predictor]:
        """`centred` has one row an effect and one column a person."""
        family = self.formulas.family
        slots = [slot.name for slot in working_slots(family, self.formulas.prefix)]
        found = {slot: Predictor(at) for slot, at in zip(slots, self.baseline, strict=True)}
        if self.effects:
            slot, shift = self.formulas.effect_slot
            intercept = found[slot].intercept if slot in found else None
            found[slot] = Predictor(intercept, self.effects, centred, shift * self.sign)
        return found

    def baseline_values(self, coefficients: Array) -> dict[str, float]:
        """By slot, at the covariates' centre; and the `constants`."""
        slots = working_slots(self.formulas.family, self.formulas.prefix)
        values = zip(slots, coefficients[list(self.baseline)], strict=True)
        return {**{slot.name: value for slot, value in values}, **self.constants}

    def start(self, rough: RoughHazard) -> tuple[float, ...]:
        """The baseline's coefficients that match a rough hazard."""
        return self.formulas.family.start(rough, *self.constants.values())

    @property
    def is_spline(self) -> bool:
        return self.formulas.family.is_spline

    @property
    def shifted(self) -> bool:
        """Whether covariates move it along the time axis."""
        return bool(self.effects) and not self.formulas.proportional

    @property
    def knots(self) -> Array:
        """A spline's or a smooth baseline's, as log times."""
        constants = list(self.constants.values())
        if self.formulas.family.penalised:
            return np.linspace(constants[0], constants[1], len(self.baseline) - 2)
        return np.array(constants[1:])

    def between_knots(self, count: int) -> Array:
        """Times from a spline's first knot to its last, in `count` steps from each to the next."""
        knots = self.knots
        places = np.linspace(0, len(knots) - 1, count * (len(knots) - 1) + 1)
        return np.exp(np.interp(places, range(len(knots)), knots))

    def steepness(self, coefficients: Array, ages: Array) -> Array:
        """The slope of log H in log age, at the covariates' centre: a Weibull's shape."""
        kernel = _steepness_kernel(self.formulas.family, self.formulas.prefix)
        return kernel({**self.baseline_values(coefficients), "t": ages}).value

    def spline_bases(self, ages: Array) -> tuple[Array, Array]:
        """A row for each age: log H and the steepness are linear in the level, shape and bends."""
        slots = [slot.name for slot in working_slots(self.formulas.family, self.formulas.prefix)]
        values = {**dict.fromkeys(slots, 0.0), **self.constants, "t": ages}  # the shape is then 1
        curves, slopes = np.zeros((2, len(ages), len(slots)))
        for basis, kernel in zip(
            (curves, slopes),
            _spline_kernels(self.formulas.family, self.formulas.prefix),
            strict=True,
        ):
            for name, column in kernel(values, 1).gradient.items():
                basis[:, slots.index(name)] = column
        return curves, slopes

    def doubts(self, coefficients: Array, starts: Array, ends: Array) -> list[Note]:
        """Test a user's hazard over the times observed: its sign, and its integral."""
        family = self.formulas.family
        if not family.own:
            return []
        life = working_lifetime(family, self.formulas.prefix)
        values = self.baseline_values(coefficients)
        rate, cumulative = (
            compile_kernel(f) for f in (sp.exp(life.log_hazard), life.cumulative_hazard)
        )
        start, end = starts.min(), ends.max()
        ages = np.linspace(start, end, 401)
        if not (valid := np.broadcast_to(rate({**values, "t": ages[1:]}).value >= 0, 400)).all():
            raise FitError(
                f"The fitted hazard is negative or undefined at {ages[1:][~valid][0]:g}."
            )
        if not life.cumulative_hazard.has(integral_from_zero):
            return []
        ages = ages[::50]
        found = np.broadcast_to(cumulative({**values, "t": ages}).value, len(ages))
        exact = np.array([enclosed_float(life.cumulative_hazard, {**values, "t": t}) for t in ages])
        if np.isnan(exact).any():
            return [
                Note(
                    "integral_unconfirmed",
                    "The hazard's integral could not be confirmed. Has it a pole?",
                )
            ]
        error = np.ptp(found - exact) / np.ptp(exact)
        note = Note(
            "integral_off",
            "The hazard's integral is off by {error:.0e}. Has it a narrow peak or a sharp bend?",
            error=error,
        )
        return [] if error < TOLERANCE else [note]

    def power_laws(self) -> list[PowerLaw]:
        if self.formulas.family not in (WEIBULL, LOGLOGISTIC):
            return []
        stretches = [] if self.formulas.proportional else list(self.effects)
        return [PowerLaw(self.baseline[0], self.baseline[1], stretches)]

    def at_covariates_of_zero(self, index: int, parameter: Parameter) -> Parameter:
        """One of the family's parameters, as it is reported."""
        slots = working_slots(self.formulas.family)
        if not (self.centre.any() and (moved := self.formulas.moved)) or moved[index] in slots:
            return parameter
        at_zero = {s.name: Predictor(at) for s, at in zip(slots, self.baseline, strict=True)}
        effect = self.formulas.action.effect.name
        at_zero[effect] = Predictor(None, self.effects, -self.centre[:, None], self.sign)
        working = moved[index] if parameter.sign > 0 else -moved[index]
        kernel = compile_kernel(working, frozenset(at_zero))
        return replace(parameter, formula=function_of_coefficients(kernel, at_zero))
