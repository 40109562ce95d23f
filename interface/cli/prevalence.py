"""`symidm project` and `symidm incidence`."""

from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import options
from symidm.cli.output import naming, show_estimates

_where = options.together(
    click.option("--ages", type=options.Numbers(options.exact), help="As in 50,70."),
    click.option(
        "--year",
        "--years",
        "years",
        type=options.Numbers(options.exact),
        help="One or more; mid-2016 is 2016.5.",
    ),
    options.parameters,
)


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
    "--intervention",
    kind=options.exact,
    metavar="NAME=NUMBER",
    help="Compare with a parameter changed.",
)
@click.option("--initial", metavar="DATA", help="A known prevalence, or a survey, to start from.")
@click.option("--population", metavar="DATA", help="People by age, for numbers of cases.")
@options.sex
@click.option("--people", type=int, default=100_000, show_default=True, help="Lives to simulate.")
@options.seed
@options.digits
@_where
@options.every_table
def project(
    model: str | None,
    lexis: str | None,
    parameters: dict[str, Any],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Project prevalence from rates."""
    if (model is None) == (lexis is None) or (lexis and parameters):
        raise click.UsageError("Give either --model, with any --set, or --lexis.")
    rates = options.read(lexis or "") if model is None else options.read_rates(model)
    sources = [model or lexis, settings["initial"], settings["population"]]
    settings |= {
        name: options.read(settings[name], main=False)
        for name in ("initial", "population")
        if settings[name]
    }
    with naming(*sources):
        result = symidm.project(
            rates.with_parameters(parameters) if parameters else rates, **settings
        )
    show_estimates(result, plot, out, as_json)


@click.command()
@click.argument("data")
@click.option("--model", required=True, metavar="FILE", help="The mortalities.")
@click.option("--df", type=int, help="Degrees of freedom of the spline in age.  [default: 6]")
@_where
@options.every_table
def incidence(
    data: str,
    model: str,
    parameters: dict[str, float],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Estimate incidence from surveys. DATA has those of two or more years."""
    surveys, rates = options.read(data), options.read_rates(model)
    with naming(data, model):
        result = symidm.incidence(surveys, rates.with_parameters(parameters), **settings)
    show_estimates(result, plot, out, as_json)
