"""How many people a row stands for. A column named `weight` may as well hold kilograms."""

from collections.abc import Collection, Mapping, Sized
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase, option

# Tables of counts have rows of one or two people, and mostly small ones.
_LEAST_COUNT, _USUAL_COUNT = 2, 20
_GIVEN = "weights="  # the name of their column, which messages show
Weights: TypeAlias = ArrayLike | None
NO_WEIGHTS = Phrase(
    "If it is not a number of people, say {option}.", option=option("weights", "none")
)


def with_given_weights(data: Any, weights: Any) -> tuple[Any, Any]:
    """Weights that are given as numbers become a column, and `weights` its name."""
    if isinstance(weights, str | Mapping) or not np.iterable(weights):
        return data, weights
    frame = Table(data).frame
    if isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
        if not (weights.index.is_unique and frame.index.isin(weights.index).all()):
            raise InputError(
                "The weights' index does not match the table's. If they are in the order of its "
                "rows, give weights.to_numpy()."
            )
        weights = weights.reindex(frame.index)
    values = np.asarray(weights if isinstance(weights, Sized) else [*weights])
    if values.shape != (len(frame),):
        raise InputError(
            f"The weights need one number for each of the {len(frame):,} rows, and have the shape "
            f"{values.shape}."
        )
    return frame.assign(**{_GIVEN: values}), _GIVEN


def weight_column(table: Table, weights: str | None, covariates: Collection[str]) -> str | None:
    """`weights` is a column, ``"none"``, or ``"auto"`` for one named `weight`."""
    if weights is None or weights is False or weights == "none":  # type: ignore[comparison-overlap]
        return None
    if not isinstance(weights, str):
        raise InputError(
            f"The weights are a column's name, numbers, or 'none'; not {shown(weights)}."
        )
    name = "weight" if weights == "auto" else weights
    chosen = _is_chosen(table, weights, covariates)
    if not chosen and (not table.has(name) or _is_among(table, name, covariates)):
        return None
    if not table.has(name):
        raise InputError(
            Note(
                "no_weights",
                "There is no column {name!r}.",
                "Name another: {option}.",
                name=name,
                option=option("weights"),
            )
        )
    return name


def _is_chosen(table: Table, weights: str | None, covariates: Collection[str]) -> bool:
    return weights != "auto" or ("weight" in table.columns and "weight" not in covariates)


def read_weights(
    table: Table,
    weights: str | None,
    covariates: Collection[str],
    kind: Literal["counts", "either", "robust", "sampling"] = "counts",
) -> tuple[Array | None, tuple[Note, ...]]:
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
        raise InputError(error.note if chosen else error.note.advising(NO_WEIGHTS)) from None
    fractions = (values != np.round(values)).any()
    if kind == "robust" and not fractions and look_like_counts(values):
        return values, (
            Note(
                "counts_as_sampling_weights",
                "Robust errors take {theirs!r} for sampling weights, so that each row is one "
                "person.",
                "If it holds numbers of people, say {option}.",
                theirs=theirs,
                option=option("weight_type", "counts"),
            ),
        )
    if kind in ("robust", "sampling"):
        doubt = Note(
            "maybe_body_weight",
            "The column {theirs!r} is taken for sampling weights, but it may be body weight.",
            theirs=theirs,
        )
        return values, () if chosen else (doubt.advising(NO_WEIGHTS),)
    if fractions:
        doubt = Note(
            "fractional_weights",
            "{name!r} has fractions. Standard errors take a weight for a number of people, which "
            "is wrong for sampling weights or for body weight.",
            name=name,
        )
        if kind == "either":
            doubt = doubt.advising("For sampling weights, add " + option("robust", True) + ".")
        return values, (doubt if chosen else doubt.advising(NO_WEIGHTS),)
    if chosen or look_like_counts(values):
        return values, ()
    return values, (
        Note(
            "maybe_body_weight",
            "The column {theirs!r} is taken for numbers of people, so {count:,} rows count as "
            "{people:,.0f} people, but it may be body weight.",
            "{no_weights} If it is, say {option}.",
            theirs=theirs,
            count=len(values),
            people=values.sum(),
            no_weights=NO_WEIGHTS,
            option=option("weights", theirs),
        ),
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
