"""Prevalence by the PDE, which along a birth cohort is an ordinary differential equation.

Arrays have the axes (levels of the risk factors, rows).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from operator import mul, truediv
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.integration.log_integral import node_shares
from symidm.numeric.prevalence.factors import Levels
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.numeric.prevalence.ode import Patience, follow, life_edges
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Jet, Kernel, OnJets, Values, compile_kernel, compose
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import (
    PREVALENCE,
    added_deaths,
    recalibrated,
)
from symidm.symbolic.models.rate_model import RateModel, cohort_slopes, lowered

_CELLS = 4096  # solved together; the solver's error norm is a mean over them
ADDED = sp.Symbol("#added", real=True)
_exp, _times, _over = OnJets(sp.exp, 1), OnJets(mul, 2), OnJets(truediv, 2)
known_log_alive = OnJets(lambda *shares: sp.log(recalibrated(*shares)[0]), 3)
known_prevalence = OnJets(lambda *shares: recalibrated(*shares)[1], 3)


@lru_cache(maxsize=64)
def _kernels(
    rates: tuple[tuple[str, sp.Expr], ...], slots: frozenset[str], coupled: bool
) -> list[Kernel]:
    named = {name: lowered(rate) for name, rate in rates}
    formulas = [*cohort_slopes(named, ADDED if coupled else None)]
    formulas += [added_deaths(PREVALENCE, named["rate_ratio"])] if coupled else []
    return [compile_kernel(formula, slots | {PREVALENCE.name, ADDED.name}) for formula in formulas]


def shares_one_mortality(model: RateModel) -> bool:
    """Everyone's mortality ties the levels of the risk factors together, unless it is by level."""
    general = model.rates.get("mortality")
    return bool(model._factors and general is not None) and not any(
        symbol.name in model._factors for symbol in model.rates["mortality"].free_symbols
    )


@dataclass(frozen=True)
class Pde:
    model: RateModel
    levels: Levels
    effective: bool = False
    """Average the rates over the risk factors, and not the numbers alive. It has no derivatives."""
    slots: frozenset[str] = field(default=frozenset(), kw_only=True)
    order: int = field(default=0, kw_only=True)
    patience: Patience | None = field(default=None, kw_only=True)

    @property
    def log_weights(self) -> Array:
        return np.zeros((1, 1)) if self.effective else np.log(self.levels.weights)[:, None]

    def _mean(self, jet: Jet, log_alive: Jet) -> Jet:
        """Over all who are alive."""
        shifted = log_alive + Jet(self.log_weights - log_alive.value.max(axis=0))
        alive = _exp(shifted, order=self.order)
        total, size = (
            each.map(partial(np.sum, axis=0))
            for each in (_times(alive, jet, order=self.order), alive)
        )
        return _over(total, size, order=self.order)

    def known(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        return {**parameters, **{k: column[:, None] for k, column in self.levels.values.items()}}

    def kernels(self, slots: frozenset[str]) -> tuple[list[Kernel], dict[str, Kernel]]:
        """The two slopes, and the `ADDED` deaths if the levels share one mortality.

        For effective rates, also the rates whose means the slopes take.
        """
        rates, averaged = self.model.rates, {}
        if self.effective:
            averaged = {f"#{k}": compile_kernel(lowered(rate), slots) for k, rate in rates.items()}
            rates = {name: sp.Symbol(f"#{name}", real=True) for name in rates}
        coupled = not self.effective and shares_one_mortality(self.model)
        return _kernels(tuple(rates.items()), slots | {*averaged}, coupled), averaged

    def path(
        self, parameters: Mapping[str, float], birth: Array, edges: Array, start: list[Jet]
    ) -> list[list[Jet]]:
        """Each level's prevalence and log number alive, at each edge."""
        order, known = self.order, self.known(parameters)
        kernels, averaged = self.kernels(self.slots)
        own = {name: Jet(parameters[name], {name: 1}) for name in self.slots}

        def slopes(times: Values, states: list[Jet]) -> list[Jet]:
            values, inner = {**known, **times}, {**own, PREVALENCE.name: states[0]}
            values |= {
                name: (self.levels.weights[:, None] * kernel(values).value).sum(axis=0)
                for name, kernel in averaged.items()
            }

            def at(kernel: Kernel) -> Jet:
                jet = kernel(values | {name: each.value for name, each in inner.items()}, order)
                return compose(jet, inner, order) if order else jet

            if len(kernels) > 2:
                inner[ADDED.name] = self._mean(at(kernels[2]), states[1])
            return [at(kernel) for kernel in kernels[:2]]

        return follow(self.model, slopes, start, birth, edges, self.slots, order, self.patience)

    def _solved(
        self,
        parameters: Mapping[str, float],
        birth: Array,
        first: Array,
        last: Array,
        start: list[Jet],
    ) -> LogNumbers:
        edges = life_edges(self.model, parameters, birth, first, last)
        prevalence, log_alive = self.path(parameters, birth, edges, start)[-1]
        prevalence.value.clip(0, 1, out=prevalence.value)  # by no more than the solver's tolerance
        return LogNumbers.from_prevalence(log_alive, prevalence, self.order)

    @np.errstate(all="ignore")
    def log_numbers(
        self,
        parameters: Mapping[str, float],
        birth: Array,
        first: Array,
        age: Array,
        initial: Array,
    ) -> LogNumbers:
        """Of those alive at the age `first`, among whom the prevalence was `initial`."""
        start, start_age = self.everyone_at(initial), 0 * first + self.model.start_age
        if self.has_past(first):
            past = self._solved(parameters, birth, start_age, first, self.everyone_at(0 * initial))
            start = self.sharing(initial, *self.shares(past))
        numbers = self._solved(parameters, birth, first, age, start)
        return numbers.mixed(self.log_weights, self.order)

    def everyone_at(self, prevalence: Array) -> list[Jet]:
        """The states at which the levels start, if all have this prevalence."""
        nobody = np.zeros((len(self.log_weights), len(prevalence)))
        return [Jet(prevalence + nobody), Jet(nobody)]

    def has_past(self, first: Array) -> bool:
        """If so, the model's own past says which levels are left among the well and the ill."""
        return len(self.log_weights) > 1 and bool((first > self.model.start_age).any())

    def shares(self, numbers: LogNumbers) -> tuple[Array, Array]:
        """Of each level, among the well and among the ill."""
        well, ill = (node_shares(jet.value + self.log_weights)[1] for jet in numbers)
        return well, np.where(np.isnan(ill), well, ill)

    def sharing(self, initial: Array, well: Array, ill: Array) -> list[Jet]:
        """The states at which the levels have those `shares`, and together that prevalence."""
        log_alive = np.maximum(known_log_alive.value(initial, well, ill), -700) - self.log_weights
        return [Jet(np.nan_to_num(known_prevalence.value(initial, well, ill))), Jet(log_alive)]

    def in_blocks(self, birth: Array, first: Array, age: Array, initial: Array) -> Array:
        """The log odds and the log number alive, to order 0."""
        result = np.empty((2, len(age)))
        for rows in self.blocks(age - first):
            columns = (column[rows] for column in (birth, first, age, initial))
            numbers = self.log_numbers(self.model.parameters, *columns)
            result[:, rows] = numbers.log_odds().value, numbers.log_alive
        return result

    def blocks(self, spans: Array) -> list[Rows]:
        count = 1 + len(spans) * len(self.log_weights) // _CELLS
        return np.array_split(spans.argsort(), min(len(spans), count))
