"""The pieces of a likelihood: groups of people, their formulas, and their slots' predictors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.fitting.blocks import BLOCK_CELLS
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Kernel, Term, Values
from symidm.symbolic.expressions.stable import Array

_FEWEST_ROWS = 24  # people run along the last axis, and NumPy is slow over a short one
# With more slots, the derivatives of a long block, or even of a usual one, outgrow the memory that
# is reused.
_FEW_SLOTS, _MANY_SLOTS = 7, 20
_LONG_BLOCK = 131_072  # cells; threads gain only if each array keeps them from the lock for long


@dataclass(frozen=True)
class Predictor:
    """A slot's value: the coefficient at `intercept`, plus ``sign * coefficients[effects] @ x``."""

    intercept: int | None
    effects: tuple[int, ...] = ()
    covariates: Array | None = None  # one row an effect, one column a person
    sign: float = 1.0

    @property
    def coefficients(self) -> tuple[int, ...]:
        return self.effects if self.intercept is None else (self.intercept, *self.effects)

    @cached_property
    def positions(self) -> Any:
        """The `coefficients`, as an index."""
        return np.array(self.coefficients) if self.effects else self.intercept

    def design(self, rows: Rows) -> Array | None:
        if not self.effects or self.covariates is None:
            return None
        design = self.covariates.take(rows, axis=1)
        if self.sign != 1:
            design *= self.sign
        return design if self.intercept is None else np.vstack([np.ones(len(rows)), design])

    def take(self, rows: Rows) -> "Columns":
        return Columns(self.positions, self.design(rows))


class Columns(NamedTuple):
    positions: Any  # an array of them, or without a design just one
    design: Array | None

    def value(self, coefficients: Array) -> Any:
        chosen = coefficients[self.positions]
        return chosen if self.design is None else chosen @ self.design


@dataclass(frozen=True)
class Part:
    """People whose terms come from the same formula."""

    rows: NDArray[Any]
    """Their indices, or a mask, from which each block then finds its own."""
    prepare: Callable[[Rows], Term]
    """Binds the formula to some rows. Not a closure, so that a fit can be pickled.

    If it is one kernel, perhaps integrated with the data's `log_weights`, it has a method `stated`
    that gives the kernel and the data for the rows."""
    predictors: Mapping[str, Predictor]
    sign: float = 1.0
    nodes: int = 1
    effect_nodes: int = 1
    """These multiply the work, but not the prepared data."""

    @cached_property
    def design_cells(self) -> int:
        return sum(2 * len(predictor.effects) for predictor in self.predictors.values())

    @property
    def summed(self) -> "KernelOnColumns | None":
        """Without covariates or nodes, the kernel itself adds up the rows."""
        plain = isinstance(self.prepare, KernelOnColumns) and not self.design_cells
        plain = plain and len(self.predictors) <= _FEW_SLOTS
        return cast(KernelOnColumns, self.prepare) if plain else None

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.rows)) if self.rows.dtype == bool else len(self.rows)

    def spans(self) -> list[tuple[slice, int]]:
        """For each block, its stretch of `rows` and the number of people in it."""
        nodes = self.nodes * self.effect_nodes
        long = self.summed or (nodes > 1 and self.size * nodes > 2 * _LONG_BLOCK)
        long = long and (len(self.predictors) <= _FEW_SLOTS or self.effect_nodes > 1)
        cells = _LONG_BLOCK if long else BLOCK_CELLS // (1 + (len(self.predictors) > _MANY_SLOTS))
        most = max(_FEWEST_ROWS, cells // nodes)
        if self.rows.dtype != bool:
            return [
                (slice(i, i + most), min(most, self.size - i)) for i in range(0, self.size, most)
            ]
        spans = []
        waiting = [(0, len(self.rows), self.size)]
        while waiting:  # halved until they fit, as a sorted table has its people in clusters
            first, last, count = waiting.pop()
            if count > most:
                middle = (first + last) // 2
                early = int(np.count_nonzero(self.rows[first:middle]))
                waiting += (middle, last, count - early), (first, middle, early)
            elif count:
                spans.append((slice(first, last), count))
        return spans

    def rows_in(self, span: slice) -> Rows:
        if self.rows.dtype != bool:
            return self.rows[span]
        rows = np.flatnonzero(self.rows[span])
        return np.add(rows, span.start, out=rows) if span.start else rows

    def thinned(self, run: int, period: int) -> "Part":
        """A `run` of people from each `period`: neighbours are quicker to fetch."""
        if self.rows.dtype != bool:
            return replace(self, rows=self.rows[self.rows % period < run])
        chosen = _runs(len(self.rows), run, period)
        return replace(self, rows=chosen.compress(self.rows.take(chosen)))


@lru_cache(maxsize=1)
def _runs(people: int, run: int, period: int) -> Rows:
    rows = (np.arange(0, people, period)[:, None] + np.arange(run)).ravel()
    return rows[rows < people]


@dataclass(frozen=True)
class KernelOnColumns:
    """A `Part.prepare` that hands a kernel its data columns at the block's rows."""

    kernel: Kernel
    columns: Mapping[str, Any]

    def take(self, rows: Rows) -> dict[str, Any]:
        return {name: self.columns[name].take(rows) for name in self.kernel.data}

    def stated(self, rows: Rows) -> tuple[Kernel, Values]:
        return self.kernel, self.take(rows)

    def __call__(self, rows: Rows) -> Term:
        return self.kernel.bind(self.take(rows))


def slot_values(predictors: Mapping[str, Predictor], rows: Rows, coefficients: Array) -> Values:
    return {
        slot: predictor.take(rows).value(coefficients) for slot, predictor in predictors.items()
    }


def per_row(
    term: Term, predictors: Mapping[str, Predictor], coefficients: Array, rows: Rows
) -> tuple[Array, Array]:
    """The term's value in each of the rows, and the gradients, one row each."""
    columns = {slot: predictor.take(rows) for slot, predictor in predictors.items()}
    jet = term({slot: column.value(coefficients) for slot, column in columns.items()}, 1)
    gradients = np.zeros((len(coefficients), len(rows)))
    with np.errstate(all="ignore"):
        for slot, entry in jet.gradient.items():
            positions, design = columns[slot]
            gradients[positions] += entry if design is None else design * entry
    return np.broadcast_to(jet.value, len(rows)), gradients.T
