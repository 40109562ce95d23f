"""The parameters that a fit reports, and how they follow from the coefficients that it varies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Literal, cast

import numpy as np

from symidm.numeric.fitting.newton import Evaluation, Objective
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array

_LINKS: dict[str, tuple[str, float, float, Callable[[float], float]]] = {
    "identity": ("a finite number", -math.inf, math.inf, float),
    "log": ("a positive number", 0, math.inf, math.log),
    "atanh": ("a number between -1 and 1", -1, 1, math.atanh),
}


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    position: int | None
    """Its own coefficient. None for one that gets no standard error, as it is on a boundary."""
    link: Literal["identity", "log", "atanh"] = "identity"
    """What takes it to its working scale, on which intervals are symmetric."""
    formula: Objective | None = None
    """Its working value, where that is not just `sign` times its own coefficient."""
    sign: float = 1.0
    profiled: bool = False
    """Whether its limits always come from the profile likelihood, as Wald's cover too seldom."""
    height_at_zero: float | None = None
    """For a spread, the maximum of the model without it."""

    def working(self, coefficients: Array, order: int) -> Evaluation:
        if self.formula is not None:
            return self.formula(coefficients, order)
        size = len(coefficients)
        own = self.sign * (np.arange(size) == self.position)
        return Evaluation(own @ coefficients, own, np.zeros((size, size)))

    @np.errstate(all="ignore")
    def natural(self, working: Array) -> tuple[Array, Array]:
        """The inverse of the link, and its slope."""
        if self.link == "log":
            return np.exp(working), np.exp(working)
        if self.link == "atanh":
            return np.tanh(working), np.cosh(working) ** -2.0
        return working, np.ones_like(working)


@dataclass(frozen=True)
class Constant:
    """A `Parameter.formula` that does not depend on the coefficients."""

    value: float

    def __call__(self, coefficients: Array, order: int) -> Evaluation:
        size = len(coefficients)
        return Evaluation(self.value, np.zeros(size), np.zeros((size, size)))


def working_values(
    parameters: Sequence[Parameter], given: Mapping[str, float], verb: str
) -> dict[Parameter, float]:
    """A user's values, checked and put on the working scale. `verb` says what they are for."""
    by_name = {parameter.name: parameter for parameter in parameters}
    values: dict[Parameter, float] = {}
    for name, value in given.items():
        if name not in by_name or by_name[name].position is None:
            raise InputError(f"Cannot {verb} {name!r}: the parameters are {', '.join(by_name)}.")
        kind, low, high, link = _LINKS[by_name[name].link]
        if not (isinstance(value, Real | Decimal) and low < float(value) < high):
            raise InputError(f"Cannot {verb} {name} at {shown(value)}: it must be {kind}.")
        values[by_name[name]] = link(float(value))
    return values


def fixed_coefficients(
    parameters: Sequence[Parameter], fixed: Mapping[str, float]
) -> dict[int, float]:
    """The coefficients, by position, of the parameters that the user holds fixed."""
    values = working_values(parameters, fixed, "fix")
    return {cast(int, p.position): p.sign * value for p, value in values.items()}


def with_values(coefficients: Array, values: Mapping[Parameter, float]) -> Array:
    """Move the parameters' own coefficients, so that they take these working `values`."""
    point = coefficients.copy()
    for _ in range(50):
        moved = False
        for parameter, value in sorted(values.items(), key=lambda pair: bool(pair[0].formula)):
            own, now = cast(int, parameter.position), parameter.working(point, 1)
            point[own] += (shift := (value - now.value) / now.gradient[own])
            moved |= abs(shift) > 1e-13 * abs(point[own])
        if not moved:
            break
    return point
