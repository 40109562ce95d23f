"""Deaths at the very time of an onset or of entry, where many hazards are 0 or infinite."""

import math
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np

from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.ties import TOLERANCE, tied_with
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Option, Phrase, option

_HALF_A_DAY = 0.5 / 365.25  # years


def require_gap(gap: object) -> None:
    is_number = isinstance(gap, Real | Decimal) and not isinstance(gap, bool | np.timedelta64)
    if gap is not None and not (is_number and 0 < float(gap) < math.inf):  # type: ignore[arg-type]
        raise InputError(
            Phrase(
                "{option} is a time above 0 in the unit of the data, such as 0.5 for days or "
                "{half_a_day:.2g} for years; not {value}.",
                half_a_day=_HALF_A_DAY,
                value=shown(gap),
                option=option("same_day"),
            )
        )


def _times_to_death(cohort: Cohort) -> Array:
    """Those above 0, from an exact onset or from entry."""
    origins = np.where(cohort.onset_left == cohort.onset_right, cohort.onset_right, cohort.entry)
    times = (cohort.exit - origins)[cohort.dead]
    return times[times > TOLERANCE * cohort.exit[cohort.dead]]


def same_day_remedy(deaths: Array) -> Phrase:
    """It suggests half of the step in which the times of `deaths` seem to be recorded."""
    times = np.unique(np.append(deaths, 0.0))
    steps = np.diff(times)
    steps = steps[steps > 1e-6 * times[-1]]
    gap = f"{max(steps.min(initial=1.0) / 2, _HALF_A_DAY):.2g}"
    return Phrase(
        "If times are rounded, say how long such a death took, in their unit: {option}.",
        option=Option(f"--same-day {gap}", f"same_day={gap}"),
    )


def settled(table: Table, cohort: Cohort, gap: float) -> tuple[Cohort, list[Note]]:
    """The onset comes `gap` earlier; or, where that would be before entry, the death later."""
    tied = cohort.dead & (cohort.onset_left == cohort.exit) & cohort.ill
    earlier = tied & (tied_with(cohort.exit - gap, cohort.entry) > cohort.entry)
    later = (tied & ~earlier) | (cohort.dead & cohort.first & ~cohort.followed)
    if not (earlier | later).any():
        return cohort, []
    moves = ("An onset", "earlier", earlier), ("A death", "later", later)
    notes = [
        Note(
            "same_day",
            "{event} is moved {gap:g} {way} in {rows}.",
            event=event,
            gap=gap,
            way=way,
            rows=table.where(rows),
        )
        for event, way, rows in moves
        if rows.any()
    ]
    if shorter := np.count_nonzero(_times_to_death(cohort) < gap * (1 - TOLERANCE)):
        doubt = f"That is longer than {shorter:,} recorded times to death. Check its unit."
        notes[-1] = notes[-1].advising(doubt)
    right = cohort.onset_right - gap * earlier
    left = right if cohort.exact_onsets else cohort.onset_left - gap * earlier
    exit = cohort.exit + gap * later
    warnings = tuple(note for note in cohort.warnings if note.kind != "no_follow_up")
    return replace(cohort, exit=exit, onset_left=left, onset_right=right, warnings=warnings), notes
