"""Output files, written whole or not at all, in which text stays text."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from symidm.symbolic.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and re.match(r"[=+@\t\r]|-(?![\d.]+(e[-+]?\d+)?$|inf$)", cell)
    return f"'{cell}" if runs else cell


def inert(table: "pd.DataFrame") -> "pd.DataFrame":
    """With an apostrophe before any text that a spreadsheet would run. `load` takes it off."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"])
    return table.assign(**{name: texts[name].map(_inert) for name in texts}).rename(columns=_inert)


@contextmanager
def whole_file(target: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside the target, and take its place only once everything is on disk."""
    path = Path(target)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as stream:
                yield stream
            return
        path = path.resolve()
        draft = path.with_name(f".{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {str(error.strerror).lower()}.") from None
