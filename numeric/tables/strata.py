"""Tables that hold several groups, such as both sexes, and the picking of one."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import loading
from symidm.numeric.tables.bands import band_columns
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Note, Words, option

_MOST_STRATA = 200
_MEASURED = (
    *("new_cases", "deaths_well", "years_well", "deaths_ill", "years_ill"),
    *("n", "cases", "prevalence", "lower", "upper", "se", "population", "weight", "rate"),
)


def refuse_doubled(table: Table, problem: str, *keys: Any) -> None:
    """Rows may not repeat their `keys`. If another column tells them apart, the message says so."""
    places = pd.DataFrame(dict(enumerate(keys)))
    if not (doubled := places.duplicated(keep=False).to_numpy()).any():
        return
    remedy: Words = "Keep one row for each, or add them up."
    ours = {*_MEASURED, *map(cells.plain_name, table.columns.values())}
    splitting = {}
    for at, name in enumerate(table.frame.columns):
        codes = pd.factorize(table.frame.iloc[:, at].astype(str))[0]
        few = codes.max() < _MOST_STRATA and cells.plain_name(name) not in ours
        if few and not places.assign(group=codes).duplicated().any():
            splitting[name] = codes.max() + 1
    if splitting and splitting[name := min(splitting, key=splitting.__getitem__)] <= len(table) / 2:
        pick = (
            "pick one with " + loading("sex") + ", or " if cells.plain_name(name) == "sex" else ""
        )
        remedy = (
            f"They differ in {name!r}: " + pick + "run each with " + option("strata", name) + "."
        )
    table.refuse(doubled, problem, remedy, *band_columns(table), "year")


def sex_columns(frame: pd.DataFrame) -> dict[Any, str]:
    """Some tables have a column for each sex in the place of rows. By header, its sex."""
    sexes = zip(frame.columns, cells.sexes_of_columns(frame.columns), strict=True)
    return {name: sex for name, sex in sexes if sex}


def with_column_of(frame: pd.DataFrame, sex: str) -> pd.DataFrame:
    """Without the columns of the other sexes. A word such as Men is known only beside them."""
    sexes = sex_columns(frame)
    if sex not in sexes.values():
        raise InputError(f"There is no column for {sex!r}, only {[*sexes]}.")
    kept = frame.drop(columns=[name for name in sexes if sexes[name] != sex])
    return kept.rename(columns={name: sex for name in sexes if cells.plain_name(name) != sex})


def column_or_total(table: Table, name: str) -> str:
    """The Human Mortality Database has a column for each sex in the place of ours."""
    sexes = [sex for sex in cells.SEXES if table.has(sex)]
    if table.has(name) or not sexes:
        return name
    if "total" not in sexes and len(sexes) > 1:
        raise InputError(
            Note(
                "no_total",
                "There is no total.",
                "Pick a sex: {option}.",
                option=loading("sex", "male"),
            )
        )
    return sexes[-1]


def _labels(frame: pd.DataFrame, column: str) -> pd.Series:
    codes, labels = Table(frame).levels(column)
    if cells.plain_name(column) == "sex":
        labels = tuple(cells.sex_of(label) or label for label in labels)
    return pd.Series(labels).take(codes)


def is_split(frame: object, column: str) -> bool:
    return isinstance(frame, pd.DataFrame) and (
        Table(frame).has(column)
        or (cells.plain_name(column) == "sex" and len(sex_columns(frame)) > 1)
    )


def strata_of(frames: Iterable[object], column: str) -> list[str]:
    """The labels in the first of `frames` that is split. A total of both sexes is no stratum."""
    for frame in frames:
        if isinstance(frame, pd.DataFrame) and is_split(frame, column):
            found = (
                set(_labels(frame, column))
                if Table(frame).has(column)
                else set(sex_columns(frame).values())
            )
            if len(found) > _MOST_STRATA:
                raise InputError(f"{column!r} has {len(found):,} values: too many for strata.")
            return sorted({label for label in found if label.casefold() != "total"} or found)
    raise InputError(f"No table has a column {column!r} to take the strata from.")


def pick(frame: Any, column: str, label: str) -> Any:
    """One stratum's rows. A table that is not split serves every stratum."""
    if not is_split(frame, column):
        return frame
    if not (table := Table(frame)).has(column):
        return with_column_of(frame, label)
    labels = _labels(frame, column)
    if not (chosen := (labels == label).to_numpy()).any():
        present = ", ".join(sorted(set(labels)))
        raise InputError(f"A table has no rows with {column} {label!r}, only {present}.")
    return frame[chosen].drop(columns=table.column(column).name)
