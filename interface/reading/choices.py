"""What a user says of a table's values: which are codes, what they mean, and which sex to keep."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import advice, cells
from symidm.numeric.tables.mapping import has_column
from symidm.numeric.tables.strata import sex_columns, with_column_of
from symidm.numeric.tables.table import Table
from symidm.reading.codes import Codes
from symidm.reading.tidying import mapped, typed
from symidm.symbolic.errors import InputError, shown

INDIVIDUAL = ("entry", "exit", "dead", "birth")  # columns that only a table of individuals has


def of_one_sex(frame: pd.DataFrame, sex: str, column: str = "sex") -> pd.DataFrame:
    """Its column, or its rows. A table of individuals stays as it is."""
    names = [cells.plain_name(name) for name in frame]
    if {*names} & {*INDIVIDUAL}:
        return frame
    if len(sex_columns(frame)) > 1:
        return with_column_of(frame, sex)
    column = column if cells.plain_name(column) in names else "sex"
    if cells.plain_name(column) not in names:
        return frame
    table = Table(frame, {"sex": column})
    rows = table.sexes() == cells.SEXES.index(sex)
    if not rows.any():
        raise InputError(
            f"There are no rows for {sex!r}, only {', '.join(table.levels('sex')[1])}."
        )
    # A column that was mapped must stay. Without any, the rates are for everyone.
    return frame[rows].drop(columns=table.column("sex").name if column == "sex" else [])


def require_columns(codes: Codes, frames: Collection[pd.DataFrame]) -> None:
    for name in codes.text:
        if not any(has_column(frame, name) for frame in frames):
            present = "".join(f": {advice.present(frame)}" for frame in [*frames][:1])
            raise InputError(f"Cannot keep {shown(name)} as text{present}.")


def named(value: Any, old: Collection[str | None]) -> str | None:
    """Which of a recoding's `old` values this is: by its label, its code, or as a whole number."""
    label = cells.label(value)
    code = cells.label(getattr(value, "code", value))
    whole = cells.gist(label) if label[:1].isdecimal() else label
    return next(
        (name for name in (label, code, whole, cells.with_point(label)) if name in old), None
    )


def recode_column(
    frame: pd.DataFrame, name: str, meanings: Mapping[Any, Any], decimal: str | None, codes: Codes
) -> None:
    if not isinstance(meanings, Mapping):
        raise InputError(f"To recode {name!r}, give its old and new values, as in {{2: 'yes'}}.")
    if not (table := Table(frame)).has(name):
        raise InputError(f"Cannot recode {name!r}: {advice.present(frame)}.")
    column = table.column(name)
    new: dict[str | None, Any] = {
        cells.label(old): np.nan if value is None else value for old, value in meanings.items()
    }
    if not any(named(value, new) is not None for value in table.distinct(name)[1]):
        raise InputError(f"Cannot recode {name!r}: it has none of the values {list(new)}.")
    changed = mapped(column, lambda value: new.get(named(value, new), value))
    frame[column.name] = typed(changed.fillna(new[""]) if "" in new else changed, decimal, codes)
