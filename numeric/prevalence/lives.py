"""A model's rates along people's lives: their values and their integrals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import mul
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.integration.pieces import piece_edges, split_rule
from symidm.numeric.integration.quadrature import UnitRule, unit_legendre, unit_tanh_sinh
from symidm.numeric.prevalence import kinks
from symidm.numeric.prevalence.propagation import through_cells, uncertain_tables
from symidm.numeric.prevalence.tabled import breaks_on, tables_of
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.compiler.kernels import Jet, Kernel, OnJets, Values, compile_kernel
from symidm.symbolic.expressions.closed_forms import split_integral
from symidm.symbolic.expressions.kinks import cuts_in_elapsed, may_be_singular
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import (
    BIRTH,
    ELAPSED,
    ORIGIN,
    TIMES,
    along_life,
)
from symidm.symbolic.models.rate_model import RateModel, lowered, tables_in

LEVELS = 8
_FEWEST_NODES = 15
TOWARDS_ZERO = 0.2 ** np.arange(8)
_times = OnJets(mul, 2)


class _Integral(NamedTuple):
    closed: Kernel
    left: list[tuple[Kernel | None, Kernel]]
    """Integrands for a rule, each after any scale that is the same all through a life."""


def _scale_of(term: sp.Expr, factors: frozenset[str]) -> tuple[sp.Expr, sp.Expr]:
    """What the risk `factors` multiply it by, and the rest, which then serves all their levels."""
    scales, rest = list[sp.Expr](), list[sp.Expr]()
    for part in sp.Mul.make_args(term):
        for piece in (
            map(sp.exp, sp.Add.make_args(part.exp)) if isinstance(part, sp.exp) else [part]
        ):
            is_scale = _names(piece) & factors and not piece.has(BIRTH, ORIGIN, ELAPSED)
            (scales if is_scale else rest).append(piece)
    return (sp.Mul(*scales), sp.powsimp(sp.Mul(*rest), combine="exp")) if scales else (1, term)


def _names(formula: sp.Expr) -> set[str]:
    return {symbol.name for symbol in formula.free_symbols}


@lru_cache(maxsize=256)
def _integral_kernels(rate: sp.Expr, slots: frozenset[str], factors: frozenset[str]) -> _Integral:
    tabled, plain = sp.sift(sp.Add.make_args(rate), lambda term: bool(tables_in(term)), binary=True)
    closed, left = split_integral(along_life(sp.Add(*plain)), ELAPSED)
    by_scale: dict[sp.Expr, sp.Expr] = {}
    for term in filter(None, sp.Add.make_args(left + along_life(sp.Add(*tabled)))):
        scale, rest = _scale_of(term, factors)
        by_scale[scale] = by_scale.get(scale, 0) + rest

    def kernel(formula: sp.Expr) -> Kernel:
        return compile_kernel(lowered(formula), slots)

    return _Integral(
        compile_kernel(closed, slots),
        [(None if scale == 1 else kernel(scale), kernel(rest)) for scale, rest in by_scale.items()],
    )


@lru_cache(maxsize=256)
def _value_kernel(formula: sp.Expr, slots: frozenset[str]) -> Kernel:
    return compile_kernel(along_life(lowered(formula)), slots)


@lru_cache(maxsize=256)
def _is_singular(*rates: sp.Expr) -> bool:
    return may_be_singular([*map(lowered, rates)], TIMES)


@dataclass(frozen=True)
class Lives:
    """People born at `birth`. It and the risk factors in `values` broadcast against all ages."""

    model: RateModel
    values: Values
    birth: Array
    lines: Array
    rule: UnitRule
    graded: bool
    slots: frozenset[str] = frozenset()
    order: int = 0

    @staticmethod
    def of(
        model: RateModel, parameters: Mapping[str, float], birth: Array, oldest: float, level: int
    ) -> "Lives":
        rates, count = model.rates.values(), round(_FEWEST_NODES * 1.5**level)
        singular = _is_singular(*rates)
        rule = unit_tanh_sinh(2 * count) if singular else unit_legendre(count)
        if widths := [np.diff(table.ages).max() for table in model._grids.values()]:
            # Tables cut a life into many short pieces.
            rule = unit_legendre(round((1.7 + min(widths) ** 0.7 / 2) * 1.4**level))
        lines = kinks.time_lines(rates, parameters, birth, oldest)
        return Lives(model, parameters, birth, lines, rule, singular and bool(widths))

    def breaks(self, origin: Array) -> list[Array]:
        """Times since `origin`: the tables' breaks, and ever closer ones towards a singularity."""
        graded = [0 * origin + span for span in TOWARDS_ZERO] if self.graded else []
        return [*(age - origin for age in breaks_on(self.model, self.birth)), *graded]

    def _call(self, kernel: Kernel, origin: Array, elapsed: Array | float) -> Jet:
        times = {BIRTH.name: self.birth, ORIGIN.name: origin, ELAPSED.name: elapsed}
        for name, table in tables_of(self.model).items():
            if name in (*kernel.data, *kernel.slots):
                times[name] = table(origin + elapsed, self.birth + origin + elapsed)
        return kernel({**self.values, **times}, self.order)

    def value(self, formula: sp.Expr, origin: Array, elapsed: Array | float = 0.0) -> Jet:
        return self._call(_value_kernel(formula, self.slots), origin, elapsed)

    def _integral_of(self, rate: sp.Expr) -> _Integral:
        return _integral_kernels(rate, self.slots, frozenset(self.model._factors))

    def cells(self, rate: sp.Expr, levels: int, nodes: int) -> int:
        """The size of the largest array in one `integral`, with so many levels and nodes."""
        factors = {*self.model._factors}
        inner = (levels if factors & {*k.data} else 1 for _, k in self._integral_of(rate).left)
        return max([levels, *(nodes * each for each in inner)])

    @np.errstate(all="ignore")
    def integral(self, rate: sp.Expr, origin: Array, span: Array) -> Jet:
        """Over `span`, from the age `origin`. Both have as many axes as any of `values`."""
        closed, left = self._integral_of(rate)
        total = self._call(closed, origin, span)
        if not left:
            return total
        elapsed, weights = self.nodes(origin, span)
        for scale, integrand in left:
            found = self._call(integrand, origin, elapsed).map(partial(_weighted_sum, weights))
            if scale:
                found = _times(scale(self.values, self.order), found, order=self.order)
            total += found
        return total

    def nodes(self, origin: Array, span: Array) -> tuple[Array, Array]:
        """The times since `origin` at which an `integral` looks, and their weights."""
        cuts = [*cuts_in_elapsed(self.lines, self.birth, origin), *self.breaks(origin)]
        edges = piece_edges(np.zeros_like(span), span, cuts)
        elapsed, _, weights = split_rule(edges, self.rule)
        return np.where(weights > 0, elapsed, 1e-9), weights  # an empty piece meets no singularity

    @np.errstate(all="ignore")
    def table_errors(
        self, formula: sp.Expr, factors: Array, origin: Array, span: Array | None = None
    ) -> Uncertain:
        """Of its `value`, or with a `span` its `integral`, times `factors` and summed by life.

        The last two axes are the levels of the risk factors, and the lives.
        """
        slots, rows = uncertain_tables(self.model), np.arange(factors.shape[-1])
        if not slots & _names(lowered(formula)):
            return Uncertain(np.zeros(len(rows)))
        elapsed, weights = (0.0, 1.0) if span is None else self.nodes(origin, span)
        jet = replace(self, slots=slots, order=1).value(formula, origin, elapsed)
        factors = factors * weights
        slopes = {
            name: np.where(factors != 0, factors * slope, 0).sum(axis=-2, keepdims=True)
            for name, slope in jet.gradient.items()
        }
        return through_cells(self.model, slopes, self.birth, origin + elapsed, rows, len(rows))


def _weighted_sum(weights: Array, entry: Array) -> Array:
    return (weights * entry).sum(axis=0)
