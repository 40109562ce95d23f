"""Covariates that act only after an onset, such as a stage. Those who were never ill need none."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from symidm.numeric.tables import advice
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.notes import Phrase, Words

Lacking: TypeAlias = Mapping[str, Mask]
"""For a column, the rows that have no value and need none."""


def find_lacking(
    table: Table,
    cohort: Cohort,
    names: Sequence[str],
    factors: Collection[str],
    *,
    dropping: bool,
    visits: bool,
) -> tuple[Lacking, list[str]]:
    """And the columns that everyone needs after all, as some of the ill lack them too.

    Leaving out only the ill who lack a value would take their onsets from the incidence.
    """
    needs = (cohort.onset_left < cohort.exit) | (cohort.ill & cohort.dead)
    lacking, of_all = {}, []
    for name in names:
        blank = table.missing(name)
        if (blank & needs).any():
            if blank[~cohort.ill].all() and not cohort.ill.all():
                _refuse_blanks(table, cohort, name, blank & needs, visits)
            if not dropping:
                table.require(name, blank & needs)
            of_all.append(name)
            continue
        if name in factors and needs.any():  # a level such as "none" is a blank too
            codes = table.distinct(name)[0]
            blank = ~np.isin(codes, codes[needs])
        if blank.any():
            lacking[name] = blank
    return lacking, of_all


def _refuse_blanks(table: Table, cohort: Cohort, name: str, blank: Mask, visits: bool) -> None:
    """For a column that only the ill have."""
    mend = "leave their 'onset_left' empty"
    if visits:
        mend = "add a visit in the state well at the time of their last row"
    remedy: Words = (
        "They were never seen ill, but may have fallen ill after they were last seen well, and the "
        f"likelihood then needs their {name!r}. Take it out of the formula; or, if they are known "
        f"to have stayed well, {mend}."
    )
    problem = f"An onset may have been missed, and {name!r} is missing,"
    table.refuse(
        blank & ~cohort.ill,
        problem,
        remedy,
        *(("id", "time") if visits else ("onset_left", "exit")),
    )
    level = advice.recoding(table.frame, table.column(name).name, {"NA": "unknown"})
    remedy = Phrase(
        "Leaving out only people who are ill would bias the incidence. Fill it in, or make "
        "it a level, with factor() in the formula and {level}.",
        level=level,
    )
    table.refuse(blank, f"{name!r} is missing for someone ill", remedy)
