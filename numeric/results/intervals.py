"""Delta-method intervals."""

from numbers import Real
from statistics import NormalDist

import numpy as np

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

COLUMNS = ("estimate", "se", "lower", "upper")
_ROUNDING = 1e-8


def normal_quantile(level: float) -> float:
    """The half-width of a two-sided interval, in standard errors."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"The level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return NormalDist().inv_cdf((1 + level) / 2)


@np.errstate(all="ignore")
def standard_errors(gradients: Array, covariance: Array) -> Array:
    return np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=-1), 0.0))


@np.errstate(all="ignore")
def around(values: Array, errors: Array, level: float) -> Array:
    """One row of `COLUMNS` for each value, given its standard error."""
    margin = normal_quantile(level) * errors
    return np.stack([values, errors, values - margin, values + margin], axis=-1)


def wald(values: Array, gradients: Array, covariance: Array, level: float) -> Array:
    """The same, given its row of `gradients`."""
    return around(values, standard_errors(gradients, covariance), level)


@np.errstate(all="ignore")
def exponentiated(table: Array) -> Array:
    """From the rows of `wald` for a logarithm, those for the quantity itself."""
    result = np.exp(table)
    result[..., 1] = result[..., 0] * table[..., 1]
    return result


@np.errstate(all="ignore")
def around_probability(log_values: Array, log_errors: Array, level: float) -> Array:
    """Rows of `COLUMNS` from log probabilities. Limits come from log(-log p), so lie in [0, 1]."""
    # A ratio of two equal survivals can round to just above 1.
    log_values = np.where((log_values > 0) & (log_values < _ROUNDING), 0.0, log_values)
    table = exponentiated(around(log_values, log_errors, level))
    log_log = around(np.log(-log_values), log_errors / -log_values, level)
    table[..., 2:] = np.exp(-np.exp(log_log[..., :1:-1]))
    certain = (log_values == 0) | (table[..., 0] == 0)
    table[certain, 1] = 0.0
    table[certain, 2:] = table[certain, :1]
    return table


def probability(log_values: Array, gradients: Array, covariance: Array, level: float) -> Array:
    """The same, given their rows of `gradients`."""
    return around_probability(log_values, standard_errors(gradients, covariance), level)


def binomial(cases: Array, people: Array, level: float) -> tuple[Array, Array]:
    """Clopper-Pearson limits of a share."""
    from scipy.special import betaincinv

    normal_quantile(level)
    lower = betaincinv(cases, people - cases + 1, (1 - level) / 2)
    upper = betaincinv(cases + 1, people - cases, (1 + level) / 2)
    return np.where(cases > 0, lower, 0.0), np.where(cases < people, upper, 1.0)
