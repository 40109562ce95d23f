"""Deaths at the very time of an onset or of entry, where many hazards are 0 or infinite."""

import math
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np

from symidm.numeric.tables.cohort import AT_ENTRY, Cohort
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array

_HALF_A_DAY = 0.5 / 365.25  # years


def require_gap(gap: object) -> None:
    is_number = isinstance(gap, Real | Decimal) and not isinstance(gap, bool)
    if gap is not None and not (is_number and 0 < float(gap) < math.inf):  # type: ignore[arg-type]
        raise InputError(
            f"--same-day (same_day=) is a time above 0 in the unit of the data, such as 0.5 for "
            f"days or {_HALF_A_DAY:.2g} for years; not {shown(gap)}."
        )


def _times_to_death(cohort: Cohort) -> Array:
    """Those above 0, from an exact onset or from entry."""
    origins = np.where(cohort.onset_left == cohort.onset_right, cohort.onset_right, cohort.entry)
    times = (cohort.exit - origins)[cohort.dead]
    return times[times > 1e-9 * cohort.exit[cohort.dead]]


def same_day_remedy(deaths: Array) -> str:
    """It suggests half of the step in which the times of `deaths` seem to be recorded."""
    times = np.unique(np.append(deaths, 0.0))
    steps = np.diff(times)
    steps = steps[steps > 1e-6 * times[-1]]
    gap = f"{max(steps.min(initial=1.0) / 2, _HALF_A_DAY):.2g}"
    return (
        f"If times are rounded, say how long such a death took, in their unit: --same-day {gap}, "
        f"or same_day={gap}."
    )


def settled(table: Table, cohort: Cohort, gap: float) -> tuple[Cohort, list[str]]:
    """The onset comes `gap` earlier; or, where that would be before entry, the death later."""
    tied = cohort.dead & (cohort.onset_left == cohort.exit) & cohort.ill
    earlier = tied & (cohort.exit - gap > cohort.entry)
    later = (tied & ~earlier) | (cohort.dead & cohort.first & ~cohort.followed)
    if not (earlier | later).any():
        return cohort, []
    moves = (("An onset is moved {} earlier", earlier), ("A death is moved {} later", later))
    notes = [
        f"{what.format(f'{gap:g}')} in {table.where(rows)}." for what, rows in moves if rows.any()
    ]
    if shorter := np.count_nonzero(_times_to_death(cohort) < gap):
        notes[-1] += f" That is longer than {shorter:,} recorded times to death. Check its unit."
    right = cohort.onset_right - gap * earlier
    left = right if cohort.exact_onsets else cohort.onset_left - gap * earlier
    exit = cohort.exit + gap * later
    warnings = tuple(note for note in cohort.warnings if not note.startswith(AT_ENTRY))
    return replace(cohort, exit=exit, onset_left=left, onset_right=right, warnings=warnings), notes
