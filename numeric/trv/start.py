"""Starting values, from moments of about a thousand deaths."""

import numpy as np

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.search import starting_values
from symidm.numeric.cohorts.spells import rough_hazard
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.trv.likelihood import Sample
from symidm.numeric.trv.model import Model
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard

_ENOUGH_DEATHS, _FEWEST_DEATHS = 1000, 20


def trv_start(layout: Layout, model: Model, sample: Sample) -> Array:
    """With no effects of covariates, and one gamma for all of a stratum's stages."""
    guesses = []
    for stratum in range(len(model.strata)):
        rows = None if sample.stratum is None else np.flatnonzero(sample.stratum == stratum)
        found = _with_onsets(sample.cohort, rows, model.tampering)
        guesses.append(found or (_without_onsets(sample.cohort, rows), 0.0))
    start = starting_values(layout, [rough for rough, _ in guesses])
    for positions, (_, log_gamma) in zip(model.gammas, guesses, strict=True):
        start[list(positions)] = log_gamma
    return start


def _without_onsets(cohort: Cohort, rows: np.ndarray | None) -> RoughHazard:
    chosen = slice(None) if rows is None else rows
    weight = None if cohort.weight is None else cohort.weight[chosen]
    return rough_hazard(cohort.entry[chosen], cohort.exit[chosen], cohort.dead[chosen], weight)


def _with_onsets(
    cohort: Cohort, rows: np.ndarray | None, tampering: str
) -> tuple[RoughHazard, float] | None:
    """The hazard of the well, and log gamma from the excess of the ill. None if deaths are few."""
    deaths = np.count_nonzero(cohort.dead if rows is None else cohort.dead[rows])
    every = slice(None, None, 1 + deaths // _ENOUGH_DEATHS)
    chosen = every if rows is None else rows[every]
    entry, exit, ill = cohort.entry[chosen], cohort.exit[chosen], cohort.ill[chosen]
    weight = np.ones(len(exit)) if cohort.weight is None else cohort.weight[chosen]
    dead = cohort.dead[chosen] & (weight > 0)
    onset = np.fmin((cohort.onset_left[chosen] + cohort.onset_right[chosen]) / 2, exit)
    change = np.maximum(onset, entry)
    groups = dead & ~ill & (change > entry), dead & (exit > change)
    if min(map(np.count_nonzero, groups)) < _FEWEST_DEATHS:
        return None
    rough, middle = rough_hazard(entry, change, dead & ~ill, weight), (change + exit) / 2
    logs = np.minimum(rough.log_level + rough.slope * (middle - rough.age), 50)
    expected = weight * (exit - change) * np.exp(logs)
    if not (total := expected.sum()) > 0:
        return None
    # A faster clock raises the hazard at once, and again through the age that it adds.
    added = max(rough.slope, 0) * (expected @ (middle - onset)) / total
    log_ratio = np.log(weight @ (dead & ill) / total)
    return rough, float(np.clip(log_ratio / (1 + added * (tampering == "lifetime")), -1, 1))
