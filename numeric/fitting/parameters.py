"""The parameters that a fit reports, and how they follow from the coefficients that it varies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Literal

import numpy as np

from symidm.numeric.fitting.newton import Evaluation, Objective
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True)
class Parameter:
    name: str
    position: int | None
    """Its own coefficient. None for one that gets no standard error, as it is on a boundary."""
    link: Literal["identity", "log", "atanh"] = "identity"
    """What takes it to its working scale, on which intervals are symmetric."""
    formula: Objective | None = None
    """Its working value, where that is not just `sign` times its own coefficient."""
    sign: float = 1.0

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


def fixed_coefficients(
    parameters: Sequence[Parameter], fixed: Mapping[str, float]
) -> dict[int, float]:
    """The coefficients, by position, of the parameters that the user holds fixed."""
    by_name = {parameter.name: parameter for parameter in parameters}
    values: dict[int, float] = {}
    for name, value in fixed.items():
        if name not in by_name or (position := by_name[name].position) is None:
            raise InputError(f"Cannot fix {name!r}: the parameters are {', '.join(by_name)}.")
        positive = by_name[name].link == "log"
        if not (isinstance(value, Real | Decimal) and math.isfinite(value)) or (
            positive and float(value) <= 0
        ):
            kind = "a positive" if positive else "a finite"
            raise InputError(f"Cannot fix {name} at {shown(value)}: it must be {kind} number.")
        values[position] = by_name[name].sign * (math.log(value) if positive else float(value))
    return values
