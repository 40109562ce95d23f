"""Step 1: the people of a fit, from a user's table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from symidm.numeric.fitting.blocks import reuse_freed_memory
from symidm.numeric.tables.cohort import COLUMNS, Cohort, read_cohort
from symidm.numeric.tables.design import columns_used, factors_used
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.errors import InputError


@dataclass(frozen=True)
class People:
    table: Table
    cohort: Cohort
    covariates: tuple[str, ...]
    """The columns that the formulas use."""
    notes: tuple[str, ...]
    """On rows that were left out, and on side tables."""
    _read: Callable[[Table], Cohort]

    def noting(self, *notes: str) -> "People":
        return replace(self, notes=(*self.notes, *notes))

    def without(self, mask: Mask) -> "People":
        table = self.table.without(mask)
        return replace(self, table=table, cohort=self._read(table))


def read_people(
    data: pd.DataFrame,
    formulas: Sequence[str | None],
    columns: Mapping[str, str] | None,
    drop_missing: bool,
    *,
    weights: str | None = "auto",
    strata: str | None = None,
    optional: Sequence[str] = (),
    later_onsets: Sequence[str] = (),
    needs_onset: bool = True,
) -> People:
    """`optional` are further columns that the method knows by name."""
    reuse_freed_memory()
    covariates = tuple(dict.fromkeys(name for each in formulas for name in columns_used(each)))
    needed = [*covariates] if strata is None else [*covariates, strata]
    ours = *COLUMNS, *needed, *later_onsets, *optional
    table = Table(data, columns, ours, droppable=needed)
    table, notes = _complete_rows(table, needed) if drop_missing and needed else (table, ())
    read = partial(
        read_cohort,
        later_onsets=later_onsets,
        needs_onset=needs_onset,
        weights=weights,
        covariates=needed,
    )
    cohort = read(table)
    factors = [name for each in formulas for name in factors_used(each, table)]
    factors += [] if strata is None else [strata]
    lookalikes = (note for name in dict.fromkeys(factors) for note in table.lookalikes(name))
    return People(table, cohort, covariates, (*notes, *lookalikes), read)


def _complete_rows(table: Table, needed: Sequence[str]) -> tuple[Table, tuple[str, ...]]:
    incomplete = np.logical_or.reduce([table.missing(name) for name in needed])
    if incomplete.all():
        raise InputError(f"Every row lacks one of the covariates {', '.join(needed)}.")
    if not incomplete.any():
        return table, ()
    note = f"Dropped {incomplete.sum():,} with a missing covariate: {table.where(incomplete)}."
    return table.without(incomplete), (note,)
