"""Prevalence odds by the pseudo-convolution (Theorem 3).

Arrays have the axes (onset nodes, levels of the risk factors, rows).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.fitting.blocks import BLOCK_CELLS, reuse_freed_memory
from symidm.numeric.integration.log_integral import log_integral, node_shares
from symidm.numeric.integration.pieces import piece_edges, split_rule
from symidm.numeric.prevalence.factors import Levels
from symidm.numeric.prevalence.lives import TOWARDS_ZERO, Lives
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.numeric.tables.table import Rows
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.compiler.kernels import Jet, OnJets
from symidm.symbolic.expressions.kinks import cuts_in_onset
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import (
    leaving_well,
    logarithm,
    odds_growth,
    onset_density,
    staying,
)
from symidm.symbolic.models.rate_model import RateModel, mortalities

_log_density = OnJets(lambda log_i, log_y: logarithm(onset_density(sp.exp(log_i), log_y)), 2)
_log_staying = OnJets(lambda cumulative: logarithm(staying(cumulative)), 1)


class _Paths(NamedTuple):
    """The ways to be alive at an age: ill since each onset, or still well."""

    onset: Array
    duration: Array
    log_widths: Array
    log_terms: Jet
    log_well: Jet
    log_weights: Array  # of the levels

    def numbers(self, order: int) -> LogNumbers:
        """For each level."""
        log_odds = log_integral(self.log_terms, self.log_widths, order)
        return LogNumbers.from_odds(self.log_well, log_odds, order)


@dataclass(frozen=True)
class Convolution:
    model: RateModel
    levels: Levels
    level: int
    effective: bool = False
    """Average the rates over the risk factors, and not the numbers alive. It has no derivatives."""

    def _lives(self, parameters: Mapping[str, float], birth: Array, age: Array) -> Lives:
        lives = Lives.of(self.model, parameters, birth, float(age.max()), self.level)
        factors = {name: column[:, None] for name, column in self.levels.values.items()}
        return replace(lives, values={**parameters, **factors})

    @np.errstate(all="ignore")
    def log_numbers(
        self,
        parameters: Mapping[str, float],
        birth: Array,
        age: Array,
        slots: frozenset[str] = frozenset(),
        order: int = 0,
    ) -> LogNumbers:
        """The logarithms of the shares well and ill, of those who were alive at the start."""
        lives = replace(self._lives(parameters, birth, age), slots=slots, order=order)
        paths = self._paths(lives, age)
        return paths.numbers(order).mixed(paths.log_weights, order)

    def _paths(self, lives: Lives, age: Array) -> _Paths:
        incidence, (well, ill) = self.model.rates["incidence"], mortalities(self.model.rates)
        start, weights = np.full((1, len(age)), self.model.start_age), self.levels.weights[:, None]
        age, order = np.maximum(age, start), lives.order
        cuts = [*cuts_in_onset(lives.lines, lives.birth, age), *lives.breaks(0 * age)]
        cuts += [age - span for span in TOWARDS_ZERO] if lives.graded else []
        edges = piece_edges(start, age, cuts)
        since_start, duration, widths = split_rule(edges, lives.rule)

        onset = start + since_start
        # Pieces of life without incidence are common, and need no more work.
        incident = replace(lives, order=0).value(incidence, onset).value != 0
        live = ((widths > 0) & incident).any(axis=(1, 2))
        live[0] = True
        onset, duration, widths = onset[live], duration[live], widths[live]
        log_incidence = lives.value(sp.log(incidence), onset)
        log_y = lives.integral(odds_growth(incidence, well, ill), onset, duration)
        log_well = _log_staying(
            lives.integral(leaving_well(incidence, well), start, age - start), order=order
        )
        if self.effective:
            logs = np.moveaxis(log_incidence.value + np.log(weights) + 0 * onset, 1, 0)
            log_incidence = Jet(node_shares(logs)[0][:, None])
            log_y, log_well = (
                Jet((weights * jet.value).sum(axis=-2, keepdims=True)) for jet in (log_y, log_well)
            )
            weights = np.ones((1, 1))

        terms = _log_density(log_incidence, log_y, order=order)
        # An empty piece, or one without incidence, counts for nothing whatever its nodes hold.
        value = np.where((widths > 0) & (log_incidence.value != -np.inf), terms.value, -np.inf)
        log_well += Jet(np.zeros((len(weights), len(lives.birth))))
        terms = replace(terms, value=value)
        return _Paths(onset, duration, np.log(widths), terms, log_well, np.log(weights))

    @np.errstate(all="ignore")
    def _table_errors(self, birth: Array, age: Array, on_well: Array, on_ill: Array) -> Uncertain:
        incidence, (well, ill) = self.model.rates["incidence"], mortalities(self.model.rates)
        paths = self._paths(lives := self._lives(self.model.parameters, birth, age), age)

        def shares(logs: Array, axis: int = 0) -> Array:
            return np.nan_to_num(np.moveaxis(node_shares(np.moveaxis(logs, axis, 0))[1], 0, axis))

        # Each level and each onset counts by its share among the well, or among the ill.
        among_well, among_ill = (shares(jet.value + paths.log_weights) for jet in paths.numbers(0))
        on_staying = -(on_well * among_well + on_ill * among_ill)
        on_growth = on_ill * among_ill * shares(paths.log_terms.value + paths.log_widths)
        on_incidence = on_growth
        if self.effective:
            weights = self.levels.weights[:, None]
            logs = lives.value(sp.log(incidence), paths.onset).value + 0 * paths.onset
            on_incidence = on_growth * shares(logs + np.log(weights), 1)
            on_staying, on_growth = on_staying * weights, on_growth * weights
        start = np.full((1, len(age)), self.model.start_age)
        growth = odds_growth(incidence, well, ill)
        return (
            lives.table_errors(
                leaving_well(incidence, well), on_staying, start, (age - start).clip(0)
            )
            + lives.table_errors(sp.log(incidence), on_incidence, paths.onset)
            + lives.table_errors(growth, on_growth, paths.onset, paths.duration)
        )

    def table_errors(self, birth: Array, age: Array, on_well: Array, on_ill: Array) -> Uncertain:
        """Of a result for each life, given its slopes in the two `log_numbers`."""
        total, columns = Uncertain(np.zeros(len(age))), (birth, age, on_well, on_ill)
        for rows in self._blocks(birth, age):
            total += self._table_errors(*(each[rows] for each in columns)).placed(rows, len(age))
        return total

    def in_blocks(self, birth: Array, age: Array) -> Array:
        """The log odds and the log number alive, to order 0."""
        numbers = LogNumbers(*map(Jet, self.numbers_in_blocks(birth, age)))
        return np.array([numbers.log_odds().value, numbers.log_alive])

    def numbers_in_blocks(self, birth: Array, age: Array) -> Array:
        """The values of `log_numbers`."""
        result = np.empty((2, len(age)))
        for rows in self._blocks(birth, age):
            numbers = self.log_numbers(self.model.parameters, birth[rows], age[rows])
            result[:, rows] = [jet.value for jet in numbers]
        return result

    def _blocks(self, birth: Array, age: Array) -> list[Rows]:
        lives = self._lives(self.model.parameters, birth, age)
        nodes = len(lives.rule.from_low) * (1 + len(lives.lines) + len(lives.breaks(birth)))
        growth = odds_growth(self.model.rates["incidence"], *mortalities(self.model.rates))
        cells = nodes * lives.cells(growth, len(self.levels.weights), nodes)
        reuse_freed_memory()
        blocks = 1 + len(age) * cells // (2 * BLOCK_CELLS)
        return np.array_split(age.argsort(), min(len(age), blocks))  # like ages, like pieces
