"""The cohort over which a standardised prediction is averaged, and the error of its sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True)
class Standard:
    """The distinct `patterns` of some covariates, and the `shares` of the people who have them."""

    patterns: pd.DataFrame
    shares: Array
    people: float

    @staticmethod
    def of(covariates: pd.DataFrame, weight: Array | None) -> "Standard":
        weight = np.ones(len(covariates)) if weight is None else weight
        counted = weight > 0
        first, codes = _distinct_rows(covariates[counted])
        counts = np.bincount(codes, weight[counted])
        return Standard(covariates[counted].iloc[first], counts / counts.sum(), counts.sum())

    def variance(self, gradients: Array, deviations: Array) -> Array:
        """What another sample of people would add to that of a mean.

        `deviations` are those of each pattern from the mean. Scores have a mean of 0 whatever the
        covariates, so this part is uncorrelated with that of the coefficients.
        """
        return deviations**2 @ self.shares / self.people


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
