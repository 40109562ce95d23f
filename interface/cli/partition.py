"""`symidm partition`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import options
from symidm.cli.output import naming, show_estimates, write_csv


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
@click.option(
    "--population", metavar="DATA", help="People by age and year, if DATA has only cases."
)
@options.weights
@click.option("--strata", metavar="COLUMN", help="Run for each of its values, as for each sex.")
@click.option(
    "--models",
    type=click.Choice(["auto", "paper", "splines"]),
    default="auto",
    show_default=True,
    help="The paper's forms where they fit, everywhere, or nowhere.",
)
@click.option("--spacing", type=float, default=5, show_default=True, help="Years between knots.")
@click.option("--degree", type=int, default=1, show_default=True, help="Of the incidence in age.")
@click.option("--intervals/--no-intervals", default=True, help="Limits by the delta method.")
@click.option(
    "--bootstrap", type=click.IntRange(min=0), default=0, help="Replicates, for limits instead."
)
@click.option(
    "--details", is_flag=True, help="Show every year, and plot the paper's twelve panels."
)
@options.digits
@options.seed
@options.workers
@options.every_table
def partition(
    data: str | None,
    lexis: str | None,
    model: str | None,
    details: bool,
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Split the trends of prevalence and mortality by cause. DATA is a register."""
    given = [source for source in (data, lexis, model) if source is not None]
    if len(given) != 1:
        raise click.UsageError("Give one of: a register, --lexis, or --model.")
    tables = {name: settings[name] for name in ("standard", "life_table", "population")}
    main, *frames = options.read_all(data or lexis, **tables)
    settings |= dict(zip(tables, frames, strict=True))
    source: Any = symidm.load_model(model, encoding=options.encoding()) if model else main
    with naming(*given, *tables.values()):
        result = symidm.partition(source, **settings)
    if plot:
        symidm.plot(result, plot, kind="paper" if details else None)
    if details and not as_json:
        if out:
            write_csv(result.table, out)
        click.echo(replace(result, warnings=()).summary(details=True))  # those went to stderr
    else:
        show_estimates(result, None, out, as_json)
