"""A data frame of R as one of pandas, with each column read by its class."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.reading import r_times
from symidm.reading.coded import DAY, moments, with_labels
from symidm.reading.r_objects import NA_INTEGER, RObject, Type
from symidm.reading.r_vectors import (
    ATOMIC,
    Decoder,
    Unreadable,
    classes,
    expanded,
    floats,
    plain,
    words,
)
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.notes import Note

_Columns = Iterator[tuple[str, Any]]
_CONVERT = "Convert it in R, with as.numeric(), as.Date() or format()"


def is_frame(found: RObject) -> bool:
    return found.type in (Type.LIST, Type.ALTREP) and "data.frame" in classes(found)


def read_frame(frame: RObject, decode: Decoder, source: str) -> pd.DataFrame:
    reader = _Reader(decode, source, _row_count(frame))
    columns = [*reader.members(frame, "")]
    if twice := [name for name, n in Counter(name for name, _ in columns).items() if n > 1]:
        raise InputError(f"several columns are named {twice[0]!r}. Keep one")
    reader.warn_of_times()
    return pd.DataFrame(dict(columns))


def _row_count(frame: RObject) -> int | None:
    """Row names that only count are saved as NA and their number."""
    if "row.names" not in frame.attributes:
        return None
    names = expanded(frame.attributes["row.names"]).value
    return abs(int(names[1])) if len(names) == 2 and names[0] == NA_INTEGER else len(names) or None


class _Reader:
    def __init__(self, decode: Decoder, source: str, rows: int | None) -> None:
        self._decode, self._source, self._rows = decode, source, rows
        self._zoneless: dict[str, str] = {}
        self._units: dict[str, str] = {}

    def _warn(self, note: Note) -> None:
        warnings.warn(note, SymidmWarning, stacklevel=2)

    def warn_of_times(self) -> None:
        for zone in dict.fromkeys(self._zoneless.values()):
            names = [name for name, own in self._zoneless.items() if own == zone]
            self._warn(
                Note(
                    "time_zone",
                    "In {source}, the date-times of {names} have {zone}. They were read in UTC, "
                    "so a day may be off by one.",
                    "Name the zone in R, as in "
                    "attr(data[[{first!r}]], 'tzone') <- 'Europe/Berlin'.",
                    source=self._source,
                    names=", ".join(map(repr, names)),
                    zone=f"the unknown time zone {zone!r}" if zone else "no time zone",
                    first=names[0],
                )
            )
        if len({*self._units.values()}) > 1:
            listed = ", ".join(f"{name!r} in {unit}" for name, unit in self._units.items())
            self._warn(
                Note(
                    "time_units",
                    "In {source}, time differences were read as numbers in different units: "
                    "{listed}.",
                    "Give them one unit in R, with as.numeric(x, units = 'days').",
                    source=self._source,
                    listed=listed,
                )
            )

    def _names(self, names: RObject | None, count: int) -> list[str]:
        """Numbers stand in for those that are missing."""
        given = [*plain(names, self._decode)] if names and names.type is not Type.NULL else []
        return [
            str(given[at]) if at < len(given) and given[at] is not None else str(at + 1)
            for at in range(count)
        ]

    def members(self, frame: RObject, prefix: str) -> _Columns:
        columns = expanded(frame).value
        names = self._names(frame.attributes.get("names"), len(columns))
        for name, column in zip(names, columns, strict=True):
            try:
                yield from self._columns(prefix + name, expanded(column))
            except Unreadable as reason:
                self._warn(
                    Note(
                        "column_left_out",
                        "In {source}, the column {name!r} was left out, as {reason}.",
                        source=self._source,
                        name=prefix + name,
                        reason=str(reason),
                    )
                )

    def _columns(self, name: str, column: RObject) -> _Columns:
        """A matrix or a data frame gives several, which are named as by R's `write.csv`."""
        if is_frame(column):
            yield from self.members(column, f"{name}.")
            return
        values = self._values(name, column)
        shape = expanded(column.attributes["dim"]).value if "dim" in column.attributes else ()
        count = math.prod(map(int, shape[1:]))
        rows = self._rows = len(values) // max(count, 1) if self._rows is None else self._rows
        if len(values) != rows * count:
            raise Unreadable(f"it does not have one value for each row. {_CONVERT}")
        if count == 1:
            yield name, values
            return
        labels = column.attributes.get("dimnames") if len(shape) == 2 else None
        for at, label in enumerate(self._names(labels and labels.value[1], count)):
            yield f"{name}.{label}", values[at * rows : (at + 1) * rows]

    def _values(self, name: str, column: RObject) -> Any:
        own = classes(column)
        if "POSIXlt" in own and column.type is Type.LIST:
            return r_times.from_fields([*map(floats, column.value[:6])])
        # These keep a part of each value in their attributes, or in fields side by side.
        if {"Period", "vctrs_rcrd"} & {*own} or column.type not in (*ATOMIC, Type.LIST):
            kind = own[0] if own else column.type.name.lower()
            raise Unreadable(f"symidm does not read R's class {kind}. {_CONVERT}")
        if column.type is Type.LIST:
            return np.fromiter((self._cell(name, cell) for cell in column.value), object)
        if "factor" in own:
            return self._factor(column)
        if "integer64" in own:
            return _long_integers(column.value)
        if column.type in (Type.DOUBLE, Type.INTEGER, Type.LOGICAL):
            if "Date" in own:
                return moments(floats(column) * DAY, r_times.EPOCH)
            if "POSIXct" in own:
                return self._instants(name, column)
        if "difftime" in own and "hms" not in own:  # which is a time of day
            self._units[name] = "".join(words(column, "units"))
        values = plain(column, self._decode)
        return self._labelled(values, column) if "haven_labelled" in own else values

    def _cell(self, name: str, cell: RObject) -> Any:
        """Of a list: a single value as it is, and several as text."""
        if (cell := expanded(cell)).type is Type.NULL:
            return None
        if cell.type not in ATOMIC:
            raise Unreadable(f"it is a list of more than numbers and text. {_CONVERT}")
        values = self._values(name, cell)
        values = pd.Series(values).tolist() if cell.attributes else values.tolist()
        return values[0] if len(values) == 1 else str(values) if values else None

    def _factor(self, column: RObject) -> pd.Categorical:
        names = plain(column.attributes["levels"], self._decode).astype(object)
        places, levels = pd.factorize(names)  # NA may be a level
        codes = np.nan_to_num(floats(column)).astype(np.intp)
        return pd.Categorical.from_codes(np.append(-1, places)[codes], levels)

    def _instants(self, name: str, column: RObject) -> NDArray[Any]:
        """Without a zone, R shows the times in that of the machine, which the file lacks."""
        stated, *_ = words(column, "tzone") or [""]
        seconds = floats(column)
        zone = r_times.time_zone(stated) if stated else None
        if zone is None and np.isfinite(seconds).any():
            self._zoneless[name] = stated
        return r_times.from_instants(seconds, zone or UTC)

    def _labelled(self, codes: NDArray[Any], column: RObject) -> Any:
        """As the package haven keeps the columns of Stata and SPSS."""
        given = {
            name: plain(column.attributes[name], self._decode).tolist()
            for name in ("labels", "na_values", "na_range")
            if name in column.attributes
        }
        missing = np.isin(codes, given.get("na_values", ()))
        if codes.dtype.kind not in "if":
            codes[missing] = None
            return codes
        low, high = given.get("na_range", (np.inf, -np.inf))
        values = np.where(missing | (low <= codes) & (codes <= high), np.nan, codes)
        if "labels" not in given:
            return values
        names = column.attributes["labels"].attributes.get("names")
        texts = self._names(names, len(given["labels"]))
        return with_labels(values, dict(zip(given["labels"], texts, strict=True)))


def _long_integers(doubles: NDArray[Any]) -> Any:
    """The package bit64 keeps them in the bits of doubles. As floats, long ids would merge."""
    integers = doubles.view(doubles.dtype.str.replace("f", "i")).astype(np.int64)
    if not (missing := integers == np.iinfo(np.int64).min).any():
        return integers
    if (np.abs(integers[~missing]) <= 2**53).all():
        return np.where(missing, np.nan, integers)
    return pd.arrays.IntegerArray(integers, missing)
