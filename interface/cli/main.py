"""The `symidm` command: its subcommands, its warnings and its exit status."""

import warnings
from typing import Any

import click

from symidm.cli.claims import reproduce, verify
from symidm.cli.fit import fit
from symidm.cli.formulas import codegen, evaluate
from symidm.cli.partition import partition
from symidm.cli.prevalence import incidence, project
from symidm.cli.simulate import simulate
from symidm.symbolic.errors import FitError, InputError, SymidmWarning


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        shown: list[str] = ctx.meta.setdefault("warnings", [])

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.append(str(message))
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", SymidmWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except (InputError, FitError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(
    cls=_Commands,
    commands=[codegen, evaluate, fit, incidence, partition, project, reproduce, simulate, verify],
)
@click.version_option(package_name="symidm", prog_name="symidm")
def main() -> None:
    """The illness-death model of chronic disease: verify, fit, project and simulate it.

    Exit status: 0 done, 1 a claim or a fit failed, 2 bad input.
    """
