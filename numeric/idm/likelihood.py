"""The likelihood of a cohort: the probability of what is known at exit, over that at entry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from symidm.numeric.cohorts.weighting import search_weights
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parts import Part
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.idm.averaging import Coupled, Effects, averaged, effect_predictors
from symidm.numeric.idm.histories import AtAPoint, Histories, OnsetRule, OverOnset
from symidm.numeric.idm.model import Model, Path
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask
from symidm.symbolic.expressions.stable import Array

_SPLINE_TOLERANCE = 1e-4  # each knot is a kink, so rules converge slowly


@dataclass(frozen=True)
class Sample:
    cohort: Cohort
    centred: tuple[Array, ...]  # by transition


def known_at(cohort: Cohort, age: Array, dead: Mask) -> Histories:
    """Whoever was last seen well before `age`, and not yet seen ill, may be either."""
    ill = cohort.onset_right <= age
    return Histories(
        age, dead, np.fmin(cohort.onset_left, age), np.fmin(cohort.onset_right, age), ~ill
    )


def _parts(model: Model, sample: Sample, fineness: float, has_effects: bool) -> Iterator[Part]:
    cohort, predictors = sample.cohort, model.predictors(sample.centred)
    # For someone who enters ill, the way there cancels, unless it tells of effects or the onset.
    tells = has_effects or model.frailty is not None
    cancels = cohort.onset_right <= (0 if tells else cohort.entry)
    if model.remembers_onset:
        cancels &= cohort.onset_left == cohort.onset_right
    for sign, histories, people in (
        (1.0, known_at(cohort, cohort.exit, cohort.dead), cohort.counted),
        (
            -1.0,
            known_at(cohort, cohort.entry, np.zeros_like(cohort.dead)),
            cohort.counted & (cohort.entry > 0),
        ),
    ):
        wide = (histories.left < histories.right) & ~cancels
        if model.clock == "age" and 4 * np.count_nonzero(
            histories.maybe_well & ~wide
        ) < np.count_nonzero(wide):
            wide |= histories.maybe_well & (histories.age > 0)  # cheaper than a part of their own
        paths: dict[Path, Mask] = {
            "well": ~wide & histories.maybe_well,
            "onset": ~wide & ~histories.maybe_well & ~cancels,
            "ill": cancels,
        }
        for path, chosen in paths.items():
            if len(rows := np.flatnonzero(people & chosen)):
                yield Part(rows, AtAPoint(model, histories, path), predictors, sign)
        if not wide.any():
            continue
        near = histories.near_singularity(model.clock)
        for singular in (False, True):
            if len(rows := np.flatnonzero(people & wide & (near == singular))):
                # Sorted by width, most blocks hold only narrow ranges, and need few nodes.
                widths = 1 - histories.left[rows] / histories.right[rows]
                rule = OnsetRule(fineness, singular)
                prepare = OverOnset(model, histories, rule, has_effects)
                nodes = rule.count(widths.mean()) * (1 + any(map(len, model.jumps)))
                yield Part(rows[widths.argsort()], prepare, predictors, sign, nodes)


def without_effects(model: Model, sample: Sample, level: int, _: Array) -> Likelihood:
    return Likelihood(list(_parts(model, sample, 1.5**level, False)), search_weights(sample.cohort))


def refinable_likelihood(model: Model, sample: Sample) -> RefinableLikelihood:
    """Of a model without normal effects."""
    tolerance = _SPLINE_TOLERANCE if model.constants else RefinableLikelihood.tolerance
    at_level = partial(without_effects, model, sample)
    return RefinableLikelihood(at_level, 7, tolerance, stepping=model.stepping)


def with_effects(
    model: Model, sample: Sample, effects: Effects, level: int, coefficients: Array
) -> Likelihood:
    parts = []
    # A wide effect on death after onset, or one of its own, crowds the likely onsets together.
    if isinstance(effects, Coupled):
        fineness = 1.4
    else:
        fineness = 0.55 * np.clip(model.spreads(effects, coefficients)[2] / 2, 1, 3)
    for part in _parts(model, sample, fineness * 1.25**level, True):
        predictors = {**part.predictors, **effect_predictors(effects)}
        given = cast(AtAPoint | OverOnset, part.prepare)
        mean = averaged(given, effects, predictors, coefficients, level)
        parts.append(replace(part, prepare=mean, predictors=predictors, effect_nodes=mean.nodes))
    return Likelihood(parts, search_weights(sample.cohort))
