"""A user's table, read column by column. Every refusal names the column, the rows and a remedy."""

import difflib
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.tables import advice, cells
from symidm.numeric.tables.frames import as_frame
from symidm.symbolic.errors import InputError, SymidmWarning, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase, RowList, Words, option

Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = NDArray[np.intp]

_ROWS_SHOWN = 8
_INFINITY = np.float64(np.inf).view(np.uint64)
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class _Loan:
    """The base of an array. While it holds the column, pandas copies that before any change."""

    def __init__(self, values: Array, column: pd.Series) -> None:
        self.__array_interface__, self._held = values.__array_interface__, (values, column)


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
        if not isinstance(frame := as_frame(frame), pd.DataFrame):
            raise InputError(
                "Expected a DataFrame of pandas or Polars, or an Arrow table, not "
                f"{type(frame).__name__}."
            )
        if isinstance(frame.columns, pd.MultiIndex):
            raise InputError("The table has several rows of column names. Keep one.")
        if not len(frame):
            raise InputError("The table has no rows.")
        self.frame, self.columns, self.droppable = frame, dict(columns or {}), droppable
        self._labels = frame.columns.tolist()
        self._found: dict[str, pd.Series] = {}
        self._distinct: dict[str, tuple[NDArray[np.intp], list[Any]]] = {}
        # Rows may have been picked by their sex, whatever the kind of table.
        if ours is not None and (unknown := set(self.columns) - {*ours, "sex"}):
            turned = {v: k for k, v in self.columns.items() if k in unknown and v in ours}
            hint = (
                Phrase(" Our name comes first: {turned}.", turned=advice.mappings(frame, turned))
                if turned
                else ""
            )
            problem = f"Cannot map {sorted(unknown)}: our columns are {', '.join(ours)}."
            raise InputError(problem + hint)
        for name in self.columns:
            self.column(name)

    def __len__(self) -> int:
        return len(self.frame)

    def _positions(self, name: str) -> list[int]:
        wanted = self.columns.get(name, name)
        if exact := [i for i, label in enumerate(self._labels) if label == wanted]:
            return exact
        plain = cells.plain_name(wanted)
        alike = [i for i, label in enumerate(self._plain_labels) if label == plain]
        if alike or plain not in cells.SEXES:
            return alike
        return [i for i, sex in enumerate(cells.sexes_of_columns(self._labels)) if sex == plain]

    @cached_property
    def _plain_labels(self) -> list[str]:
        return [cells.plain_name(label) for label in self._labels]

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
                Note(
                    "no_column",
                    "There is no column {name!r}; {present}.",
                    "{guess}To use another, map it: {mapping}.",
                    name=wanted,
                    present=advice.present(self.frame),
                    guess=f"Did you mean {close[0]!r}? " if close else "",
                    mapping=advice.mapping(self.frame, name),
                )
            )
        column = self.frame[self._labels[positions[0]]]
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            values = cells.as_typed(column.to_numpy(np.float32, na_value=np.nan))
            column = pd.Series(values, column.index, name=column.name)
        return self._found.setdefault(name, column)

    def distinct(self, name: str) -> tuple[NDArray[np.intp], list[Any]]:
        """As `cells.distinct`, and only once, as hashing text is slow."""
        if name not in self._distinct:
            self._distinct[name] = cells.distinct(self.column(name))
        return self._distinct[name]

    def where(self, mask: Mask, *names: str) -> RowList:
        """The rows of `mask`, the first of them with their values in the columns `names`."""
        rows = np.flatnonzero(mask)
        if self.frame.index.dtype.kind in "iu":  # the rows may have been sorted
            rows = rows[self.frame.index[rows].argsort(kind="stable")]
        noun = "line" if self.frame.index.name == "line" else "row"
        columns = [self.column(name) for name in names if self.has(name)]
        values = [{c.name: _show(c.iloc[row]) for c in columns} for row in rows[:_ROWS_SHOWN]]
        return RowList(noun, self.frame.index[rows], values)

    def refuse(self, mask: Mask, problem: str, remedy: Words, *names: str) -> None:
        if mask.any():
            slots = {"problem": problem, "rows": self.where(mask, *names), "remedy": remedy}
            note = Note("bad_rows", "{problem} in {rows}.", "{remedy}", **slots)
            in_model = self.frame.attrs.get(advice.IN_MODEL)
            raise InputError(note.with_options(advice.in_model_file) if in_model else note)

    def refuse_optional(
        self, mask: Mask, problem: str, remedy: Words, name: str, *more: str
    ) -> None:
        """For a column that may have blanks. One value in all these rows may be a code for them."""
        if mask.any():
            codes = cells.distinct(self.column(name)[mask])[1][:-1]
            if len(codes) == 1 < mask.sum():
                remedy += " " + advice.naming_blank(self.frame, self.column(name).name, codes[0])
            self.refuse(mask, problem, remedy, name, *more)

    def numbers(
        self,
        name: str,
        *,
        blanks: bool = False,
        meaning: Callable[[Any], Any] | None = None,
        remedy: Words | None = None,
    ) -> Array:
        """Finite numbers, with NaN for blanks if those are allowed.

        `meaning` gives the number for which a word stands, and `remedy` is for other words.
        """
        values = self.floats(name, meaning, remedy)
        if blanks or not np.isfinite(values).all():
            self.refuse(np.isinf(values), f"{name!r} is infinite", "Give a finite value.", name)
            if not blanks:
                self.require(name, np.isnan(values))
        return values

    def floats(
        self, name: str, meaning: Callable[[Any], Any] | None = None, remedy: Words | None = None
    ) -> Array:
        """As `numbers`, but blanks and infinity pass."""
        dtype = (column := self.column(name)).dtype
        if dtype.kind in "mMc":
            raise InputError(f"Column {name!r} holds {dtype} values, and needs numbers.")
        if dtype.kind not in "biuf":
            return self._from_text(name, meaning, remedy)
        if isinstance(dtype, np.dtype):
            return np.asarray(column.to_numpy(), float)
        return column.to_numpy(float, na_value=np.nan)

    def _from_text(
        self, name: str, meaning: Callable[[Any], Any] | None, remedy: Words | None
    ) -> Array:
        codes, found = self.distinct(name)
        numbers, wrong, ambiguous = cells.read_numbers([*map(meaning, found)] if meaning else found)
        remedy = remedy or "Write it without a unit or a remark."
        self.refuse(wrong[codes], f"{name!r} is not a number", remedy, name)
        remedy = Phrase(
            "Its mark may be for decimals or for thousands. Name the decimal one: {option}.",
            option=advice.loading("decimal", ",", "."),
        )
        self.refuse(ambiguous[codes], f"{name!r} is ambiguous", remedy, name)
        return numbers[codes]

    def nonnegative(self, name: str, *, blanks: bool = False) -> Array:
        # As bits, negative numbers and NaN lie above infinity, so one pass clears a clean column.
        if not blanks and (values := self.floats(name)).view(np.uint64).max() < _INFINITY:
            return values
        values = self.numbers(name, blanks=blanks)
        refuse = self.refuse_optional if blanks else self.refuse
        refuse(values < 0, f"{name!r} is negative", "It must be from 0 up.", name)
        return values

    def infinite(self, name: str, *words: str) -> Mask:
        """The cells that hold infinity, as a number or as text; or one of the further `words`."""
        if (kind := self.column(name).dtype.kind) not in "OU":
            return self.floats(name) == np.inf if kind == "f" else np.zeros(len(self), bool)
        codes, found = self.distinct(name)
        words += cells.INFINITE
        return np.array([cells.trimmed(value).casefold() in words for value in found])[codes]

    def indicator(self, name: str) -> Mask:
        column = self.column(name)
        if column.dtype.kind in "biu" and isinstance(column.dtype, np.dtype):
            values = column.to_numpy()
            if np.bitwise_or.reduce(values) in (0, 1):  # one pass clears a clean column
                return values.astype(bool)
        elif column.dtype.kind in "OU":
            meant = cells.yes_or_no(self.distinct(name)[1])
            remedy = (
                advice.naming_yes(self.frame, column) if set(meant.values()) - {0, 1, ""} else ""
            )
            values = self.numbers(name, meaning=meant.get, remedy=remedy)
        else:
            values = self.numbers(name)
        yes = values == 1
        if not (known := yes | (values == 0)).all():
            remedy = advice.naming_yes(self.frame, column)
            self.refuse(~known, f"{name!r} is not 0 or 1", remedy, name)
        return yes

    def is_numeric(self, name: str) -> bool:
        """True for text that is mostly numbers too: a stray word must not make it a factor."""
        column = self.column(name)
        if column.dtype.kind in "biufmMc" or isinstance(column.dtype, pd.CategoricalDtype):
            return column.dtype.kind in "iufmMc"
        codes, found = self.distinct(name)
        counts = np.bincount(codes + 1, minlength=len(found))[1:]
        numbers = [bool(cells.readings(v)) and not isinstance(v, bool) for v in found[:-1]]
        filled = [not cells.is_blank(value) for value in found[:-1]]
        return bool(2 * counts[numbers].sum() > counts[filled].sum() or not any(filled))

    def levels(
        self, name: str, known: Collection[str] | None = None
    ) -> tuple[NDArray[np.intp], tuple[str, ...]]:
        """Codes, and the labels that they index: `known`, or else those present, in order."""
        codes, found = self.distinct(name)
        labels = [cells.label(value) for value in found]
        self.require(name, np.array([not label for label in labels])[codes])
        if errors := [at for at, label in enumerate(labels) if label in cells.ERRORS]:
            problem = f"{name!r} has a spreadsheet's error"
            self.refuse(np.isin(codes, errors), problem, "Correct it there.", name)
        if known is None:
            known = dict.fromkeys(labels[at] for at in _in_order(self.column(name), found[:-1]))
        else:
            labels = self.spelt_as(name, known)
        position = {label: index for index, label in enumerate(known)}
        codes = np.array([position.get(label, -1) for label in labels], np.intp)[codes]
        remedy = f"The fitted levels are {', '.join(position)}."
        self.refuse(codes < 0, f"{name!r} has a new level", remedy, name)
        return codes, tuple(position)

    def spelt_as(self, name: str, levels: Collection[str]) -> list[str]:
        """The label of each distinct value, as the `levels` have it.

        Text is the level that is spelt like it. But a column that was read as numbers has lost the
        zeros of 01 and 250.10, and that may have been this one or the one that gave the levels.
        """
        codes, found = self.distinct(name)
        labels, by_number = [*map(cells.label, found)], cells.by_number(levels)
        has_text = any(isinstance(value, str) for value in found[:-1])
        as_text = Phrase(
            "Give such codes as text, or read them so: {option}.",
            option=advice.loading("text", str(self.column(name).name)),
        )
        doubtful = np.zeros(len(found), bool)
        for at, (value, label) in enumerate(zip(found, labels, strict=True)):
            if not by_number or (has_text and label in levels) or isinstance(value, bool):
                continue
            if "," in label and (pointed := cells.with_point(label)) in levels:
                labels[at] = pointed
                continue
            equal = [
                each for n in {*cells.readings(value).values()} for each in by_number.get(n, ())
            ]
            if equal[1:] and not isinstance(value, str):
                problem = f"{name!r} is a number that may be the level {' or '.join(equal)}"
                self.refuse(codes == at, problem, as_text, name)
            if len(equal) == 1 and not (isinstance(value, str) and cells.is_spelt(equal[0])):
                doubtful[at] = _ends_in_zero(label) != _ends_in_zero(equal[0])
                labels[at] = equal[0]
        if doubtful.any():
            note = Note(
                "level_by_number",
                "{name!r} was taken for a level that is the same number, but for zeros at its "
                "end, in {rows}. As codes they may differ.",
                "{as_text} Do that for both tables.",
                name=name,
                rows=self.where(doubtful[codes], name),
                as_text=as_text,
            )
            warnings.warn(note, SymidmWarning, stacklevel=2)
        return labels

    def sexes(self) -> NDArray[np.intp]:
        """Each row's place in `cells.SEXES`."""
        codes, labels = self.levels("sex")
        meant = [cells.sex_of(label) for label in labels]
        codes = np.array([cells.SEXES.index(sex) if sex else -1 for sex in meant], np.intp)[codes]
        if (unknown := codes < 0).any():
            remedy = advice.naming_sexes(self.frame, self.column("sex"))
            self.refuse(unknown, "'sex' is neither female nor male", remedy, "sex")
        return codes

    def lookalikes(self, name: str) -> tuple[Note, ...]:
        """A warning of levels that may be one, typed in two ways."""
        if (column := self.column(name)).dtype.kind not in "OU":
            return ()
        return advice.lookalikes(self.frame, column.name, self.distinct(name)[1])

    def identifiers(self, name: str) -> Rows:
        """Codes from 0 up for a column with very many levels, such as a person's id."""
        if self.column(name).dtype.kind in "biuf":
            self.require(name, self.missing(name))
            return pd.factorize(self.column(name))[0]
        return pd.factorize(self.levels(name)[0])[0]

    def missing(self, name: str) -> Mask:
        column = self.column(name)
        if column.dtype.kind in "biuf":
            return column.isna().to_numpy(bool)
        codes, found = self.distinct(name)
        numeric = self.is_numeric(name)
        return np.array([cells.is_blank(v) if numeric else not cells.label(v) for v in found])[
            codes
        ]

    def require(self, name: str, missing: Mask) -> None:
        remedy: Words = "Fill it in, or remove the rows."
        if name in self.droppable:
            dropping = option("drop_missing", True)
            remedy = Phrase("Fill it in, or remove the rows, as {option} does.", option=dropping)
        self.refuse(missing, f"{name!r} is missing", remedy)

    def kept(self, name: str, values: Array) -> Array:
        """The numbers read from a column, safe from what the user does to the table later."""
        if values.flags.owndata:
            return values
        column = self.column(name)
        return np.asarray(_Loan(values, column)) if _COPY_ON_WRITE else values.copy()

    def copy_of(self, names: Collection[str]) -> dict[str, Any]:
        """Some columns' values, under our names for them."""
        return {name: self.column(name).array.copy() for name in names}

    def without(self, mask: Mask) -> "Table":
        return Table(self.frame[~mask], self.columns, droppable=self.droppable)

    def with_numbers(self, name: str, values: Array, rows: Mask) -> "Table":
        """With those `values` in some `rows` of a column."""
        column, frame = self.column(name), self.frame.copy(deep=False)
        old = self.floats(name) if column.dtype.kind in "iuf" else column.to_numpy(object)
        frame.isetitem(self._positions(name)[0], np.where(rows, values, old))
        return Table(frame, self.columns, droppable=self.droppable)

    def taking(self, rows: Rows | None, sources: Mapping[str, Rows] | None = None) -> "Table":
        """Those rows, or all. The columns in `sources` get the cells of the rows given there."""
        frame = self.frame.copy(deep=False) if rows is None else self.frame.take(rows)
        for name, own in (sources or {}).items():
            frame.isetitem(self._positions(name)[0], self.column(name).array.take(own))
        return Table(frame, self.columns, droppable=self.droppable)


def _ends_in_zero(label: str) -> bool:
    return bool(re.search(r"[.,]\d*[1-9]0+$", label))


def _in_order(column: pd.Series, values: list[Any]) -> list[int]:
    """The places of its distinct values, from the first level to the last."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        keys = column.dtype.categories.get_indexer(values).tolist()
    else:
        keys = values if column.dtype.kind in "biuf" else [*map(cells.label, values)]
    return sorted(range(len(keys)), key=keys.__getitem__)


def _show(value: object) -> str:
    if pd.isna(value) is True:
        return "empty"
    if isinstance(value, float):
        return f"{value:.10g}"
    return shown(value, 40) if isinstance(value, str | int) else str(value)[:40]
