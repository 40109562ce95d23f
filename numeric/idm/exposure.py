"""Each transition's spells at risk and events, with every onset put mid-way in its interval.

That is too crude to fit by. It serves for starting values, knots and counts of events.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symidm.numeric.fitting.regression import rough_hazard
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard

_WILD_SPREAD = 0.8  # the standard deviation of the log hazard ratios


class Spells(NamedTuple):
    at_risk: Mask
    start: Array
    end: Array  # equal to the start for those not at risk
    events: Mask
    noun: str


def crude_spells(cohort: Cohort, clock: str) -> tuple[Spells, Spells, Spells]:
    entry, exit, counted = cohort.entry, cohort.exit, cohort.counted
    entered_ill = cohort.onset_right <= entry
    left = np.where(entered_ill, cohort.onset_left, np.maximum(cohort.onset_left, entry))
    onset = np.where(cohort.ill, (left + cohort.onset_right) / 2, exit)
    well, ill = counted & ~entered_ill, counted & cohort.ill
    change = np.maximum(onset, entry)
    origin = onset if clock == "duration" else 0.0
    return (
        Spells(well, entry, change, well & ill, "onsets"),
        Spells(well, entry, change, well & ~ill & cohort.dead, "deaths without illness"),
        Spells(ill, change - origin, exit - origin, ill & cohort.dead, "deaths after an onset"),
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


@np.errstate(all="ignore")
def rough_effects(
    rough: RoughHazard, spells: Spells, centred: Array, weight: Array | None
) -> Array:
    """Log ratios of ages, from one step of a Poisson regression; 0 where that is a wild one."""
    rows = slice(None, None, 1 + np.count_nonzero(spells.events) // 2000)
    start, end = spells.start[rows], spells.end[rows]
    people = spells.at_risk[rows] * (1.0 if weight is None else weight[rows])
    expected = people * (end - start) * np.exp(rough.slope * ((start + end) / 2 - rough.age))
    events = people * spells.events[rows]
    expected *= events.sum() / expected.sum()
    centred = centred[:, rows] - (centred[:, rows] @ expected / events.sum())[:, None]
    try:
        logs = np.linalg.solve((centred * expected) @ centred.T, centred @ (events - expected))
    except np.linalg.LinAlgError:
        return np.zeros(len(centred))
    tame = (logs @ centred) ** 2 @ expected < _WILD_SPREAD**2 * events.sum()
    return -logs / max(1 + rough.slope * rough.age, 1) if tame else np.zeros(len(centred))


def spline_knots(spells: Spells, weight: Array | None, count: int, transition: str) -> Array:
    """Log times: the first and last event, and `count` evenly spaced quantiles between."""
    events = spells.events & (spells.end > 0)
    shares, times = np.linspace(0, 1, count + 2), spells.end[events]
    weights = np.ones(len(times)) if weight is None else weight[events]
    knots = (
        np.quantile(times, shares, weights=weights, method="inverted_cdf")
        if len(times)
        else shares * 0
    )
    if not (np.diff(knots) > 0).all():
        raise InputError(
            f"Transition {transition} has too few distinct event times for a spline with {count} "
            "inner knots. Take fewer knots, or another baseline."
        )
    return np.log(knots)
