"""`symidm verify` and `symidm reproduce`."""

from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import files, options
from symidm.cli.output import print_json


@click.command(cls=files.Checked)
@click.argument("claims", type=files.INPUT_OR_NAME, required=False, metavar="[TOPIC|FILE.py]")
@click.option("--report", type=files.OUTPUT, help="Write the claims, typeset, to an HTML file.")
@options.as_json
def verify(claims: str | None, report: Path | None, as_json: bool) -> None:
    """Check claims. They are ours, on a topic or on all, or yours in a Python file."""
    result = symidm.verify(claims, report=report)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result.summary())
    click.get_current_context().exit(0 if result.passed else 1)


@click.command(cls=files.Checked)
@click.argument("topic", required=False)
@click.option(
    "--out",
    type=files.OutputFolder("report.html"),
    default=".",
    help="The folder for report.html.  [default: the current one]",
)
@click.option("--full", is_flag=True, help="Take the papers' numbers of simulation runs.")
@click.option("--runs", type=click.IntRange(min=2), help="Take this many instead.")
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@options.workers
@options.as_json
def reproduce(topic: str | None, as_json: bool, **settings: Any) -> None:
    """Rerun the papers, and write report.html. That verifies their claims too."""
    report = symidm.reproduce(topic, **settings)
    if as_json:
        print_json({"report": report.path, "notes": report.notes, **report.verification.to_dict()})
    else:
        click.echo("\n".join([report.verification.tally(), *report.notes, f"Wrote {report.path}"]))
    click.get_current_context().exit(0 if report.verification.passed else 1)
