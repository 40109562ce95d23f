"""`symidm fit`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

import symidm
from symidm.cli import options
from symidm.cli.output import naming, print_json, print_table

if TYPE_CHECKING:
    import pandas as pd

_check_fit = click.option(
    "--check-fit", is_flag=True, help="Compare the model with what was observed."
)
_every_fit = options.together(
    options.assignments(
        "--fix", "fixed", kind=float, metavar="NAME=NUMBER", help="Hold a parameter at a value."
    ),
    options.columns,
    click.option(
        "--limits",
        type=click.Choice(["wald", "profile"]),
        default="wald",
        show_default=True,
        help="The parameters' intervals.",
    ),
    options.level,
    options.plot,
    options.as_json,
)
_every_cohort_fit: Callable[[Any], Any] = options.together(
    click.option("--covariates", metavar="FORMULA", help="Such as 'sex + log(bmi)'."),
    click.option("--drop-missing", is_flag=True, help="Leave out rows that lack a covariate."),
    options.assignments("--at", metavar="COLUMN=VALUE", help="A covariate's value in predictions."),
    _every_fit,
)


@contextmanager
def _fitting(source: str, as_json: bool) -> Iterator["pd.DataFrame"]:
    """Gives the data. A failed fit leaves JSON that says so, and no estimates."""
    data = symidm.load(source)
    try:
        with naming(source):
            yield data
    except symidm.FitError as error:
        if as_json:
            blanks = dict.fromkeys(("n", "loglik", "aic", "bic"))
            print_json({**blanks, "converged": False, "warnings": [str(error)], "parameters": {}})
        raise


def _show(
    result: "symidm.Fit",
    tables: Mapping[str, "pd.DataFrame"],
    level: float,
    limits: Literal["wald", "profile"],
    as_json: bool,
) -> None:
    if as_json:
        print_json({**result.to_dict(level, limits), **tables})
        return
    click.echo(replace(result, warnings=()).summary(level, limits))  # those went to stderr
    for key, table in tables.items():
        print_table(key.replace("_", " ").capitalize(), table)


def _draw(result: "symidm.Fit", path: Path | None, **settings: Any) -> None:
    if path:
        symidm.plot(result, path, **settings)


@click.group()
def fit() -> None:
    """Fit a model to DATA: a CSV file, or a bundled data set such as mgus2."""


@fit.command()
@click.argument("data")
@click.option(
    "--baseline",
    default="gompertz",
    show_default=True,
    metavar="NAME",
    help="exponential, gompertz, weibull, lognormal or loglogistic.",
)
@click.option("--strata", metavar="COLUMN", help="Each value gets its own baseline.")
@click.option("--gamma-by-stratum", is_flag=True, help="And its own gamma.")
@click.option(
    "--interval",
    type=click.Choice(["midpoint", "random", "integrate"]),
    default="integrate",
    show_default=True,
    help="How to treat an onset known only to an interval.",
)
@click.option(
    "--onset-prior",
    default="uniform",
    show_default=True,
    metavar="uniform|weibull:SHAPE,SCALE",
    help="What to integrate over.",
)
@click.option(
    "--later-onset", "later_onsets", multiple=True, metavar="COLUMN", help="A further onset."
)
@click.option(
    "--tampering",
    type=click.Choice(["lifetime", "rate"]),
    default="lifetime",
    show_default=True,
    help="An onset speeds ageing, or multiplies the hazard.",
)
@click.option("--ages", type=options.Numbers(), help="Give residual life at these, as in 60,70.")
@options.seed
@_check_fit
@_every_cohort_fit
def trv(
    data: str,
    ages: tuple[float, ...] | None,
    at: dict[str, str],
    check_fit: bool,
    limits: Literal["wald", "profile"],
    level: float,
    plot: Path | None,
    as_json: bool,
    **model: Any,
) -> None:
    """Tampered lifetimes: after an onset, ageing runs gamma times as fast."""
    if at and not (ages or plot):
        raise click.UsageError("--at is for predictions: add --ages or --plot.")
    with _fitting(data, as_json) as cohort:
        result = symidm.fit_trv(cohort, **model)
    tables = {}
    if ages:
        tables["residual_life"] = result.residual_life(ages, at=at or None, level=level)
    if check_fit:
        tables["check_fit"] = result.check_fit(level=level)
    _draw(result, plot, at=at or None, level=level)
    _show(result, tables, level, limits, as_json)


@fit.command()
@click.argument("data")
@click.option(
    "--baseline",
    default="weibull",
    show_default=True,
    metavar="NAME",
    help="weibull, exponential, gompertz, lognormal, loglogistic or spline; or three, with commas.",
)
@click.option("--knots", type=int, default=1, show_default=True, help="A spline's inner knots.")
@click.option("--on01", metavar="FORMULA", help="For onset, in place of --covariates; 1 is none.")
@click.option("--on02", metavar="FORMULA", help="The same for death without illness.")
@click.option("--on12", metavar="FORMULA", help="The same for death after onset.")
@click.option(
    "--effects",
    type=click.Choice(["none", "shared", "correlated"]),
    default="none",
    show_default=True,
    help="Normal random effects.",
)
@options.clock
@click.option("--start", type=float, help="Predict for someone who is well at this age.")
@click.option("--ages", type=options.Numbers(), help="Give the states' probabilities at these.")
@click.option("--until", type=float, help="The end of lifetime risk and years lived; may be inf.")
@_check_fit
@_every_cohort_fit
def idm(
    data: str,
    start: float | None,
    ages: tuple[float, ...] | None,
    until: float | None,
    at: dict[str, str],
    check_fit: bool,
    limits: Literal["wald", "profile"],
    level: float,
    plot: Path | None,
    as_json: bool,
    **model: Any,
) -> None:
    """The illness-death model: onset, death without illness, and death after onset."""
    if start is None and (ages or until is not None or (at and not plot)):
        raise click.UsageError("--ages, --until and --at are for predictions: add --start.")
    with _fitting(data, as_json) as cohort:
        result = symidm.fit_idm(cohort, **model)
    tables, groups = {}, at or None
    if len(ratios := result.ratios(level=level)):
        tables["ratios"] = ratios
    if start is not None:
        if ages:
            tables["probabilities"] = result.probabilities(
                ages, start=start, at=groups, level=level
            )
        tables["expectancies"] = result.expectancies(start, until=until, at=groups, level=level)
    if check_fit:
        tables["check_fit"] = result.check_fit(start=start)
    _draw(result, plot, at=groups, level=level)
    _show(result, tables, level, limits, as_json)


@fit.command()
@click.argument("data")
@click.option("--model", required=True, metavar="FILE", help="The rates, with starting values.")
@click.option("--year", type=float, help="Of the survey, if DATA has no such column.")
@click.option(
    "--groups",
    type=click.Choice(["midpoint", "average"]),
    default="midpoint",
    show_default=True,
    help="An age group is its midpoint, or its average over the survivors.",
)
@options.parameters
@_check_fit
@_every_fit
def prevalence(
    data: str,
    model: str,
    parameters: dict[str, float],
    check_fit: bool,
    limits: Literal["wald", "profile"],
    level: float,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """The parameters of rates, from the numbers ill in a survey."""
    from symidm.model_file import load_rates

    rates = load_rates(model).with_parameters(parameters)
    with _fitting(data, as_json) as survey:
        result = symidm.fit_prevalence(survey, rates, **settings)
    _draw(result, plot, level=level)
    _show(
        result,
        {"check_fit": result.check_fit(level=level)} if check_fit else {},
        level,
        limits,
        as_json,
    )


@fit.command()
@click.argument("data")
@click.option(
    "--baseline",
    default="weibull",
    show_default=True,
    metavar="NAME",
    help="weibull, exponential, gompertz, lognormal or loglogistic.",
)
@click.option(
    "--clock",
    type=click.Choice(["age", "duration"]),
    default="duration",
    show_default=True,
    help="What the excess hazard runs on.",
)
@options.life_table
@click.option("--times", type=options.Numbers(), help="Give relative survival at these.")
@click.option("--start", type=float, default=0.0, help="From this time on.  [default: 0]")
@_every_cohort_fit
def excess(
    data: str,
    life_table: str | None,
    times: tuple[float, ...] | None,
    start: float,
    at: dict[str, str],
    limits: Literal["wald", "profile"],
    level: float,
    plot: Path | None,
    as_json: bool,
    **model: Any,
) -> None:
    """Patients' hazard beyond that of the population."""
    if at and not (times or plot):
        raise click.UsageError("--at is for predictions: add --times or --plot.")
    rates = None if life_table is None else symidm.load(life_table)
    with _fitting(data, as_json) as patients:
        result = symidm.fit_excess(patients, life_table=rates, **model)
    tables = {}
    if times:
        tables["relative_survival"] = result.relative_survival(
            times, start=start, at=at or None, level=level
        )
    _draw(result, plot, at=at or None, level=level)
    _show(result, tables, level, limits, as_json)
