"""Running a method once for each stratum, such as each sex."""

from collections.abc import Callable
from copy import copy
from typing import Any

from symidm.numeric.tables.frames import tables_of
from symidm.numeric.tables.strata import is_split, pick, strata_of
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.progress import tracked


def _frames(given: Any) -> list[Any]:
    if isinstance(given, RateModel):
        return [settings["data"] for settings in tables_of(given).values()]
    return [given]


def _part(given: Any, column: str, label: str) -> Any:
    if not isinstance(given, RateModel):
        return pick(given, column, label)
    model = copy(given)
    model._tables = {
        name: settings | {"data": pick(settings["data"], column, label)}
        for name, settings in tables_of(given).items()
    }
    return model


def in_each_stratum(column: str, run: Callable[..., Any], **inputs: Any) -> dict[str, Any]:
    """`run` on each stratum's part of the `inputs`, which are tables and models."""
    labels = strata_of((frame for each in inputs.values() for frame in _frames(each)), column)
    if inputs.get("population") is not None and not is_split(inputs["population"], column):
        raise InputError(
            f"The population needs a column {column!r}, or each stratum has all of it."
        )
    results = {}
    for label in tracked(labels, "Strata"):
        try:
            results[label] = run(**{k: _part(given, column, label) for k, given in inputs.items()})
        except (InputError, FitError) as error:
            raise error.about(f"For {column} {label}") from None
    return results
