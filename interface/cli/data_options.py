"""The options of `symidm fit` that say what a cohort's rows mean."""

import click

from symidm.cli import options
from symidm.cli.sections import Section

cohort = Section.COHORT.of(
    click.option(
        "--layout",
        type=click.Choice(["people", "visits", "spells"]),
        default="people",
        show_default=True,
        help="What a row is: a person; a visit, with the columns id, time and state; or a spell "
        "of one person's follow-up, with a column id.",
    ),
    click.option(
        "--stay-ill", is_flag=True, help="Count someone as ill for good, even if seen well later."
    ),
    click.option(
        "--first-values",
        is_flag=True,
        help="Where a covariate changes between a person's rows, take its first value.",
    ),
    click.option("--drop-missing", is_flag=True, help="Leave out people who lack a covariate."),
    options.weights,
    click.option(
        "--weight-type",
        type=click.Choice(["auto", "counts", "sampling"]),
        default="auto",
        help="Whether the weights count people, or correct for unequal sampling.  "
        "[default: sampling if the errors are robust, or else counts]",
    ),
    click.option(
        "--same-day",
        type=float,
        metavar="TIME",
        help="How long a death took that is recorded at its onset or entry, as in 0.5 for days.",
    ),
)
errors = Section.ERRORS.of(
    click.option(
        "--robust", is_flag=True, help="Take sandwich errors, which hold if the model does not."
    ),
    click.option(
        "--cluster",
        metavar="COLUMN",
        help="Take robust errors for groups of people who may be alike, such as centres.",
    ),
)
excess = Section.COHORT.of(
    options.life_table,
    click.option(
        "--extend-life-table",
        is_flag=True,
        help="Beyond the life table's ages or years, take its nearest rates.",
    ),
    click.option(
        "--since-diagnosis",
        type=click.Choice(["years", "months", "weeks", "days"]),
        help="The times are no ages, but count from the diagnosis in this unit. The columns age "
        "and year are then those of the diagnosis.",
    ),
)
