"""Penalised splines: the penalty on their roughness, and its weights as chosen from the data.

The weights maximise the marginal likelihood, in Laplace's approximation, when the penalty is read
as a normal prior on the bends. Weights and coefficients are improved in turn.

These penalties do not overlap, so each weight's best value can be looked up. The update of
`fitting/smoothness.py` finds the same, but takes up to three times the passes over the people.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.climber import approach
from symidm.numeric.fitting.curvature import Curvature
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import Evaluation
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.smooth_spline import second_differences
from symidm.symbolic.notes import Note, option

_ROUNDS, _SWEEPS = 30, 2
_SETTLED, _NEARLY_SETTLED = 0.002, 0.05  # changes in the effective parameters
_STRAIGHT = 1e-3  # effective bends, at which a spline is as good as a Weibull
_NEAR_ENOUGH = 0.1  # a decrement
_FURTHEST = 2.5  # that a log weight moves in one round, as the quadratic model holds only nearby


@cache
def _differences(count: int) -> Array:
    """The matrix that gives the `second_differences` of so many log levels."""
    levels = sp.symbols(f"level:{count}", real=True)
    return np.array(second_differences(levels).jacobian(levels), float)


@dataclass(frozen=True)
class Penalty:
    """A `RefinableLikelihood.penalty`: minus half of each weight times its spline's roughness."""

    levels: Mapping[str, list[int]]  # their positions, by the label of the hazard
    weights: Mapping[str, float]

    def __call__(self, point: Array, order: int) -> Evaluation:
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for label, own in self.levels.items():
            root = _differences(len(own)) * np.sqrt(self.weights[label])
            bends = root @ point[own]
            value -= bends @ bends / 2
            gradient[own], hessian[np.ix_(own, own)] = -bends @ root, -root.T @ root
        return Evaluation(value, gradient, hessian)

    @property
    def owners(self) -> Any:
        """For each of all the bends in order, the label of its hazard."""
        return np.repeat(list(self.levels), [len(own) - 2 for own in self.levels.values()])


def with_effective_degrees(found: Estimate) -> Estimate:
    """A penalised coefficient counts for the share of its precision that the data give."""
    if not isinstance(penalty := found.refinable.penalty, Penalty):
        return found
    shares = (found.covariance @ -penalty(found.coefficients, 2).hessian).diagonal()
    lost = {k: min(float(shares[own].sum()), len(own) - 2) for k, own in penalty.levels.items()}
    effective = {label: len(own) - lost[label] for label, own in penalty.levels.items()}
    return replace(found, degrees=found.degrees - sum(lost.values()), smoothing=effective)


@one_blas_thread()
def penalised(
    layout: Layout, likelihood: RefinableLikelihood, start: Array, held: Mapping[int, float]
) -> tuple[Penalty, Array]:
    """The penalty that the data choose, and a point near the maximum under it."""
    levels = {
        hazard.spells.label: list(regression.baseline)
        for hazard in layout.hazards
        for regression in hazard.regressions
        if regression.formulas.family.penalised
    }
    if names := [layout.parameters[at].name for own in levels.values() for at in own if at in held]:
        raise InputError(f"Cannot fix {names[0]}: the penalty of a smooth spline decides it.")
    penalty, coarse, point = Penalty(levels, {}), likelihood.at(0, start), start
    likelihood = replace(likelihood, at=coarse.at_any_level)
    reach, last = dict.fromkeys(levels, _FURTHEST), dict.fromkeys(levels, 0.0)
    for _ in range(_ROUNDS):
        if not (here := coarse(point, 2)).is_finite():
            raise FitError("The log-likelihood is not finite where the smoothing starts.")
        information, slope, bent = _in_bends(penalty, here, point, held)
        before = penalty.weights or _first_weights(penalty, information)
        penalty = replace(penalty, weights=before)
        weights, change = _better_weights(penalty, information, slope + information @ bent, reach)
        if change < _SETTLED and any(last.values()):
            return penalty, point
        for label, weight in weights.items():
            step = float(np.log(weight / before[label]))
            if step * last[label] < 0:  # it has overshot
                reach[label] = max(abs(step), abs(last[label])) / 2
            last[label] = step or 1e-9
        penalty = replace(penalty, weights=weights)
        point = approach(replace(likelihood, penalty=penalty), point, held, _NEAR_ENOUGH)
    if change < _NEARLY_SETTLED:
        return penalty, point
    raise FitError(
        Note(
            "smoothness_unsettled",
            "The data do not settle how smooth the splines should be.",
            "Take a spline with a few knots ({baseline} with {knots}), without smoothing.",
            baseline=option("baseline", "spline"),
            knots=option("knots", 2),
        )
    )


def _in_bends(
    penalty: Penalty, here: Evaluation, point: Array, held: Mapping[int, float]
) -> tuple[Array, Array, Array]:
    """The information and the slope in u, with all else at its best; and u itself.

    u holds the bends: the second differences of the log levels.
    """
    basis, bends, current = np.eye(len(point)), [], []
    for own in penalty.levels.values():
        matrix = _differences(len(own))
        lines = np.vander(np.linspace(-1, 1, len(own)), 2)
        basis[np.ix_(own, own)] = np.column_stack([lines, np.linalg.pinv(matrix)])
        bends += own[2:]
        current += [*matrix @ point[own]]
    others = [at for at in range(len(point)) if at not in bends and at not in held]
    slopes, bent = here.gradient @ basis, basis.T @ -here.hessian @ basis
    across = bent[np.ix_(bends, others)]
    through = across @ Curvature(-bent[np.ix_(others, others)]).inverse
    # With missed onsets, the likelihood need not be concave without its penalty.
    values, axes = np.linalg.eigh(bent[np.ix_(bends, bends)] - through @ across.T)
    information = (axes * values.clip(min=0)) @ axes.T
    return information, slopes[bends] - through @ slopes[others], np.array(current)


def _first_weights(penalty: Penalty, information: Array) -> dict[str, float]:
    """They leave each spline less than one effective bend."""
    owners, diagonal = penalty.owners, information.diagonal()
    return {label: float(diagonal[owners == label].sum()) or 1.0 for label in penalty.levels}


def _better_weights(
    penalty: Penalty, information: Array, pull: Array, reach: Mapping[str, float]
) -> tuple[dict[str, float], float]:
    """The best of each weight in turn, under the model ``pull @ u - u @ information @ u / 2``.

    The second result is the most that this changes a spline's effective bends.
    """
    owners, before = penalty.owners, penalty.weights
    weights, changes = dict(before), {}
    for label in _SWEEPS * list(weights):
        own, rest = owners == label, owners != label
        whole = information + np.diag([weights[each] for each in owners] * rest)
        across = whole[np.ix_(rest, own)]
        through = np.linalg.solve(whole[np.ix_(rest, rest)], across).T
        values, axes = np.linalg.eigh(whole[np.ix_(own, own)] - through @ across)
        values, pulls = values.clip(min=0), (pull[own] - through @ pull[rest]) @ axes
        trials = before[label] * np.exp(np.linspace(-reach[label], reach[label], 2001))[:, None]
        trials = trials.clip(max=max(values.sum() / _STRAIGHT, before[label]))
        heights = (pulls**2 / (values + trials) - np.log1p(values / trials)).sum(axis=1)
        weights[label] = float(trials[heights.argmax(), 0])
        old, new = ((values / (values + each[label])).sum() for each in (before, weights))
        changes[label] = abs(new - old)
    return weights, max(changes.values())
