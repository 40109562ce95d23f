"""Ids and codes are text. This tells them from numbers, which may have the same digits."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.covariates.coding import MAX_LEVELS
from symidm.numeric.tables import cells
from symidm.reading.header import is_ours
from symidm.reading.records import Places, Records
from symidm.symbolic.expressions.stable import Array

_ID = re.compile(r"(?i:(^|[\W_])(id|pid|patid|ptid|u?subjid)($|[\W_]))|[a-z]I[dD]$")
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,14})([.,]0)?", re.ASCII)  # which a float holds exactly


@dataclass(frozen=True)
class Codes:
    """What is known of a table's columns before it is read."""

    text: Collection[str] = ()
    """They stay text, whatever they hold."""
    ids: Collection[str] = ()
    """They hold ids or levels, as do the columns whose names say so."""

    def for_recoding(self, recode: Mapping[str, Any] | None) -> "Codes":
        """An old value such as 01 or 250.10 can be found only among text."""
        spelt = [
            name
            for name, old in (recode or {}).items()
            if isinstance(old, Mapping) and any(cells.is_spelt(cells.label(each)) for each in old)
        ]
        return replace(self, ids=[*self.ids, *spelt])

    def is_text(self, name: object) -> bool:
        return bool(self.text) and cells.plain_name(name) in map(cells.plain_name, self.text)

    def is_id(self, name: object) -> bool:
        named = cells.plain_name(name) in map(cells.plain_name, self.ids)
        return named or bool(_ID.search(str(name)))

    def kept(self, name: object, found: list[Any], values: Array) -> list[Any] | None:
        """A column's distinct cells as text, unless their `values` can take their place."""
        known = ~np.isnan(values)
        pairs = zip(found, known, strict=True)
        if self.is_id(name):
            typed = (cells.trimmed(cell) for cell in compress(found, known) if type(cell) is str)
            if not all(map(_WHOLE.fullmatch, typed)):
                return [cells.label(cell) if filled else None for cell, filled in pairs]
        # Any other column holds codes if some would merge: 250.1 and 250.10, or 07 and 7.
        if is_ours(name) or (count := len(pd.unique(values[known]))) == known.sum():
            return None
        if count > MAX_LEVELS and (values[known] % 1).any():  # measurements, typed unevenly
            return None
        form = re.compile(r"\d*\.?\d*|\d+[eE]\d+" if count <= MAX_LEVELS else r"\d+", re.ASCII)
        texts = [cells.label(cell).replace(",", ".") if filled else None for cell, filled in pairs]
        digits = all(
            text is None or (form.fullmatch(text) and float(text) == value)
            for text, value in zip(texts, values, strict=True)
        )
        return texts if digits and len({*texts} - {None}) > count else None

    def doubtful(
        self, frame: pd.DataFrame, names: list[str], records: Records, rows: Places
    ) -> Iterator[int]:
        """The columns of delimited text for which `kept` needs the cells as they were typed.

        It is much quicker to parse all others as numbers.
        """
        kinds = [dtype.kind for dtype in frame.dtypes.tolist()]
        named = {at for at, name in enumerate(names) if self.is_text(name)}
        yield from named
        places = [
            at
            for at, (kind, name) in enumerate(zip(kinds, names, strict=True))
            if kind in "iufO" and at not in named and (self.is_id(name) or not is_ours(name))
        ]
        # In a long file pandas may take the first rows for numbers, and later ones for text.
        yield from (at for at in places if _is_mixed(frame.iloc[:, at]))
        places = [at for at in places if kinds[at] != "O"]
        glance = frame.iloc[: max(2 * MAX_LEVELS, len(frame) // 50)].iloc[:, places]
        first = np.sort(glance.to_numpy(float), axis=0)
        few = (first[1:] > first[:-1]).sum(axis=0) < MAX_LEVELS
        whole = ~(first > np.floor(first)).any(axis=0)
        for at, is_few, is_whole in zip(places, few, whole, strict=True):
            is_id, is_float = self.is_id(names[at]), kinds[at] == "f"
            if not (is_id or is_few or is_whole):
                continue
            values = frame.iloc[:, at].to_numpy()
            if (
                (is_id and (is_float or records.has_leading_zero(at, rows)))
                or (is_float and is_few and records.has_exponent(at, rows))
                or (is_float and is_whole and (values >= 2**53).any())
                or (
                    (is_few or records.has_leading_zero(at, rows))
                    and _differ_in_length(values, records.lengths(at, rows))
                )
            ):
                yield at


def _is_mixed(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")


def _differ_in_length(values: Array, lengths: Places) -> bool:
    """Whether some equal numbers do."""
    if not lengths.size or lengths.min() == lengths.max():
        return False
    codes, levels = pd.factorize(values)
    usual = np.zeros(len(levels) + 1, np.intp)
    usual[codes] = lengths
    return bool(((usual[codes] != lengths) & (codes >= 0)).any())
