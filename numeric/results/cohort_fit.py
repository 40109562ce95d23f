"""What the results of all cohort fits share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from symidm.numeric.results import intervals
from symidm.numeric.results.fit import Fit
from symidm.numeric.results.presentation import format_cell, strict_json
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.design import Design
from symidm.numeric.tables.table import Table
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True, repr=False, eq=False)
class CohortFit(Fit):
    _cohort: Cohort
    _designs: tuple[Design, ...]
    _columns: Mapping[str, Any]
    """Those that the covariates use."""

    @cached_property
    def _covariates(self) -> Table | None:
        return Table(pd.DataFrame(self._columns)) if self._columns else None

    @cached_property
    def _typical(self) -> dict[str, Any]:
        if (table := self._covariates) is None:
            return {}
        return {k: v for design in self._designs for k, v in design.typical(table).items()}

    @property
    def age_range(self) -> tuple[float, float]:
        """The first and last age at which anyone was observed."""
        counted = self._cohort.counted
        return float(self._cohort.entry[counted].min()), float(self._cohort.exit[counted].max())

    @property
    def starts(self) -> int:
        """How many starts the search took; with random effects, for the model that has them."""
        return self._estimate.starts

    @property
    def rivals(self) -> pd.DataFrame:
        """The lower maxima that the search met, highest first: `loglik`, then the parameters."""
        rows = [{"loglik": each.unpenalised, **each.values()} for each in self._estimate.rivals]
        return pd.DataFrame(rows, range(1, len(rows) + 1), ["loglik", *self._names], dtype=float)

    def to_dict(
        self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald"
    ) -> dict[str, Any]:
        rivals = [
            {"loglik": e.unpenalised, "parameters": e.values()} for e in self._estimate.rivals
        ]
        more = {"starts": self.starts, "rivals": rivals}
        return super().to_dict(level, limits) | strict_json(more)

    @property
    def _size(self) -> str:
        if self._cohort.weight is None:
            return super()._size
        return f"{len(self._cohort.exit):,} rows, {self.n:,.10g} people"


def group_labels(profiles: pd.DataFrame) -> list[str]:
    return [
        ", ".join(f"{name}={format_cell(values.iloc[row])}" for name, values in profiles.items())
        or "all"
        for row in range(len(profiles))
    ]


def prediction_table(
    group: str, ages: Array, key: str | None, rows: Mapping[str, Array]
) -> pd.DataFrame:
    """For each age, one row from each of the tables `rows`, whose names go in the column `key`."""
    frames: Sequence[pd.DataFrame] = [
        pd.DataFrame(
            {"group": group, "age": ages}
            | ({key: name} if key else {})
            | dict(zip(intervals.COLUMNS, table.T, strict=True))
        )
        for name, table in rows.items()
    ]
    return pd.concat(frames).sort_index(kind="stable")
