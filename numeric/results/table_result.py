"""The result of a method that gives a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import pandas as pd

from symidm.numeric.results.presentation import Grid, Text, Warned, strict_json
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Note


def stacked(column: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One below the other, with their labels in a first column."""
    if not (filled := {label: table for label, table in tables.items() if len(table)}):
        return next(iter(tables.values()))
    if any(column in table for table in filled.values()):
        raise InputError(f"The result has a column {column!r} of its own. Rename yours.")
    return pd.concat(filled, names=[column]).reset_index(0).reset_index(drop=True)


@dataclass(frozen=True, repr=False, eq=False)
class TableResult(Warned):
    description: str
    warnings: tuple[Note, ...]
    _table: pd.DataFrame
    _strata: Mapping[str, Self] = field(default_factory=dict, kw_only=True)

    @classmethod
    def _joined(cls, column: str, results: Mapping[str, Self]) -> Self:
        """One result for all strata, each of whose tables gains their `column`."""
        first = next(iter(results.values()))
        tables: dict[str, Any] = {
            name: stacked(column, {label: getattr(each, name) for label, each in results.items()})
            for name in (each.name for each in fields(cls))
            if isinstance(getattr(first, name), pd.DataFrame)
        }
        notes = (
            note
            if all(note in other.warnings for other in results.values())
            else note.about(f"For {column} {label}")
            for label, each in results.items()
            for note in each.warnings
        )
        descriptions = {each.description for each in results.values()}
        description = (
            first.description
            if len(descriptions) == 1
            else "\n".join(
                f"For {column} {label}: {each.description}" for label, each in results.items()
            )
        )
        return replace(
            first,
            description=description,
            warnings=tuple(dict.fromkeys(notes)),
            _strata=dict(results),
            **tables,
        )

    @property
    def strata(self) -> dict[str, Self]:
        """Each stratum's own result; empty without `strata`."""
        return dict(self._strata)

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def summary(self) -> Text:
        table = Grid(self._table.dropna(axis=1, how="all"))
        return Text(self.description, "", table, *(f"Warning: {w}" for w in self.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        return strict_json(
            {"model": self.description, "warnings": self.warnings, "rows": self._table}
        )
