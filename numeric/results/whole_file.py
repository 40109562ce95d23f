"""Files that are written whole or not at all."""

import errno
import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from symidm.symbolic.errors import InputError

_MOST_LINKS = 40
_OPEN_STREAM = re.compile(
    r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<descriptor>\d{1,9})"
)


def _followed(path: Path) -> Path:
    """Where its links lead. They stop at an open stream, such as /dev/stdout, and not its file."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if _OPEN_STREAM.fullmatch(str(path)) or not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _in_place(path: Path) -> BinaryIO | None:
    """An open stream, a pipe or a device must not be replaced."""
    if not (found := _OPEN_STREAM.fullmatch(str(path))):
        return path.open("wb") if path.exists() and not path.is_file() else None
    if found["process"] not in (None, str(os.getpid())):
        return path.open("ab")
    sys.stdout.flush()
    return os.fdopen(os.dup(int(found["descriptor"])), "wb")


@contextmanager
def whole_file(target: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside the target, and take its place only once everything is on disk."""
    try:
        path = _followed(Path(target))
        if (opened := _in_place(path)) is not None:
            with opened:
                yield opened
            return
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
