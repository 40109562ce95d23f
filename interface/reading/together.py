"""The tables of one command, which share its options."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import ROLE
from symidm.numeric.tables.mapping import has_column, split_role
from symidm.numeric.tables.table import Table
from symidm.reading.choices import INDIVIDUAL, named, of_one_sex, recode_column, require_columns
from symidm.reading.codes import Codes
from symidm.reading.load import read_file
from symidm.symbolic.errors import InputError

_MAIN = ""


def load_together(
    main: str | None,
    sides: Mapping[str, str | None],
    columns: Mapping[str, str],
    *,
    ids: Collection[str] = (),
    text: Collection[str] = (),
    recode: Mapping[str, Mapping[str, str]] | None = None,
    sex: str | None = None,
    **settings: Any,
) -> tuple[pd.DataFrame | None, ...]:
    """The main table, then the `sides`, which are named by their role.

    `ids` are the columns that the command takes for ids or levels, under our names.
    """
    codes = Codes(
        text=[columns.get(name, name) for name in text],
        ids=[columns.get(name, name) for name in ("id", *ids)],
    )
    sources = {_MAIN: main, **sides}
    recoded: dict[str, Mapping[str, str]] = {}
    for key, meanings in (recode or {}).items():
        recoded |= dict.fromkeys([split_role(key, sources)[1], columns.get(key, key)], meanings)
    read = {
        role: read_file(path, codes.for_recoding(recoded), **settings)
        for role, path in sources.items()
        if path is not None
    }
    frames = {role: frame for role, (frame, _) in read.items()}
    require_columns(codes, frames.values())
    for role, frame in frames.items():
        frame.attrs[ROLE] = role, []  # so that advice names the table
    for key, meanings in (recode or {}).items():
        tied, name = split_role(key, frames)
        name = name if any(has_column(f, name) for f in frames.values()) else columns.get(key, name)
        others = {role: f for role, f in frames.items() if f"{role}.{name}" not in (recode or ())}
        for role in [tied] if tied else _to_recode(others or frames, name, meanings):
            recode_column(frames[role], name, meanings, read[role][1], codes)
    for role, frame in frames.items() if sex else ():
        if role != _MAIN or not any(name in columns for name in INDIVIDUAL):
            theirs = columns.get(f"{role}.sex", columns.get("sex", "sex"))
            try:
                frames[role] = of_one_sex(frame, sex or "", theirs)
            except InputError as error:
                raise error.about(str(sources[role])) from None
    return tuple(frames.get(role) for role in sources)


def _to_recode(
    frames: Mapping[str, pd.DataFrame], name: str, meanings: Mapping[str, str]
) -> list[str]:
    """The first table that has those codes, and any other that is coded like it.

    A table that has the new values already is what the first is being made to match.
    """
    if not frames:
        raise InputError(f"Cannot recode {name!r}: there is no table.")
    old, new = ({*map(cells.label, each)} for each in (meanings, meanings.values()))
    values = {
        role: Table(frame).distinct(name)[1]
        for role, frame in frames.items()
        if has_column(frame, name)
    }
    having = [role for role in values if any(named(v, old) is not None for v in values[role])]
    if not having:
        return [next(iter(values or frames))]  # which says what is wrong
    labels = {role: {*map(cells.label, values[role])} for role in having}
    first, *others = having
    return [first] + [
        role for role in others if labels[role] <= old | labels[first] and not new <= labels[role]
    ]
