"""Each transition's spells at risk and events, with every onset put mid-way in its interval.

That is too crude to fit by. It serves for starting values, knots and counts of events.
"""

from collections.abc import Sequence

import numpy as np

from symidm.numeric.cohorts.spells import Spells, rough_hazard
from symidm.numeric.tables.cohort import Cohort
from symidm.symbolic.models.families import RoughHazard


def crude_spells(cohort: Cohort, clock: str) -> tuple[Spells, Spells, Spells]:
    entry, exit, dead, counted = cohort.entry, cohort.exit, cohort.dead, cohort.counted
    entered_ill = cohort.onset_right <= entry
    left = np.where(entered_ill, cohort.onset_left, np.maximum(cohort.onset_left, entry))
    onset = np.where(cohort.ill, (left + cohort.onset_right) / 2, exit)
    well, ill = counted & ~entered_ill, counted & cohort.ill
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


def rough_hazards(cohort: Cohort, spells: Sequence[Spells]) -> list[RoughHazard]:
    # No onset after the last visit can be seen, so that time would only dilute the incidence.
    watched = np.where(cohort.ill, spells[0].end, np.fmin(cohort.onset_left, cohort.exit))
    watched = np.maximum(watched, cohort.entry)
    ends = [
        watched if (watched > cohort.entry)[cohort.counted].any() else spells[0].end,
        spells[1].end,
        spells[2].end,
    ]
    return [
        rough_hazard(s.start, end, s.events, cohort.weight)
        for s, end in zip(spells, ends, strict=True)
    ]
