"""The onsets of a cohort: exact, in an interval, or marked by a flag."""

from collections.abc import Mapping

import numpy as np

from symidm.numeric.tables.advice import mappings, naming_blank
from symidm.numeric.tables.dates import read_event, read_times
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Option

NAME_THE_FLAG = Option("--column ill=NAME", "columns={'ill': 'NAME'}")
UNFLAGGED = Note(
    "onsets_unflagged",
    "Everyone has an 'onset', and many leave alive at that very time.",
    "If another column says whose time is an onset, name it: {flag}.",
    flag=NAME_THE_FLAG,
)
_MANY, _SEVERAL = 0.1, 10  # a share of the people, and a number of them
_GLANCE = 2000  # rows
_ROUNDING = 0.01  # of an age


def has_onsets(table: Table) -> bool:
    return any(map(table.has, ("onset", "onset_left", "onset_right")))


def require_in_order(table: Table, later: Mapping[str, Array], first: Array, exit: Array) -> None:
    previous = first
    for name, ages in later.items():
        table.refuse_optional(
            ages > exit, f"{name!r} is after 'exit'", "Correct the ages.", name, "exit"
        )
        problem = f"{name!r} does not follow the onset before it"
        remedy = "Onsets must come in the order given, with none left out."
        table.refuse(~np.isnan(ages) & ~(ages >= previous), problem, remedy, name)
        previous = ages


def read_onsets(table: Table, exit: Array, flagged: bool) -> tuple[Array, Array]:
    """A `Cohort`'s `onset_left` and `onset_right`."""
    ill = read_event(table, "ill", "onset") if flagged else None
    if table.has("onset_left") or table.has("onset_right"):
        left, right = _interval(table, exit, ill)
    else:
        left = right = _exact_onset(table, exit, ill)
    if ill is not None:
        problem, remedy = "The time of an onset is missing", "Fill it in, or remove the rows."
        table.refuse(ill & np.isnan(right), problem, remedy, "ill", "onset", "onset_right")
    return left, right


def _exact_onset(table: Table, exit: Array, ill: Mask | None) -> Array:
    if ill is None and (column := table.column("onset")).dtype == float and not table.has("birth"):
        # Infinity is after exit too, so two passes clear a clean column.
        exact = column.to_numpy()
        if not (np.fmin.reduce(exact) < 0 or (exact > exit).any()):
            return table.kept("onset", exact)
    exact = _first_seen_ill(table, "onset", ill)
    remedy = "Leave it empty for someone who was not ill by then."
    table.refuse_optional(exact > exit, "'onset' is after 'exit'", remedy, "onset", "exit")
    return exact


def _interval(table: Table, exit: Array, ill: Mask | None) -> tuple[Array, Array]:
    exact = _exact_onset(table, exit, ill) if table.has("onset") else None
    names = "onset_left", "onset_right"
    left, right = read_times(table, names[0], blanks=True), _first_seen_ill(table, names[1], ill)
    for name, ages in zip(names, (left, right), strict=True):
        table.refuse_optional(
            ages > exit, f"{name!r} is after 'exit'", "Correct the ages.", name, "exit"
        )
    remedy = "They are the last age seen well and the first seen ill."
    table.refuse(left > right, "'onset_left' is after 'onset_right'", remedy, *names)
    remedy = "Give the last age known to be well, or 0."
    table.refuse(np.isnan(left) & ~np.isnan(right), "'onset_left' is missing", remedy, *names)
    if exact is None:
        return left, right
    known = ~np.isnan(exact)
    problem = "Both 'onset' and an onset interval are given"
    table.refuse(known & ~np.isnan(left), problem, "Keep one of them.", "onset", *names)
    return np.where(known, exact, left), np.where(known, exact, right)


def _first_seen_ill(table: Table, name: str, ill: Mask | None) -> Array:
    """NaN for those who are not `ill`, and for an infinite time."""
    never = table.infinite(name) if ill is None else table.infinite(name) | ~ill
    if not never.any():
        return read_times(table, name, blanks=True)
    ages = np.full(len(table), np.nan)
    if not never.all():
        ages[~never] = read_times(table.without(never), name, blanks=True)
    return ages


def doubts_about_onsets(
    table: Table, entry: Array, exit: Array, dead: Mask, onset: Array
) -> tuple[Note, ...]:
    """Other ways to write onsets can pass every check. The first rows clear most tables."""
    if not table.has("onset"):
        return ()
    if not (np.isnan(onset[:_GLANCE]).any() or np.isnan(onset).any()):
        if ((onset == exit) & ~dead).mean() > _MANY:
            return (UNFLAGGED,)
        if (onset == 0).mean() > _MANY and (onset > entry).any() and not table.has("birth"):
            remedy = naming_blank(table.frame, table.column("onset").name, 0)
            return (
                Note(
                    "onsets_zero",
                    "Everyone has an 'onset', and many have 0, which means ill from the start.",
                    "{remedy}",
                    remedy=remedy,
                ),
            )

    def are_durations(rows: slice) -> bool:
        ill = ~np.isnan(onset[rows])
        times, start, end = onset[rows][ill], entry[rows][ill], exit[rows][ill]
        within = times <= end - start + _ROUNDING * end
        return bool(len(times) >= _SEVERAL and within.all() and (times >= start).mean() < _MANY)

    if are_durations(slice(_GLANCE)) and are_durations(slice(None)):
        return (
            Note(
                "onsets_like_durations",
                "Nearly every 'onset' is before 'entry', and small enough to be a time since "
                "entry. It is taken for the age at onset.",
                "If it is such a time, add 'entry' to it.",
            ),
        )
    return ()


def doubts_about_flags(table: Table, exit: Array, onset: Array) -> tuple[Note, ...]:
    if not table.has("onset") or table.has("onset_left"):
        return ()
    try:
        stopped = np.isnan(onset) & (_first_seen_ill(table, "onset", None) < exit)
    except InputError:  # those who are not ill need no time
        return ()
    if not stopped.any():
        return ()
    ends = dict.fromkeys(("onset_left", "onset_right"), str(table.column("onset").name))
    return (
        Note(
            "times_not_onsets",
            "A time that is no onset lies before 'exit' in {rows}. These people count as well "
            "until exit.",
            "If they were last seen well at that time, map it as both ends of an interval, in "
            "place of 'onset': {flags}.",
            rows=table.where(stopped, "onset", "exit"),
            flags=mappings(table.frame, ends),
        ),
    )
