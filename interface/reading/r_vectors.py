"""The values in R's vectors, whatever their class."""

import codecs
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.tables.advice import loading
from symidm.reading.encoding import require_encoding
from symidm.reading.r_objects import NA_INTEGER, RObject, Text, Type
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Phrase

ATOMIC = {Type.LOGICAL, Type.INTEGER, Type.DOUBLE, Type.COMPLEX, Type.CHARACTER, Type.RAW}


class Unreadable(Exception):
    """Says what a column is, and what to do about it in R."""


def expanded(vector: RObject) -> RObject:
    """With its elements, where R saved a shorter description of them (ALTREP)."""
    if vector.type is not Type.ALTREP:
        return vector
    about, state = vector.value
    name, package = (symbol.value for _, symbol in about.value[:2])
    if name in ("compact_intseq", "compact_realseq"):
        count, first, step = state.value
        values = first + step * np.arange(count)
        if name == "compact_intseq":
            return RObject(Type.INTEGER, values.astype(np.int32), vector.attributes)
        return RObject(Type.DOUBLE, values, vector.attributes)
    if name == "deferred_string":
        numbers, penalty = (expanded(part) for _, part in state.value)
        return RObject(Type.CHARACTER, _as_character(numbers, penalty.value[0]), vector.attributes)
    if package == "base" and name.startswith("wrap_"):
        inner = expanded(state.value[0] if state.type is Type.LIST else state.value[0][1])
    elif package == "arrow" and state.type in ATOMIC:
        inner = state
    else:
        raise Unreadable(
            f"only the R package {package} can unpack it. Save the table with version = 2"
        )
    return RObject(inner.type, inner.value, vector.attributes)


def _as_character(numbers: RObject, penalty: int) -> list[Text]:
    """As R writes them: to 15 digits, with an exponent if that is shorter by the `penalty`."""
    if numbers.type is Type.INTEGER:
        return [None if n == NA_INTEGER else str(n) for n in numbers.value.tolist()]

    def written(number: float) -> Text:
        if not np.isfinite(number):
            return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
        number = float(f"{number:.15g}") + 0.0
        fixed = np.format_float_positional(number, trim="-")
        short = np.format_float_scientific(number, trim="-")
        return short if len(fixed) > len(short) + penalty else fixed

    return [*map(written, numbers.value.tolist())]


def floats(vector: RObject) -> NDArray[np.float64]:
    """R's NA is a signalling NaN, of which NumPy would warn at every use."""
    vector = expanded(vector)
    missing = np.isnan(vector.value) if vector.type is Type.DOUBLE else vector.value == NA_INTEGER
    return np.where(missing, np.nan, vector.value)


def words(owner: RObject, attribute: str) -> list[str]:
    """An attribute that is text. Bytes that are not UTF-8 are shown by their numbers."""
    found = owner.attributes.get(attribute)
    if found is None or (found := expanded(found)).type is not Type.CHARACTER:
        return []
    return [*map(legible, found.value)]


def legible(text: Text) -> str:
    return text.decode(errors="backslashreplace") if isinstance(text, bytes) else text or ""


def classes(owner: RObject) -> list[str]:
    return words(owner, "class") + words(owner, ".S3Class")


class Decoder:
    """For text without a mark: by the encoding that the user names, or the one the file states."""

    def __init__(self, named: str | None, stated: str | None) -> None:
        own = "utf-8"
        with suppress(LookupError, ValueError):
            own = codecs.lookup(stated or own).name
        if named:
            require_encoding(named)
        self._encodings = [named or ("utf-8" if own == "ascii" else own)]
        if stated and own == "utf-8":  # the name may be meant for another file
            self._encodings.insert(0, own)

    def __call__(self, texts: list[Text]) -> list[Any]:
        if not (raw := {text for text in set(texts) if isinstance(text, bytes)}):
            return texts
        for encoding in self._encodings:
            with suppress(UnicodeError):
                decoded: dict[Text, str] = {text: text.decode(encoding) for text in raw}
                return [decoded.get(text, text) for text in texts]
        raise InputError(
            Phrase(
                "its text is not {encoding}. Name its code page, as in {option}",
                encoding=encoding,
                option=loading("encoding", "cp1252"),
            )
        )


def plain(vector: RObject, decode: Decoder) -> NDArray[Any]:
    """Of an atomic vector. Whole numbers and logical values with an NA become floats."""
    vector = expanded(vector)
    if vector.type is Type.CHARACTER:
        return np.array(decode(vector.value), object)
    if vector.type is Type.COMPLEX:
        return np.where(np.isnan(vector.value), np.nan, vector.value)
    if vector.type is Type.RAW:
        return vector.value.astype(np.int32)
    if vector.type is Type.DOUBLE or (vector.value == NA_INTEGER).any():
        return floats(vector)
    return vector.value.astype(bool if vector.type is Type.LOGICAL else np.int32)
