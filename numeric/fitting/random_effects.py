"""Normal random effects, integrated out by rules that adapt to each person.

The effects are ``loadings @ z`` for standard normal factors z. Unlike a log standard deviation, a
loading passes through 0 as through any other value, so a variance of zero is an ordinary point.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np

from symidm.numeric.fitting.parts import Predictor, slot_values
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.integration.quadrature import Nodes, evenly_spaced, hermite
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Jet, Term, Values
from symidm.symbolic.expressions.stable import Array

# By the number of factors, the nodes along each at each level of refinement.
NODE_COUNTS = {1: (7, 15, 21, 29, 43, 63, 95), 2: (7, 11, 15, 21, 29, 39), 3: (5, 7, 9, 12, 15)}

_MODE_STEPS = 30
# A person's likelihood has a steep flank, which nodes a little closer than the curvature suggests
# resolve about five times better. With few nodes the tails matter more.
_SQUEEZE, _FEWEST_TO_SQUEEZE = 0.9, 11
_LEAST_PRECISION = 0.5  # of a factor given the data; it is at least 1 where they are log-concave
# With a wider spread of the log hazard that flank is a cliff, and even spacing does better.
_CLIFF, _WIDEST = 2.5, 16.0

Shifts: TypeAlias = Mapping[str, float]  # how far each slot moves for each unit of an effect


@dataclass(frozen=True)
class Loading:
    name: str
    position: int
    factor: int
    shifts: Shifts

    @property
    def slot(self) -> str:
        return f"loading{self.position}"


def _with_new_slots(jet: Jet, links: Mapping[str, tuple[Shifts, Any]], order: int) -> Jet:
    """The chain rule, for new slots that each move the old ones by ``shifts * multiplier``."""

    def along(shifts: Shifts, entries: Mapping[str, Any]) -> Any:
        return sum(
            entries[s] if by == 1 else by * entries[s] for s, by in shifts.items() if s in entries
        )

    if order == 0:
        return jet
    gradient = {new: along(shifts, jet.gradient) * by for new, (shifts, by) in links.items()}
    hessian: dict[tuple[str, str], Any] = {}
    if order == 2:
        rows: dict[str, dict[str, Any]] = {slot: {} for slot in jet.gradient}
        for (first, second), entry in jet.hessian.items():
            rows[first][second] = rows[second][first] = entry
        mixed = {
            new: {slot: along(shifts, row) * by for slot, row in rows.items()}
            for new, (shifts, by) in links.items()
        }
        hessian = {(min(a, b), max(a, b)): entry for a in mixed for b, entry in mixed[a].items()}
        for first, second in combinations_with_replacement(sorted(links), 2):
            hessian[first, second] = along(links[second][0], mixed[first]) * links[second][1]
    return jet + Jet(0.0, gradient, hessian)


def _shifted(slots: Values, loadings: tuple[Loading, ...], factors: Any) -> Values:
    moved = dict(slots)
    for loading in loadings:
        for slot, shift in loading.shifts.items():
            moved[slot] = (
                moved.get(slot, 0.0) + shift * slots[loading.slot] * factors[loading.factor]
            )
    return moved


def within(jet: Jet, slots: Values) -> Jet:
    """Without the derivatives in what is not among the `slots`, and so has no coefficient."""
    gradient = {slot: entry for slot, entry in jet.gradient.items() if slot in slots}
    hessian = {k: entry for k, entry in jet.hessian.items() if k[0] in slots and k[1] in slots}
    return Jet(jet.value, gradient, hessian)


def at_factors(inner: Term, loadings: tuple[Loading, ...], factors: Any) -> Term:
    """The term at given values of each factor, with the loadings as further slots."""
    links = {loading.slot: (loading.shifts, factors[loading.factor]) for loading in loadings}

    def term(slots: Values, order: int) -> Jet:
        jet = inner(_shifted(slots, loadings, factors), order)
        with np.errstate(all="ignore"):
            return within(_with_new_slots(jet, links, order), slots)

    return term


def even_step(spread: float, level: int) -> float:
    """For a factor that moves a log hazard by `spread`. The error is exp(-pi**2/(spread*step))."""
    return 0.86 / 1.22**level / min(spread, _WIDEST)


def rank_of(loadings: tuple[Loading, ...]) -> int:
    return len({loading.factor for loading in loadings})


def loading_predictors(loadings: tuple[Loading, ...]) -> dict[str, Predictor]:
    return {loading.slot: Predictor(loading.position) for loading in loadings}


@dataclass(frozen=True)
class OverEffects:
    """A `Part.prepare` that averages another over the effects.

    The rule is fitted to each person at `coefficients` and then held still, so that derivatives
    are exact for the sum that is computed.
    """

    given_effects: Callable[[Rows], Term]
    loadings: tuple[Loading, ...]
    predictors: Mapping[str, Predictor]
    coefficients: Array
    level: int
    spread: float = 0.0
    """The largest standard deviation that the effects give a log hazard."""

    @property
    def nodes(self) -> int:
        return len(self._rule.points)

    @property
    def _is_even(self) -> bool:
        return self.spread > _CLIFF and rank_of(self.loadings) == 1

    @property
    def _rule(self) -> Nodes:
        if not self._is_even:
            return hermite(self._count, rank_of(self.loadings))
        step = even_step(self.spread, self.level)
        points = evenly_spaced(step, 4.2 + 0.4 * self.level)
        return Nodes(points[:, None], np.log(step / np.sqrt(2 * np.pi)) - points**2 / 2)

    @property
    def _count(self) -> int:
        return NODE_COUNTS[rank_of(self.loadings)][self.level]

    def __call__(self, rows: Rows) -> Term:
        inner = self.given_effects(rows)
        modes, roots = self._modes(
            inner, slot_values(self.predictors, rows, self.coefficients), len(rows)
        )
        unit, unit_weights = self._rule
        roots *= _SQUEEZE if self._count >= _FEWEST_TO_SQUEEZE else 1.0
        if self._is_even:  # the side away from the cliff can be as wide as the prior
            roots = np.ones_like(roots)
        factors = modes.T[:, None, :] + np.einsum("nij,qj->iqn", roots, unit, order="C")
        log_weights = (unit_weights + (unit**2).sum(axis=1) / 2)[:, None]
        log_weights = log_weights - (factors**2).sum(axis=0) / 2 + np.linalg.slogdet(roots)[1]
        return integrated(at_factors(inner, self.loadings, factors), log_weights)

    @np.errstate(all="ignore")
    def _modes(self, inner: Term, slots: Values, size: int) -> tuple[Array, Array]:
        """Each person's most probable factors, and a square root of their covariance there."""
        rank = rank_of(self.loadings)
        moved = sorted({slot for loading in self.loadings for slot in loading.shifts})
        matrix = np.zeros((len(moved), rank))
        for loading in self.loadings:
            for slot, shift in loading.shifts.items():
                matrix[moved.index(slot), loading.factor] += shift * slots[loading.slot]

        modes = np.zeros((size, rank))
        for _ in range(_MODE_STEPS):
            jet = inner(_shifted(slots, self.loadings, modes.T[:, None, :]), 2)
            slope, bend = np.zeros((size, len(moved))), np.zeros((size, len(moved), len(moved)))
            for i, first in enumerate(moved):
                slope[:, i] = jet.gradient.get(first, 0.0)
                for j, second in enumerate(moved[i:], i):
                    bend[:, i, j] = bend[:, j, i] = jet.hessian.get((first, second), 0.0)
            precision = (
                np.eye(rank) - matrix.T @ np.nan_to_num(bend, nan=0, posinf=0, neginf=0) @ matrix
            )
            values, vectors = np.linalg.eigh(precision)
            roots = vectors / np.sqrt(np.maximum(values, _LEAST_PRECISION))[:, None, :]
            pull = np.nan_to_num(slope @ matrix - modes, nan=0, posinf=0, neginf=0)
            scaled = np.einsum("nij,ni->nj", roots, pull)
            step = np.einsum("nij,nj->ni", roots, scaled)
            modes += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
            if np.abs(scaled).max() < 0.1:
                break
        return modes, roots
