"""The design of a linear form that has a shift, and so must be made anew for each point.

Arrays have the axes of `form_blocks`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symidm.symbolic.compiler.kernels import Values
from symidm.symbolic.compiler.linear_forms import FormTerm
from symidm.symbolic.expressions.stable import Array


class Ramps:
    """By their power, the ramps at some offsets, which run along the first axis."""

    def __init__(self, offsets: Array, shift: Array) -> None:
        self.shift, self._powers = shift, {1: np.maximum(offsets + shift, 0.0)}

    def __getitem__(self, power: int) -> Array:
        if power not in self._powers:
            self._powers[power] = self[power - 1] * self[1] if power else np.sign(self[1])
        return self._powers[power]


class ShiftedForm:
    def __init__(
        self,
        terms: Sequence[FormTerm],
        rows: Sequence[int],
        invariants: Values,
        shape: tuple[int, ...],
    ) -> None:
        """Each of the `terms` adds to one of the design's `rows`, which have at least `shape`."""
        ramps = [term for term in terms if term.offset]
        self.shift, self._power = str(ramps[0].shift), ramps[0].power
        offsets = sorted({str(term.offset) for term in ramps})
        columns = [invariants[name] for name in offsets]
        shape = np.broadcast_shapes(shape, *map(np.shape, columns))
        self._offsets = np.array([np.broadcast_to(column, shape) for column in columns])
        self.site = self.shift, shape, *offsets
        """Forms with the same site have the same ramps, as a spline's curve and its slope do."""
        self._of_ramps = np.zeros((max(rows) + 1, len(offsets)))
        self._of_shift, self._still = dict[int, float](), list[tuple[int, Any]]()
        for term, row in zip(terms, rows, strict=True):
            basis = term.basis(invariants)
            if term.offset:
                self._of_ramps[row, offsets.index(term.offset)] += basis
            elif term.shift:
                self._of_shift[row] = self._of_shift.get(row, 0.0) + basis
            else:
                self._still.append((row, basis))

    def ramps(self, shift: Array) -> Ramps:
        return Ramps(self._offsets, shift)

    def design(self, ramps: Ramps) -> Array:
        design = _mixed(self._of_ramps, ramps[self._power])
        for row, basis in self._still:
            design[row] += basis
        for row, factor in self._of_shift.items():
            design[row] += factor * ramps.shift
        return design

    def slope_design(self, ramps: Ramps) -> Array:
        """That of the form's derivative in the shift."""
        design = _mixed(self._power * self._of_ramps, ramps[self._power - 1])
        for row, factor in self._of_shift.items():
            design[row] += factor
        return design

    def bend(self, ramps: Ramps, values: Array) -> Array:
        """The form's second derivative in the shift."""
        factors = self._power * (self._power - 1) * values @ self._of_ramps
        return _mixed(factors, ramps[self._power - 2])


def _mixed(matrix: Array, stack: Array) -> Array:
    return (matrix @ stack.reshape(len(stack), -1)).reshape(*matrix.shape[:-1], *stack.shape[1:])
