"""A user's table, read column by column. Every refusal names the column, the rows and a remedy."""

import difflib
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.symbolic.errors import InputError
from symidm.symbolic.stable import Array

Mask: TypeAlias = NDArray[np.bool_]

_ROWS_SHOWN = 8
_BLANKS = ("", "na", "n/a", "nan", ".", "null")
_YES_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def _plain(name: Hashable) -> str:
    return "_".join(str(name).casefold().split())


def _stripped(column: pd.Series) -> pd.Series:
    """Text without surrounding spaces, and missing where it stands for a blank."""
    text = column.astype("string").str.strip()
    return text.mask(text.str.lower().isin(_BLANKS))


class Table:
    """`columns` maps our name for a column to the user's, where they differ.

    `droppable` names the columns whose incomplete rows the user may ask to leave out.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Mapping[str, str] | None = None,
        ours: Collection[str] | None = None,
        droppable: Collection[str] = (),
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
        if not len(frame):
            raise InputError("The table has no rows.")
        self.frame, self.columns, self.droppable = frame, dict(columns or {}), droppable
        self._found: dict[str, pd.Series] = {}
        if ours is not None and (unknown := set(self.columns) - set(ours)):
            raise InputError(f"Cannot map {sorted(unknown)}: our columns are {', '.join(ours)}.")
        for name in self.columns:
            self.column(name)

    def __len__(self) -> int:
        return len(self.frame)

    def _positions(self, name: str) -> list[int]:
        wanted, labels = self.columns.get(name, name), list(self.frame.columns)
        exact = [i for i, label in enumerate(labels) if label == wanted]
        return exact or [i for i, label in enumerate(labels) if _plain(label) == _plain(wanted)]

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def column(self, name: str) -> pd.Series:
        """Found by its exact name, or else whatever the letter case and spacing."""
        if name in self._found:
            return self._found[name]
        positions, wanted = self._positions(name), self.columns.get(name, name)
        if len(positions) > 1:
            raise InputError(f"{len(positions)} columns are named {wanted!r}. Keep one.")
        if not positions:
            labels = [str(label) for label in self.frame.columns]
            close = difflib.get_close_matches(str(wanted), labels, n=1)
            raise InputError(
                f"There is no column {wanted!r}; the columns are {', '.join(map(repr, labels))}. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"To use another, map it: --column {name}=NAME, or columns={{{name!r}: 'NAME'}}."
            )
        return self._found.setdefault(name, self.frame[self.frame.columns[positions[0]]])

    def where(self, mask: Mask, *shown: str) -> str:
        """Name the first rows of `mask`, with their values in the columns `shown`."""
        rows = np.flatnonzero(mask)
        noun = "line" if self.frame.index.name == "line" else "row"
        columns = [self.column(name) for name in shown if self.has(name)]
        items = []
        for row in rows[:_ROWS_SHOWN]:
            values = ", ".join(f"{column.name} {_show(column.iloc[row])}" for column in columns)
            items.append(f"{self.frame.index[row]}" + (f" ({values})" if values else ""))
        more = f" and {len(rows) - len(items):,} more" if len(rows) > len(items) else ""
        return f"{noun}{'s' if len(rows) > 1 else ''} {', '.join(items)}{more}"

    def refuse(self, mask: Mask, problem: str, remedy: str, *shown: str) -> None:
        if mask.any():
            raise InputError(f"{problem} in {self.where(mask, *shown)}. {remedy}")

    def numbers(self, name: str, *, blanks: bool = False, yes_no: bool = False) -> Array:
        """Finite numbers, with NaN for blanks if those are allowed."""
        column = self.column(name)
        if column.dtype.kind in "mMc":
            raise InputError(f"Column {name!r} holds {column.dtype} values, and needs numbers.")
        if column.dtype.kind not in "biuf":
            text = _stripped(column)
            column = pd.to_numeric(
                text.str.lower().replace(_YES_NO) if yes_no else text, errors="coerce"
            )
            remedy = (
                "Code it as 0 and 1." if yes_no else "Write it with a decimal point and no unit."
            )
            wrong = (column.isna() & text.notna()).to_numpy(bool)
            self.refuse(wrong, f"{name!r} is not a number", remedy, name)
        plain = isinstance(column.dtype, np.dtype)
        values = column.to_numpy(float) if plain else column.to_numpy(float, na_value=np.nan)
        if blanks or not np.isfinite(values).all():
            self.refuse(np.isinf(values), f"{name!r} is infinite", "Give a finite value.", name)
            if not blanks:
                self._require(name, np.isnan(values))
        return values

    def nonnegative(self, name: str, *, blanks: bool = False) -> Array:
        values = self.numbers(name, blanks=blanks)
        self.refuse(values < 0, f"{name!r} is negative", "It must be from 0 up.", name)
        return values

    def indicator(self, name: str) -> Mask:
        values = self.numbers(name, yes_no=True)
        remedy = "Code it as 1 for yes and 0 for no; with 1 and 2 it is not clear which is which."
        self.refuse((values != 0) & (values != 1), f"{name!r} is not 0 or 1", remedy, name)
        return values == 1

    def is_numeric(self, name: str) -> bool:
        """True for text that is mostly numbers too: a stray word must not make it a factor."""
        column = self.column(name)
        if column.dtype.kind in "biuf" or isinstance(column.dtype, pd.CategoricalDtype):
            return column.dtype.kind in "iuf"
        counts = column.value_counts()
        text = _stripped(pd.Series(counts.index)).str.replace(",", ".")
        share = counts.to_numpy()[pd.to_numeric(text, errors="coerce").notna().to_numpy(bool)].sum()
        return bool(2 * share > counts.to_numpy()[text.notna().to_numpy(bool)].sum())

    def levels(
        self, name: str, known: Iterable[str] | None = None
    ) -> tuple[NDArray[np.intp], tuple[str, ...]]:
        """Codes, and the labels that they index: `known`, or else those present, in order."""
        column = self.column(name)
        try:
            codes, found = pd.factorize(column, sort=True)
        except TypeError:
            codes, found = pd.factorize(column.astype("string"), sort=True)
        labels = [_label(value) for value in found]
        self._require(name, np.isin(codes, [-1, *(i for i, s in enumerate(labels) if not s)]))
        if known is None:
            ordered = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf"
            known = dict.fromkeys(labels if ordered else sorted(labels))
        position = {label: index for index, label in enumerate(known)}
        codes = np.array([position.get(label, -1) for label in labels], np.intp)[codes]
        remedy = f"The fitted levels are {', '.join(position)}."
        self.refuse(codes < 0, f"{name!r} has a new level", remedy, name)
        return codes, tuple(position)

    def missing(self, name: str) -> Mask:
        column = self.column(name)
        if column.dtype.kind in "biuf":
            return column.isna().to_numpy(bool)
        return (
            (_stripped(column) if self.is_numeric(name) else _labels(column)).isna().to_numpy(bool)
        )

    def _require(self, name: str, missing: Mask) -> None:
        option = ", as --drop-missing (drop_missing=True) does" if name in self.droppable else ""
        self.refuse(missing, f"{name!r} is missing", f"Fill it in, or remove the rows{option}.")

    def only(self, names: Collection[str]) -> "Table | None":
        """A copy of some columns, under our names for them; None if there are none."""
        return Table(pd.DataFrame({name: self.column(name) for name in names})) if names else None

    def without(self, mask: Mask) -> "Table":
        return Table(self.frame[~mask], self.columns)


def _label(value: object) -> str:
    """A level's name: the same for 1 and 1.0, and empty for a blank."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    return "" if text in ("NA", ".") else text


def _labels(column: pd.Series) -> pd.Series:
    return column.astype(object).map(lambda value: _label(value) or None, na_action="ignore")


def _show(value: object) -> str:
    if pd.isna(value):
        return "empty"
    return (
        f"{value:.10g}"
        if isinstance(value, float)
        else repr(value)
        if isinstance(value, str)
        else str(value)
    )
