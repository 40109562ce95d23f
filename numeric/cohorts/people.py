"""Step 1: the people of a fit, from a user's table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symidm.numeric.fitting.blocks import reuse_freed_memory
from symidm.numeric.tables.cohort import COLUMNS, Cohort, read_cohort
from symidm.numeric.tables.design import columns_used
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError


@dataclass(frozen=True)
class People:
    table: Table
    cohort: Cohort
    covariates: tuple[str, ...]
    """The columns that the formulas use."""
    notes: tuple[str, ...]
    """On rows that were left out, and on side tables."""

    def noting(self, *notes: str) -> "People":
        return replace(self, notes=(*self.notes, *notes))


def read_people(
    data: pd.DataFrame,
    formulas: Iterable[str | None],
    columns: Mapping[str, str] | None,
    drop_missing: bool,
    *,
    strata: str | None = None,
    optional: Sequence[str] = (),
    later_onsets: Sequence[str] = (),
    needs_onset: bool = True,
) -> People:
    """`optional` are further columns that the method knows by name."""
    reuse_freed_memory()
    covariates = tuple(dict.fromkeys(name for each in formulas for name in columns_used(each)))
    needed = [*covariates] if strata is None else [*covariates, strata]
    table = Table(data, columns, ours=(*COLUMNS, *needed, *optional), droppable=needed)
    table, notes = _complete_rows(table, needed) if drop_missing and needed else (table, ())
    return People(table, read_cohort(table, later_onsets, needs_onset), covariates, notes)


def _complete_rows(table: Table, needed: Sequence[str]) -> tuple[Table, tuple[str, ...]]:
    incomplete = np.logical_or.reduce([table.missing(name) for name in needed])
    if incomplete.all():
        raise InputError(f"Every row lacks one of the covariates {', '.join(needed)}.")
    if not incomplete.any():
        return table, ()
    note = f"Dropped {incomplete.sum():,} with a missing covariate: {table.where(incomplete)}."
    return table.without(incomplete), (note,)
