"""Which format a file has. Each is known by its first bytes, and goes to its own library."""

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import PurePosixPath
from zipfile import ZipFile

import pandas as pd

from symidm.reading import r, stata_sas_spss, workbook
from symidm.reading.request import Request, optional
from symidm.symbolic.errors import InputError, SymidmWarning

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_MOST_WRAPPINGS = 3
_NO_TABLES = (".pdf", ".doc", ".docx", ".html", ".md", ".json", ".xml", ".png", ".do", ".sps", ".r")
_UNREAD = {
    rb"%PDF": "a PDF. Save the table as CSV",
    rb"(?s).{200,500}SPSSPORT": "a portable file of SPSS. Save it as .sav",
    rb"\*\*COMPRESSED\*\* ": "a file of SAS's PROC CPORT. Save it as .sas7bdat or .xpt",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or XML. Save it as CSV",
}


def _parquet(content: bytes, request: Request) -> pd.DataFrame:
    optional("pyarrow", "parquet")
    frame = pd.read_parquet(BytesIO(content))
    return frame.reset_index(drop=not any(frame.index.names))


_READERS: list[tuple[bytes, str, Callable[[bytes, Request], pd.DataFrame]]] = [
    (rb"PK\x03\x04", "a workbook", workbook.read_zipped),
    (rb"\xd0\xcf\x11\xe0", "an .xls workbook", workbook.read_xls),
    (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", "a Stata file", stata_sas_spss.read_stata),
    (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file", stata_sas_spss.read_sas),
    (rb"HEADER RECORD\*{7}LIB", "a SAS file", stata_sas_spss.read_transport),
    (rb"\$FL[23]", "an SPSS file", stata_sas_spss.read_spss),
    (rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00\x00|A\r?\n[23]\r?\n\d{6}", "an R file", r.read_r),
    (rb"PAR1\x15", "a Parquet file", _parquet),
]


@contextmanager
def _blaming_the_file(fault: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:  # a damaged file can fail in any way, even by a panic of Rust
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        raise InputError(f"{fault} ({str(error)[:200]}). Save it as .xlsx or CSV") from None
    for warning in caught:
        if warning.category is SymidmWarning:
            warnings.warn(warning.message, stacklevel=6)


def unpacked(content: bytes, request: Request) -> bytes:
    """Out of any compression or archive."""
    for _ in range(_MOST_WRAPPINGS):
        expand = next((f for start, f in _COMPRESSED.items() if re.match(start, content)), None)
        if expand:
            with _blaming_the_file("it is compressed, and damaged"):
                content = expand(content)
        elif content.startswith(b"PK\x03\x04"):
            fault = "it starts like an archive or a workbook, but is damaged or locked"
            with _blaming_the_file(fault), ZipFile(BytesIO(content)) as archive:
                if workbook.is_workbook(archive):
                    break
                content = archive.read(_member(archive, request))
    return content


def _member(archive: ZipFile, request: Request) -> str:
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    visible = [name for name, path in paths.items() if not path.name.startswith(".")]
    likely = [
        name
        for name in visible
        if paths[name].suffix.lower() not in _NO_TABLES
        and not re.match(r"read.?me|licen[cs]e", paths[name].name, re.IGNORECASE)
    ]
    return request.choose("files", visible, likely, sole=True)


def read_binary(content: bytes, request: Request) -> pd.DataFrame | None:
    """None if it is in none of these formats."""
    for start, description in _UNREAD.items():
        if re.match(start, content):
            raise InputError(f"it is {description}")
    for start, description, read in _READERS:
        if re.match(start, content):
            with _blaming_the_file(f"it starts like {description}, but is damaged or not one"):
                frame = read(content, request)
            if frame.index.name is None:
                frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
            return frame
    return None
