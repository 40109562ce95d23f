"""Tables from files, and the bundled data sets."""

import codecs
import csv
import os
import warnings
from importlib.resources import files
from io import BytesIO
from pathlib import Path

import pandas as pd

from symidm.symbolic.errors import InputError

BUNDLED = ("mgus2", "current_status")
_LONGEST_HEADER = 1 << 20


def load(source: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a delimited text file, or the bundled data set of that name.

    The index holds each row's line in the file, so that messages about rows can name it.
    """
    path = Path(source)
    try:
        if source in BUNDLED and not path.is_file():
            return _parse((files("symidm") / "data" / f"{source}.csv").read_bytes())
        return _parse(path if path.is_file() else path.read_bytes())  # a pipe can be read only once
    except FileNotFoundError:
        reason = f"there is no such file, and the bundled data sets are: {', '.join(BUNDLED)}"
    except OSError as error:
        reason = str(error.strerror).lower()
    except UnicodeError:
        reason = "it is not UTF-8 or UTF-16 text. Save it as CSV in UTF-8"
    except pd.errors.ParserWarning:
        reason = "its rows have more fields than its header. Look for decimal commas"
    except (pd.errors.ParserError, csv.Error, InputError) as error:
        reason = str(error).removeprefix("Error tokenizing data. C error: ").strip()
    raise InputError(f"Cannot read {source}: {reason}.")


def encoding_of(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if utf16 else "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"


def _parse(source: Path | bytes) -> pd.DataFrame:
    with source.open("rb") if isinstance(source, Path) else BytesIO(source) as stream:
        start = stream.read(_LONGEST_HEADER)
    encoding = encoding_of(start)
    first_line = (
        codecs.getincrementaldecoder(encoding)()
        .decode(start)
        .replace("\r", "\n")
        .partition("\n")[0]
    )
    if not first_line.strip():
        raise InputError("its first line is empty, and must name the columns")
    separator = max(",;\t", key=first_line.count)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # validation names those rows
        frame = pd.read_csv(
            source if isinstance(source, Path) else BytesIO(source),
            compression=None,
            sep=separator,
            encoding=encoding,
            index_col=False,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=["", "NA"],
        )
    # pandas renames a repeated header, which would hide the repeat.
    frame.columns = [name.strip() for name in next(csv.reader([first_line], delimiter=separator))]
    frame.index = pd.RangeIndex(2, len(frame) + 2, name="line")
    return _without_blank_lines(frame)


def _without_blank_lines(frame: pd.DataFrame) -> pd.DataFrame:
    """A line of spaces arrives as text in the first column, and nothing in the others."""
    if not all(column.hasnans for _, column in frame.iloc[:, 1:].items()):
        return frame
    first = frame.iloc[:, 0][frame.iloc[:, 1:].isna().all(axis="columns")]
    return frame.drop(first.index[first.astype("string").fillna("").str.strip() == ""])
