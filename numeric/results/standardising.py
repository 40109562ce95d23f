"""The cohort over which a standardised prediction is averaged, and the error of its sampling."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symidm.numeric.tables.table import Rows
from symidm.symbolic.expressions.stable import Array


class Influence(NamedTuple):
    """How the independent units of a sample, people or clusters, move a robust fit."""

    units: Rows
    """That of each row."""
    moves: Array
    """A row for each unit, such that ``moves.T @ moves`` is the coefficients' covariance."""
    sampling_weights: bool
    """If not, a unit of weight w is w independent people."""


@dataclass(frozen=True)
class Standard:
    """The distinct `patterns` of some covariates, and the `shares` of the people who have them."""

    patterns: pd.DataFrame
    shares: Array
    people: float
    robust: tuple[Any, Array] | None
    """The covariance of the shares, as a sparse root; and that with the coefficients."""

    @staticmethod
    def of(covariates: pd.DataFrame, weight: Array, influence: Influence | None) -> "Standard":
        counted = weight > 0
        covariates, weight, people = covariates[counted], weight[counted], weight.sum()
        first, kinds = _distinct_rows(covariates)
        robust = None
        if influence:
            from scipy.sparse import csr_array

            loads = (weight if influence.sampling_weights else np.sqrt(weight)) / people
            places = influence.units[counted], kinds
            root = csr_array((loads, places), (len(influence.moves), len(first)))
            robust = root, root.T @ influence.moves
        return Standard(covariates.iloc[first], np.bincount(kinds, weight) / people, people, robust)

    def variance(self, gradients: Array, deviations: Array) -> Array:
        """What the sampling of the covariates adds to that of a mean.

        `deviations` are those of each pattern from the mean. If the model is right, scores have a
        mean of 0 whatever the covariates, so this is uncorrelated with the coefficients' error.
        """
        if self.robust is None:
            return deviations**2 @ self.shares / self.people
        root, across = self.robust
        by_unit = root @ deviations.reshape(-1, len(self.shares)).T
        own = (by_unit**2).sum(axis=0).reshape(deviations.shape[:-1])
        return own + 2 * ((deviations @ across) * gradients).sum(axis=-1)


def _distinct_rows(table: pd.DataFrame) -> tuple[Any, Any]:
    """The first row of each kind, and each row's kind."""
    codes = np.zeros(len(table), np.intp)
    for _, column in table.items():
        own, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    return np.unique(codes, return_index=True)[1], codes


def distinct_columns(matrix: Array) -> tuple[Array, Any]:
    """Those of a matrix, and which of them each column is."""
    first, codes = _distinct_rows(pd.DataFrame(matrix.T))
    return matrix[:, first], codes
