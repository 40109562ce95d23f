"""A cohort's log-likelihood at any precision: the sum of a named formula over its people."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.expressions.binders import with_binders
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.statement import Statement
from symidm.symbolic.formulas.terms import Baseline
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import Number
from symidm.symbolic.precise.enclosure import scope_of
from symidm.symbolic.precise.scope import Effort
from symidm.symbolic.progress import tracked


def exact_column(values: Any) -> Any:
    """A float stands for the decimal that it prints as, and NaN for an onset that never comes."""

    def exact(value: Any) -> Number:
        if isinstance(value, float | bool) and not math.isfinite(value):
            return math.inf
        if not isinstance(value, sp.Expr | float | int):
            return value
        number = value if isinstance(value, sp.Expr) else exact_number(value + 0, "A value")
        return fmpq(number.p, number.q)

    return np.array([exact(value) for value in np.atleast_1d(values).tolist()], object)


def effect_values(
    regression: Regression,
    design: Design,
    table: Table | None,
    effects: list[sp.Expr],
    effort: Effort,
    apart: Collection[int] = (),
) -> dict[str, Any]:
    """The argument that `with_effect` adds, from the user's columns: a design matrix is rounded.

    The effects with the indices `apart` are only centred in it. Each gets an argument of its own,
    named by its index.
    """
    if not effects:
        return {}
    formulas, columns = design.formulas(table)  # type: ignore[arg-type]
    sign, prefix = int(regression.sign), regression.formulas.prefix
    centre = 0 * regression.centre if regression.formulas.moved else regression.centre
    terms = [sign * effect * formula for effect, formula in zip(effects, formulas, strict=True)]
    total = sp.Add(*(term for index, term in enumerate(terms) if index not in apart))
    total -= sign * sp.Add(*map(sp.Mul, effects, (exact_number(m, "A mean") for m in centre)))
    sums = {regression.formulas.action.effect.name: total} | {f"#{i}": terms[i] for i in apart}
    return {prefix + name: _by_row(each, columns, effort) for name, each in sums.items()}


def _by_row(formula: sp.Expr, columns: Mapping[str, Array], effort: Effort) -> Any:
    exact = {symbol: exact_column(columns[symbol.name]) for symbol in formula.free_symbols}
    rows = [dict(zip(exact, row, strict=True)) for row in zip(*exact.values(), strict=True)]
    return np.array([scope_of(row, effort).value(formula) for row in rows or [{}]], object)


def with_effect(baseline: Baseline, regression: Regression) -> Baseline:
    formulas = regression.formulas
    return (
        baseline.with_covariates(formulas.regression, formulas.prefix)
        if regression.effects
        else baseline
    )


def summed(
    statement: Statement,
    values: Mapping[str, Any],
    people: Mask,
    weight: Array | None,
    effort: Effort,
) -> Number:
    """`values` has a number or a column for each argument."""
    expression, rows = with_binders(statement.expression), np.flatnonzero(people)

    def column(given: Any) -> Any:
        return np.broadcast_to(
            exact_column(given if np.size(given) == 1 else given[rows]), len(rows)
        )

    columns = {a.symbol: column(values[a.name]) for a in statement.arguments}
    terms = []
    for at, count in enumerate(tracked(column(1 if weight is None else weight), "People")):
        scope = scope_of({symbol: each[at] for symbol, each in columns.items()}, effort)
        terms.append(balls.multiply([count, scope.value(expression)]))
    return balls.add(terms)
