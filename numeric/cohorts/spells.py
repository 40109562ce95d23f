"""Who is at risk of an event over which times, and what that roughly says of its hazard."""

from typing import NamedTuple

import numpy as np

from symidm.numeric.tables.table import Mask
from symidm.numeric.tables.ties import TOLERANCE, among_themselves
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard

_FEWEST_TIMES = 3
_WILD_SPREAD = 0.8  # the standard deviation of the log hazard ratios


class Spells(NamedTuple):
    at_risk: Mask
    start: Array
    end: Array  # equal to the start for those not at risk
    events: Mask
    noun: str  # for the events, as in "deaths"
    label: str  # for their hazard, as in "transition 01"


def rough_hazard(
    start: Array, end: Array, events: Mask, weight: Array | None, of_all: bool = False
) -> RoughHazard:
    """Match moments: a Gompertz slope shifts the mean of normal exposure by slope * variance.

    There must be some exposure and some events.
    """
    # A few hundred events are plenty for a start, but a model must not depend on the rows' order.
    rows = slice(None, None, 1 if of_all else 1 + np.count_nonzero(events) // 500)
    sampled = 1.0 if weight is None else weight[rows]
    if not ((sampled * events[rows]).any() and (sampled * (end[rows] - start[rows])).any()):
        rows = slice(None)
    start, end, people = start[rows], end[rows], 1.0 if weight is None else weight[rows]
    time, middle = end - start, (start + end) / 2
    exposure, count = people * time, people * events[rows].astype(float)
    total, cases = exposure.sum(), count.sum()
    mean = (middle * exposure).sum() / total
    spread = np.sqrt((((middle - mean) ** 2 + time**2 / 12) * exposure).sum() / total)
    # Beyond two standard deviations, exposure is too far from normal to trust.
    shift = min(max(float(((end * count).sum() / cases - mean) / spread), -2.0), 2.0)
    return RoughHazard(mean, np.log(cases / total) - shift**2 / 2, shift / spread)


@np.errstate(all="ignore")
def rough_effects(
    rough: RoughHazard, spells: Spells, centred: Array, weight: Array | None, proportional: bool
) -> Array:
    """Log ratios of hazards or ages, from a step of a Poisson regression; 0 if that is wild."""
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
    if not tame:
        return np.zeros(len(centred))
    return logs if proportional else -logs / max(1 + rough.slope * rough.age, 1)


def spline_knots(spells: Spells, weight: Array | None, count: int) -> Array:
    """Log times: the first and last event, and `count` evenly spaced quantiles between."""
    events = spells.events & (spells.end > 0)
    shares, times = np.linspace(0, 1, count + 2), spells.end[events]
    weights = np.ones(len(times)) if weight is None else weight[events]
    knots = (
        np.quantile(times, shares, weights=weights, method="inverted_cdf")
        if len(times)
        else shares * 0
    )
    if not (np.diff(knots) > TOLERANCE * knots[1:]).all():
        raise InputError(
            f"{spells.label.capitalize()} has too few distinct event times for a spline with "
            f"{count} inner knots. Take fewer knots, or another baseline."
        )
    return np.log(knots)


def smooth_range(spells: Spells, weight: Array | None) -> tuple[float, float]:
    """Log times: from the first event, unless that is a stray one, to the last time at risk."""
    times = spells.end[events := spells.events & (spells.end > 0)]
    if len(np.unique(among_themselves(times))) < _FEWEST_TIMES:
        raise InputError(
            f"{spells.label.capitalize()} has too few distinct event times for a smooth spline. "
            "Take another baseline."
        )
    weights = None if weight is None else weight[events]
    first, early = np.log(np.quantile(times, [0, 0.02], weights=weights, method="inverted_cdf"))
    last = np.log(spells.end[spells.at_risk].max())
    return float(max(first, early - (last - early) / 4)), float(last)
