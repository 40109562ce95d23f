"""What a cell's text stands for: a blank, a number, a yes or no, or a band."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.symbolic.expressions.stable import Array

_BLANKS = frozenset(["", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"])
_NO_NUMBER = _BLANKS | {"-", "none", ":", "..", "...", "\u2026"}  # as a label, these mean something
_YES = "true t yes y dead died death deceased wahr ja vrai oui si sí sim"
_NO = "false f no n alive censored living falsch nein nee nej faux non não"
_YES_NO = dict.fromkeys(_YES.split(), 1) | dict.fromkeys(_NO.split(), 0)
INFINITE = ("inf", "+inf", "infinity", "+infinity", "\u221e")
ERRORS = frozenset(["#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"])  # of spreadsheets
SEXES = ("female", "male", "total")
_SEX_WORDS = (
    "f,female,females,w,woman,women,weiblich,frauen,femme,femmes,mujer,mujeres",
    "m,male,males,man,men,männlich,männer,homme,hommes,hombre,hombres",
    "t,total,all,both,both sexes,persons,insgesamt,ensemble",
)
_SEX_OF = {w: sex for sex, words in zip(SEXES, _SEX_WORDS, strict=True) for w in words.split(",")}
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_OTHER_THAN_NUMBER = {
    mark: re.compile(rf"\|(?!(?:{number.pattern})?\||\Z)", re.ASCII)
    for mark, number in _NUMBER.items()
}


def plain_name(name: object) -> str:
    """A header, whatever its letter case and what stands between its words."""
    return "_".join(re.split(r"[\s._-]+", trimmed(name).casefold()))


def trimmed(value: object) -> str:
    """An accent is the same whether it is part of its letter or follows it."""
    return normalize("NFC", str(value)).replace("\ufeff", "").replace("\u200b", "").strip()


def distinct(column: pd.Series) -> tuple[NDArray[np.intp], list[Any]]:
    """Codes, and the values that they index. The last value is a blank, for the code -1."""
    try:
        codes, found = pd.factorize(column)
    except TypeError:  # cells that hold lists
        codes, found = pd.factorize(column.astype(str))
    return codes, [*found.tolist(), ""]


def is_blank(value: object) -> bool:
    """Where a number or a date belongs."""
    return isinstance(value, str) and trimmed(value).casefold() in _NO_NUMBER


def label(value: object) -> str:
    """A level's name: the same for 1 and 1.0, and empty for a blank."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if (text := trimmed(value)).casefold() in _BLANKS else text


