"""The mean of a product of three terms, each with a normal factor of its own, on one grid.

With Q nodes an axis, a row takes 3Q values of the terms and a few matrix products, where a general
rule would take Q**3 values. The derivatives are moments, as in `log_integral`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.fitting.random_effects import within
from symidm.numeric.integration.quadrature import evenly_spaced
from symidm.symbolic.compiler.kernels import Jet, Kernel, Term, Values, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.effects import PAIRS, log_factor_density

COUPLINGS = tuple(f"coupling{i}{j}" for i, j in PAIRS)
_FACTORS = "z0", "z1", "z2"


@cache
def _density() -> Kernel:
    formula = log_factor_density(*(sp.symbols(names, real=True) for names in (_FACTORS, COUPLINGS)))
    return compile_kernel(formula, frozenset(COUPLINGS))


def _coupling(first: int, second: int) -> str:
    return COUPLINGS[PAIRS.index((min(first, second), max(first, second)))]


@dataclass(frozen=True)
class Grid:
    """By axis, the distance between nodes and from 0 to the last; a reach of 0 is no factor."""

    steps: tuple[float, ...]
    reaches: tuple[float, ...]

    @property
    def axes(self) -> list[Array]:
        return [evenly_spaced(*pair) for pair in zip(self.steps, self.reaches, strict=True)]

    def mean(self, terms: Sequence[Term], shape: tuple[int, ...]) -> Term:
        """The log of the mean of the `terms`' exponentials' product, in rows of this `shape`.

        Each term has its factor's nodes on the last axis but one, and shares no slot with another.
        """

        def term(slots: Values, order: int) -> Jet:
            couplings = {name: float(slots.get(name, 0.0)) for name in COUPLINGS}
            axes = [
                _Axis(each(slots, order), nodes, shape)
                for each, nodes in zip(terms, self.axes, strict=True)
            ]
            with np.errstate(all="ignore"):
                jet = _log_mean(axes, _weights(self, *couplings.values()), order)
            jet = jet.map(lambda entry: entry.reshape(shape))
            jet += _density()({**couplings, **dict.fromkeys(_FACTORS, 0.0)}, order)
            return within(jet, slots)

        return term


@lru_cache(maxsize=2)
def _weights(grid: Grid, *couplings: float) -> list[Array]:
    """Relative to the density at 0. There is a copy with each axis first, the others in turn."""
    values = dict(zip(COUPLINGS, couplings, strict=True))
    logs, peak = (
        _density()(values | dict(zip(_FACTORS, nodes, strict=True))).value
        for nodes in (np.ix_(*grid.axes), np.zeros(3))
    )
    widths = zip(grid.steps, grid.reaches, strict=True)
    cell = math.prod(step if reach else math.sqrt(2 * math.pi) for step, reach in widths)
    weights = cell * np.exp(np.maximum(logs - peak, -200))  # tinier numbers are slow to multiply
    return [np.ascontiguousarray(weights.transpose(np.roll(range(3), -k))) for k in range(3)]


class _Axis:
    """One term at its nodes: a row for each case, and a column for each node."""

    def __init__(self, jet: Jet, nodes: Array, shape: tuple[int, ...]) -> None:
        full = (*shape[:-1], len(nodes), shape[-1])

        def table(entry: Any) -> Array:
            return np.broadcast_to(entry, full).swapaxes(-1, -2).reshape(-1, len(nodes))

        self.nodes, logs = nodes, table(jet.value)
        self.peak = logs.max(axis=1)
        with np.errstate(all="ignore"):
            logs = logs - self.peak[:, None]
        live = logs > -200  # elsewhere the derivatives may have overflowed
        self.heights = np.exp(logs, where=live, out=np.zeros(logs.shape))

        def tables(entries: Mapping[Any, Any]) -> dict[Any, Array]:
            return {key: np.where(live, table(entry), 0.0) for key, entry in entries.items()}

        self.scores, self.bends = tables(jet.gradient), tables(jet.hessian)


def _rows(first: Array, second: Array) -> Array:
    return np.einsum("cq,cq->c", first, second)


def _log_mean(axes: Sequence[_Axis], weights: Sequence[Array], order: int) -> Jet:
    """Sum out each axis in turn, which leaves the joint distribution of the other two."""
    means: dict[str, Array] = {}
    products: dict[tuple[str, str], Array] = {}

    def keep(first: str, second: str, product: Array) -> None:
        products[min(first, second), max(first, second)] = product

    for i in range(3 if order else 1):
        j, k = (i + 1) % 3, (i + 2) % 3
        gone, own, other = axes[i], axes[j], axes[k]
        size, flat = (-1, len(own.nodes), len(other.nodes)), weights[i].reshape(len(gone.nodes), -1)
        wanted = [other.nodes**power for power in range(order + 1)]
        wanted += other.scores.values() if order == 2 else ()
        features = np.stack([other.heights * feature for feature in wanted], axis=-1)
        # By node of `own`, its share times the mean there of each of the other axis's features.
        sums = ((gone.heights @ flat).reshape(size) @ features).transpose(2, 0, 1) * own.heights
        total = sums[0].sum(axis=1, keepdims=True)
        if not order:
            break
        shares, by_other, *rest = sums / total
        far, with_gone = _coupling(i, k), _coupling(i, j)
        near, z = _coupling(j, k), own.nodes
        means |= {slot: _rows(shares, score) for slot, score in own.scores.items()}
        means[near] = by_other @ z
        if order < 2:
            continue
        tilted = ((gone.heights * gone.nodes) @ flat).reshape(size) @ features[..., :2]
        by_gone, by_both = tilted.transpose(2, 0, 1) * (own.heights / total)
        for first, second in combinations_with_replacement(sorted(own.scores), 2):
            square = own.scores[first] * own.scores[second] + own.bends.get((first, second), 0.0)
            keep(first, second, _rows(shares, square))
        partners = {near: by_other * z, with_gone: by_gone * z, far: by_both}
        partners |= dict(zip(other.scores, rest[1:], strict=True))
        for slot, score in own.scores.items():
            for partner, weighted in partners.items():
                keep(slot, partner, _rows(weighted, score))
        keep(near, near, rest[0] @ z**2)
        keep(near, with_gone, by_both @ z**2)
    value = np.log(total[:, 0]) + sum(axis.peak for axis in axes)
    return Jet(value, means, {(a, b): p - means[a] * means[b] for (a, b), p in products.items()})
