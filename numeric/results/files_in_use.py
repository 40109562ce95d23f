"""The files that one call reads and writes, so that no output takes the place of another file.

Some inputs are known only once others are read, so each is noted when it is found.
"""

import os
import stat
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from symidm.numeric.results.whole_file import followed
from symidm.symbolic.errors import InputError


@dataclass
class _InUse:
    """What messages call each file, by its identity."""

    inputs: dict[Hashable, str] = field(default_factory=dict)
    outputs: dict[Hashable, str] = field(default_factory=dict)
    outer: "_InUse | None" = None
    """Of a command that has made this call, and that knows its outputs by their flags."""


_in_use: ContextVar[_InUse | None] = ContextVar("in_use", default=None)


@contextmanager
def keeping_files_apart() -> Iterator[None]:
    """Outside it, nothing is noted."""
    token = _in_use.set(_InUse(outer=_in_use.get()))
    try:
        yield
    finally:
        _in_use.reset(token)


def _identity(path: Path) -> Hashable | None:
    """The same under each of a file's names. A pipe or a device has none, as it keeps nothing."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _would_replace(output: str, source: str) -> InputError:
    return InputError(f"{output} would replace an input, {source}. Give the output another name.")


def note_input(source: str | os.PathLike[str], role: str) -> None:
    if (in_use := _in_use.get()) is None:
        return
    try:
        identity = _identity(Path(source))
    except (OSError, ValueError):
        return  # its reader says what is wrong
    outputs = in_use.outputs | (in_use.outer.outputs if in_use.outer else {})
    if identity in outputs:
        raise _would_replace(outputs[identity], f"{role} {source}")
    if identity is not None:
        in_use.inputs.setdefault(identity, f"{role} {source}")


def note_output(target: str | os.PathLike[str], role: str) -> None:
    if (in_use := _in_use.get()) is None:
        return
    try:
        path = followed(Path(target))
        identity = _identity(path) if path.exists() else os.path.normcase(path)
    except (OSError, ValueError):
        return  # `require_writable` says what is wrong
    if identity in in_use.inputs:
        raise _would_replace(f"{role} {target}", in_use.inputs[identity])
    if identity in in_use.outputs:
        raise InputError(
            f"{in_use.outputs[identity]} and {role} {target} are one file. Give each its own name."
        )
    if identity is not None:
        in_use.outputs[identity] = f"{role} {target}"
