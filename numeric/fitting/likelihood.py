"""From per-person terms to a log-likelihood in the coefficients, block by block.

Terms are differentiated in their slots. Each slot is linear in the coefficients, so the chain rule
is a product with the design matrix.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from symidm.numeric.fitting.blocks import in_threads
from symidm.numeric.fitting.form_blocks import FormBlock
from symidm.numeric.fitting.newton import Evaluation
from symidm.numeric.fitting.parts import Columns, KernelOnColumns, Part, Predictor
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Kernel
from symidm.symbolic.compiler.linear_forms import linear_forms
from symidm.symbolic.expressions.stable import Array

_THINNING = 16, 64  # a subsample has one person in so many, at least and at most
_MANY_SCALARS = 8  # slots, from which it pays to look for linear forms
_RUNS = 250  # in a subsample: enough to stand for a table that is sorted
_THREADED_CELLS = 600_000  # with less work, threads cost more than they gain
KEPT_CELLS = 4_000_000  # blocks beyond this are prepared anew at each pass, to bound the memory


@lru_cache(maxsize=64)
def _places(
    positions: tuple[tuple[str, tuple[int, ...]], ...],
    gradient: tuple[str, ...],
    hessian: tuple[tuple[str, str], ...],
    size: int,
) -> tuple[Rows, Array]:
    """Where a block's sums go in the flat result, and the share of each that goes there.

    That result has the value, the gradient, and a matrix that with its transpose adds up to the
    Hessian.
    """
    of = dict(positions)
    places = [(0, 1.0), *((1 + at, 1.0) for slot in gradient for at in of[slot])]
    for first, second in hessian:
        share = 0.5 if first == second else 1.0
        places += [(1 + size * (1 + i) + j, share) for i, j in product(of[first], of[second])]
    return np.array([place for place, _ in places]), np.array([share for _, share in places])


class _Block:
    def __init__(self, part: Part, rows: Rows, weights: Array | None) -> None:
        own = None if weights is None else weights.take(rows)
        self.sign, self.summed = part.sign, part.summed
        self.positions = tuple((slot, p.coefficients) for slot, p in part.predictors.items())
        if self.summed:
            self.term = self.summed.kernel.bind_sum(self.summed.take(rows), own, len(rows))
            return
        self.term, self.weights = part.prepare(rows), np.ones(len(rows)) if own is None else own
        self.columns: dict[str, Columns] = {}
        self.weighted: dict[str, Array] = {}
        shared: dict[tuple[Any, ...], tuple[Any, Any]] = {}  # slots often have the same design
        for slot, predictor in part.predictors.items():
            key = id(predictor.covariates), predictor.sign, predictor.intercept is None
            if key not in shared:
                design = predictor.design(rows)
                shared[key] = (
                    design,
                    self.weights[None] if design is None else design * self.weights,
                )
            design, self.weighted[slot] = shared[key]
            self.columns[slot] = Columns(predictor.positions, design)

    def evaluate(self, coefficients: Array, order: int) -> Array:
        if self.summed:
            jet = self.term({slot: coefficients[at[0]] for slot, at in self.positions}, order)
            sums = np.array([jet.value, *jet.gradient.values(), *jet.hessian.values()])
        else:
            jet = self.term(
                {slot: c.value(coefficients) for slot, c in self.columns.items()}, order
            )
            pieces = [_total(self.weights[None], jet.value)]
            pieces += [_total(self.weighted[slot], entry) for slot, entry in jet.gradient.items()]
            pieces += [self._bend(*pair, entry) for pair, entry in jet.hessian.items()]
            sums = np.concatenate(pieces)
        size = len(coefficients)
        places, shares = _places(self.positions, tuple(jet.gradient), tuple(jet.hessian), size)
        flat: Any = np.bincount(places, self.sign * shares * sums, 1 + size * (1 + size))
        return flat

    def _bend(self, first: str, second: str, entry: Any) -> Array:
        if (across := self.columns[second].design) is None:
            return _total(self.weighted[first], entry)
        if self.columns[first].design is None:
            return _total(self.weighted[second], entry)
        return (self.weighted[first] * entry).dot(across.T).ravel()


def _block(part: Part, rows: Rows, weights: Array | None) -> _Block | FormBlock:
    scalars = frozenset(slot for slot, each in part.predictors.items() if not each.effects)
    if len(scalars) >= _MANY_SCALARS and (stated := getattr(part.prepare, "stated", None)):
        kernel, data = stated(rows)
        invariants = kernel.invariants(data)
        scalars |= {name for name, value in invariants.items() if not np.ndim(value)}
        if linear := linear_forms(kernel, scalars):
            own = np.ones(len(rows)) if weights is None else weights.take(rows)
            return FormBlock(linear, invariants, data.get("log_weights"), part, rows, own)
    return _Block(part, rows, weights)


def _total(weighted: Array, entry: Any) -> Array:
    return weighted.dot(entry) if getattr(entry, "ndim", 0) else entry * weighted.sum(axis=1)


@dataclass
class Likelihood:
    """The weighted sum of its parts' terms. Call it with coefficients and a derivative order."""

    parts: Sequence[Part]
    weights: Array | None = None
    precision: Array | None = None
    """Of a normal prior around 0, whose log density is added."""
    share: tuple[int, int] | None = None
    """For a subsample: it has so many people in a row from each so many."""
    _kept: dict[int, _Block | FormBlock] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.parts, self.weights, self.precision, self.share)

    @cached_property
    def _plan(self) -> tuple[list[tuple[Part, slice, bool]], int]:
        """Each block's part and span, and whether to keep it; and the cells of all."""
        blocks, cells = [], 0
        for part in self.parts:
            for span, people in part.spans():
                cells += people * (part.nodes + part.effect_nodes - 1 + part.design_cells)
                blocks.append((part, span, cells <= KEPT_CELLS))
        return blocks, cells

    @property
    def size(self) -> int:
        """The number of terms."""
        return sum(part.size for part in self.parts)

    @property
    def people(self) -> float:
        """About how many the terms stand for."""
        return self.size * (1.0 if self.weights is None else float(self.weights.mean()))

    @property
    def is_exact(self) -> bool:
        """Whether it has no integral that a finer rule could change."""
        return all(part.nodes * part.effect_nodes <= 1 for part in self.parts)

    def at_any_level(self, level: int, coefficients: Array) -> "Likelihood":
        """A `RefinableLikelihood.at`, for a likelihood without integrals."""
        return self

    @cached_property
    def thinned(self) -> "Likelihood":
        """The likelihood of a subsample."""
        run, period = self.share or (max(self.size // (2 * _RUNS), _THINNING[0]),) * 2
        one_in = np.clip(math.isqrt(self.size) // 32, *_THINNING)
        share = max(run // int(one_in), 1), period
        parts = [part.thinned(*share) for part in self.parts]
        return Likelihood(parts, self.weights, self.precision, share)

    def __call__(self, coefficients: Array, order: int = 2) -> Evaluation:
        blocks, cells = self._plan

        def evaluate(index: int) -> Array:
            part, span, keep = blocks[index]
            block = self._kept.get(index) or _block(part, part.rows_in(span), self.weights)
            if keep:
                self._kept[index] = block
            return block.evaluate(coefficients, order)

        indices, size = range(len(blocks)), len(coefficients)
        total, rounding = np.zeros(1 + size * (1 + size)), 0.0
        with np.errstate(all="ignore"):
            threaded = cells > _THREADED_CELLS
            for result in in_threads(evaluate, indices) if threaded else map(evaluate, indices):
                total += result
                rounding += 1e-14 * abs(result[0])
            value = total[0]
            gradient = total[1 : 1 + size]
            half = total[1 + size :].reshape(size, size)
            if self.precision is not None:
                pull = self.precision @ coefficients
                value, gradient = value - pull @ coefficients / 2, gradient - pull
                half -= self.precision / 2
            return Evaluation(float(value), gradient, half + half.T, float(rounding))


def function_of_coefficients(
    kernel: Kernel, predictors: Mapping[str, Predictor], data: Mapping[str, float] | None = None
) -> Likelihood:
    """A formula in slots and `data`, with its derivatives in the coefficients: a sum of one."""
    columns = {name: np.array([value]) for name, value in (data or {}).items()}
    return Likelihood([Part(np.zeros(1, np.intp), KernelOnColumns(kernel, columns), predictors)])
