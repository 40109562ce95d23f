"""From per-person terms to a log-likelihood in the coefficients, block by block.

Terms are differentiated in their slots. Each slot is linear in the coefficients, so the chain rule
is a product with the design matrix.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.blocks import BLOCK_CELLS, in_threads
from symidm.numeric.newton import Evaluation
from symidm.symbolic.kernels import Kernel, Term, Values
from symidm.symbolic.stable import Array

Rows: TypeAlias = NDArray[np.intp]

_FEWEST_ROWS = 24  # people run along the last axis, and NumPy is slow over a short one
_THREADED_CELLS = 1_500_000  # with less work, threads cost more than they gain
KEPT_CELLS = 4_000_000  # blocks beyond this are prepared anew at each pass, to bound the memory


@dataclass(frozen=True)
class Predictor:
    """A slot's value: the coefficient at `intercept`, plus ``sign * coefficients[effects] @ x``."""

    intercept: int | None
    effects: tuple[int, ...] = ()
    covariates: Array | None = None  # one row an effect, one column a person
    sign: float = 1.0

    @cached_property
    def positions(self) -> Any:
        if not self.effects:
            return self.intercept
        return np.array(self.effects if self.intercept is None else (self.intercept, *self.effects))

    def design(self, rows: Rows) -> Array | None:
        if not self.effects or self.covariates is None:
            return None
        design = self.covariates.take(rows, axis=1)
        if self.sign != 1:
            design *= self.sign
        return design if self.intercept is None else np.vstack([np.ones(len(rows)), design])

    def take(self, rows: Rows) -> "_Columns":
        return _Columns(self.positions, self.design(rows))


class _Columns(NamedTuple):
    positions: Any  # an array of them, or without a design just one
    design: Array | None

    def value(self, coefficients: Array) -> Any:
        chosen = coefficients[self.positions]
        return chosen if self.design is None else chosen @ self.design


@dataclass(frozen=True)
class Part:
    """People whose terms come from the same formula."""

    rows: Rows
    prepare: Callable[[Rows], Term]
    """Binds the formula to some of `rows`. Not a closure, so that a fit can be pickled."""
    predictors: Mapping[str, Predictor]
    sign: float = 1.0
    nodes: int = 1
    effect_nodes: int = 1
    """These multiply the work, but not the prepared data."""


class _Block:
    def __init__(self, part: Part, rows: Rows, weights: Array | None) -> None:
        self.weights = (
            np.full(len(rows), part.sign) if weights is None else part.sign * weights[rows]
        )
        if isinstance(part.prepare, Gather) and not _design_cells(part):
            self.term = part.prepare.kernel.bind(part.prepare.take(rows), self.weights)
            self.weights = np.ones(1)  # the kernel has applied them
        else:
            self.term = part.prepare(rows)
        self.total_weight = self.weights.sum()

        # Derivatives are first laid out slot after slot, since slices are quicker than indices.
        self.places: dict[str, tuple[Any, Array | None]] = {}
        self.positions: list[int] = []
        self.columns: dict[str, _Columns] = {}
        shared: dict[tuple[Any, ...], tuple[Any, Any]] = {}  # slots often have the same design
        for slot, predictor in part.predictors.items():
            key = id(predictor.covariates), predictor.sign, predictor.intercept is None
            if key not in shared:
                design = predictor.design(rows)
                shared[key] = design, None if design is None else design * self.weights
            (design, weighted), first = shared[key], len(self.positions)
            self.columns[slot] = _Columns(predictor.positions, design)
            self.places[slot] = (
                first if design is None else slice(first, first + len(design)),
                weighted,
            )
            self.positions += (
                [predictor.positions] if design is None else predictor.positions.tolist()
            )

    def _total(self, entry: Any, weighted: Array | None) -> Any:
        if isinstance(entry, np.ndarray) and entry.ndim:
            return (self.weights if weighted is None else weighted).dot(entry)
        return entry * (self.total_weight if weighted is None else weighted.sum(axis=1))

    def evaluate(self, coefficients: Array, order: int) -> tuple[float, Array, Array]:
        """The value, the gradient, and a matrix that with its transpose adds up to the Hessian."""
        jet = self.term({slot: c.value(coefficients) for slot, c in self.columns.items()}, order)
        gradient, hessian = np.zeros(len(coefficients)), np.zeros((len(coefficients),) * 2)
        if jet.gradient:
            size = len(self.positions)
            slopes, bends = np.zeros(size), np.zeros((size, size))
            for slot, entry in jet.gradient.items():
                slopes[self.places[slot][0]] = self._total(entry, self.places[slot][1])
            for (first, second), entry in jet.hessian.items():
                (down, left), (across, right) = self.places[first], self.places[second]
                if left is None or right is None:
                    piece = self._total(entry, right if left is None else left)
                else:
                    piece = (left * entry).dot(self.columns[second].design.T)  # type: ignore[union-attr]
                bends[down, across] = piece / 2 if first == second else piece
            positions = np.array(self.positions)
            np.add.at(gradient, positions, slopes)
            np.add.at(hessian, (positions[:, None], positions), bends)
        return float(self._total(jet.value, None)), gradient, hessian


