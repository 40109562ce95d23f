"""The options of `symidm fit` that say which model to fit to a cohort."""

from functools import partial
from typing import Any

import click

from symidm.cli import options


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
    help="Those that can occur.",
)
regression = click.option(
    "--regression",
    type=click.Choice(["aft", "ph"]),
    default="aft",
    show_default=True,
    help="Covariates stretch the time, or multiply the hazard.",
)
_flexible = options.together(
    options.knots,
    cuts,
    click.option("--smooth", is_flag=True, help="A spline with a penalty chosen from the data."),
)
cohort = options.together(
    click.option("--covariates", metavar="FORMULA", help="Such as 'sex + log(bmi)'."),
    regression,
    options.assignments(
        "--init", kind=float, metavar="NAME=NUMBER", help="A parameter's starting value."
    ),
    click.option(
        "--starts",
        type=click.IntRange(min=1),
        help="How many starts to try; 1 is a single climb.  [default: to suit the model]",
    ),
)
trv = options.together(
    options.baseline("gompertz", f"{options.FAMILIES}."),
    click.option("--strata", metavar="COLUMN", help="Each value gets its own baseline."),
    click.option("--gamma-by-stratum", is_flag=True, help="And its own gamma."),
    click.option(
        "--interval",
        type=click.Choice(["midpoint", "random", "integrate"]),
        default="integrate",
        show_default=True,
        help="How to treat an onset known only to an interval.",
    ),
    options.onset_prior,
    click.option(
        "--later-onset", "later_onsets", multiple=True, metavar="COLUMN", help="A further onset."
    ),
    options.tampering,
)
idm = options.together(
    options.baseline("weibull", f"{options.FAMILIES}; spline; piecewise; or three, with commas."),
    _flexible,
    click.option(
        "--on01", metavar="FORMULA", help="For onset, in place of --covariates; 1 is none."
    ),
    click.option("--on02", metavar="FORMULA", help="The same for death without illness."),
    click.option(
        "--on12", metavar="FORMULA", help="The same for death after onset; may use onset."
    ),
    click.option(
        "--effects",
        type=click.Choice(["none", "shared", "correlated", "gamma"]),
        default="none",
        show_default=True,
        help="Normal random effects, or a gamma frailty.",
    ),
    click.option(
        "--effects-prior",
        type=click.Choice(["none", "weak"]),
        default="none",
        show_default=True,
        help="A penalty that keeps the effects' sds apart from the shapes.",
    ),
    options.clock,
    transitions,
)
excess = options.together(
    options.baseline("weibull", f"{options.FAMILIES}; spline; piecewise."),
    _flexible,
    click.option(
        "--clock",
        type=click.Choice(["age", "duration"]),
        default="duration",
        show_default=True,
        help="What the excess hazard runs on.",
    ),
)
