"""The options of `symidm fit` that say what a cohort's rows mean."""

import click

from symidm.cli import options

cohort = options.together(
    click.option("--drop-missing", is_flag=True, help="Leave out rows that lack a covariate."),
    options.weights,
)
excess = options.life_table
