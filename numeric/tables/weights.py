"""How many people a row stands for. A column named `weight` may as well hold kilograms."""

from collections.abc import Collection

import numpy as np

from symidm.numeric.tables.advice import for_shell
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array

# Tables of counts have rows of one or two people, and mostly small ones.
_LEAST_COUNT, _USUAL_COUNT = 2, 20


def read_weights(
    table: Table, weights: str | None, covariates: Collection[str]
) -> tuple[Array | None, tuple[str, ...]]:
    """And any warning. `weights` is a column, ``"none"``, or ``"auto"`` for one named `weight`."""
    if weights is None or weights is False or weights == "none":  # type: ignore[comparison-overlap]
        return None, ()
    if not isinstance(weights, str):
        raise InputError(f"The weights are a column's name, or 'none'; not {shown(weights)}.")
    name = "weight" if weights == "auto" else weights
    chosen = weights != "auto" or (name in table.columns and name not in covariates)
    if not chosen and (not table.has(name) or _is_among(table, name, covariates)):
        return None, ()
    if not table.has(name):
        raise InputError(f"There is no column {name!r}. Name another: --weights, or weights=.")
    theirs = str(table.column(name).name)
    way_out = "If it is not a number of people, say --weights none, or weights='none'."
    try:
        values = table.kept(name, table.nonnegative(name))
    except InputError as error:
        raise InputError(str(error) if chosen else f"{error} {way_out}") from None
    if (values != np.round(values)).any():
        return values, (
            f"{name!r} has fractions. Standard errors take a weight for a number of people, which "
            "is wrong for sampling weights or for body weight." + f" {way_out}" * (not chosen),
        )
    if chosen or _look_like_counts(values):
        return values, ()
    return values, (
        f"The column {theirs!r} is taken for numbers of people, so {len(values):,} rows count as "
        f"{values.sum():,.0f} people, but it may be body weight. {way_out} If it is, say "
        f"--weights {for_shell(theirs)}, or weights={theirs!r}.",
    )


def _is_among(table: Table, name: str, others: Collection[str]) -> bool:
    theirs = table.column(name).name
    return any(table.has(other) and table.column(other).name == theirs for other in others)


def _look_like_counts(values: Array) -> bool:
    counts = values[values > 0]
    if not counts.size:
        return True
    small = 2 * np.count_nonzero(counts <= _USUAL_COUNT) >= len(counts)
    return bool(small and (counts.min() <= _LEAST_COUNT or counts.min() == counts.max()))
