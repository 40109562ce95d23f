"""The options of `symidm fit` that say what a cohort's rows mean."""

import click

from symidm.cli import options

cohort = options.together(
    click.option("--drop-missing", is_flag=True, help="Leave out rows that lack a covariate."),
    options.weights,
    click.option(
        "--weight-type",
        type=click.Choice(["auto", "counts", "sampling"]),
        default="auto",
        help="What the weights are.  [default: sampling if the errors are robust, or else counts]",
    ),
    click.option(
        "--layout",
        type=click.Choice(["people", "visits", "spells"]),
        default="people",
        show_default=True,
        help="What the rows are. Visits have id, time and state; spells have an id.",
    ),
    click.option("--stay-ill", is_flag=True, help="Someone seen ill stays so, even if seen well."),
    click.option("--first-values", is_flag=True, help="Take a changing covariate's first value."),
    click.option(
        "--same-day",
        type=float,
        metavar="TIME",
        help="How long a death took that is recorded at its onset or entry, as in 0.5 for days.",
    ),
    click.option("--robust", is_flag=True, help="Take sandwich standard errors."),
    click.option("--cluster", metavar="COLUMN", help="Robust errors for groups, such as centres."),
)
excess = options.together(
    options.life_table,
    click.option(
        "--extend-life-table",
        is_flag=True,
        help="Beyond its ages or years, take its nearest rates.",
    ),
)
