"""`symidm simulate`. An option that is left out takes the Python function's default."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import symidm
from symidm.cli import files, model_options, options
from symidm.cli.output import print_json, write_csv

if TYPE_CHECKING:
    import pandas as pd

_every_simulation = options.together(options.seed, options.out, options.as_json)
_PAIR = options.Numbers(count=2)
_people = click.option(
    "--people",
    type=click.IntRange(min=1),
    metavar="INTEGER",
    help="How many are born. Only those alive at entry join.  [default: 3000]",
)
_runs = click.option(
    "--runs",
    type=click.IntRange(min=2),
    metavar="INTEGER",
    help="How many cohorts to draw and fit in each setting.  [default: 1000]",
)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value not in (None, (), {})}


def _deliver(table: "pd.DataFrame", out: Path | None, as_json: bool) -> None:
    if out or not as_json:
        write_csv(table, out)
    if as_json:
        print_json({"rows": table})


@click.group()
def simulate() -> None:
    """Simulate a cohort, or run a simulation study. Both give CSV."""


simulate.command_class = files.Checked


@simulate.command()
@_people
@click.option("--gamma", type=float, help="The speed of ageing after an onset.  [default: 1.2]")
@options.baseline("gompertz", f"The hazard of death without an onset: {options.FAMILIES}.")
@options.assignments(
    "--set",
    "parameters",
    kind=float,
    metavar="NAME=NUMBER",
    help="Set a parameter of the baseline, named as in a fit.",
)
@click.option(
    "--entry-ages",
    type=_PAIR,
    metavar="FROM,TO",
    help="The range of the ages at entry.  [default: 45,83]",
)
@click.option(
    "--onset-weibull",
    type=_PAIR,
    metavar="SHAPE,SCALE",
    help="The distribution of the age at onset.  [default: 5,95]",
)
@click.option(
    "--censoring-gompertz",
    type=_PAIR,
    metavar="ALPHA,BETA",
    help="That of the age at which follow-up ends.  [default: 1.2e-5,0.125]",
)
@click.option(
    "--onset-window",
    type=float,
    help="Give each onset as an interval that reaches up to this far each way.",
)
@_every_simulation
def trv(out: Path | None, as_json: bool, **settings: Any) -> None:
    """A cohort with tampered lifetimes, by default the paper's."""
    _deliver(symidm.simulate_trv(**_given(settings)), out, as_json)


@simulate.command("trv-study")
@_runs
@click.option(
    "--gammas", type=options.Numbers(), help="The true values of gamma.  [default: 1,1.2,1.6]"
)
@click.option(
    "--sizes", type=options.Numbers(int), help="The numbers of people born.  [default: 3000,1000]"
)
@click.option(
    "--treatment",
    "treatments",
    multiple=True,
    type=click.Choice(["exact", "midpoint", "random", "integrate"]),
    help="How to treat the onsets in a fit.  [default: all four]",
)
@options.workers
@_every_simulation
def trv_study(out: Path | None, as_json: bool, **settings: Any) -> None:
    """The tampered-lifetime paper's study. It gives bias, error and coverage."""
    _deliver(symidm.study_trv(**_given(settings)), out, as_json)


@simulate.command()
@_people
@options.baseline(
    "weibull", f"The form of the hazards: piecewise, {options.FAMILIES}; or three, with commas."
)
@model_options.cuts
@model_options.regression
@model_options.transitions
@options.assignments(
    "--set",
    "parameters",
    kind=float,
    metavar="NAME=NUMBER",
    help="Set a parameter, named as in a fit: 01:x=0.1, sd=0.08 or variance=0.5.",
)
@options.clock
@click.option(
    "--entry-ages",
    type=_PAIR,
    metavar="FROM,TO",
    help="The range of the ages at entry.  [default: 55,75]",
)
@click.option("--follow-up", type=float, help="The longest time from entry to exit.  [default: 25]")
@click.option(
    "--visits",
    type=options.Numbers(),
    help="The time between visits, or their times since entry.  [default: 2]",
)
@click.option("--exact", is_flag=True, help="Give exact onsets, and no visits.")
@click.option("--jitter", type=float, help="Move each visit by up to this much.")
@click.option("--attendance", type=float, help="The chance of coming to a visit.  [default: 1]")
@click.option("--enter-ill", is_flag=True, help="Keep those who are ill at entry.")
@_every_simulation
def idm(
    out: Path | None, as_json: bool, visits: tuple[float, ...] | None, exact: bool, **settings: Any
) -> None:
    """A cohort from the illness-death model, seen at visits."""
    if exact and visits:
        raise click.UsageError("Give --exact or --visits, not both.")
    given = _given(settings)
    if exact or visits:
        given["visits"] = visits[0] if visits and len(visits) == 1 else visits
    _deliver(symidm.simulate_idm(**given), out, as_json)


@simulate.command("idm-study")
@_runs
@click.option(
    "--sds",
    type=options.Numbers(),
    help="The true standard deviations of the effects.  [default: 0,0.08]",
)
@click.option(
    "--effects",
    type=click.Choice(["shared", "correlated"]),
    help="Correlated ones are fitted under the weak prior.  [default: shared]",
)
@click.option(
    "--sizes", type=options.Numbers(int), help="The numbers of people born.  [default: 3000]"
)
@options.workers
@_every_simulation
def idm_study(out: Path | None, as_json: bool, **settings: Any) -> None:
    """Bias and coverage of the illness-death fit. It fits with and without random effects."""
    _deliver(symidm.study_idm(**_given(settings)), out, as_json)


@simulate.command()
@click.option(
    "--people",
    type=click.IntRange(min=1),
    metavar="INTEGER",
    help="The number of rows.  [default: 100000]",
)
@click.option(
    "--incidence-trend", type=float, help="The yearly rise in the log incidence.  [default: 0.02]"
)
@click.option(
    "--survival-trend",
    type=float,
    help="The yearly fall in the log excess hazard.  [default: 0.05]",
)
@_every_simulation
def register(out: Path | None, as_json: bool, **settings: Any) -> None:
    """A Medicare-like register: ages 65 and over, 1992 to 2013."""
    _deliver(symidm.simulate_register(**_given(settings)), out, as_json)
