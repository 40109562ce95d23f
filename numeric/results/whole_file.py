"""Files that are written whole or not at all."""

import errno
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from symidm.symbolic.errors import InputError, shown

_MOST_LINKS = 40
_OPEN_STREAM = re.compile(
    r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<descriptor>\d{1,9})"
)


def followed(path: Path) -> Path:
    """Where its links lead. They stop at an open stream, such as /dev/stdout, and not its file."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if _OPEN_STREAM.fullmatch(str(path)) or not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _is_ours(stream: re.Match[str]) -> bool:
    return stream["process"] in (None, str(os.getpid()))


def _in_place(path: Path) -> BinaryIO | None:
    """An open stream, a pipe or a device must not be replaced."""
    if not (found := _OPEN_STREAM.fullmatch(str(path))):
        return path.open("wb") if path.exists() and not path.is_file() else None
    if not _is_ours(found):
        return path.open("ab")
    sys.stdout.flush()
    return os.fdopen(os.dup(int(found["descriptor"])), "wb")


def _draft_in(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(6)}.part"


def _status(path: Path) -> os.stat_result | None:
    """Unlike `exists`, it raises for a name that is too long."""
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _try_folder(folder: Path) -> None:
    """Only a trial tells, as permissions say nothing of a network drive or a read-only disk."""
    if not folder.is_dir():
        reason = f"{folder} is not a folder" if os.path.lexists(folder) else None
        raise OSError(errno.ENOTDIR, reason or f"there is no folder {folder}")
    draft = _draft_in(folder)
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        reason = f"no file can be made in the folder {folder} ({_reason(error)})"
        raise OSError(error.errno, reason) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _try_new_folders(path: Path) -> None:
    nearest = next((each for each in path.parents if os.path.lexists(each)), path.parent)
    _try_folder(nearest)
    for name in path.relative_to(nearest).parts:
        _status(nearest / name)


def _try_file(path: Path) -> None:
    if (found := _OPEN_STREAM.fullmatch(str(path))) and _is_ours(found):
        try:
            os.write(int(found["descriptor"]), b"")
        except OSError as error:
            if error.errno == errno.EBADF:
                raise OSError(error.errno, "it is not open for writing") from None
        return
    if (status := _status(path)) is not None:
        if stat.S_ISDIR(status.st_mode):
            raise OSError(errno.EISDIR, "it is a folder. Name a file in it")
        # A rename would replace it all the same, and so would the superuser.
        if not (status.st_mode & 0o222 and os.access(path, os.W_OK)):
            raise OSError(errno.EACCES, "it is read-only")
        if found or not stat.S_ISREG(status.st_mode):
            return  # to open a pipe and close it would end its reader's input
    _try_folder(path.parent)


def _reason(error: OSError) -> str:
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {name}: {_reason(error)}.") from None


def require_writable(
    target: str | os.PathLike[str], role: str = "", *, making_folders: bool = False
) -> None:
    """Refuse now what could not be written after the work. It leaves nothing behind."""
    name = os.fspath(target) if isinstance(target, str | os.PathLike) else None
    if not (isinstance(name, str) and name) or "\0" in name:
        raise InputError(f"{role or 'An output'} needs the name of a file, not {shown(target)}.")
    with _explained(f"{role} {name}" if role else name):
        if making_folders and not Path(name).parent.is_dir():
            _try_new_folders(Path(name))
        elif name.endswith(("/", os.sep)):
            raise OSError(errno.EISDIR, "it is the name of a folder. Name a file in it")
        else:
            _try_file(followed(Path(name)))


@contextmanager
def whole_file(target: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside the target, and take its place only once everything is on disk."""
    require_writable(target)
    with _explained(os.fspath(target)):
        path = followed(Path(target))
        if (opened := _in_place(path)) is not None:
            with opened:
                yield opened
            return
        draft = _draft_in(path.parent)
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
