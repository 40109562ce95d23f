"""From per-person terms to a log-likelihood in the coefficients, block by block.

Terms are differentiated in their slots. Each slot is linear in the coefficients, so the chain rule
is a product with the design matrix.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.blocks import BLOCK_CELLS, in_threads
from symidm.numeric.newton import Evaluation
from symidm.symbolic.kernels import Kernel, Term, Values
from symidm.symbolic.stable import Array

Rows: TypeAlias = NDArray[np.intp]

_FEWEST_ROWS = 24  # people run along the last axis, and NumPy is slow over a short one
_THINNING = 16
_RUNS = 250  # in a subsample: enough to stand for a table that is sorted
_SUMMED_ROWS = 131_072  # few arrays are alive at once, and threads gain from long ones
_THREADED_CELLS = 600_000  # with less work, threads cost more than they gain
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

    rows: NDArray[Any]
    """Their indices, or a mask, from which each block then finds its own."""
    prepare: Callable[[Rows], Term]
    """Binds the formula to some rows. Not a closure, so that a fit can be pickled."""
    predictors: Mapping[str, Predictor]
    sign: float = 1.0
    nodes: int = 1
    effect_nodes: int = 1
    """These multiply the work, but not the prepared data."""

    @property
    def summed(self) -> "Gather | None":
        """Without covariates or nodes, the kernel itself adds up the rows."""
        plain = isinstance(self.prepare, Gather) and not _design_cells(self)
        return cast(Gather, self.prepare) if plain else None

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.rows)) if self.rows.dtype == bool else len(self.rows)

    def spans(self) -> list[tuple[slice, int]]:
        """For each block, its stretch of `rows` and the number of people in it."""
        most = max(_FEWEST_ROWS, BLOCK_CELLS // (self.nodes * self.effect_nodes))
        most = _SUMMED_ROWS if self.summed else most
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
        rows += span.start
        return rows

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


class _Block:
    def __init__(self, part: Part, rows: Rows, weights: Array | None) -> None:
        own = None if weights is None else weights.take(rows)
        if gather := part.summed:
            self.term = gather.kernel.bind_sum(gather.take(rows), own, len(rows))
            self.weights = np.array([part.sign])  # the kernel has applied the rest
        else:
            self.term = part.prepare(rows)
            self.weights = np.full(len(rows), part.sign) if own is None else part.sign * own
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
    share: tuple[int, int] | None = None
    """For a subsample: it has so many people in a row from each so many."""
    _kept: dict[int, _Block] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.parts, self.weights, self.precision, self.share)

    @cached_property
    def _plan(self) -> tuple[list[tuple[Part, slice, bool]], int]:
        """Each block's part and span, and whether to keep it; and the cells of all."""
        blocks, cells = [], 0
        for part in self.parts:
            for span, people in part.spans():
                cells += people * (part.nodes + part.effect_nodes - 1 + _design_cells(part))
                blocks.append((part, span, cells <= KEPT_CELLS))
        return blocks, cells

    @property
    def size(self) -> int:
        """The number of terms."""
        return sum(part.size for part in self.parts)

    def at_any_level(self, level: int, coefficients: Array) -> "Likelihood":
        """A `Ladder.at`, for a likelihood without integrals."""
        return self

    @cached_property
    def thinned(self) -> "Likelihood":
        """The likelihood of a subsample."""
        run, period = self.share or (max(self.size // (2 * _RUNS), _THINNING),) * 2
        share = max(run // _THINNING, 1), period
        parts = [part.thinned(*share) for part in self.parts]
        return Likelihood(parts, self.weights, self.precision, share)

    def __call__(self, coefficients: Array, order: int = 2) -> Evaluation:
        blocks, cells = self._plan

        @np.errstate(all="ignore")
        def evaluate(index: int) -> tuple[float, Array, Array]:
            part, span, keep = blocks[index]
            block = self._kept.get(index) or _Block(part, part.rows_in(span), self.weights)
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
