"""The parameters that a fit reports, and how they follow from the coefficients that it varies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from symidm.numeric.newton import Evaluation, Objective
from symidm.symbolic.errors import InputError
from symidm.symbolic.stable import Array


@dataclass(frozen=True)
class Parameter:
    name: str
    position: int
    """Its own coefficient."""
    positive: bool = False
    """If so its working scale, on which intervals are symmetric, is the logarithm."""
    formula: Objective | None = None
    """Its working value, where that is not just its own coefficient."""

    def working(self, coefficients: Array, order: int) -> Evaluation:
        if self.formula is not None:
            return self.formula(coefficients, order)
        size = len(coefficients)
        own = (np.arange(size) == self.position).astype(float)
        return Evaluation(coefficients[self.position], own, np.zeros((size, size)))


def fixed_coefficients(
    parameters: Sequence[Parameter], fixed: Mapping[str, float]
) -> dict[int, float]:
    """The working values, by position, of the parameters that the user holds fixed."""
    by_name = {parameter.name: parameter for parameter in parameters}
    values: dict[int, float] = {}
    for name, value in fixed.items():
        if name not in by_name:
            raise InputError(f"Cannot fix {name!r}: the parameters are {', '.join(by_name)}.")
        positive = by_name[name].positive
        if not (isinstance(value, Real) and math.isfinite(value)) or (positive and value <= 0):
            kind = "a positive" if positive else "a finite"
            raise InputError(f"Cannot fix {name} at {value!r}: it must be {kind} number.")
        values[by_name[name].position] = math.log(value) if positive else float(value)
    return values
