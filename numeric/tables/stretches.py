"""A cohort from spells: start-stop rows, of which a person may have several.

Spells that touch and have the same covariates are joined into one *stretch*. A later stretch is
then like someone who enters late, and knows of the person's earlier onset.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from symidm.numeric.tables.advice import mappings
from symidm.numeric.tables.cohort import Cohort, doubts_about_dates, refuse_backwards
from symidm.numeric.tables.dates import read_event, read_times
from symidm.numeric.tables.onsets import NAME_THE_FLAG, has_onsets, read_onsets, require_in_order
from symidm.numeric.tables.persons import Persons, with_births
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.visits import STAY_ILL
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase, Words, option
from symidm.symbolic.progress import working

_ENOUGH_ROWS = 5000  # to notice spells
_ROUNDING = 1e-6  # of a time: one spell's end or the next one's start may be in single precision


@working("Checking the table")
def read_stretches(
    table: Table,
    constants: Mapping[str, Words | None],
    varying: Collection[str],
    ill_only: Collection[str],
    *,
    later_onsets: Sequence[str],
    needs_onset: bool,
    flagged: bool,
    stay_ill: bool,
) -> tuple[Table, Cohort]:
    """One row a stretch, which is that of its last spell.

    A change in a `varying` column starts a stretch; in one that is `ill_only`, only after an onset.
    `constants` are as `Persons.filled`'s.
    """
    table = with_births(table)
    entry, exit, dead = (
        read_times(table, "entry"),
        read_times(table, "exit"),
        read_event(table, "dead"),
    )
    refuse_backwards(table, entry, exit)
    persons, order = Persons.sort(table, entry, exit, dead)
    entry, exit, dead = entry[order], exit[order], dead[order]
    before = np.roll(exit, 1)
    touches = ~persons.first & (np.abs(entry - before) <= _ROUNDING * before)
    entry = np.where(touches, np.minimum(before, exit), entry)
    remedy = (
        "A person has one row at a time. Remove doubled rows, and see that no two people share an "
        "id. Of a table with a row for each transition, make one with a row for each person."
    )
    persons.refuse_pairs(entry < before, "Spells overlap", remedy, "entry", "exit")
    remedy = "'dead' is 1 only in the spell that ends with the death."
    persons.refuse_pairs(np.roll(dead, 1), "A spell follows a death", remedy, "exit", "dead")

    end = exit[persons.last][persons.code]
    if needs_onset or flagged or has_onsets(table):
        left, right = _onsets(persons, entry, end, flagged, stay_ill)
    else:
        left = right = np.full(len(table), np.nan)
    later = {}
    for name in later_onsets:
        times = read_times(persons.table, name, blanks=True)
        later[name] = persons.only_time(name, times, "Correct one of them.")[persons.code]
    require_in_order(persons.table, later, right, end)

    persons = persons.filled(constants)
    starts, maybe_ill = ~touches, np.roll(left < exit, 1)
    for name in varying:
        codes = persons.cells(name)
        starts |= (codes != np.roll(codes, 1)) & (maybe_ill if name in ill_only else True)
    ends = np.roll(starts, -1)

    def by_then(times: Array) -> Array:
        return np.where(times <= exit, times, np.nan)[ends]

    seen = by_then(right)
    notes = doubts_about_dates(persons.table, exit) + table.lookalikes("id")
    if (gaps := ~touches & ~persons.first).any():
        notes += (
            Note(
                "gaps_in_spells",
                "A spell starts after the one before it ends in {rows}. Nobody counts as at "
                "risk in such a gap.",
                rows=persons.table.where(gaps, "id"),
            ),
        )
    if flagged and (ill_already := persons.first & (left == entry) & (entry > 0)).any():
        notes += (
            Note(
                "ill_at_first_spell",
                "Someone is ill from the start of their first spell in {rows}. That start "
                "counts as their onset, which matters if a hazard depends on when the illness "
                "began.",
                "If it began earlier, give its time in a column 'onset', in place of the flag.",
                rows=persons.table.where(ill_already, "id"),
            ),
        )
    cohort = Cohort(
        entry[starts],
        exit[ends],
        dead[ends],
        seen if left is right else by_then(left),
        seen,
        tuple(map(by_then, later.values())),
        warnings=notes,
        person=persons.code[ends] if (starts & ~persons.first).any() else None,
    )
    return persons.table.taking(np.flatnonzero(ends)), cohort


def doubts_about_spells(table: Table, cohort: Cohort) -> tuple[Note, ...]:
    """For rows that are taken for people, though one goes on where another of its id ends."""
    try:
        if not table.has("id") or (ids := table.column("id").iloc[:_ENOUGH_ROWS]).is_unique:
            return ()
    except (InputError, TypeError):  # a column that plays no part may be doubled, or hold lists
        return ()
    entry, exit = cohort.entry[: len(ids)], cohort.exit[: len(ids)]
    starts, ends = (pd.MultiIndex.from_arrays([ids, each]) for each in (entry, exit))
    if not (starts.isin(ends) & (entry < exit)).any():
        return ()
    return (
        Note(
            "rows_like_spells",
            "Each row is taken for a person, but some go on where another with the same 'id' ends.",
            "If they are spells of one person, add {option}.",
            option=option("layout", "spells"),
        ),
    )


def _onsets(
    persons: Persons, entry: Array, end: Array, flagged: bool, stay_ill: bool
) -> tuple[Array, Array]:
    """Each person's, in all of their rows. It may stand in any number of them."""
    table, code = persons.table, persons.code
    if flagged and not has_onsets(table):
        at_end, at_start = (
            mappings(table.frame, {"onset": str(table.column(name).name)})
            for name in ("exit", "entry")
        )
        raise InputError(
            Note(
                "flag_without_time",
                "Say when the onset is.",
                "If 'ill' marks a spell that ends with it, add {at_end}. If it marks the "
                "spells spent ill, add {at_start}.",
                at_end=at_end,
                at_start=at_start,
            )
        )
    lefts, rights = read_onsets(table, end, flagged)
    if flagged:
        right = persons.each(np.fmin, rights)[code]
        problem = "Someone is well after a spell spent ill"
        recovered = np.roll((rights <= entry) & (entry < np.roll(entry, -1)), 1) & np.isnan(rights)
        persons.refuse_pairs(recovered & (not stay_ill), problem, STAY_ILL, "entry", "ill")
    else:
        name = "onset" if lefts is rights else "onset_right"
        remedy = Phrase(
            "The model has one onset. If another column says which times are onsets, name "
            "it: {flag}.",
            flag=NAME_THE_FLAG,
        )
        right = persons.only_time(name, rights, remedy)[code]
    if lefts is rights:
        return right, right
    recovered = (lefts > right) & np.isnan(rights)
    problem = "Someone is well after being ill"
    persons.refuse(recovered & (not stay_ill), problem, STAY_ILL, "onset_left")
    left = persons.each(np.fmax, np.where(lefts > right, np.nan, lefts))[code]
    well_until_exit = np.isnan(right) & np.isnan(lefts[persons.last])[code]
    return np.where(well_until_exit, np.nan, left), right
