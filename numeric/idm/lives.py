"""Whole lives drawn from the illness-death model: the ages at onset and at death."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from symidm.numeric.simulation.sampling import age_at, cumulative_hazard
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.effects import PAIRS
from symidm.symbolic.models.families import Family, baseline_names
from symidm.symbolic.models.idm import (
    NO_TRANSITION,
    TRANSITIONS,
    correlation_name,
    present_transitions,
)


def draw_lives(
    families: Sequence[Family],
    parameters: dict[str, float],
    covariates: pd.DataFrame,
    clock: str,
    proportional: bool,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """One life for each row of the `covariates`. What never happens does so at an infinite age."""
    people, unused, table = len(covariates), dict(parameters), Table(covariates)
    effects = _draw_effects(unused, people, random)
    frailty = _draw_frailty(unused.pop("variance", 0.0), people, random)
    baselines = [_take_baseline(unused, *each) for each in zip(TRANSITIONS, families, strict=True)]
    by_onset = unused.pop("12:onset", 0.0) if families[2] is not NO_TRANSITION else 0.0
    present = present_transitions(families)
    for name, value in unused.items():
        transition, _, column = name.partition(":")
        if transition not in present or column not in covariates:
            raise InputError(f"{name!r} is neither a parameter nor the effect of a covariate.")
        effects[TRANSITIONS.index(transition)] += value * table.numbers(column)

    @np.errstate(divide="ignore", over="ignore")  # a frailty can be as good as 0
    def draw(index: int, survived: Array | None = None) -> Array:
        if (family := families[index]) is NO_TRANSITION:
            return np.full(people, np.inf)
        factor = np.exp(effects[index])
        stretch, ratio = (1.0, frailty * factor) if proportional else (factor, frailty)
        targets = random.exponential(size=people) / ratio
        if survived is not None:
            targets += cumulative_hazard(family, baselines[index], survived / stretch)
        return stretch * age_at(family, baselines[index], targets)

    onset, death = draw(0), draw(1)
    falls_ill = onset < death
    onset = np.where(falls_ill, onset, 0.0)
    effects[2] += by_onset * onset
    death = np.where(falls_ill, draw(2, onset) if clock == "age" else onset + draw(2), death)
    return np.where(falls_ill, onset, np.inf), death


def _draw_frailty(variance: float, people: int, random: np.random.Generator) -> Array | float:
    if variance < 0:
        raise InputError("The frailty's variance must be from 0 up.")
    return random.gamma(1 / variance, variance, people) if variance else 1.0


def _take_baseline(
    parameters: dict[str, float], transition: str, family: Family
) -> dict[str, float]:
    names = [(f"{transition}:{name}", sign) for name, sign in baseline_names(family)]
    if family.constants:
        raise InputError("A spline has no knots without data, so it cannot be simulated.")
    if missing := [name for name, _ in names if name not in parameters]:
        raise InputError(f"The {family.name} baseline needs the parameters {', '.join(missing)}.")
    working = (sign * parameters.pop(name) for name, sign in names)
    pairs = zip(family.parameters, working, strict=True)
    return {p.name: float(np.exp(value)) if p.is_positive else value for p, value in pairs}


def _draw_effects(parameters: dict[str, float], people: int, random: np.random.Generator) -> Array:
    """One row a transition."""
    shared = parameters.pop("sd", 0.0)
    sds = np.array([parameters.pop(f"{transition}:sd", 0.0) for transition in TRANSITIONS])
    correlation = np.eye(3)
    for i, j in PAIRS:
        correlation[i, j] = correlation[j, i] = parameters.pop(correlation_name(i, j), 0.0)
    if min(shared, *sds) < 0 or np.linalg.eigvalsh(correlation)[0] < -1e-12:
        raise InputError("Standard deviations must be from 0 up, and the correlations possible.")
    covariance = correlation * np.outer(sds, sds) + shared**2
    return random.multivariate_normal(np.zeros(3), covariance, people, method="eigh").T.copy()
