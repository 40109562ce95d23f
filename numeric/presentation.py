"""Results as plain text and as strict JSON, and reports of progress."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Progress: TypeAlias = Callable[[int, int], None]  # (steps done, steps in all)


class Text(str):
    """A string that the prompt shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def format_cell(value: object, digits: int = 6) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def format_table(table: pd.DataFrame, digits: int = 6) -> str:
    """Text to the left and numbers to the right of aligned columns."""
    columns = []
    for name, column in table.items():
        cells = [str(name), *(format_cell(value, digits) for value in column)]
        align = str.rjust if pd.api.types.is_numeric_dtype(column) else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def strict_json(value: Any) -> Any:
    """Plain Python data, with None in place of NaN and infinity."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
