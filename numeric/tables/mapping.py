"""One mapping of columns for all the tables of a call.

A name may be tied to one table by its role, as in ``life_table.age``.
"""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import RENAMED, ROLE
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError

_OF_ALL = ("age", "age_from", "age_to", "year", "year_from", "year_to", *cells.SEXES, "sex")
_RATES = ("rate", "mx", "qx", "px")
_COLUMNS = {
    "life_table": (*_OF_ALL, *_RATES),
    "standard": (*_OF_ALL, "weight", "population"),
    "population": (*_OF_ALL, "population"),
    "initial": (*_OF_ALL, "prevalence", "n", "cases", "se", "lower", "upper"),
}


def split_role(key: str, roles: Collection[str]) -> tuple[str | None, str]:
    """The role that a name is tied to, if any, and the name itself."""
    role, _, name = str(key).partition(".")
    role = role.replace("-", "_")
    return (role, name) if name and role in roles else (None, key)


def has_column(frame: object, name: str) -> bool:
    return isinstance(frame, pd.DataFrame) and cells.plain_name(name) in map(
        cells.plain_name, frame.columns
    )


def share_columns(
    columns: Mapping[str, str] | None, main: object, **sides: pd.DataFrame | None
) -> tuple[Any, ...]:
    """The mapping that is left for the `main` table, then each of the `sides` with our names.

    A side table that has a column of our name keeps it, unless the mapping can only be for it.
    """
    sides = {role: as_frame(frame) for role, frame in sides.items()}
    frames = {role: frame for role, frame in sides.items() if isinstance(frame, pd.DataFrame)}
    left: dict[str, str] = {}
    shares: dict[str, dict[str, str]] = {role: {} for role in frames}
    for key, theirs in (columns or {}).items():
        tied, ours = split_role(key, frames)
        if tied:
            shares[tied][ours] = theirs
            continue
        for_main = has_column(main, theirs)
        knowing = [role for role in frames if ours in _COLUMNS[role]]
        takers = [role for role in knowing if has_column(frames[role], theirs)]
        lacking = [role for role in takers if not has_column(frames[role], ours)]
        for role in lacking if for_main or lacking else takers:
            shares[role].setdefault(ours, theirs)
        if knowing and not (for_main or takers):
            raise InputError(f"Cannot map {ours!r}: none of the tables has a column {theirs!r}.")
        if not takers or (for_main and ours not in _RATES):
            left[ours] = theirs
    for role, frame in frames.items():
        sides[role] = renamed = with_our_names(frame, shares[role])
        renamed.attrs[ROLE] = role, [*(columns or ())]
    return (left or None, *sides.values())


def with_our_names(frame: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    table = Table(frame, columns) if columns else None
    theirs = {ours: table.column(ours).name for ours in columns} if table else {}
    replaced = {*map(cells.plain_name, theirs)}
    kept = [n not in theirs.values() and cells.plain_name(n) not in replaced for n in frame]
    renamed = frame.loc[:, kept].assign(**{ours: frame[name] for ours, name in theirs.items()})
    renamed.attrs = {RENAMED: {k: str(v) for k, v in theirs.items()}}
    return renamed
