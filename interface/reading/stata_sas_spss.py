"""The files of Stata, SAS and SPSS, through pyreadstat."""

import codecs
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.tables.advice import loading
from symidm.numeric.tables.cells import as_typed
from symidm.reading.coded import DAY, moments, with_labels
from symidm.reading.encoding import encoding_of, require_encoding
from symidm.reading.request import Request
from symidm.reading.strl import Binary, without_strls
from symidm.symbolic.errors import SymidmWarning
from symidm.symbolic.notes import Note

Dates = Callable[[NDArray[Any], str], NDArray[Any]]

_EVERY_BYTE = "ISO-8859-1"
_CARD = 80  # bytes in a record of a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER |V8 ) HEADER RECORD!{7}")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]|NLDATM")
_SAS_DAYS = re.compile(
    r"(DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|QTRR?|YEAR|YYMON|WEEK[UVW]"
    r"|WEEKDAY|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?"
    r"|([BE]|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX))[\d.]*"
)
_SPSS_SECONDS = re.compile(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*")


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    from pyreadstat import ReadstatError

    rest, long_strings = without_strls(content)
    try:
        return _read("read_dta", rest, request, _stata_dates, long_strings)
    except ReadstatError:  # pandas knows the formats 102 and 103 too
        coded, named = (
            pd.read_stata(BytesIO(content), convert_categoricals=c) for c in (False, True)
        )
    for name in named.select_dtypes("category"):
        pairs = zip(coded[name].dropna(), named[name].dropna(), strict=True)
        labels = {code: label for code, label in pairs if isinstance(label, str)}
        coded[name] = with_labels(coded[name].to_numpy(), labels)
    return coded.reset_index(drop=True)


def read_sas(content: bytes, request: Request) -> pd.DataFrame:
    return _read("read_sas7bdat", content, request, _sas_dates)


def read_spss(content: bytes, request: Request) -> pd.DataFrame:
    return _read("read_sav", content, request, _spss_dates)


def read_transport(content: bytes, request: Request) -> pd.DataFrame:
    """It may hold several data sets, which pyreadstat would run together."""
    if len(content) % _CARD:
        message = f"{request.source} ends within a record, so it may have been cut short."
        warnings.warn(message, SymidmWarning, stacklevel=2)
    starts = [found.start() for found in _MEMBER.finditer(content) if not found.start() % _CARD]
    if len(starts) > 1:
        width = 32 if b"LIBV8" in content[:_CARD] else 8
        names = [content[at + 2 * _CARD + 8 :][:width].decode("latin-1").strip() for at in starts]
        place = names.index(request.choose("data sets", names))
        content = content[: starts[0]] + content[starts[place] : [*starts, None][place + 1]]
    return _read("read_xport", content, request, _sas_dates)


def _stata_dates(values: NDArray[Any], form: str) -> NDArray[Any]:
    """A year, %ty, is a number as it stands."""
    unit = found[1] or "d" if (found := re.match(r"%-?(?:t([cCdwmqh])|d)", form)) else None
    if unit in ("c", "C", "d"):
        return moments(values * (DAY if unit == "d" else 0.001), "1960-01-01")
    if unit is None:
        return values
    whole = np.nan_to_num(values).astype(np.int64)
    months, days = (12 * (whole // 52), 7 * (whole % 52)) if unit == "w" else (whole, 0)
    first = np.datetime64("1960-01") + months * _MONTHS_IN.get(unit, 1)
    return np.where(np.isnan(values), np.datetime64("NaT"), first.astype("M8[D]") + days)


def _sas_dates(values: NDArray[Any], form: str) -> NDArray[Any]:
    if _SAS_SECONDS.match(form.upper()):
        return moments(values * 1.0, "1960-01-01")
    return moments(values * DAY, "1960-01-01") if _SAS_DAYS.fullmatch(form.upper()) else values


def _spss_dates(values: NDArray[Any], form: str) -> NDArray[Any]:
    return moments(values * 1.0, "1582-10-14") if _SPSS_SECONDS.fullmatch(form) else values


def _read(
    reader: str,
    content: bytes,
    request: Request,
    dates: Dates,
    long_strings: Mapping[int, list[bytes]] | None = None,
) -> pd.DataFrame:
    """Dates and text are converted here, for whole columns at once and alike in every format."""
    import pyreadstat

    read = getattr(pyreadstat, reader)
    found, about = read(
        BytesIO(content),
        encoding=_EVERY_BYTE,
        disable_datetime_conversion=True,
        output_format="dict",
    )
    kinds, labels = about.readstat_variable_types, about.variable_value_labels
    for place, values in (long_strings or {}).items():
        name = about.column_names[place]
        found[name], kinds[name] = [*map(_as_read, values)], "string"
    texts = {*found, *(text for each in labels.values() for text in each.values())}
    texts.update(*(cells for name, cells in found.items() if kinds[name] == "string"))

    def declared() -> str | None:
        return read(BytesIO(content), metadataonly=True, output_format="dict")[1].file_encoding

    decoded = _decoded(texts, request, declared)
    columns = {}
    for name in [*found]:
        cells = found.pop(name)  # so that no column is held twice for long
        if kinds[name] == "string":
            column = np.array([*map(decoded.get, cells, cells)] if decoded else cells, object)
        else:
            column = _numbers(cells, kinds[name])
            column = dates(column, about.original_variable_types.get(name) or "")
            if name in labels and column.dtype.kind != "M":
                own = {code: decoded.get(text, text) for code, text in labels[name].items()}
                column = with_labels(column, own)
        columns[decoded.get(name, name)] = column
    return pd.DataFrame(columns)


def _as_read(value: bytes) -> str | bytes:
    """One character for each byte, as other text comes. What is not text stays bytes."""
    if b"\0" not in value:
        with suppress(UnicodeError):
            if isinstance(value, Binary):
                value.decode("utf-8")
            return value.decode("latin-1")
    return bytes(value)


def _numbers(cells: list[Any], kind: str) -> NDArray[Any]:
    values = np.array(cells, float)
    if kind.startswith("int") and not np.isnan(values).any():
        return values.astype(np.int64)
    return as_typed(values) if kind == "float" else values


def _decoded(
    texts: set[Any], request: Request, declared: Callable[[], str | None]
) -> dict[str, str]:
    """What each text stands for that is not ASCII. It came as one character for each byte."""
    raw = {t: t.encode("latin-1") for t in texts if isinstance(t, str) and not t.isascii()}
    sample = b" ".join(sorted(raw.values()))
    # Hardly any other text is valid UTF-8. A field's width may cut its last character in two.
    try:
        for content in raw.values():
            codecs.utf_8_decode(content, "strict", False)
        encoding = "utf-8" if re.search(rb"[\xc2-\xf4][\x80-\xbf]", sample) or not raw else None
    except UnicodeError:
        encoding = None
    if encoding:
        return _from_utf8(raw, request)
    encoding = encoding_of(sample, request.encoding, request.source, declared)
    return {text: content.decode(encoding, "backslashreplace") for text, content in raw.items()}


def _from_utf8(raw: Mapping[str, bytes], request: Request) -> dict[str, str]:
    """The bytes of a last character that is incomplete are kept, or texts would merge."""
    decoded, is_broken = {}, False
    for text, content in raw.items():
        decoded[text], length = codecs.utf_8_decode(content, "strict", False)
        if length == len(content):
            continue
        if request.encoding and decoded[text].isascii():  # it may be in a code page, as café
            require_encoding(request.encoding)
            with suppress(UnicodeError):
                decoded[text] = content.decode(request.encoding)
                continue
        decoded[text] = content.decode("utf-8", "backslashreplace")
        is_broken = True
    if is_broken:
        warnings.warn(
            Note(
                "text_cut",
                "{source} is in UTF-8, but some of its text ends within a character, whose "
                "bytes were kept as numbers, such as \\xc3. The field may have been too narrow.",
                "If that text is in a code page, name it: {option}.",
                source=request.source,
                option=loading("encoding"),
            ),
            SymidmWarning,
            stacklevel=2,
        )
    return decoded
