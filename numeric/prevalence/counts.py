"""Smooth surfaces fitted to counts.

All coefficients of a surface are fitted jointly, so a thin year borrows from its neighbours. A weak
normal prior around their common level keeps one without any events finite.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.newton import Evaluation, maximise
from symidm.numeric.fitting.smoothness import smoothed
from symidm.numeric.tables.table import Mask
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import poisson_loglik
from symidm.symbolic.models.prevalence import CASES, LOG_ODDS, PEOPLE, binomial_loglik

_PRIOR_SD = 3.0  # of a log rate or a log odds
_ROUNDS = 6
_MANY_EXPECTED = 2  # events in a cell, for it to count in a test of fit


def prior_precision(size: int, sd: float) -> Array:
    return (np.eye(size) - 1 / size) / sd**2


@cache
def count_kernel(link: str) -> Kernel:
    """`link` is logit, for cases among people; or log or identity, for events in person-years."""
    rate = sp.exp(LOG_ODDS) if link == "log" else LOG_ODDS
    formula = binomial_loglik() if link == "logit" else poisson_loglik(rate, CASES, PEOPLE)
    return compile_kernel(formula, frozenset({LOG_ODDS.name}))


class CountFit(NamedTuple):
    coefficients: Array
    covariance: Array
    scores: Array
    """Each cell's slope of the log-likelihood, whose variance under the model is its `weights`."""
    weights: Array
    degrees: float
    dispersion: float
    """How much more the cells scatter than counts do; at least 1. The covariance includes it."""


def _dispersion(scores: Array, weights: Array, counted: Mask, degrees: float) -> float:
    free = counted.sum() * (1 - degrees / len(scores))
    return max(float((scores[counted] ** 2 / weights[counted]).sum() / free), 1) if free >= 2 else 1


@one_blas_thread()
def fit_counts(
    name: str,
    link: str,
    design: Array,
    events: Array,
    exposure: Array,
    penalties: Sequence[Array] = (),
    doubted: bool = True,
) -> CountFit:
    """`design` has a row for each coefficient, and its columns sum to 1.

    If the penalties' weights are `doubted`, the covariance allows for lighter ones.
    """
    size, slot, kernel = len(design), LOG_ODDS.name, count_kernel(link)
    overall = (events.sum() + 0.5) / (exposure.sum() + (link == "logit"))
    level = overall if link == "identity" else np.log(overall / (1 - overall * (link == "logit")))
    point = np.full(size, level)
    prior = prior_precision(size, _PRIOR_SD * (overall if link == "identity" else 1))
    term = kernel.bind({CASES.name: events, PEOPLE.name: exposure})

    def cells(point: Array) -> tuple[Array, Array]:
        """Scores, and the information that the model expects."""
        predictor = point @ design
        jet = term({slot: predictor}, 2)
        return jet.gradient[slot], (
            exposure / predictor if link == "identity" else -jet.hessian[slot, slot]
        )

    def objective(point: Array, order: int) -> Evaluation:
        jet, pull = term({slot: point @ design}, order), precision @ point
        value = float(jet.value.sum() - pull @ point / 2)
        if not order:
            return Evaluation(value, 0 * point, precision)
        hessian = (design * jet.hessian[slot, slot]) @ design.T - precision
        rounding = 1e-15 * float(np.abs(events * (point @ design)).sum() + events.sum())
        return Evaluation(value, design @ jet.gradient[slot] - pull, hessian, 50 * rounding)

    precision, found, dispersion, degrees = prior, None, 1.0, np.inf
    for _ in range(_ROUNDS):
        point = maximise(objective, point, [name] * size, slack=100).point
        scores, weights = cells(point)
        information = (design * weights) @ design.T
        before, covariance = degrees, np.linalg.inv(information + precision)
        degrees = float((covariance * information).sum())
        expected = weights * (point @ design) ** 2 if link == "identity" else weights
        dispersion = _dispersion(scores, weights, expected > _MANY_EXPECTED, degrees)
        if not penalties or abs(degrees - before) < 0.3:
            break
        pull = information @ point + design @ scores
        chosen = found.weights if found else None
        found = smoothed(information / dispersion, pull / dispersion, prior, penalties, chosen)
        precision = dispersion * found.precision
    covariance = found.covariance if found and doubted else dispersion * covariance
    return CountFit(point, covariance.astype(float), scores, weights, degrees, dispersion)
