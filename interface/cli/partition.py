"""`symidm partition`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import files, options
from symidm.cli.output import naming, show_estimates, write_csv
from symidm.cli.prevalence import LEXIS_TABLE
from symidm.cli.sections import Section, Sectioned, examples


@click.command(cls=Sectioned, epilog=examples("partition --model partition --years 2000"))
@click.argument("data", type=files.INPUT, required=False)
@click.option(
    "--lexis", type=files.INPUT, metavar="DATA", help=f"In place of a register, {LEXIS_TABLE}."
)
@click.option(
    "--model",
    type=files.INPUT,
    metavar="FILE",
    help="Formulas, in place of data; or the bundled partition.",
)
@click.option(
    "--years",
    "--year",
    type=options.Numbers(options.exact),
    help="The times to give results for, as in 2000,2005.  [default: each mid-year]",
)
@click.option("--first-age", type=float, help="The lower end of the age adjustment.")
@click.option("--last-age", type=float, help="Its upper end.")
@click.option("--first-year", type=float, help="The start of observation.")
@click.option("--last-year", type=float, help="Its end.")
@click.option(
    "--standard",
    type=files.INPUT,
    metavar="DATA",
    help="Age bands and their weights.  [default: the data's]",
)
@click.option("--standard-year", type=float, help="Which of its years to take.")
@options.life_table
@click.option(
    "--population",
    type=files.INPUT,
    metavar="DATA",
    help="If DATA has only cases, everyone: age (bands), year and population.",
)
@options.weights
@click.option("--strata", metavar="COLUMN", help="Run for each of its values, as for each sex.")
@Section.MODEL.of(
    click.option(
        "--models",
        type=click.Choice(["auto", "paper", "splines"]),
        default="auto",
        show_default=True,
        help="Fit the simple curves of the method's paper where the data allow, always, or never. "
        "Free splines take their place.",
    ),
    click.option(
        "--spacing", type=float, default=5, show_default=True, help="Years between splines' knots."
    ),
    click.option(
        "--degree",
        type=int,
        default=1,
        show_default=True,
        help="The degree of the polynomial in age for a register's incidence; 1 is a line.",
    ),
)
@Section.ERRORS.of(
    click.option("--intervals/--no-intervals", default=True, help="Limits by the delta method."),
    click.option(
        "--bootstrap",
        type=click.IntRange(min=0),
        default=0,
        help="Take the limits from so many resampled data sets instead.",
    ),
    options.seed,
    options.workers,
)
@click.option(
    "--details", is_flag=True, help="Show every year, and plot the paper's twelve panels."
)
@options.digits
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
    """Split the trends of prevalence and mortality by cause (Akushevich et al., 2017).

    DATA is a register, with a row for each person, ill or not: the dates or years of their birth,
    entry, onset (empty if never ill) and exit, and whether they are then dead.
    """
    given = [source for source in (data, lexis, model) if source is not None]
    if len(given) != 1:
        raise click.UsageError("Give one of: a register, --lexis, or --model.")
    tables = {name: settings[name] for name in ("standard", "life_table", "population")}
    main, *frames = options.read_all(data or lexis, **tables)
    settings |= dict(zip(tables, frames, strict=True))
    source: Any = symidm.load_model(model, encoding=options.encoding()) if model else main
    with naming(*given, *tables.values()):
        if lexis:
            _require_counts(main, settings["columns"])
        result = symidm.partition(source, **settings)
    if plot:
        symidm.plot(result, plot, kind="paper" if details else None)
    if details and not as_json:
        if out:
            write_csv(result.table, out)
        click.echo(replace(result, warnings=()).summary(details=True))  # those went to stderr
    else:
        show_estimates(result, None, out, as_json)


def _require_counts(table: Any, columns: dict[str, str] | None) -> None:
    """Or the table would be taken for a register, and be told that it lacks births."""
    from symidm.numeric.tables.lexis import COUNTS, is_lexis

    if not ({*COUNTS} & {*(columns or ())} or is_lexis(table)):
        raise symidm.InputError(
            f"--lexis takes {LEXIS_TABLE}. To name yours: --column new_cases=NAME."
        )
