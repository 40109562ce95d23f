"""`symidm partition`."""

from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import options
from symidm.cli.output import naming, progress_bars, show_estimates


@click.command()
@click.argument("data", required=False)
@click.option("--lexis", metavar="DATA", help="A table by age and year, in place of a register.")
@click.option(
    "--model", metavar="FILE", help="Formulas, in place of data; or the bundled partition."
)
@click.option(
    "--years",
    "--year",
    type=options.Numbers(options.exact),
    help="As in 2000,2005.  [default: each mid-year]",
)
@click.option("--first-age", type=float, help="The lower end of the age adjustment.")
@click.option("--last-age", type=float, help="Its upper end.")
@click.option("--first-year", type=float, help="The start of observation.")
@click.option("--last-year", type=float, help="Its end.")
@click.option("--standard", metavar="DATA", help="A standard population.  [default: the data's]")
@click.option("--standard-year", type=float, help="Which of its years to take.")
@options.life_table
@click.option("--spacing", type=float, default=5, show_default=True, help="Years between knots.")
@click.option("--degree", type=int, default=1, show_default=True, help="Of the incidence in age.")
@click.option(
    "--bootstrap", type=click.IntRange(min=0), default=0, help="Replicates, for intervals."
)
@options.digits
@options.seed
@options.workers
@options.every_table
def partition(
    data: str | None,
    lexis: str | None,
    model: str | None,
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Split the trends of prevalence and mortality by cause. DATA is a register."""
    given = [source for source in (data, lexis, model) if source is not None]
    if len(given) != 1:
        raise click.UsageError("Give one of: a register, --lexis, or --model.")
    source: Any = (
        symidm.load_model(model, encoding=options.encoding()) if model else options.read(given[0])
    )
    tables = {name: settings[name] for name in ("standard", "life_table") if settings[name]}
    settings |= {name: options.read(path, main=False) for name, path in tables.items()}
    with naming(*given, *tables.values()), progress_bars() as bar:
        result = symidm.partition(source, **settings, progress=bar("Bootstrap"))
    show_estimates(result, plot, out, as_json)