@dataclass
class Likelihood:
    """The weighted sum of its parts' terms. Call it with coefficients and a derivative order."""

    parts: Sequence[Part]
    weights: Array | None = None
    precision: Array | None = None
    """Of a normal prior around 0, whose log density is added."""
    _kept: dict[int, _Block] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.parts, self.weights, self.precision)

    @cached_property
    def _plan(self) -> tuple[list[tuple[Part, Rows, bool]], int]:
        """Each block's part and rows, and whether to keep it; and the cells of all."""
        blocks, cells = [], 0
        for part in self.parts:
            size = max(_FEWEST_ROWS, BLOCK_CELLS // (part.nodes * part.effect_nodes))
            for start in range(0, len(part.rows), size):
                rows = part.rows[start : start + size]
                cells += len(rows) * (part.nodes + part.effect_nodes - 1 + _design_cells(part))
                blocks.append((part, rows, cells <= KEPT_CELLS))
        return blocks, cells

    @property
    def size(self) -> int:
        """The number of terms."""
        return sum(len(part.rows) for part in self.parts)

    def at_any_level(self, level: int, coefficients: Array) -> "Likelihood":
        """A `Ladder.at`, for a likelihood without integrals."""
        return self

    def thinned(self) -> "Likelihood":
        """The likelihood of every 16th person."""
        parts = [replace(part, rows=part.rows[(part.rows & 15) == 0]) for part in self.parts]
        return Likelihood(parts, self.weights, self.precision)

    def __call__(self, coefficients: Array, order: int = 2) -> Evaluation:
        blocks, cells = self._plan

        @np.errstate(all="ignore")
        def evaluate(index: int) -> tuple[float, Array, Array]:
            part, rows, keep = blocks[index]
            block = self._kept.get(index) or _Block(part, rows, self.weights)
            if keep:
                self._kept[index] = block
            return block.evaluate(coefficients, order)

        indices, size = range(len(blocks)), len(coefficients)
        results = (
            in_threads(evaluate, indices)
            if cells > _THREADED_CELLS
            else list(map(evaluate, indices))
        )
        if self.precision is not None:
            pull = self.precision @ coefficients
            results.append((float(-pull @ coefficients / 2), -pull, -self.precision / 2))
        with np.errstate(all="ignore"):
            values = [value for value, _, _ in results]
            gradient = sum((gradient for _, gradient, _ in results), np.zeros(size))
            half = sum((half for _, _, half in results), np.zeros((size, size)))
            return Evaluation(sum(values), gradient, half + half.T, 1e-14 * sum(map(abs, values)))


def _design_cells(part: Part) -> int:
    return sum(2 * len(predictor.effects) for predictor in part.predictors.values())


@dataclass(frozen=True)
class Gather:
    """A `Part.prepare` that hands a kernel its data columns at the block's rows."""

    kernel: Kernel
    columns: Mapping[str, Any]

    def take(self, rows: Rows) -> dict[str, Any]:
        return {name: self.columns[name].take(rows) for name in self.kernel.data}

    def __call__(self, rows: Rows) -> Term:
        return self.kernel.bind(self.take(rows))


def function_of_coefficients(kernel: Kernel, predictors: Mapping[str, Predictor]) -> Likelihood:
    """A formula in slots alone, with its derivatives in the coefficients: a sum of one term."""
    return Likelihood([Part(np.zeros(1, np.intp), Gather(kernel, {}), predictors)])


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