def readings(value: object) -> dict[str, float]:
    """The number under each decimal mark that allows one. 1,234 has two that differ."""
    if isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        huge = isinstance(value, int) and value.bit_length() > 1000
        return dict.fromkeys(_NUMBER, math.inf if huge else float(value))
    if not isinstance(value, str):
        return {}
    text = _GROUPING.sub("", trimmed(value).replace("\u2212", "-"))
    return {
        mark: float(text.replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if _NUMBER[mark].fullmatch(text)
    }


def is_spelt(text: str) -> bool:
    """Whether it is a number with more to it than its value, as 01 and 250.10 are."""
    numbers = readings(text)
    return bool(numbers) and text not in map(label, numbers.values())


def with_point(text: str) -> str:
    """A code such as 250,10 as the levels of a fit have it."""
    return text.replace(",", ".") if re.fullmatch(r"\d*,\d+", text, re.ASCII) else text


def by_number(labels: Iterable[str]) -> dict[float, list[str]]:
    """The labels that are numbers, under their values. 7, 07 and 7.0 share one.

    Not those that are too long for a float to tell from their neighbours.
    """
    found: dict[float, list[str]] = {}
    for each in labels:
        numbers = readings(each)
        if abs(number := numbers.get(".", numbers.get(",", math.inf))) < 2**53:
            found.setdefault(number, []).append(each)
    return found


def marks_shown(each: Sequence[dict[str, float]]) -> set[str]:
    """The decimal marks without which some of these numbers cannot be read."""
    return {mark for found in each if len(found) == 1 for mark in found}


class Numbers(NamedTuple):
    values: Array  # NaN where there is none
    wrong: NDArray[np.bool_]
    ambiguous: NDArray[np.bool_]


def plain_numbers(values: Sequence[Any], decimal: str | None = None) -> Numbers | None:
    """As `read_numbers`, but all at once: for text that is all numbers under one mark, or blank."""
    if not all(type(value) is str for value in values):
        return None
    text = "|".join(["", *("" if value in _NO_NUMBER else value for value in values), ""])
    text = _GROUPING.sub("", text) if re.search("[ '\u2019\xa0\u202f]", text) else text
    marks = [mark for mark in _NUMBER if not _OTHER_THAN_NUMBER[mark].search(text)]
    if not marks or text.count("|") > len(values) + 1:
        return None
    mark = marks[0] if len(marks) == 1 else decimal
    pieces = text.replace("." if mark == "," else ",", "").replace(",", ".").split("|")[1:-1]
    ambiguous = np.array(["," in value for value in values] if mark is None else False, bool)
    numbers = np.array([float(piece or "nan") for piece in pieces])
    return Numbers(numbers, np.zeros(len(values), bool), np.broadcast_to(ambiguous, len(values)))


def read_numbers(values: Sequence[Any], decimal: str | None = None) -> Numbers:
    """A column's own numbers settle its decimal mark, and failing that `decimal`.

    Without either, a point is decimal, and a comma before three digits is ambiguous.
    """
    if (plain := plain_numbers(values, decimal)) is not None:
        return plain
    each = [readings(value) for value in values]
    shown = marks_shown(each)
    mark = shown.copy().pop() if len(shown) == 1 else None if shown else decimal
    ambiguous = [
        mark is None
        and isinstance(value, str)
        and len(set(found.values())) > 1
        and bool(shown or "," in value)
        for value, found in zip(values, each, strict=True)
    ]
    numbers = [found.get(mark or ".", next(iter(found.values()), math.nan)) for found in each]
    wrong = [not (found or is_blank(value)) for value, found in zip(values, each, strict=True)]
    return Numbers(np.array(numbers), np.array(wrong), np.array(ambiguous))


def as_typed(values: NDArray[Any]) -> Array:
    """Single precision, at the shortest decimals that give it: 65.1, and not 65.0999985."""
    single, wide = values.astype(np.float32, copy=False), values.astype(float)
    left = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    for digits in (6, 7, 8, 9):
        decimals = digits - 1 - np.floor(np.log10(np.abs(wide[left])))
        scale = 10.0 ** decimals.clip(0, 22)  # exact, so that the quotient is rounded once
        rounded = np.rint(wide[left] * scale) / scale
        same = rounded.astype(np.float32) == single[left]
        wide[left[same]] = rounded[same]
        if not (left := left[~same]).size:
            break
    return wide


class Labelled(str):
    """A value label of Stata, SPSS or R, which remembers the number that it stands for."""

    code: float

    @staticmethod
    def of(code: float, text: str) -> "Labelled":
        labelled = Labelled(text)
        labelled.code = code
        return labelled


def yes_or_no(values: Sequence[Any]) -> dict[Any, Any]:
    """1 or 0 for each word that we know; other values stand for themselves.

    Labels that we do not know stand for their codes, unless one of them speaks against its code.
    """
    words = {value: trimmed(value).casefold() for value in values}
    meant = {value: _YES_NO.get(word, value) for value, word in words.items()}
    labelled = [value for value in values if isinstance(value, Labelled)]
    hints = {v: _YES_NO.get(re.split(r"\W+", words[v])[0], v.code) for v in labelled}
    if all(hint == value.code and hint in (0, 1) for value, hint in hints.items()):
        meant |= hints
    return meant


def sex_of(value: object) -> str | None:
    """One of `SEXES`, for the words that we know."""
    return _SEX_OF.get(trimmed(value).casefold())


def sexes_of_columns(headers: Iterable[object]) -> list[str | None]:
    """For each header, the sex that it names. Words such as Men or F count only in pairs."""
    meant = [(sex_of(name), plain_name(name)) for name in headers]
    paired = {*SEXES[:2]} <= {sex for sex, _ in meant}
    return [sex if paired or name == sex else None for sex, name in meant]


def gist(text: str) -> str:
    """What is left of a label without its letter case and spacing, or the zeros of 01 and 1.0."""
    text = normalize("NFKC", text)
    whole = re.fullmatch(r"0*(\d+?)(\.0*)?", text)
    return whole[1] if whole else re.sub(r"[\s_]+", "", text.casefold())
