"""A factor with what it learnt from the data: its levels, or the constants of its basis."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.covariates.bases import BASES, Constants, basis, learn_constants, listed_numbers
from symidm.numeric.covariates.factors import Factor, column_symbol, exceeds, level_symbol
from symidm.numeric.tables import cells
from symidm.numeric.tables.dates import looks_like_date
from symidm.numeric.tables.table import Table
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

MAX_LEVELS = 200
_MOST_REPEATS = 1_000_000
_LONG = 10**20  # a numerator or denominator that no float has


def level_columns(factor: Factor, table: Table) -> list[str]:
    """The columns whose values it takes for levels."""
    plain = factor.kind == "column" and not table.is_numeric(factor.label)
    if plain or factor.kind == "factor":
        return [*factor.columns]
    return [*dict.fromkeys(column for column, _ in factor.compared)]


@lru_cache(maxsize=256)
def rounded(formula: sp.Expr) -> sp.Expr:
    """With its long fractions cut to a float's precision, which any language can hold."""
    long = (n for n in formula.atoms(sp.Rational) if max(abs(n.p), n.q) > _LONG)
    return formula.xreplace({n: sp.Rational(repr(float(n))) for n in long})


@dataclass(frozen=True)
class Coding:
    factor: Factor
    known: Mapping[str, tuple[str, ...]]
    """The levels of each column that has them, in their own order."""
    constants: Constants

    @staticmethod
    def learn(factor: Factor, table: Table, weight: Array | None) -> "Coding":
        known = {column: table.levels(column)[1] for column in level_columns(factor, table)}
        coding = Coding(factor, known, {})
        if factor.kind == "column" and not known:
            name = factor.label if factor.label.isidentifier() else f"`{factor.label}`"
            remedy = f"If its values are levels, write C({name}). If not, correct those cells."
            table.numbers(factor.label, remedy=remedy)  # a prediction could not follow this remedy
        if factor.kind not in BASES:
            return coding
        sample = _repeated(coding._evaluated(factor.argument, table), weight)
        return Coding(factor, known, learn_constants(factor, sample))

    def __post_init__(self) -> None:
        for column, levels in self.known.items():
            if not 1 < len(levels) <= MAX_LEVELS:
                remedy = "Remove it, or group its values."
                if levels[1:] and looks_like_date(levels[0]):
                    remedy = "They are dates. Use a column of numbers, such as an age or a year."
                raise InputError(
                    f"The covariate {column!r} has {len(levels):,} levels, and needs from 2 to "
                    f"{MAX_LEVELS}. {remedy}"
                )
        for column, level in self.factor.compared:
            self._require_level(level, self.known[column])

    def _require_level(self, level: str, levels: tuple[str, ...]) -> None:
        if level not in levels:
            raise self.factor.refusal(f"{level!r} is not among the levels {', '.join(levels)}")

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """The reference first. A factor that is a number has none."""
        factor, options = self.factor, self.factor.options
        if factor.argument is None:
            levels = self.known.get(factor.columns[0], ())
        else:
            levels = tuple(self._indicators)
        if (listed := options.get("levels")) is not None:
            order = [*map(cells.label, listed if isinstance(listed, tuple) else [listed])]
            if len(set(order)) < len(order) or not set(levels) <= set(order):
                raise factor.refusal(f"list each of the levels once: {', '.join(levels)}")
            levels = tuple(level for level in order if level in levels)
        if (reference := options.get("ref")) is None:
            return levels
        first = cells.label(reference)
        if isinstance(reference, float) and reference in range(1, len(levels) + 1):
            counted = levels[int(reference) - 1]  # R takes a number for a position
            if first in levels and first != counted:
                raise factor.refusal(
                    f"write ref='{first}', or for the level at that place '{counted}'"
                )
            first = counted
        self._require_level(first, levels)
        return (first, *(level for level in levels if level != first))

    @cached_property
    def _indicators(self) -> dict[str, sp.Expr]:
        """The levels that a formula gives, each with its formula."""
        x = self.factor.argument
        if self.factor.kind == "cut":
            return _bands(self.factor)
        return {"False": 1 - x, "True": x} if self.factor.kind == "condition" else {}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One for each level, or for each column of a basis."""
        label, kind = self.factor.label, self.factor.kind
        if self.levels:
            plain = "True" if kind == "condition" and self.levels[1] == "True" else None
            return tuple(label if level == plain else f"{label}[{level}]" for level in self.levels)
        if kind in BASES and kind != "scale":
            return tuple(f"{label}[{at + 1}]" for at in range(len(self.formulas)))
        return (label,)

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        """One for each of the `names`."""
        factor = self.factor
        if factor.argument is None:
            (column,) = factor.columns
            return [level_symbol(column, s) for s in self.levels] or [column_symbol(column)]
        if factor.kind in BASES:
            return basis(factor, self.constants)
        return [self._indicators[level] for level in self.levels] or [factor.argument]

    def values(self, table: Table) -> list[Any]:
        """One for each of the `names`."""
        factor = self.factor
        if factor.argument is None and self.levels:
            codes = table.levels(factor.columns[0], self.levels)[0]
            return [codes == at for at in range(len(self.levels))]
        if factor.argument is None:
            remedy = "The fit took it for a number. Correct those cells."
            return [table.numbers(factor.label, remedy=remedy)]
        if factor.kind in (*BASES, "cut"):
            self._warn_beyond_knots(self._evaluated(factor.argument, table), table)
        values = [self._evaluated(rounded(formula), table) for formula in self.formulas]
        if factor.kind == "cut":
            remedy = "Widen the breaks, as with -Inf and Inf at their ends."
            problem = f"A value lies outside the breaks of {factor.label}"
            table.refuse(np.sum(values, axis=0) == 0, problem, remedy, *factor.columns)
        return values

    def data(self, formula: sp.Expr, table: Table) -> dict[str, Array]:
        """The values of the symbols in one of its formulas."""
        names = {symbol.name for symbol in formula.free_symbols}
        data = {name: table.numbers(name) for name in self.factor.columns if name in names}
        for column, levels in self.known.items():
            codes = table.levels(column, levels)[0]
            marks = ((level_symbol(column, level).name, at) for at, level in enumerate(levels))
            data |= {name: (codes == at).astype(float) for name, at in marks if name in names}
        return data

    def _evaluated(self, formula: sp.Expr, table: Table) -> Array:
        found = compile_kernel(formula)(self.data(formula, table)).value
        values, factor = np.broadcast_to(np.asarray(found, float), len(table)), self.factor
        remedy = "Change the formula or the values."
        table.refuse(~np.isfinite(values), f"{factor.label} is not finite", remedy, *factor.columns)
        return values

    def _warn_beyond_knots(self, x: Array, table: Table) -> None:
        if self.factor.kind != "bs":
            return
        low, *_, high = self.constants["knots"]
        if (beyond := (x < low) | (x > high)).any():
            message = Note(
                "beyond_knots",
                "{label} is taken beyond its boundary knots {low:.6g} and {high:.6g} in "
                "{rows}. Its outer polynomials go on there, and can be far off; ns() goes "
                "on in a straight line.",
                label=self.factor.label,
                low=low,
                high=high,
                rows=table.where(beyond, *self.factor.columns),
            )
            warnings.warn(message, SymidmWarning, stacklevel=2)


def _repeated(x: Array, weight: Array | None) -> Array:
    """Each value as often as its weight says, or in that proportion if that would be too many."""
    if weight is None or not (total := weight.sum()):
        return x
    order, whole = np.argsort(x), total <= _MOST_REPEATS and (weight == weight.round()).all()
    count = int(total) if whole else _MOST_REPEATS
    places = np.searchsorted(weight[order].cumsum(), (np.arange(count) + 0.5) * total / count)
    sample = x[order[places]]
    sample[[0, -1]] = x[weight > 0].min(), x[weight > 0].max()
    return sample


def _bands(factor: Factor) -> dict[str, sp.Expr]:
    x, options = factor.argument, factor.options
    breaks, right = sorted(listed_numbers(factor, "breaks")), bool(options["right"])
    if not 3 <= len(set(breaks)) == len(breaks) <= MAX_LEVELS:
        raise factor.refusal("give three or more distinct breaks, as in c(0, 50, 70, Inf)")
    # Whether a value on a break belongs to the band below it.
    below = [right] * len(breaks)
    if options["include.lowest"]:
        below[0 if right else -1] = not right

    def past(edge: float, belongs_below: bool) -> sp.Expr:
        if math.isinf(edge):
            return sp.Integer(edge < 0)
        exact = exact_number(edge, "A break")
        return exceeds(x, exact) if belongs_below else 1 - exceeds(exact, x)

    texts = [f"{edge:.15g}".replace("inf", "Inf") for edge in breaks]
    names: Any = [
        f"{'[('[below[at]]}{texts[at]},{texts[at + 1]}{')]'[below[at + 1]]}"
        for at in range(len(breaks) - 1)
    ]
    if (labels := options["labels"]) is not None:
        names = [*map(cells.label, labels)] if isinstance(labels, tuple) else []
        if not len(set(names)) == len(names) == len(breaks) - 1:
            raise factor.refusal(f"give {len(breaks) - 1} distinct labels, one for each band")
    steps = (a - b for a, b in pairwise(map(past, breaks, below)))
    return dict(zip(names, steps, strict=True))
