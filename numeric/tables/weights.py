"""How many people a row stands for. A column named `weight` may as well hold kilograms."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from symidm.numeric.tables.advice import for_shell
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array

# Tables of counts have rows of one or two people, and mostly small ones.
_LEAST_COUNT, _USUAL_COUNT = 2, 20
NO_WEIGHTS = "If it is not a number of people, say --weights none, or weights='none'."


def weight_column(table: Table, weights: str | None, covariates: Collection[str]) -> str | None:
    """`weights` is a column, ``"none"``, or ``"auto"`` for one named `weight`."""
    if weights is None or weights is False or weights == "none":  # type: ignore[comparison-overlap]
        return None
    if not isinstance(weights, str):
        raise InputError(f"The weights are a column's name, or 'none'; not {shown(weights)}.")
    name = "weight" if weights == "auto" else weights
    chosen = _is_chosen(table, weights, covariates)
    if not chosen and (not table.has(name) or _is_among(table, name, covariates)):
        return None
    if not table.has(name):
        raise InputError(f"There is no column {name!r}. Name another: --weights, or weights=.")
    return name


def _is_chosen(table: Table, weights: str | None, covariates: Collection[str]) -> bool:
    return weights != "auto" or ("weight" in table.columns and "weight" not in covariates)


def read_weights(
    table: Table,
    weights: str | None,
    covariates: Collection[str],
    kind: Literal["counts", "either", "robust", "sampling"] = "counts",
) -> tuple[Array | None, tuple[str, ...]]:
    """And any warning.

    The `kind` is what the user has declared. Otherwise they are taken for counts where `either` is
    on offer, and for sampling weights where the errors are `robust`.
    """
    if (name := weight_column(table, weights, covariates)) is None:
        return None, ()
    theirs, chosen = str(table.column(name).name), _is_chosen(table, weights, covariates)
    try:
        values = table.kept(name, table.nonnegative(name))
    except InputError as error:
        raise InputError(str(error) if chosen else f"{error} {NO_WEIGHTS}") from None
    fractions = (values != np.round(values)).any()
    if kind == "robust" and not fractions and look_like_counts(values):
        return values, (
            f"Robust errors take {theirs!r} for sampling weights, so that each row is one person. "
            "If it holds numbers of people, say --weight-type counts, or weight_type='counts'.",
        )
    if kind in ("robust", "sampling"):
        doubt = f"The column {theirs!r} is taken for sampling weights, but it may be body weight."
        return values, (f"{doubt} {NO_WEIGHTS}",) * (not chosen)
    if fractions:
        sampling = " For sampling weights, add --robust, or robust=True." * (kind == "either")
        return values, (
            f"{name!r} has fractions. Standard errors take a weight for a number of people, which "
            "is wrong for sampling weights or for body weight."
            + sampling
            + f" {NO_WEIGHTS}" * (not chosen),
        )
    if chosen or look_like_counts(values):
        return values, ()
    return values, (
        f"The column {theirs!r} is taken for numbers of people, so {len(values):,} rows count as "
        f"{values.sum():,.0f} people, but it may be body weight. {NO_WEIGHTS} If it is, say "
        f"--weights {for_shell(theirs)}, or weights={theirs!r}.",
    )


def _is_among(table: Table, name: str, others: Collection[str]) -> bool:
    theirs = table.column(name).name
    return any(table.has(other) and table.column(other).name == theirs for other in others)


def look_like_counts(values: Array) -> bool:
    counts = values[values > 0]
    if not counts.size:
        return True
    small = 2 * np.count_nonzero(counts <= _USUAL_COUNT) >= len(counts)
    return bool(small and (counts.min() <= _LEAST_COUNT or counts.min() == counts.max()))
