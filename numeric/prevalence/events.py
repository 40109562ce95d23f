"""Discrete event simulation of a birth cohort, everyone at once."""

from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symidm.numeric.fitting.blocks import BLOCK_CELLS, reuse_freed_memory
from symidm.numeric.prevalence.factors import draw_factors
from symidm.numeric.prevalence.lives import LEVELS, Lives
from symidm.numeric.simulation.sampling import invert_rising
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel, mortalities
from symidm.symbolic.progress import tracked

_ACCURACY = 1e-6  # of a cumulative rate: far below any sampling error


def _of(lives: Lives, people: NDArray[np.intp | np.bool_]) -> Lives:
    return replace(
        lives, values={k: v[people] if np.ndim(v) else v for k, v in lives.values.items()}
    )


def _event_ages(lives: Lives, rate: sp.Expr, origin: Array, last: float, targets: Array) -> Array:
    """When the integral of `rate` from `origin` reaches `targets`; infinite if not by `last`."""
    soon = lives.integral(rate, origin, last - origin).value > targets
    ages, lives, origin = np.full(len(origin), np.inf), _of(lives, soon), origin[soon]

    def cumulative(span: Array) -> tuple[Array, Array]:
        return lives.integral(rate, origin, span).value, lives.value(rate, origin, span).value

    if soon.any():
        ages[soon] = origin + invert_rising(cumulative, targets[soon], 0 * origin, last - origin)
    return ages


def _accurate_lives(
    model: RateModel, factors: dict[str, Array], birth: float, last: float
) -> Lives:
    """With the coarsest rule that a finer one confirms, on a few of the people."""
    ever_finer = [
        Lives.of(model, model.parameters, np.array(birth), last, level) for level in range(LEVELS)
    ]
    ever_finer = [replace(lives, values={**lives.values, **factors}) for lives in ever_finer]
    few, total = np.zeros(8, np.intp), sp.Add(*model.rates.values())
    origin = np.linspace(model.start_age, last, 9)[:-1]
    integrals = [
        _of(lives, few).integral(total, origin, last - origin).value for lives in ever_finer
    ]
    settled = (np.allclose(coarse, integrals[-1], _ACCURACY, _ACCURACY) for coarse in integrals)
    return next(
        (lives for lives, good in zip(ever_finer, settled, strict=True) if good), ever_finer[-1]
    )


def simulate_lives(
    model: RateModel, birth: float, last: float, people: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """The ages at onset and at death of people who are well at the start; infinite after `last`."""
    incidence, (well, ill) = model.rates["incidence"], mortalities(model.rates)
    everyone = _accurate_lives(model, draw_factors(model, people, random), birth, last)
    onset, death = np.full(people, np.inf), np.full(people, np.inf)
    reuse_freed_memory()
    for rows in np.array_split(np.arange(people), 1 + 4 * people // BLOCK_CELLS):
        lives, start = _of(everyone, rows), np.full(len(rows), model.start_age)
        (first, second), cause = random.exponential(size=(2, len(rows))), random.random(len(rows))
        leaves = _event_ages(lives, incidence + well, start, last, first)
        share = lives.value(incidence / (incidence + well), np.minimum(leaves, last)).value
        falls_ill = (leaves < np.inf) & (cause < share)
        death[rows] = leaves
        onset[rows[falls_ill]] = leaves[falls_ill]
        death[rows[falls_ill]] = _event_ages(
            _of(lives, falls_ill), ill, leaves[falls_ill], last, second[falls_ill]
        )
    return onset, death


def count_states(
    model: RateModel, birth: Array, age: Array, people: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """The numbers alive and ill at each row's age, of `people` in each birth cohort."""
    alive, cases = np.full(len(age), float(people)), np.zeros(len(age))
    for born in tracked(np.unique(birth), "Birth cohorts"):
        rows = birth == born
        if (last := float(age[rows].max())) > model.start_age:
            onset, death = simulate_lives(model, born, last, people, random)
            dead, onsets, dead_ill = (
                np.searchsorted(np.sort(a), age[rows], "right")
                for a in (death, onset, death[onset < np.inf])
            )
            alive[rows], cases[rows] = people - dead, onsets - dead_ill
    return alive, cases
