"""Robust standard errors: the spread of people's scores between two inverses of the information."""

import numpy as np

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parts import per_row
from symidm.numeric.tables.table import Rows
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array


def row_scores(likelihood: Likelihood, coefficients: Array, count: int) -> Array:
    """For each of the `count` rows of the data, the gradient of its terms, without its weight."""
    scores = np.zeros((count, len(coefficients)))
    with np.errstate(all="ignore"):
        for part in likelihood.parts:
            for span, _ in part.spans():
                rows = part.rows_in(span)
                gradients = per_row(part.prepare(rows), part.predictors, coefficients, rows)[1]
                scores[rows] += part.sign * gradients
    if likelihood.weights is not None:
        scores[likelihood.weights == 0] = 0.0
    return scores


@one_blas_thread()
def sandwich(found: Estimate, count: int, units: Rows | None, sampled: bool) -> tuple[Array, Array]:
    """The coefficients' covariance, if the rows' `units` are independent; and each unit's pull.

    Without units, each row is one. A weight stands for so many independent copies of its unit,
    unless the unit was `sampled` with that weight.
    """
    likelihood = found.refinable.at(found.level, found.coefficients)
    scores = row_scores(likelihood, found.coefficients, count)
    weight = np.ones(count) if likelihood.weights is None else likelihood.weights
    scores *= weight[:, None]
    if units is not None:
        scores = np.column_stack([np.bincount(units, column) for column in scores.T])
        weight = np.bincount(units, weight) / np.maximum(np.bincount(units), 1)
    copies = (weight > 0) * 1.0 if sampled else weight
    # Under a penalty or at a wall, the scores do not add up to 0.
    scores -= np.outer(copies, scores.sum(axis=0) / copies.sum())
    scores /= np.sqrt(np.where(copies > 0, copies, 1.0))[:, None]
    free = np.array(found.free, np.intp)
    moves = scores[:, free] @ found.covariance[free]
    covariance = moves.T @ moves + _of_penalty(found, likelihood)
    if not np.isfinite(covariance).all():
        raise FitError("The scores are not finite, so there are no robust standard errors.")
    return covariance, moves


def _of_penalty(found: Estimate, likelihood: Likelihood) -> Array:
    """A prior's share of the variance, which it has without robust errors too."""
    covariance, penalty = found.covariance, found.refinable.penalty
    precision = np.zeros_like(covariance) if likelihood.precision is None else likelihood.precision
    if penalty:
        precision = precision - penalty(found.coefficients, 2).hessian
    if not precision.any():
        return precision
    # A prior need not be concave. On axes along which the covariance is 1, units play no part.
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    shares, directions = np.linalg.eigh(root.T @ precision @ root)
    directions = root @ directions * (covariance.diagonal() > 0)[:, None]
    return (directions * shares.clip(0)) @ directions.T
