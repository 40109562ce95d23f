"""The result of a method that gives a table."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from symidm.numeric.results.presentation import Grid, Summarised, Text, strict_json
from symidm.symbolic.errors import SymidmWarning


@dataclass(frozen=True, repr=False, eq=False)
class TableResult(Summarised):
    description: str
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def _announced(self) -> Self:
        for message in self.warnings:
            warnings.warn(message, SymidmWarning, stacklevel=3)
        return self

    def summary(self) -> Text:
        table = Grid(self._table.dropna(axis=1, how="all"))
        return Text(self.description, "", table, *(f"Warning: {w}" for w in self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        return strict_json(
            {"model": self.description, "warnings": self.warnings, "rows": self._table}
        )
