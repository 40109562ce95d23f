"""Robust errors for any cohort fit: which rows go together, and whether they are enough."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from symidm.numeric.cohorts.people import People
from symidm.numeric.cohorts.weighting import weight_unit
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.sandwich import sandwich
from symidm.numeric.results.standardising import Influence
from symidm.numeric.tables.cohort import Cohort
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

_FEW_CLUSTERS = 50


def with_robust_errors(found: Estimate, people: People) -> tuple[Estimate, Influence]:
    cohort, column = people.cohort, people.options.cluster
    units = cohort.person if cohort.cluster is None else cohort.cluster
    # All the people whom a row stands for are in its cluster, so its weight multiplies its score.
    as_one = cohort.sampled or column is not None
    covariance, moves = sandwich(found, len(cohort.exit), units, as_one)
    kind = (
        "robust" if column is None else f"robust, by {len(_sizes(cohort)):,} clusters of {column}"
    )
    kind += ", for sampling weights" * cohort.sampled
    influence = Influence(np.arange(len(moves)) if units is None else units, moves, as_one)
    unit = weight_unit(cohort)
    rivals = tuple(replace(rival, unit=unit) for rival in found.rivals)
    return replace(found, covariance=covariance, robust=kind, unit=unit, rivals=rivals), influence


def _sizes(cohort: Cohort) -> Array:
    """Of the clusters, or else of the sampled people, who contribute."""
    weight = np.where(cohort.first, cohort.weight_or_ones, 0.0)
    if cohort.cluster is None:
        return weight[weight > 0]
    present = np.bincount(cohort.cluster, cohort.counted) > 0
    return np.bincount(cohort.cluster, weight)[present].astype(float)


def doubts_about_clusters(found: Estimate, people: People) -> Iterator[Note]:
    cohort, sizes = people.cohort, _sizes(people.cohort)
    noun = "people" if cohort.cluster is None else "clusters"
    count, worth = len(sizes), sizes.sum() ** 2 / (sizes**2).sum()
    if cohort.cluster is None and not cohort.sampled:
        count = worth = round(cohort.size)
    if worth >= _FEW_CLUSTERS and count > len(found.free):
        return
    uneven = f", so uneven that they are worth {worth:.0f}" * bool(worth < 0.8 * count)
    singular = (
        f" With {len(found.free)} parameters, some combinations of them get no variance at all."
    )
    yield (
        Note(
            "few_clusters",
            "Robust errors rest on only {count:,} {noun}{uneven}. With under about "
            "{few_clusters} they tend to be too small, and limits too narrow.{singular}",
            count=count,
            noun=noun,
            uneven=uneven,
            few_clusters=_FEW_CLUSTERS,
            singular=singular if count <= len(found.free) else "",
        )
    )
