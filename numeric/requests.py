"""What a user asks a fitted model about: ages, and groups of people."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.symbolic.errors import InputError
from symidm.symbolic.idm import CLOCKS
from symidm.symbolic.stable import Array

Profiles: TypeAlias = Mapping[str, Any] | pd.DataFrame


def _read_numbers(values: ArrayLike, name: str, least: float) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        numbers = np.array([])
    if (
        numbers.ndim != 1
        or not len(numbers)
        or not (np.isfinite(numbers) & (numbers >= least)).all()
    ):
        raise InputError(
            f"{name!r} must be finite numbers{' from 0 up' * (least == 0)}, not {values!r}."
        )
    return numbers


def read_ages(values: ArrayLike, name: str) -> Array:
    return _read_numbers(values, name, 0)


def read_years(values: ArrayLike) -> Array:
    return _read_numbers(values, "years", -np.inf)


def read_profiles(
    at: Profiles, required: Collection[str], allowed: Collection[str]
) -> pd.DataFrame:
    """One row a group. A DataFrame may have other columns; in a dict they are taken for typos."""
    if isinstance(at, Mapping):
        if unknown := [name for name in at if name not in allowed]:
            raise InputError(f"The model does not use {unknown}; it uses {list(allowed)}.")
        try:
            scalar = all(np.ndim(value) == 0 for value in at.values())
            at = pd.DataFrame(dict(at), index=[0] if scalar else None)
        except ValueError:
            raise InputError("The lists of values to predict at must have one length.") from None
    if not isinstance(at, pd.DataFrame):
        raise InputError(f"The groups to predict at are a dict or a DataFrame, not {at!r}.")
    if missing := [name for name in required if name not in at]:
        raise InputError(f"To predict, give a value for {missing} too.")
    return at[[name for name in dict.fromkeys(allowed) if name in at]]


def require_clock(clock: str) -> None:
    if clock not in CLOCKS:
        raise InputError(f"Unknown clock {clock!r}. Choose one of: {', '.join(CLOCKS)}.")
