"""The parts and terms of a `PartitionModel` at any precision, from the same integrands."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.integration.pieces import piece_edges
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.integrate import Key, integrate
from symidm.symbolic.compiler.kernels import Values
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.models.odds import straight_kinks
from symidm.symbolic.models.partition import GROUPS
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.models.prevalence import AGE, DURATION, YEAR
from symidm.symbolic.precise.arrays import (
    CELLS,
    Evaluator,
    Numbers,
    exact_numbers,
    numbers,
)
from symidm.symbolic.precise.digits import confirmed, hidden_digits
from symidm.symbolic.precise.enclosure import Digits
from symidm.symbolic.precise.peaks import cuts_for_peaks

_HALVINGS, _MOST_DURATION_CUTS = 12, 1

Row = tuple[float, str, str, str]  # year, measure, kind, name


@dataclass(frozen=True)
class _PreciseInputs(Inputs):
    evaluator: Evaluator = field(kw_only=True)

    def evaluate_all(self, formulas: Iterable[sp.Expr], values: Values) -> Iterable[Any]:
        """A few outer nodes at a time, as every intermediate value is kept."""
        formulas, arrays = tuple(formulas), {name: numbers(v) for name, v in values.items()}
        grid, pieces = np.broadcast(*arrays.values()), []
        for outer in np.array_split(np.arange(grid.shape[-1]), 1 + grid.size // CELLS):
            chosen = {k: v[..., outer] if v.shape[-1] > 1 else v for k, v in arrays.items()}
            shape = (*grid.shape[:-1], len(outer))
            pieces.append([np.broadcast_to(x, shape) for x in self.evaluator(formulas, chosen)])
        return np.concatenate(pieces, axis=-1)


def _rule(evaluator: Evaluator, length: Numbers, cuts: list[Any]) -> tuple[Numbers, Numbers]:
    """Tanh-sinh on each piece, since a later one may begin close to the singularity at 0."""
    if length.ndim and (length == length[0]).all() and not any(map(np.ndim, cuts)):
        length = length[:1]  # what depends on the duration alone is then computed once
    unit, points, weights = evaluator.rule(True, length.ndim), [], []
    for low, high in pairwise(piece_edges(np.array(length * 0), length, cuts)):
        points.append(unit.from_low * (high - low) + low)
        weights.append(unit.weights * (high - low))
    return np.concatenate(points), np.concatenate(weights)


def _kinks(model: PartitionModel, last_age: sp.Expr, year: sp.Expr) -> dict[str, list[sp.Expr]]:
    """By age and by year: the kinks, and cuts around any narrow peak."""
    found: dict[sp.Symbol, set[sp.Expr]] = {AGE: set(), YEAR: set()}
    for in_age, in_year, _, constant in straight_kinks(model._inputs.values()):
        if in_age != 0 and in_year != 0:
            raise InputError("Exact digits need each kink at one age, or in one year.")
        found[AGE if in_age != 0 else YEAR].add(-constant / (in_age + in_year))
    ends = {AGE: (model._bounds["first_age"], last_age), YEAR: (model._bounds["first_year"], year)}
    edges = {
        time: sorted(map(float, {low, high, *(k for k in found[time] if low < k < high)}))
        for time, (low, high) in ends.items()
    }
    # The rules take a singularity at a duration of 0, and resolve what lies close to it.
    longest = float(min(high - low for low, high in ends.values()))
    edges[DURATION] = [longest / 2**halvings for halvings in range(_HALVINGS, -1, -1)]
    for name, formula in model._inputs.items():
        for time, own in edges.items():
            others = {other: each for other, each in edges.items() if other != time}
            if time != DURATION:
                found[time].update(map(sp.Rational, cuts_for_peaks(formula, time, own, others)))
            elif len(cuts_for_peaks(formula, time, own, others)) > _MOST_DURATION_CUTS:
                raise InputError(
                    f"Digits cannot be confirmed: {name} changes too fast in duration."
                )
    return {time.name: sorted(places) for time, places in found.items()}


def _integrals(
    model: PartitionModel,
    last_age: sp.Expr,
    year: sp.Expr,
    kinks: dict[str, list[sp.Expr]],
    evaluator: Evaluator,
    wanted: Callable[[Key], bool],
) -> tuple[dict[Key, Any], Any]:
    """The parts and terms that are `wanted`, and the size of the standard population."""
    window = Window(
        *numbers([model._bounds["first_age"], last_age, model._bounds["first_year"], year])
    )
    places = {time: tuple(numbers(each)) for time, each in kinks.items()}
    inputs = _PreciseInputs(window, model._inputs, kinks=places, evaluator=evaluator)
    rule = partial(_rule, evaluator)
    cuts = [knot - window.first_age for knot in inputs.knots("age")]
    offsets, weights = rule(np.array(window.last_age - window.first_age), cuts)
    standard = evaluator.one(
        model._inputs["standard_population"], {"age": offsets + window.first_age}
    )
    return integrate(inputs, window.last_year, rule, wanted), (weights * standard).sum()


def _counts_in(row: Row, key: Key) -> bool:
    _, measure, kind, name = row
    members = GROUPS[name] if kind == "group" else [name] if kind == key[1] else [key[2]]
    own_kind = "part" if kind in ("level", "part") else "term"
    return key[:2] == (measure, own_kind) and key[2] in members


def precise_estimates(
    model: PartitionModel, last_age: Any, years: Any, rows: Sequence[Row], digits: int
) -> list[Digits]:
    """Each row's sum of parts or terms is confirmed on its own, as they may cancel."""
    top = model._bounds["last_age"] if last_age is None else exact_number(last_age, "last_age")
    exact = {float(year): year for year in exact_numbers(years)}
    kinks = {year: _kinks(model, top, year) for year in exact.values()}

    def in_year(evaluator: Evaluator, rows: Sequence[Row]) -> dict[Row, Any]:
        year = exact[rows[0][0]]
        values, size = _integrals(
            model, top, year, kinks[year], evaluator, lambda k: any(_counts_in(r, k) for r in rows)
        )
        return {r: sum(v for k, v in values.items() if _counts_in(r, k)) / size for r in rows}

    hidden = hidden_digits([*model._inputs.values(), *exact.values(), top])
    texts: list[Digits] = []
    for _, own in groupby(rows, key=lambda row: row[0]):
        texts += confirmed(in_year, list(own), digits, hidden=hidden).values()
    return texts
