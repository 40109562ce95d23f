"""`load`: any table, from a file or a DataFrame, with the options that settle what is ambiguous."""

import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.dates import ORDERS
from symidm.numeric.tables.frames import as_frame
from symidm.reading.choices import of_one_sex, recode_column, require_columns
from symidm.reading.coded import with_codes_of_dead
from symidm.reading.codes import Codes
from symidm.reading.delimited import read_delimited
from symidm.reading.encoding import as_utf8
from symidm.reading.formats import read_binary, unpacked
from symidm.reading.request import Request
from symidm.reading.tidying import tidied, without_footnotes
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.notes import Note
from symidm.symbolic.progress import working

BUNDLED = ("mgus2", "colon", "current_status")


def load(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | Sequence[str] = (),
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    sex: str | None = None,
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read delimited text, a workbook, a file of Stata, SAS, SPSS, R or Parquet, or bundled data.

    The index holds each row's line in the file, so that messages about rows can name it. The
    options are needed only where a message asks for one. For a DataFrame they give a changed copy.

    Args:
        source: A path, ``"mgus2"``, ``"colon"``, ``"current_status"``, or a DataFrame.
        encoding: Of text that is not UTF-8 and has no mark, such as ``"cp1250"``.
        decimal: ``","`` or ``"."``, for numbers such as 1,234 that nothing else settles.
        date_order: ``"dmy"`` or ``"mdy"``, for dates such as 03/04/2001.
        sheet: Of a workbook, an archive, or an R or SAS file that has several tables.
        recode: For a column, what some of its values stand for, as in
            ``{"status": {1: "no", 2: "yes"}, "onset": {999: None}}``.
        sex: ``"female"``, ``"male"`` or ``"total"``: which rows or column of a population to keep.
        text: Columns of codes that must stay as they were typed, such as 250.10 or 007.
    """
    choices = (
        ("decimal", decimal, (",", ".")),
        ("date_order", date_order, ORDERS),
        ("sex", sex, cells.SEXES),
    )
    for name, value, allowed in choices:
        if value is not None and value not in allowed:
            raise InputError(f"{name} must be one of {allowed}, not {shown(value)}.")
    codes = Codes([*text] if np.iterable(text) and not isinstance(text, str) else [text])
    if isinstance(source := as_frame(source), pd.DataFrame):
        frame = tidied(source.copy(), decimal, date_order, codes.for_recoding(recode))
    elif isinstance(source, str | os.PathLike):
        frame, decimal = read_file(
            source, codes.for_recoding(recode), encoding, decimal, date_order, sheet
        )
    else:
        raise InputError(f"Expected a path or a table, not {type(source).__name__}.")
    require_columns(codes, [frame])
    for name, meanings in (recode or {}).items():
        recode_column(frame, name, meanings, decimal, codes)
    return with_codes_of_dead(of_one_sex(frame, sex) if sex else frame)


def read_file(
    source: str | os.PathLike[str],
    codes: Codes,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | Sequence[str] = (),
) -> tuple[pd.DataFrame, str | None]:
    """Also returns the decimal mark, if it is known."""
    request = Request(str(source), encoding, [sheet] if isinstance(sheet, str) else sheet)
    try:
        path = _found(source)
        with working(f"Reading {path.name}"):
            content = unpacked(path.read_bytes(), request)
            if (frame := read_binary(content, request)) is None:
                content = as_utf8(content, request.encoding, request.source)
                frame, decimal = read_delimited(content, decimal, request.source, codes)
                frame, guarded = without_footnotes(frame, request.source), b"'" in content
            else:
                guarded = content.startswith(b"PK")  # a workbook may have been saved from our CSV
            return tidied(frame, decimal, date_order, codes, guarded), decimal
    except FileNotFoundError:
        reason = f"there is no such file, and the bundled data sets are: {', '.join(BUNDLED)}"
    except IsADirectoryError:
        reason = "it is a folder"
    except OSError as error:
        reason = str(error.strerror).lower()
    except InputError as error:
        reason = error.note
    raise InputError(
        Note("unreadable_file", "Cannot read {source}: {reason}.", source=source, reason=reason)
    )


def _found(source: str | os.PathLike[str]) -> Traversable:
    if source in BUNDLED and not Path(source).is_file():
        return files("symidm") / "data" / f"{source}.csv"
    return Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's raises for ~$book.xlsx
