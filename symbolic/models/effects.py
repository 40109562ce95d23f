"""Three correlated normal effects on log age, and the weak prior that keeps them apart from shapes.

Each effect is a loading times a factor. The factors' precision matrix has ones on its diagonal, so
the rest of it, the *couplings*, are their partial correlations, and their log density is linear in
those but for its constant.
"""

from collections.abc import Sequence
from itertools import combinations

import sympy as sp

from symidm.symbolic.models.families import (
    EXPONENTIAL,
    LOGLOGISTIC,
    LOGNORMAL,
    WEIBULL,
    Family,
    sdlog,
    shape,
)

PAIRS = tuple(combinations(range(3), 2))

_GUMBEL = sp.pi**2 / 6
_LOG_AGE_VARIANCES = {
    EXPONENTIAL: _GUMBEL,
    WEIBULL: _GUMBEL / shape**2,
    LOGLOGISTIC: 2 * _GUMBEL / shape**2,
    LOGNORMAL: sdlog**2,
}


def precision(couplings: Sequence[sp.Expr]) -> sp.Matrix:
    """`couplings` go with the `PAIRS`."""
    matrix = sp.eye(3)
    for (i, j), coupling in zip(PAIRS, couplings, strict=True):
        matrix[i, j] = matrix[j, i] = -coupling
    return matrix


def log_factor_density(factors: Sequence[sp.Expr], couplings: Sequence[sp.Expr]) -> sp.Expr:
    matrix, point = precision(couplings), sp.Matrix(factors)
    return (sp.log(matrix.det()) - 3 * sp.log(2 * sp.pi) - point.dot(matrix * point)) / 2


def effects_covariance(loadings: Sequence[sp.Expr], couplings: Sequence[sp.Expr]) -> sp.Matrix:
    matrix = precision(couplings)
    return sp.diag(*loadings) * matrix.adjugate() * sp.diag(*loadings) / matrix.det()


def log_det_correlation(couplings: Sequence[sp.Expr]) -> sp.Expr:
    """It is undefined unless the couplings are those of some distribution."""
    return 2 * sp.log(precision(couplings).det()) - sum(sp.log(1 - c**2) for c in couplings)


def residual_variance(family: Family, proportional: bool) -> sp.Expr:
    """What is left to chance on the scale of an effect: that of log H, or that of log age."""
    return _GUMBEL if proportional else log_age_variance(family)


def log_age_variance(family: Family) -> sp.Expr:
    """The variance of log age given the effect, in the family's parameters.

    A family without a formula for it takes that of the Weibull which is as steep at the age `T`.
    """
    return _LOG_AGE_VARIANCES.get(family) or _GUMBEL / family.lifetime.steepness**2


def weak_prior(variance: sp.Expr, residual: sp.Expr) -> sp.Expr:
    """``log r + 3 log(1 - r)``, where r is the effect's share in the variance of log age."""
    return sp.log(variance) + 3 * sp.log(residual) - 4 * sp.log(variance + residual)
