"""Results as plain text, as HTML for notebooks and as strict JSON."""

import math
import warnings
from collections.abc import Mapping
from html import escape
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from symidm.symbolic.errors import SymidmWarning
from symidm.symbolic.notes import Note

# A notebook would typeset whatever lies between two dollar signs in a user's labels.
NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


class Grid(NamedTuple):
    table: pd.DataFrame
    digits: int = 6


class Text(str):
    """Lines and tables. The prompt shows it as it would print, and a notebook as HTML."""

    blocks: tuple[str | Grid, ...]

    def __new__(cls, *blocks: str | Grid) -> Self:
        lines = (format_table(*block) if isinstance(block, Grid) else block for block in blocks)
        text = super().__new__(cls, "\n".join(lines))
        text.blocks = blocks
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        pieces = (
            _html_table(*block) if isinstance(block, Grid) else f"<p>{escape(block)}</p>"
            for block in self.blocks
            if block != ""
        )
        return f'<div class="{NOT_MATHEMATICS}">{"".join(pieces)}</div>'


class Summarised:
    """A result that displays as its summary."""

    def summary(self) -> Text:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class Warned(Summarised):
    """A result that keeps its doubts."""

    warnings: tuple[Note, ...]

    def _announced(self) -> Self:
        """Issue `warnings` as Python warnings, at the line that asked for the result."""
        for message in self.warnings:
            warnings.warn(message, SymidmWarning, stacklevel=3)
        return self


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


def _html_table(table: pd.DataFrame, digits: int) -> str:
    cells = table.astype(object).map(lambda value: format_cell(value, digits))
    return str(cells.to_html(index=False, border=0))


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
    return value if value is None or isinstance(value, int | float) else str(value)
