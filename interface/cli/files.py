"""Arguments that name files. Their type says whether each is read or written, and checks it."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from symidm.numeric.results.files_in_use import note_input, note_output
from symidm.writing import plot_format, require_writable

_BUNDLED = Path(__file__).parents[1] / "data"


def role_of(param: click.Parameter) -> str:
    """What messages call it: --save, or DATA."""
    return param.opts[0] if isinstance(param, click.Option) else param.human_readable_name


def _is_left_to_us(name: str) -> bool:
    """The shells of Windows expand nothing. A name that exists is meant as it stands."""
    return sys.platform == "win32" and not os.path.lexists(name)


def _with_variables(name: str) -> str:
    if not _is_left_to_us(name):
        return name
    return os.path.expandvars(os.path.expanduser(name))  # noqa: PTH111 - pathlib's may raise


def _matches(pattern: str) -> list[str]:
    from glob import glob

    name = _with_variables(pattern)
    found = glob(name, recursive=True) if _is_left_to_us(name) else []  # noqa: PTH207 - absolute
    return sorted(found) or [name]


def only_match(pattern: str) -> str:
    name, *others = _matches(pattern)
    if others:
        raise click.BadParameter(f"{pattern} matches {len(others) + 1} files. Name one.")
    return name


class Input(click.ParamType):  # type: ignore[type-arg]
    """A file that the command reads, or the name of a bundled one."""

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, role = only_match(value), role_of(param) if param else "the file"
        note_input(name, role)
        note_input(os.path.expanduser(name), role)  # noqa: PTH111 - as tables are read
        return name


class InputOrName(Input):
    """Only its reader can tell a file from the name of a family or a topic, so that notes it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return only_match(value)


class SeveralInputs(click.Argument):
    """Here a pattern may match any number of files."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        if isinstance(value, tuple | list):
            value = [name for pattern in value for name in _matches(pattern)]
        return super().type_cast_value(ctx, value)


class Output(click.ParamType):  # type: ignore[type-arg]
    """A file that the command writes. It arrives as a Path, once `Checked` has passed it."""

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return _with_variables(os.fspath(value))  # a Path would lose a final slash

    def file(self, name: str) -> str:
        return name

    def check(self, name: str, role: str) -> None:
        require_writable(name, role)


class OutputPlot(Output):
    def check(self, name: str, role: str) -> None:
        super().check(name, role)
        plot_format(name)


class OutputFolder(Output):
    """A folder for one file of a fixed name. The command makes it if it is missing."""

    name = "directory"

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name

    def file(self, name: str) -> str:
        return str(Path(name, self._file_name))

    def check(self, name: str, role: str) -> None:
        require_writable(self.file(name), role, making_folders=True)


class Checked(click.Command):
    """A command whose outputs are checked before it runs, when all its arguments are known."""

    def invoke(self, ctx: click.Context) -> Any:
        outputs = [
            (str(param.name), param.type, role_of(param))
            for param in self.params
            if isinstance(param.type, Output) and ctx.params[str(param.name)] is not None
        ]
        for path in _BUNDLED.glob("*") if outputs else ():
            note_input(path, "the bundled file")
        for key, kind, role in outputs:  # first, as this is the graver fault
            note_output(kind.file(ctx.params[key]), role)
        for key, kind, role in outputs:
            kind.check(ctx.params[key], role)
            ctx.params[key] = Path(ctx.params[key])
        return super().invoke(ctx)


INPUT, INPUT_OR_NAME = Input(), InputOrName()
OUTPUT, PLOT = Output(), OutputPlot()
