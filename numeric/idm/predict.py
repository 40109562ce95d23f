"""Probabilities and expected years for people of given covariates, with their gradients.

Each is a ratio of the probabilities of two histories, so random effects are averaged over those
who are in the starting state, a selected group.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symidm.numeric.fitting.blocks import BLOCK_CELLS
from symidm.numeric.fitting.parts import Rows, per_row
from symidm.numeric.idm.averaging import Effects, averaged, effect_predictors
from symidm.numeric.idm.histories import AtAPoint, Histories, OverOnset
from symidm.numeric.idm.model import Model, Path
from symidm.numeric.integration.quadrature import unit_panels
from symidm.symbolic.compiler.kernels import Term
from symidm.symbolic.expressions.stable import Array


class Graded(NamedTuple):
    """Values, and their gradients in the coefficients, one row each."""

    values: Array
    gradients: Array

    def plus(self, other: "Graded", sign: float = 1.0) -> "Graded":
        return Graded(self.values + sign * other.values, self.gradients + sign * other.gradients)

    def exp(self) -> "Graded":
        values = np.exp(self.values)
        with np.errstate(invalid="ignore"):  # a probability that has underflowed has no slope
            return Graded(
                values, np.where(values[:, None] > 0, values[:, None] * self.gradients, 0.0)
            )

    @np.errstate(all="ignore")
    def log(self) -> "Graded":
        return Graded(np.log(self.values), self.gradients / self.values[:, None])


@dataclass(frozen=True)
class Forecast:
    model: Model
    effects: Effects
    coefficients: Array
    centred: tuple[Array, ...]  # by transition, one value an effect
    level: int = 0
    """Of the quadrature."""

    @property
    def _panels(self) -> int:
        return 6 << self.level

    def _log_probability(self, given: AtAPoint | OverOnset, size: int, nodes: int = 1) -> Graded:
        predictors = self.model.predictors([np.tile(x[:, None], size) for x in self.centred])
        prepare: Callable[[Rows], Term] = given
        if self.effects:
            predictors |= effect_predictors(self.effects)
            prepare = averaged(given, self.effects, predictors, self.coefficients, 2 + self.level)
            nodes *= prepare.nodes
        blocks = np.array_split(np.arange(size), min(size, 1 + size * nodes // (8 * BLOCK_CELLS)))
        results = [per_row(prepare(rows), predictors, self.coefficients, rows) for rows in blocks]
        return Graded(*map(np.concatenate, zip(*results, strict=True)))

    def _at_a_point(self, path: Path, ages: Array, onsets: Array | float) -> Graded:
        onsets, no = np.broadcast_to(onsets, ages.shape), np.zeros(len(ages), bool)
        histories = Histories(ages, no, onsets, onsets, no)
        return self._log_probability(AtAPoint(self.model, histories, path), len(ages))

    def _given(self, logs: Graded, path: Path, start: float, onset: float) -> Graded:
        return logs.plus(self._at_a_point(path, np.array([start]), onset), -1).exp()

    def still_well(self, start: float, ages: Array) -> Graded:
        return self._given(self._at_a_point("well", ages, 0), "well", start, 0)

    def now_ill(self, start: float, ages: Array) -> Graded:
        """Alive and ill at `ages`, having been well at `start`."""
        later = ages > start
        result = Graded(np.zeros(len(ages)), np.zeros((len(ages), len(self.coefficients))))
        if size := int(later.sum()):
            no, rule = np.zeros(size, bool), unit_panels(self._panels)
            histories = Histories(ages[later], no, np.full(size, start), ages[later], no)
            prepare = OverOnset(self.model, histories, rule, bool(self.effects))
            logs = self._log_probability(prepare, size, len(rule.from_low))
            result.values[later], result.gradients[later] = self._given(logs, "well", start, 0)
        return result

    def onset_density(self, start: float, ages: Array) -> Graded:
        return self._given(self._at_a_point("onset", ages, ages), "well", start, 0)

    def still_alive(self, onset: float, start: float, ages: Array) -> Graded:
        """Having fallen ill at `onset`, and been alive at `start`."""
        path: Path = "onset" if self.effects and onset > 0 else "ill"
        return self._given(self._at_a_point(path, ages, onset), path, start, onset)

    def integral(self, curve: Callable[[float, Array], Graded], start: float, end: float) -> Graded:
        rule = unit_panels(self._panels)
        weights = (end - start) * np.exp(rule.log_weights[:, 0])
        values, gradients = curve(start, start + (end - start) * rule.from_low[:, 0])
        return Graded(np.array([weights @ values]), (weights @ gradients)[None, :])
