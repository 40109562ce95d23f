"""`symidm project`, `symidm incidence` and `symidm expectancies`."""

from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import files, options
from symidm.cli.output import naming, show_estimates
from symidm.cli.sections import Section, Sectioned, examples

LEXIS_TABLE = "counts by age and year: new_cases, deaths_well, deaths_ill, years_well and years_ill"
_where = options.together(
    click.option(
        "--ages",
        type=options.Numbers(options.exact),
        help="The ages to give results for, as in 50,70.",
    ),
    click.option(
        "--year",
        "--years",
        "years",
        type=options.Numbers(options.exact),
        help="The times to give results for; mid-2016 is 2016.5.",
    ),
    options.sex,
    click.option("--strata", metavar="COLUMN", help="Run for each of its values, as for each sex."),
)
_rates = Section.MODEL.of(
    click.option(
        "--model",
        type=files.INPUT,
        metavar="FILE",
        help="A file of rates; or the bundled duration or bmi.",
    ),
    click.option(
        "--lexis", type=files.INPUT, metavar="DATA", help=f"Or take the rates from {LEXIS_TABLE}."
    ),
    options.parameters,
)


def _scenarios(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
    found = {}
    for text in texts:
        name, _, changes = text.rpartition(":")
        if (name or changes) in found:
            raise click.BadParameter(f"{name or changes!r} is the name of two scenarios.")
        found[name or changes] = options.pairs(changes.split(","), "NAME=NUMBER", options.exact)
    return found or None


def _read_model(model: str | None, lexis: str | None) -> "symidm.RateModel | None":
    if (model is None) == (lexis is None):
        raise click.UsageError("Give either --model or --lexis.")
    return None if model is None else options.read_rates(model)


def _with_parameters(model: "symidm.RateModel | None", parameters: dict[str, Any]) -> Any:
    if parameters and model is None:
        raise click.UsageError("--set goes with --model.")
    return model and model.with_parameters(parameters)


@click.command(
    cls=Sectioned,
    epilog=examples(
        "project --model duration --ages 50,70 --year 100",
        "project --model bmi --ages 80 --intervention phi=2.8",
    ),
)
@_rates
@click.option(
    "--method",
    type=click.Choice(["exact", "effective", "simulate"]),
    default="exact",
    show_default=True,
    help="With risk factors: solve for each level, average the rates (with a bias), or draw lives.",
)
@click.option(
    "--solver",
    type=click.Choice(["convolution", "pde"]),
    help="Only the convolution can take a mortality that depends on duration. Only the PDE can "
    "take --initial, a rate ratio or remission.  [default: whichever applies]",
)
@options.assignments(
    "--intervention",
    kind=options.exact,
    metavar="NAME=NUMBER",
    help="Compare with a parameter changed.",
)
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    callback=_scenarios,
    metavar="[LABEL:]NAME=NUMBER,...",
    help="Project with these parameters too.  [default: the model's scenarios]",
)
@options.assignments(
    "--error",
    "errors",
    kind=options.exact,
    metavar="NAME=NUMBER",
    help="A parameter's standard error.",
)
@click.option(
    "--fit",
    "survey",
    type=files.INPUT,
    metavar="DATA",
    help="First fit the parameters to this survey.",
)
@click.option(
    "--initial",
    type=files.INPUT,
    metavar="DATA",
    help="Start from this survey, or from a table of age, year and prevalence.",
)
@click.option(
    "--population",
    type=files.INPUT,
    metavar="DATA",
    help="Count the cases among these people: age (bands), population, and perhaps year.",
)
@click.option(
    "--standard",
    type=files.INPUT,
    metavar="DATA",
    help="Standardise the prevalence to these age bands and weights.",
)
@click.option("--standard-year", type=float, help="Which of its years to take.")
@click.option(
    "--people",
    type=int,
    default=100_000,
    show_default=True,
    help="The lives to simulate in each birth cohort.",
)
@options.seed
@options.digits
@_where
@options.every_table
def project(
    model: str | None,
    lexis: str | None,
    survey: str | None,
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Project prevalence, and numbers of cases, from rates."""
    rates = _read_model(model, lexis)
    if survey and lexis:
        raise click.UsageError("--fit goes with --model.")
    sides = {name: settings[name] for name in ("initial", "population", "standard")}
    main, *frames = options.read_all(lexis or survey, **sides)
    settings |= dict(zip(sides, frames, strict=True)) | {"fit": main if survey else None}
    with naming(model, lexis, survey, *sides.values()):
        result = symidm.project(rates or main, **settings)
    show_estimates(result, plot, out, as_json)


@click.command(cls=Sectioned)
@click.argument("data", type=files.INPUT)
@_rates
@click.option("--df", type=int, help="Degrees of freedom in age.  [default: from the data]")
@click.option("--steady", is_flag=True, help="From one survey, with prevalence constant in time.")
@_where
@options.every_table
def incidence(
    data: str,
    model: str | None,
    lexis: str | None,
    parameters: dict[str, float],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Estimate incidence from surveys and the mortalities.

    DATA has a row for each age band in each year: year, age, n (the people examined) and cases.
    """
    rates = _read_model(model, lexis)
    surveys, table = options.read_all(data, lexis=lexis)
    with naming(data, model, lexis):
        result = symidm.incidence(surveys, _with_parameters(rates, parameters) or table, **settings)
    show_estimates(result, plot, out, as_json)


@click.command(cls=Sectioned, epilog=examples("expectancies --model duration --year 100 --ages 50"))
@_rates
@click.option("--period", type=options.Numbers(), help="Years of --lexis to pool, as in 2012,2016.")
@click.option("--until", type=float, help="The last age.  [default: 100, or the table's]")
@click.option("--cohort", is_flag=True, help="Let the calendar run on from --year, as people age.")
@_where
@options.every_table
def expectancies(
    model: str | None,
    lexis: str | None,
    parameters: dict[str, float],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Lifetime risk, years well and ill, and years lost, from rates."""
    rates = _read_model(model, lexis)
    (table,) = options.read_all(lexis)
    with naming(model, lexis):
        result = symidm.expectancies(_with_parameters(rates, parameters) or table, **settings)
    show_estimates(result, plot, out, as_json)
