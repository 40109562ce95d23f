"""What a user asks a fitted model about: ages, and groups of people."""

from collections.abc import Collection, Mapping, Sized
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.tables.cells import as_typed
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import CLOCKS

Profiles: TypeAlias = Mapping[str, Any] | pd.DataFrame | pd.Series

_TIMES = (np.timedelta64, np.datetime64, timedelta, date)
_MOST_POINTS, _MOST_CELLS, _MOST_GROUPS = 100_000, 1_000_000, 1_000_000


def _read_numbers(values: ArrayLike, name: str, least: float) -> Array:
    if isinstance(values, Sized) and np.iterable(values) and len(values) > _MOST_POINTS:
        raise InputError(f"{name!r} may have at most {_MOST_POINTS:,} values.")
    given = numbers = np.array([])
    with suppress(TypeError, ValueError, OverflowError):
        given = np.atleast_1d(np.asarray(values))
        if given.ndim == 1 and given.dtype.kind != "c":
            numbers = as_typed(given) if given.dtype == np.float32 else given.astype(float)
    # NumPy would take a timedelta for its count of nanoseconds.
    if given.dtype.kind in "mMO" and any(isinstance(value, _TIMES) for value in given.flat):
        raise InputError(
            f"{name!r} must be numbers, and not dates or timedeltas. Give them in the unit of the "
            "data: for years, divide a timedelta by pd.Timedelta(days=365.25)."
        )
    if not (
        numbers.ndim == 1 and len(numbers) and (np.isfinite(numbers) & (numbers >= least)).all()
    ):
        bound = " from 0 up" * (least == 0)
        raise InputError(f"{name!r} must be finite numbers{bound}, not {shown(values)}.")
    return numbers


def require_grid(ages: Array, years: Array) -> None:
    if len(ages) * len(years) > _MOST_CELLS:
        raise InputError(f"A grid may have at most {_MOST_CELLS:,} ages and years.")


def read_ages(values: ArrayLike, name: str) -> Array:
    return _read_numbers(values, name, 0)


def read_ages_from(start: float, ages: ArrayLike, noun: str = "ages") -> tuple[float, Array]:
    """The start of a prediction, and the ages that follow it."""
    points, (first,) = read_ages(ages, noun), read_ages([start], "start")
    if (points < first).any():
        raise InputError(f"The {noun} must not lie before the start, {first:g}.")
    return first, points


def read_years(values: ArrayLike) -> Array:
    return _read_numbers(values, "years", -np.inf)


def read_profiles(
    at: Profiles, required: Collection[str], allowed: Collection[str]
) -> pd.DataFrame:
    """One row a group. A DataFrame may have other columns; in a dict they are taken for typos."""
    at = as_frame(at)
    if isinstance(at, pd.Series):  # a row of a table, or one of its columns
        is_column = at.name in allowed and not {*at.index} & {*allowed}
        at = at.to_frame() if is_column else pd.DataFrame([at]).infer_objects()
    elif isinstance(at, Mapping):
        if unknown := [name for name in at if name not in allowed]:
            raise InputError(f"The model does not use {unknown}; it uses {list(allowed)}.")
        try:
            scalar = all(np.ndim(value) == 0 for value in at.values())
            at = pd.DataFrame(dict(at), index=[0] if scalar else None)
        except ValueError:
            raise InputError("The lists of values to predict at must have one length.") from None
    if not isinstance(at, pd.DataFrame):
        raise InputError(f"The groups to predict at are a dict or a DataFrame, not {at!r}.")
    if len(at) > _MOST_GROUPS:
        raise InputError(f"Predict for at most {_MOST_GROUPS:,} groups at once.")
    table = Table(at)
    if missing := [name for name in required if not table.has(name)]:
        raise InputError(f"To predict, give a value for {missing} too.")
    columns = {name: table.column(name) for name in allowed if table.has(name)}
    return pd.DataFrame(columns, index=at.index)


def require_clock(clock: str) -> None:
    if clock not in CLOCKS:
        raise InputError(f"Unknown clock {clock!r}. Choose one of: {', '.join(CLOCKS)}.")
