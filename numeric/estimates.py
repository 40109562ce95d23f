"""The result of a method that gives a table."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from symidm.numeric.presentation import Text, format_table, strict_json
from symidm.symbolic.errors import SymidmWarning


@dataclass(frozen=True, repr=False, eq=False)
class Estimates:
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

    def summary(self) -> str:
        lines = [self.description, "", format_table(self._table.dropna(axis=1, how="all"))]
        return Text("\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)]))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        return strict_json(
            {"model": self.description, "warnings": self.warnings, "rows": self._table}
        )

    def __repr__(self) -> str:
        return str(self.summary())
