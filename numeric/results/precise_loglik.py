"""A cohort's log-likelihood at any precision: the sum of a named formula over its people."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.fitting.regression import Regression
from symidm.numeric.tables.design import Design
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.statement import Statement
from symidm.symbolic.formulas.terms import Baseline
from symidm.symbolic.precise.arrays import Evaluator, Numbers, numbers

_PEOPLE_AT_ONCE = 500


def log_speed(
    regression: Regression,
    design: Design,
    table: Table | None,
    effects: list[sp.Expr],
    evaluator: Evaluator,
) -> Numbers:
    """What covariates add, from the user's own columns: the design matrix is rounded."""
    if table is None or not effects:
        return numbers(0)
    formulas, columns = design.formulas(table)
    centre = (
        numbers(0) if regression.formulas.family.sped_up else numbers(regression.centre.tolist())
    )
    rows = evaluator(formulas, {name: column.tolist() for name, column in columns.items()})
    centred = (row - mean for row, mean in zip(rows, np.resize(centre, len(rows)), strict=True))
    total = sum(row * effect for row, effect in zip(centred, numbers(effects), strict=True))
    return numbers(total) * int(regression.sign)


def with_speed(baseline: Baseline, regression: Regression, prefix: str = "") -> Baseline:
    return baseline.accelerated(prefix) if regression.effects else baseline


def summed(
    statement: Statement,
    values: Mapping[str, Any],
    people: Mask,
    weight: Array | None,
    evaluator: Evaluator,
) -> Any:
    """`values` has a number or a column for each argument. NaN is an onset that never comes."""
    expression, total, rows = statement.expression, numbers(0)[0], np.flatnonzero(people)
    for block in np.array_split(rows, 1 + len(rows) // _PEOPLE_AT_ONCE) if len(rows) else ():
        known = {a.symbol.name: _at(values[a.name], block) for a in statement.arguments}
        weights = _at(np.ones(len(people)) if weight is None else weight, block)
        total += (weights * evaluator.one(expression, known)).sum()
    return total


def _at(value: Any, rows: Any) -> Numbers:
    if np.size(value) == 1:
        rows = 0 * rows[:1]
    chosen = np.atleast_1d(value)[rows]
    if chosen.dtype != object:
        chosen = np.where(np.isnan(chosen), np.inf, chosen).tolist()
    return numbers(chosen)
