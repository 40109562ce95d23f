"""Results to standard output or a file."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from io import TextIOWrapper
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

import symidm
from symidm.symbolic.errors import InputError
from symidm.symbolic.progress import tracked
from symidm.writing import inert, whole_file

if TYPE_CHECKING:
    import pandas as pd

    from symidm.numeric.results.table_result import TableResult

_ROWS_A_STEP = 100_000


def escape_what_cannot_be_encoded() -> None:
    """A pipe on Windows has a code page, which lacks most characters of users' labels."""
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def _in_utf8() -> Iterator[TextIO]:
    """Standard output, for what is a file's content and must not lose a character."""
    if not isinstance(stream := sys.stdout, TextIOWrapper):
        yield stream
        return
    encoding, errors = stream.encoding, stream.errors
    stream.reconfigure(encoding="utf-8", errors=errors)
    yield stream
    stream.reconfigure(encoding=encoding, errors=errors)


def print_file(content: str) -> None:
    with _in_utf8() as stream:
        stream.write(content)


def print_json(record: Mapping[str, Any]) -> None:
    """Adds every warning that the command has shown."""
    from symidm.numeric.results.presentation import strict_json

    shown = click.get_current_context().meta["warnings"]
    record = {**record, "warnings": list(dict.fromkeys([*record.get("warnings", ()), *shown]))}
    click.echo(json.dumps(strict_json(record), indent=2, allow_nan=False))


def print_table(title: str, table: "pd.DataFrame", digits: int = 5) -> None:
    from symidm.numeric.results.presentation import format_table

    click.echo(f"\n{title}\n{format_table(table, digits)}")


def print_tables(tables: Mapping[str, "pd.DataFrame"]) -> None:
    """Each under a title made of its key in JSON."""
    for key, table in tables.items():
        print_table(key.replace("_", " ").capitalize(), table)


def write_csv(table: "pd.DataFrame", path: Path | None) -> None:
    table = inert(table)
    # On a terminal the rows show the progress, and a line of it would garble them.
    progress = False if path is None and sys.stdout.isatty() else None
    with _in_utf8() if path is None else whole_file(path) as stream:
        for start in tracked(range(0, len(table) or 1, _ROWS_A_STEP), "Writing", progress):
            rows = table.iloc[start : start + _ROWS_A_STEP]
            rows.to_csv(stream, header=not start, index=False, lineterminator="\n")


def show_estimates(
    result: "TableResult", plot: Path | None, out: Path | None, as_json: bool
) -> None:
    if plot:
        symidm.plot(result, plot)
    if out:
        write_csv(result.table, out)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(replace(result, warnings=()).summary())  # those went to stderr


@contextmanager
def naming(*sources: str | None) -> Iterator[None]:
    """Put the files' names before any message about their contents."""
    try:
        yield
    except InputError as error:
        raise error.about(", ".join(filter(None, sources))) from None
