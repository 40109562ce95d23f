"""A model's rates along people's lives: their values, their integrals, and their signs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from symidm.numeric.fitting.parts import Rows
from symidm.numeric.integration.quadrature import UnitRule, unit_legendre, unit_tanh_sinh
from symidm.numeric.prevalence import kinks
from symidm.numeric.prevalence.factors import levels_of
from symidm.symbolic.compiler.kernels import Jet, Kernel, Values, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.closed_forms import split_integral
from symidm.symbolic.expressions.kinks import cuts_in_elapsed, may_be_singular
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import (
    BIRTH,
    DURATION,
    ELAPSED,
    ORIGIN,
    TIMES,
    YEAR,
    along_life,
)
from symidm.symbolic.models.rate_model import RateModel, uses

LEVELS = 8
_FEWEST_NODES = 15
_CELLS_CHECKED = 80_000


@lru_cache(maxsize=256)
def _integral_kernels(rate: sp.Expr, slots: frozenset[str]) -> tuple[Kernel, Kernel | None]:
    closed, left = split_integral(along_life(rate), ELAPSED)
    return compile_kernel(closed, slots), compile_kernel(left, slots) if left != 0 else None


@lru_cache(maxsize=256)
def _value_kernel(formula: sp.Expr, slots: frozenset[str]) -> Kernel:
    return compile_kernel(along_life(formula), slots)


@dataclass(frozen=True)
class Lives:
    """People born at `birth`. It and the risk factors in `values` broadcast against all ages."""

    values: Values
    birth: Array
    lines: Array
    rule: UnitRule
    slots: frozenset[str] = frozenset()
    order: int = 0

    @staticmethod
    def of(
        model: RateModel, parameters: Mapping[str, float], birth: Array, oldest: float, level: int
    ) -> "Lives":
        rates, count = model.rates.values(), round(_FEWEST_NODES * 1.5**level)
        rule = unit_tanh_sinh(2 * count) if may_be_singular(rates, TIMES) else unit_legendre(count)
        return Lives(parameters, birth, kinks.time_lines(rates, parameters, birth, oldest), rule)

    def _call(self, kernel: Kernel, origin: Array, elapsed: Array | float) -> Jet:
        times = {BIRTH.name: self.birth, ORIGIN.name: origin, ELAPSED.name: elapsed}
        return kernel({**self.values, **times}, self.order)

    def value(self, formula: sp.Expr, origin: Array, elapsed: Array | float = 0.0) -> Jet:
        return self._call(_value_kernel(formula, self.slots), origin, elapsed)

    def needs_quadrature(self, rate: sp.Expr) -> bool:
        return _integral_kernels(rate, self.slots)[1] is not None

    @np.errstate(all="ignore")
    def integral(self, rate: sp.Expr, origin: Array, span: Array) -> Jet:
        """Over `span`, from the age `origin`. Both have as many axes as any of `values`."""
        closed, left = _integral_kernels(rate, self.slots)
        total = self._call(closed, origin, span)
        if left is None:
            return total
        edges = kinks.piece_edges(
            np.zeros_like(span), span, cuts_in_elapsed(self.lines, self.birth, origin)
        )
        elapsed, _, weights = kinks.split_rule(edges, self.rule)
        elapsed = np.where(weights > 0, elapsed, 1e-9)  # an empty piece must not meet a singularity
        return total + self._call(left, origin, elapsed).map(partial(_weighted_sum, weights))


def _weighted_sum(weights: Array, entry: Array) -> Array:
    return (weights * entry).sum(axis=0)


def require_valid_rates(model: RateModel, birth: Array, first: Array, last: Array) -> None:
    """Refuse a rate that is negative or undefined, on a grid over these stretches of life."""
    levels = levels_of(model, 1)
    births, cohort = np.unique(birth, return_inverse=True)
    low, high = np.full(len(births), np.inf), np.zeros(len(births))
    np.minimum.at(low, cohort, first)
    np.maximum.at(high, cohort, last)
    lives = _some(np.flatnonzero(low < high), 40)
    people = _some(np.arange(len(levels.weights)), 30)
    if not len(lives):
        return
    ends = [f(column) for column in levels.values.values() for f in (np.argmin, np.argmax)]
    people = np.union1d(people, ends).astype(np.intp)
    for name, rate in model.rates.items():
        points = _CELLS_CHECKED / (len(lives) * len(people))
        count = int(min(np.sqrt(points) if rate.has(DURATION) else points, 400))
        shares = np.linspace(1e-9, 1, max(count, 20))[:, None, None]  # a rate may be infinite at 0
        lived = shares * (high - low)[lives]
        grid = {
            "age": low[lives] + lived,
            "year": births[lives] + low[lives] + lived,
            "duration": shares[:, None] * lived,
        }
        grid |= {factor: column[people, None] for factor, column in levels.values.items()}
        values = compile_kernel(rate)({**model.parameters, **grid}).value
        if np.min(values) >= 0 and np.max(values) < np.inf:
            continue
        shown = [
            "age",
            *["year"] * uses(model, YEAR),
            *["duration"] * rate.has(DURATION),
            *levels.values,
        ]
        values, *places = np.broadcast_arrays(values, *(grid[key] for key in shown))
        bad = ~((values >= 0) & (values < np.inf))
        where = ", ".join(
            f"{key} {round(place[bad][0], 4):g}" for key, place in zip(shown, places, strict=True)
        )
        problem = (
            f"negative ({values[bad][0]:.3g})" if values[bad][0] < 0 else "not a finite number"
        )
        raise InputError(
            f"The rate {name!r} is {problem} at {where}. Change it, or use max(..., 0)."
        )


def _some(indices: Rows, count: int) -> Rows:
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(np.intp)]
