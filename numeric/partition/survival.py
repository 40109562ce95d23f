"""The relative survival of a register's three kinds of ill."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import block_diag

from symidm.numeric.excess.likelihood import excess_parts
from symidm.numeric.fitting.estimation import estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.fitting.smoothness import mean_square, smoothed
from symidm.numeric.fitting.surfaces import Basis, Surface, as_predictor
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.register import Starters
from symidm.numeric.partition.smoothing import Choices, equal_groups, fit_linear, misfits
from symidm.numeric.prevalence.counts import prior_precision
from symidm.numeric.tables.life_table import LifeTable
from symidm.symbolic.compiler.kernels import OnJets, compile_kernel
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.partition import (
    EXCESS_SHAPES,
    excess_mortality,
    free_relative_survival,
    rate_of_loss,
    weibull_relative_survival,
)
from symidm.symbolic.models.prevalence import DURATION
from symidm.symbolic.notes import Note

_LEVEL, _LOG_SHAPE = sp.symbols("level log_shape", real=True)
_PRIOR_SDS = 0.7, 0.35  # of the level and the log shape, around their own means
_SHORTEST = 0.5 / 365.25  # a death on the day of diagnosis: a Weibull has no density at 0
_EARLY = 0, 1 / 48, 1 / 24, 1 / 12, 1 / 6, 0.3, 0.5, 0.75, 1, 1.5, 2, 2.5  # then whole years
_TESTED = 0.05, 0.25, 0.5, 1, 2, 3, 5, 8, 12, 16  # the durations that part a test's groups
_FEWEST_DEATHS = 50  # for a free curve
_AGE_BINS = 18
_DECIMALS = 8  # of a year; the digits after these are left by rounding
_excess, _loss = OnJets(excess_mortality, 2).value, OnJets(rate_of_loss, 3).value


def population_hazard(
    inputs: Inputs, life_table: LifeTable | None, birth: Array, age: Array
) -> Array:
    if life_table:
        return life_table.rates(age, birth + age)
    return inputs.value("population_mortality", age, birth + age)


class _FollowUp(NamedTuple):
    """Follow-up by the age and year at which it starts, and by an interval of duration."""

    age: Array
    year: Array
    low: Array
    high: Array
    deaths: Array
    expected: Array  # in the population
    exposure: Array

    def merged(self, keys: NDArray[np.intp]) -> "_FollowUp":
        place = np.unique(keys, return_inverse=True)[1]
        deaths, expected, exposure = (np.bincount(place, each).astype(float) for each in self[4:])
        age, year, low, high = (np.bincount(place, x * self.exposure) / exposure for x in self[:4])
        return _FollowUp(age, year, low, high, deaths, expected, exposure)


@dataclass(frozen=True)
class _Group:
    starters: Starters
    name: str
    who: str
    life_table: LifeTable | None

    @property
    def spells(self) -> tuple[Array, Array]:
        people, origin = self.starters.people, self.starters.age
        return np.maximum(people.entry - origin, 0), np.maximum(people.exit - origin, _SHORTEST)

    def cells(self, inputs: Inputs) -> _FollowUp:
        """Without splitting any life: the time until a duration is all earlier intervals."""
        (start, end), people = self.spells, self.starters.people
        # A year that is a birth plus an age may fall just short of the window's first.
        origins = self.starters.age.round(_DECIMALS), self.starters.year.round(_DECIMALS)
        edges = np.append(_EARLY, np.arange(3, max(end.max(), 3) + 2))
        ages, years = ((at - np.floor(at.min())).astype(np.intp) for at in origins)
        first = (ages * (years.max() + 1) + years) * (len(edges) - 1)
        shape = (ages.max() + 1) * (years.max() + 1), len(edges) - 1
        low, width = edges[:-1], np.diff(edges)

        def summed(cell: NDArray[np.intp], weights: Array) -> Array:
            return np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape)

        sums, late = np.zeros((4, *shape)), np.flatnonzero(start > 0)
        for rows, until, sign in ((slice(None), end, 1), (late, start, -1)):
            interval = np.maximum(edges.searchsorted(until[rows]) - 1, 0)
            cell, part = first[rows] + interval, until[rows] - low[interval]
            factors: list[Any] = [1, *(at[rows] for at in origins)]
            for total, factor in zip(sums, factors, strict=False):
                weights = sign * people.weight[rows] * factor
                passed = (ending := summed(cell, weights))[:, ::-1].cumsum(axis=1)[:, ::-1] - ending
                total += passed * width + summed(cell, weights * part)
                if np.isscalar(factor):  # the mean time within an interval, too
                    sums[3] += (passed * width**2 + summed(cell, weights * part**2)) / 2
            if sign > 0:
                deaths = summed(cell, people.weight * people.dead)
        seen = sums[0] > 1e-7  # the rest is left of differences of sums
        exposure, (age, year, within) = sums[0][seen], sums[1:, seen] / sums[0][seen]
        # Those on a boundary share one age or year, and rounding must not sort them into groups.
        age, year = (x.clip(at.min(), at.max()) for x, at in zip((age, year), origins, strict=True))
        age, year = age.round(_DECIMALS), year.round(_DECIMALS)
        low, high = (np.broadcast_to(each, shape)[seen] for each in (low, edges[1:]))
        # Late entries can leave rounding in a mean, which must not lead out of a life table.
        window = inputs.window
        now = (age + low + within).clip(*window[:2]), (year + low + within).clip(*window[2:])
        expected = exposure * population_hazard(inputs, self.life_table, now[1] - now[0], now[0])
        return _FollowUp(age, year, low, high, deaths[seen], expected, exposure)


@cache
def _weibull() -> Lifetime:
    return weibull_relative_survival(_LEVEL, _LOG_SHAPE)


def _fit_weibull(
    inputs: Inputs, group: _Group, surface: Surface, cells: _FollowUp, choices: Choices
) -> tuple[Inputs, bool]:
    """Also returns whether it could be fitted. If not, the excess hazard is constant."""
    people, size = group.starters.people, surface.size
    hazard, dead = np.zeros(len(people.exit)), np.flatnonzero(people.dead)
    hazard[dead] = population_hazard(
        inputs, group.life_table, people.birth[dead], people.exit[dead]
    )
    design = surface.design(group.starters.age, group.starters.year)
    predictors = {_LEVEL.name: as_predictor(design), _LOG_SHAPE.name: as_predictor(design, size)}
    prior = block_diag(*(prior_precision(size, sd) for sd in _PRIOR_SDS))
    parts = excess_parts(
        _weibull(), frozenset(predictors), predictors, *group.spells, people.dead, hazard
    )
    likelihood = RefinableLikelihood(
        Likelihood(parts, people.weight, prior).at_any_level, slack=500
    )
    beyond = cells.deaths.sum() - cells.expected.sum()
    point = np.repeat([np.log(5 * beyond / cells.exposure.sum()), 0.0], size)
    try:
        found = estimate(likelihood, point, (), {}, [f"the survival of {group.who}"] * 2 * size)
    except FitError:
        level = np.repeat([np.sqrt(cells.deaths.sum()) / beyond, 0], size)
        covariance, fitted = np.outer(level, level), False
    else:
        # One step from the maximum, which spares further passes over the people.
        penalties: list[Any] = [
            np.kron(np.diag(own), each) for each in choices.penalties(surface) for own in np.eye(2)
        ]
        whole = np.linalg.inv(found.covariance).astype(float)
        smooth = smoothed(whole - prior, whole @ found.coefficients, prior, penalties)
        point, covariance, fitted = smooth.point, smooth.covariance, True
    surfaces = [replace(surface, coefficients=each) for each in point.reshape(2, -1)]
    inputs, formulas = inputs.with_fitted(surfaces, covariance)
    survival = weibull_relative_survival(*formulas).at(DURATION).survival
    return inputs.define(**{f"survival_{group.name}": survival}), fitted


@np.errstate(all="ignore")
def _weibull_misfits(inputs: Inputs, name: str, cells: _FollowUp) -> bool:
    """By duration and by thirds of age. Early deaths are where a grouped hazard is rough."""
    before, after = (
        inputs.value(f"survival_{name}", cells.age, cells.year, np.maximum(at, 1e-300))
        for at in (cells.low, cells.high)
    )
    fitted = cells.expected + cells.exposure * _loss(before, after, cells.high - cells.low)
    durations = np.searchsorted(_TESTED, cells.low, "right")
    thirds = 3 * durations + equal_groups(cells.age, cells.exposure, 3)
    return not np.isfinite(fitted).all() or any(
        misfits(groups, cells.deaths - fitted, fitted, 2) for groups in (durations, thirds)
    )


def _fit_free(
    inputs: Inputs, name: str, surface: Surface, cells: _FollowUp, choices: Choices
) -> Inputs:
    """Each shape in duration has a surface for its size. The excess hazard is linear in them."""
    window = inputs.window
    if surface.age.size == 3 and window.last_age - window.first_age > 45:
        surface = replace(surface, age=Basis.spaced(*window[:2], 25))
    step = np.ceil((window.last_age - window.first_age) / _AGE_BINS)
    bins = np.floor([cells.age / step, cells.year, np.unique(cells.low, return_inverse=True)[1]])
    cells = cells.merged(np.unique(bins, axis=1, return_inverse=True)[1].ravel())
    low, high = (
        [compile_kernel(shape)({"duration": at}).value for shape in EXCESS_SHAPES]
        for at in cells[2:4]
    )
    hazards = (np.array(high) - low) / (cells.high - cells.low)
    design = (hazards[:, None] * surface.design(cells.age, cells.year)).reshape(-1, len(cells.age))
    spread, each = min(10 * cells.deaths.sum() / cells.exposure.sum(), 3), np.eye(len(hazards))
    size = np.kron(mean_square(surface.age, 0), mean_square(surface.year, 0))
    prior = np.kron(each, size + prior_precision(surface.size, 0.5)) / spread**2
    penalties = [np.kron(each, penalty).astype(float) for penalty in choices.penalties(surface)]

    # Weights come from a death rate that cannot be 0: by duration at first, and then as fitted.
    background = cells.expected / cells.exposure
    interval = np.unique(cells.low.round(6), return_inverse=True)[1]
    deaths, expected, exposure = (np.bincount(interval, x) for x in cells[4:])
    rough = rate = background + (np.maximum(deaths - expected, 1) / exposure)[interval]
    excess = _excess(cells.deaths / cells.exposure, background)
    for _ in range(3):
        found = fit_linear(design, excess, cells.exposure / rate, prior, penalties, scattered=False)
        rate = np.maximum(background + found.point @ design, rough / 3)
    surfaces = [replace(surface, coefficients=own) for own in found.point.reshape(len(each), -1)]
    inputs, sizes = inputs.with_fitted(surfaces, found.covariance)
    return inputs.define(**{f"survival_{name}": free_relative_survival(sizes)})


def relative_survival(
    inputs: Inputs,
    starters: Starters,
    name: str,
    who: str,
    surface: Surface,
    life_table: LifeTable | None,
    choices: Choices,
) -> Inputs:
    unaffected = inputs.define(**{f"survival_{name}": sp.S.One})
    if not len(starters.age):
        return unaffected
    group = _Group(starters, name, who, life_table)
    cells = group.cells(inputs)
    deaths, expected = cells.deaths.sum(), cells.expected.sum()
    may_be_free = choices.models != "paper" and deaths >= _FEWEST_DEATHS
    exceeds = (
        f"Relative survival exceeds 1 among {who} ({deaths:,.0f} deaths, {expected:,.1f} expected)"
    )
    if deaths <= expected and not may_be_free:
        choices.notes.append(
            Note(
                "survival_set_to_one",
                "{exceeds}, which a Weibull cannot follow. It is set to 1.",
                exceeds=exceeds,
            )
        )
        return unaffected
    if deaths <= expected:
        choices.notes.append(Note("survival_above_one", "{exceeds}.", exceeds=exceeds))
    elif choices.tries_paper(f"the survival of {who}") or not may_be_free:
        weibull, fitted = _fit_weibull(inputs, group, surface, cells, choices)
        thirds = equal_groups(cells.year if name == "first_age" else cells.age, cells.exposure, 3)
        seen, due = np.bincount(thirds, cells.deaths), np.bincount(thirds, cells.expected)
        above_one = (seen < due - 2 * np.sqrt(due)).any()
        misfit = choices.tests and (above_one or _weibull_misfits(weibull, name, cells))
        if not (may_be_free and (misfit or not fitted)):
            choices.notes += [
                Note(
                    "some_survival_above_one",
                    "Relative survival exceeds 1 among some of {who}, which a Weibull cannot "
                    "follow.",
                    who=who,
                )
            ] * bool(above_one)
            choices.notes += [
                Note(
                    "constant_excess",
                    "The {deaths:,.0f} deaths among {who} cannot carry a Weibull. Their excess "
                    "hazard is taken as constant.",
                    deaths=deaths,
                    who=who,
                )
            ] * (not fitted)
            return weibull
    choices.splines.append(f"the survival of {who}")
    return _fit_free(inputs, name, surface, cells, choices)
