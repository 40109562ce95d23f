"""The `symidm` command: its subcommands, its warnings and its exit status."""

import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from symidm.cli.claims import reproduce, verify
from symidm.cli.fit import fit
from symidm.cli.formulas import codegen, evaluate
from symidm.cli.output import escape_what_cannot_be_encoded
from symidm.cli.partition import partition
from symidm.cli.prevalence import expectancies, incidence, project
from symidm.cli.saved import compare, predict
from symidm.cli.sections import examples
from symidm.cli.simulate import simulate
from symidm.numeric.results.files_in_use import keeping_files_apart
from symidm.symbolic.errors import FitError, InputError, SymidmWarning
from symidm.symbolic.progress import as_a_command


@contextmanager
def _showing_warnings(shown: list[str]) -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.append(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings(action="always", category=SymidmWarning):
        warnings.showwarning = show
        yield


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """So that a job that is killed, or loses its terminal, ends its workers and its drafts too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [each for each in known if signal.getsignal(each) is signal.SIG_DFL]  # not nohup's
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


class _Commands(click.Group):
    def main(self, *arguments: Any, **settings: Any) -> Any:
        escape_what_cannot_be_encoded()
        # Or click would expand * and ~ in formulas. The types in `files` expand names of files.
        return super().main(*arguments, **{**settings, "windows_expand_args": False})

    def invoke(self, ctx: click.Context) -> Any:
        try:
            shown = ctx.meta.setdefault("warnings", [])
            with _showing_warnings(shown), _terminating_like_ctrl_c(), as_a_command():
                with keeping_files_apart():
                    result = super().invoke(ctx)
                sys.stdout.flush()
                return result
        except (InputError, FitError) as error:
            message, status = str(error), 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            message, status = "Interrupted.", 130
        except MemoryError:
            message, status = "There is not enough memory. Take fewer people or a smaller grid.", 2
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            message, status = f"Cannot write the output: {str(error.strerror).lower()}.", 2
            with suppress(OSError):  # or Python would try once more as it exits
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        click.echo(f"Error: {message}", err=True)
        raise click.exceptions.Exit(status)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    commands=[
        codegen,
        compare,
        evaluate,
        expectancies,
        fit,
        incidence,
        partition,
        predict,
        project,
        reproduce,
        simulate,
        verify,
    ],
    epilog=examples("fit idm mgus2", "fit idm --help"),
)
@click.version_option(package_name="symidm", prog_name="symidm")
def main() -> None:
    """The illness-death model of chronic disease: verify, fit, project and simulate it.

    Exit status: 0 done, 1 a claim or a fit failed, 2 bad input, 130 interrupted.
    """
