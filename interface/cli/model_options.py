"""The options of `symidm fit` that say which model to fit to a cohort."""

from functools import partial
from typing import Any

import click

from symidm.cli import options
from symidm.cli.sections import Section


def read_cuts(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
    """One list for all hazards, or a list for each transition that is named."""
    numbers = partial(options.Numbers().convert, param=param, ctx=ctx)
    if len(texts) == 1 and not {":", "="} & set(texts[0]):
        return numbers(texts[0])
    named = options.pairs((text.replace(":", "=") for text in texts), "TRANSITION=TIME,TIME")
    return {transition: numbers(text) for transition, text in named.items()} or None


cuts = click.option(
    "--cuts",
    multiple=True,
    callback=read_cuts,
    metavar="TIME,...",
    help="Where a piecewise baseline jumps, as in 70,80; or for one transition, as in 12=1,5.",
)
transitions = click.option(
    "--transitions",
    default="01,02,12",
    show_default=True,
    metavar="LIST",
    help="Those that can occur, between the states 0 (well), 1 (ill) and 2 (dead).",
)
regression = click.option(
    "--regression",
    type=click.Choice(["aft", "ph"]),
    default="aft",
    show_default=True,
    help="Whether covariates stretch the time (aft), or multiply the hazard (ph).",
)
_flexible = options.together(
    options.knots,
    cuts,
    click.option("--smooth", is_flag=True, help="Fit a spline whose smoothness the data choose."),
)
_covariates = options.together(
    click.option("--covariates", metavar="FORMULA", help="The covariates, as in 'sex + log(bmi)'."),
    regression,
)
search = Section.SEARCH.of(
    options.assignments(
        "--init", kind=float, metavar="NAME=NUMBER", help="Give a parameter a starting value."
    ),
    click.option(
        "--starts",
        type=click.IntRange(min=1),
        metavar="INTEGER",
        help="How many starting points to search from.  [default: to suit the model]",
    ),
)
trv = Section.MODEL.of(
    options.baseline("gompertz", f"The hazard of death without an onset: {options.FAMILIES}."),
    _covariates,
    click.option(
        "--strata", metavar="COLUMN", help="Give each value of this column its own baseline."
    ),
    click.option("--gamma-by-stratum", is_flag=True, help="Give each stratum its own gamma too."),
    click.option(
        "--interval",
        type=click.Choice(["midpoint", "random", "integrate"]),
        default="integrate",
        show_default=True,
        help="How to treat an onset known only to an interval.",
    ),
    options.onset_prior,
    click.option(
        "--later-onset",
        "later_onsets",
        multiple=True,
        metavar="COLUMN",
        help="The ages at a further onset, which has its own gamma.",
    ),
    options.tampering,
)
idm = Section.MODEL.of(
    options.baseline(
        "weibull",
        f"The form of the hazards: spline, piecewise, {options.FAMILIES}. "
        "Three, with commas, are for onset, death without illness, and death after onset.",
    ),
    _flexible,
    _covariates,
    click.option(
        "--on01",
        metavar="FORMULA",
        help="The covariates of onset, in place of --covariates. 1 is none.",
    ),
    click.option("--on02", metavar="FORMULA", help="The same for death without illness."),
    click.option(
        "--on12", metavar="FORMULA", help="The same for death after onset. It may use onset."
    ),
    click.option(
        "--effects",
        type=click.Choice(["none", "shared", "correlated", "gamma"]),
        default="none",
        show_default=True,
        help="Let people differ unseen: by one normal effect on all transitions (shared), "
        "by one on each (correlated), or by a gamma frailty.",
    ),
    click.option(
        "--effects-prior",
        type=click.Choice(["none", "weak"]),
        default="none",
        show_default=True,
        help="A weak prior fits normal effects that the data alone cannot determine.",
    ),
    options.clock,
    transitions,
)
excess = Section.MODEL.of(
    options.baseline(
        "weibull", f"The form of the excess hazard: spline, piecewise, {options.FAMILIES}."
    ),
    _flexible,
    _covariates,
    click.option(
        "--clock",
        type=click.Choice(["age", "duration"]),
        default="duration",
        show_default=True,
        help="Whether the excess hazard depends on age, or on the time since diagnosis.",
    ),
)
