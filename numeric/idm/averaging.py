"""The mean of a history's probability over random effects, for likelihoods and predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.random_effects import (
    Loading,
    OverEffects,
    at_factors,
    even_step,
    loading_predictors,
)
from symidm.numeric.fitting.three_effects import COUPLINGS, Grid
from symidm.numeric.idm.histories import AtAPoint, OverOnset, bound
from symidm.numeric.idm.model import Model
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Term
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.effects import PAIRS

_MOST_NODES = 151  # along an axis of the grid; refinement shows what that leaves


@dataclass(frozen=True)
class Coupled:
    """A factor for each transition that has an effect, numbered as the transitions are."""

    loadings: tuple[Loading, ...]
    couplings: Mapping[str, int]  # the position of each slot's coefficient

    def widths(self, coefficients: Array) -> Array:
        """The factors' standard deviations, and 0 for a transition without one."""
        precision = np.eye(3)
        for (i, j), slot in zip(PAIRS, COUPLINGS, strict=True):
            if slot in self.couplings:
                precision[i, j] = precision[j, i] = -coefficients[self.couplings[slot]]
        present = np.isin(range(3), [loading.factor for loading in self.loadings])
        return present * np.sqrt(np.abs(np.linalg.inv(precision).diagonal()))


Effects: TypeAlias = tuple[Loading, ...] | Coupled


def loadings_of(effects: Effects) -> tuple[Loading, ...]:
    return effects.loadings if isinstance(effects, Coupled) else effects


def effect_predictors(effects: Effects) -> dict[str, Predictor]:
    if not isinstance(effects, Coupled):
        return loading_predictors(effects)
    couplings = {slot: Predictor(at) for slot, at in effects.couplings.items()}
    return loading_predictors(effects.loadings) | couplings


@dataclass(frozen=True)
class OverCoupled:
    """A `Part.prepare`. Given the onset, a history is a product of one term for each transition."""

    given: AtAPoint | OverOnset
    effects: Coupled
    grid: Grid

    @property
    def nodes(self) -> int:
        return max(map(len, self.grid.axes))

    def __call__(self, rows: Rows) -> Term:
        (path, data), terms = self.given.paths(rows), []
        for index, nodes in enumerate(self.grid.axes):
            own = tuple(loading for loading in self.effects.loadings if loading.factor == index)
            factor = bound(self.given.model, path, data, index)
            terms.append(at_factors(factor, own, {index: nodes[:, None]}))
        if "log_weights" not in data:
            return self.grid.mean(terms, (len(rows),))
        log_weights = data["log_weights"][:, 0]
        return integrated(self.grid.mean(terms, log_weights.shape), log_weights)


def averaged(
    given: AtAPoint | OverOnset,
    effects: Effects,
    predictors: Mapping[str, Predictor],
    coefficients: Array,
    level: int,
) -> OverEffects | OverCoupled:
    """A `Part.prepare`, whose rule is fitted at the `coefficients`."""
    if isinstance(effects, Coupled):
        return OverCoupled(given, effects, _grid(given.model, effects, coefficients, level))
    spread = float(given.model.spreads(effects, coefficients).max())
    return OverEffects(given, effects, predictors, coefficients, level, spread)


def _grid(model: Model, effects: Coupled, coefficients: Array, level: int) -> Grid:
    reaches = (4.4 + 0.5 * level) * effects.widths(coefficients)
    # The normal density alone needs a step of about 1.
    spreads = np.hypot(model.spreads(effects.loadings, coefficients), 0.8)
    steps = np.maximum(
        [even_step(spread, level - 1) for spread in spreads], 2 * reaches / _MOST_NODES
    )
    return Grid(tuple(steps), tuple(reaches))
