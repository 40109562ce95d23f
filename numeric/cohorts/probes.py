"""Further starts. Each makes one hazard tell another story, and leaves the rest as they are."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np

from symidm.numeric.cohorts.gauge import event_times, second_moments
from symidm.numeric.cohorts.layout import Hazard
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard

Probe: TypeAlias = Callable[[Array], Array]  # from the best coefficients so far, a start

_FIRST_STORIES = (True, 0.15), (False, 0.5)  # whether early, and the share of the events


def _story(hazard: Hazard, weight: Array | None, early: bool, share: float) -> RoughHazard:
    """A hazard that explains just the earliest or the latest `share` of the events."""
    times, spells = event_times(hazard), hazard.spells
    kept = max(math.ceil(share * len(times)), 2)
    times = times[:kept] if early else times[-kept:]
    low, high = (0.0, times[-1]) if early else (times[0], math.inf)
    people = spells.at_risk * (1.0 if weight is None else weight)
    exposure = people @ (spells.end.clip(low, high) - spells.start.clip(low, high))
    events = share * people @ spells.events
    slope = (-1 if early else 1) / max(times.std(), times.mean() / 50)
    return RoughHazard(times.mean(), math.log(events / (exposure or times.mean())) - 0.5, slope)


def _retold(hazard: Hazard, weight: Array | None, early: bool, share: float, best: Array) -> Array:
    start, story = best.copy(), _story(hazard, weight, early, share)
    for regression in hazard.regressions:
        start[list(regression.baseline)] = regression.start(story)
        start[list(regression.effects)] = 0.0
    return start


def _at_random(hazard: Hazard, weight: Array | None, seed: int, best: Array) -> Array:
    """Covariates that shift a bent hazard along the time axis can make it fit in several places."""
    random, effects = np.random.default_rng(seed), list(hazard.regressions[0].effects)
    start = best.copy()
    if not effects or random.random() < 0.6:
        share = math.exp(random.uniform(math.log(0.03), 0))
        start = _retold(hazard, weight, random.random() < 0.5, share, best)
    width = random.choice([0.2, 0.5, 1.0, 1.6])
    if not hazard.regressions[0].formulas.proportional:
        width *= np.log(event_times(hazard)).std()
    spreads = np.sqrt(second_moments(hazard).diagonal())
    start[effects] += width * random.normal(size=len(effects)) / np.where(spreads, spreads, np.inf)
    others = np.ones(len(best), bool)
    others[[*effects, *(at for r in hazard.regressions for at in r.baseline)]] = False
    if not hazard.regressions[0].formulas.prefix:  # a lone hazard has the gammas too
        start[others] += random.normal(size=others.sum())
    return start


def probes(hazard: Hazard, weight: Array | None, contested: bool) -> Iterator[Probe]:
    """Without end, and the same each time. A `contested` hazard can leave events to another."""
    for early, share in _FIRST_STORIES if contested else ():
        yield partial(_retold, hazard, weight, early, share)
    for seed in count():
        yield partial(_at_random, hazard, weight, seed)
