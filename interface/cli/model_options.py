"""The options of `symidm fit` that say which model to fit to a cohort."""

import click

from symidm.cli import options

cohort = options.together(
    click.option("--covariates", metavar="FORMULA", help="Such as 'sex + log(bmi)'."),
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
    options.baseline("weibull", f"{options.FAMILIES}; spline; or three, with commas."),
    options.knots,
    click.option(
        "--on01", metavar="FORMULA", help="For onset, in place of --covariates; 1 is none."
    ),
    click.option("--on02", metavar="FORMULA", help="The same for death without illness."),
    click.option("--on12", metavar="FORMULA", help="The same for death after onset."),
    click.option(
        "--effects",
        type=click.Choice(["none", "shared", "correlated"]),
        default="none",
        show_default=True,
        help="Normal random effects.",
    ),
    click.option(
        "--effects-prior",
        type=click.Choice(["none", "weak"]),
        default="none",
        show_default=True,
        help="A penalty that keeps the effects' sds apart from the shapes.",
    ),
    options.clock,
)
excess = options.together(
    options.baseline("weibull", f"{options.FAMILIES}."),
    click.option(
        "--clock",
        type=click.Choice(["age", "duration"]),
        default="duration",
        show_default=True,
        help="What the excess hazard runs on.",
    ),
)
