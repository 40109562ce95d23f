"""Each transition's spells at risk and events, with every onset put mid-way in its interval.

That is too crude to fit by. It serves for starting values, knots and counts of events.
"""

from collections.abc import Sequence

import numpy as np

from symidm.numeric.cohorts.spells import Spells, rough_hazard
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard


def may_have_missed_onset(cohort: Cohort) -> Mask:
    """Those who died some time after they were last seen well."""
    return cohort.dead & ~cohort.ill & (cohort.onset_left < cohort.exit)


def crude_onsets(cohort: Cohort, direct_deaths: bool) -> Array:
    """NaN for none. Without `direct_deaths`, whoever died must have fallen ill."""
    right = cohort.onset_right
    if not direct_deaths:
        right = np.where(may_have_missed_onset(cohort), cohort.exit, right)
    left = cohort.onset_left
    return (np.where(right <= cohort.entry, left, np.maximum(left, cohort.entry)) + right) / 2


def crude_spells(cohort: Cohort, clock: str, direct_deaths: bool = True) -> tuple[Spells, ...]:
    onset = crude_onsets(cohort, direct_deaths)
    entry, exit, dead, counted = cohort.entry, cohort.exit, cohort.dead, cohort.counted
    well, ill = counted & ~(cohort.onset_right <= entry), counted & ~np.isnan(onset)
    onset = np.fmin(onset, exit)
    change = np.maximum(onset, entry)
    origin = onset if clock == "duration" else 0.0
    return (
        Spells(well, entry, change, well & ill, "onsets", "transition 01"),
        Spells(well, entry, change, well & ~ill & dead, "deaths without illness", "transition 02"),
        Spells(
            ill,
            change - origin,
            exit - origin,
            ill & dead,
            "deaths after an onset",
            "transition 12",
        ),
    )


def rough_hazards(cohort: Cohort, spells: Sequence[Spells]) -> list[RoughHazard | None]:
    """None for a transition without events."""
    # No onset after the last visit can be seen, so that time would only dilute the incidence.
    seen = cohort.ill | spells[0].events
    watched = np.where(seen, spells[0].end, np.fmin(cohort.onset_left, cohort.exit))
    watched = np.maximum(watched, cohort.entry)
    ends = [
        watched if (watched > cohort.entry)[cohort.counted].any() else spells[0].end,
        spells[1].end,
        spells[2].end,
    ]
    return [
        rough_hazard(s.start, end, s.events, cohort.weight) if s.events.any() else None
        for s, end in zip(spells, ends, strict=True)
    ]
