"""The Aalen-Johansen estimate of the states of those who are well at some age."""

import numpy as np

from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.idm.exposure import crude_spells
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.ties import among_themselves
from symidm.symbolic.expressions.stable import Array


def _one_move_at_a_time(onset: Spells, direct: Spells, after: Spells) -> list[Spells]:
    """Whoever dies at the time of their onset goes from well to dead, and is never counted ill."""
    at_once = onset.events & after.events & (after.start == after.end)
    return [
        onset._replace(events=onset.events & ~at_once),
        direct._replace(events=direct.events | at_once),
        after._replace(at_risk=after.at_risk & ~at_once, events=after.events & ~at_once),
    ]


def aalen_johansen(cohort: Cohort, start: float, ages: Array, direct_deaths: bool = True) -> Array:
    """The shares well, ill and dead, one row for each of `ages`. Onsets are put mid-interval."""
    spells = _one_move_at_a_time(*crude_spells(cohort, "age", direct_deaths))
    edges = (each for s in spells for each in (s.start, s.end))
    (start,), ages, *tied = among_themselves(np.array([start]), ages, *edges)
    spells = [s._replace(start=tied[2 * i], end=tied[2 * i + 1]) for i, s in enumerate(spells)]
    weight = cohort.weight_or_ones
    times = np.unique(np.concatenate([s.end[s.events & (s.end > start)] for s in spells]))

    def weight_before(edges: Array, weights: Array) -> Array:
        places = np.searchsorted(times, edges, side="right")
        return np.bincount(places, weights, len(times) + 1).cumsum()[:-1]

    hazards = []
    for spell in spells:
        # An event at the start of its spell still needs someone at risk of it.
        begins = np.where(
            spell.events & (spell.start == spell.end), np.nextafter(spell.start, -1), spell.start
        )
        people, events = weight * spell.at_risk, spell.events & (spell.end > start)
        at_risk = weight_before(begins, people) - weight_before(spell.end, people)
        counts = np.bincount(np.searchsorted(times, spell.end[events]), weight[events], len(times))
        hazards.append(
            np.divide(counts, at_risk, out=np.zeros(len(times)), where=counts > 0).tolist()
        )

    shares = [(1.0, 0.0)]
    for onset, death_well, death_ill in zip(*hazards, strict=True):
        well, ill = shares[-1]
        # Those who fall ill at this time are not yet at risk of its deaths.
        shares.append((well * (1 - onset - death_well), ill * (1 - death_ill) + well * onset))
    alive = np.array(shares)[np.searchsorted(times, ages, side="right")]
    return np.column_stack([alive, 1 - alive.sum(axis=1)])
