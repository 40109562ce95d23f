"""`symidm project` and `symidm incidence`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import symidm
from symidm.cli import options
from symidm.cli.output import naming, print_json, write_csv

if TYPE_CHECKING:
    from symidm.numeric.estimates import Estimates

_every_table = options.together(
    click.option("--ages", type=options.Numbers(), help="As in 50,70."),
    click.option(
        "--year",
        "--years",
        "years",
        type=options.Numbers(),
        help="One or more; mid-2016 is 2016.5.",
    ),
    options.parameters,
    options.columns,
    options.level,
    options.plot,
    click.option("--out", type=options.FILE, help="Write the table to a CSV file too."),
    options.as_json,
)


def _show(result: "Estimates", plot: Path | None, out: Path | None, as_json: bool) -> None:
    if plot:
        symidm.plot(result, plot)
    if out:
        write_csv(result.table, out)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(replace(result, warnings=()).summary())  # those went to stderr


@click.command()
@click.option("--model", metavar="FILE", help="Rates as formulas; or the bundled duration or bmi.")
@click.option("--lexis", metavar="DATA", help="Rates as a table by age and year.")
@click.option(
    "--method",
    type=click.Choice(["exact", "effective", "simulate"]),
    default="exact",
    show_default=True,
    help="Mix the levels of risk factors, average the rates, or draw lives.",
)
@click.option(
    "--solver", type=click.Choice(["convolution", "pde"]), help="[default: the first that applies]"
)
@options.assignments(
    "--intervention", kind=float, metavar="NAME=NUMBER", help="Compare with a parameter changed."
)
@click.option("--initial", metavar="DATA", help="A known prevalence, or a survey, to start from.")
@click.option("--population", metavar="DATA", help="People by age, for numbers of cases.")
@click.option("--people", type=int, default=100_000, show_default=True, help="Lives to simulate.")
@options.seed
@_every_table
def project(
    model: str | None,
    lexis: str | None,
    parameters: dict[str, float],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Project prevalence from rates."""
    if (model is None) == (lexis is None) or (lexis and parameters):
        raise click.UsageError("Give either --model, with any --set, or --lexis.")
    rates = symidm.load(lexis or "") if model is None else symidm.load_model(model)
    sources = [model or lexis, settings["initial"], settings["population"]]
    settings |= {
        name: symidm.load(settings[name]) for name in ("initial", "population") if settings[name]
    }
    with naming(", ".join(filter(None, sources))):
        result = symidm.project(
            rates.with_parameters(parameters) if parameters else rates, **settings
        )
    _show(result, plot, out, as_json)


@click.command()
@click.argument("data")
@click.option("--model", required=True, metavar="FILE", help="The mortalities.")
@click.option("--df", type=int, help="Degrees of freedom of the spline in age.  [default: 6]")
@_every_table
def incidence(
    data: str,
    model: str,
    parameters: dict[str, float],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Estimate incidence from DATA, which has surveys from two or more years."""
    surveys, rates = symidm.load(data), symidm.load_model(model)
    with naming(f"{data}, {model}"):
        result = symidm.incidence(surveys, rates.with_parameters(parameters), **settings)
    _show(result, plot, out, as_json)
