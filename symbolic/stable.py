"""The primitives in float64, under the names that compiled kernels call."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# Minus infinity in every use that we have for it, except that its square times 0 is 0, not NaN.
_LOG_OF_ZERO = -1e100
_SERIES_TERMS = 19  # 1/19! is below one rounding error
_FRACTION_DEPTH = 140  # enough at w = 1, where the continued fraction is slowest


def log_age(t: Array) -> Array:
    """The logarithm of an age. At age 0, powers of the age and their derivatives come out as 0."""
    return np.maximum(np.log(t), _LOG_OF_ZERO)


def exp_moments(top: int, b: Array, t: Array) -> list[Array]:
    """``exp_moment(n, b, t)`` for n from 0 to `top`, from one exponential."""
    x = np.asarray(b * t)
    growth = np.exp(x)
    inverse = np.divide(1.0, b)
    moments = [(growth - 1.0) * inverse]
    boundary = growth
    for n in range(1, top + 1):
        boundary = boundary * t
        moments.append((boundary - (moments[-1] if n == 1 else n * moments[-1])) * inverse)

    # Integration by parts, as above, cancels near x = 0.
    if x.size and not x.min() >= 1.0:
        near = np.abs(x) < 1.0
        if near.any():
            ages = np.broadcast_to(t, x.shape)[near]
            moments = [np.asarray(moment) for moment in moments]
            for n, exprel in enumerate(_exprel_series(top, x[near], np.asarray(growth)[near])):
                moments[n][near] = ages ** (n + 1) * exprel
    return moments


def exp_moment_sums(top: int, b: Array, t: Array, weights: Array, total: float) -> list[Array]:
    """The sums of `exp_moments` under weights of one sign that add up to `total`, for a scalar b.

    The recurrence is linear, so it can run on sums, unless they would cancel.
    """
    boundary = b * t
    np.exp(boundary, out=boundary)
    growth = weights.dot(boundary)
    if not abs(np.log(growth / total)) >= 1.0:
        return [weights.dot(moment) for moment in exp_moments(top, b, t)]
    sums = [(growth - total) / b]
    for n in range(1, top + 1):
        boundary *= t
        sums.append((weights.dot(boundary) - n * sums[-1]) / b)
    return sums


def _exprel_series(top: int, x: Array, growth: Array) -> list[Array]:
    """The integrals of ``s**n * exp(x*s)`` over [0, 1], for |x| < 1."""
    total = np.zeros_like(x)
    for k in reversed(range(_SERIES_TERMS)):
        total *= x
        total += 1.0 / (math.factorial(k) * (top + k + 1))
    orders = [total]
    for n in range(top, 0, -1):  # downwards the recurrence damps errors
        orders.append((growth - x * orders[-1]) / n)
    return orders[::-1]


def scaled_e1(n: int, w: Array) -> Array:
    """NaN for w < 0, where the integral does not exist."""
    from scipy.special import exp1

    # Both branches use the three-term recurrence of Tricomi's U(a, 1, z), each in its stable
    # direction: down as a continued fraction for large z, up from E1 for small z.
    w = np.asarray(w, dtype=float)
    ratio, product = np.zeros_like(w), np.ones_like(w)
    for a in range(_FRACTION_DEPTH, 0, -1):
        ratio = 1.0 / (1.0 + (2 * a - 1) * w - (a * w) ** 2 * ratio)
        if a <= n + 1:
            product = product * ratio

    z = 1.0 / np.maximum(w, 1.0)
    previous, current = np.ones_like(z), np.exp(z) * exp1(z)
    for a in range(1, n + 1):
        previous, current = current, ((2 * a - 1 + z) * current - previous) / a**2
    scaled = np.where(w > 1.0, current * z ** (n + 1), product)
    return np.where(w < 0.0, np.nan, math.factorial(n) * scaled)


@cache
def _rule_from_zero() -> list[tuple[float, float]]:
    """Gauss-Legendre on [1/8, 1], and below that in a high root, for a singularity at 0."""
    points, weights = np.polynomial.legendre.leggauss(32)
    upper = zip(9 / 16 + 7 / 16 * points, 7 / 16 * weights, strict=True)
    points, weights = np.polynomial.legendre.leggauss(20)
    root = (points + 1) / 2
    return [*upper, *zip(root**8 / 8, weights / 2 * root**7, strict=True)]


def integral_from_zero(function: Callable[..., list[Array]], t: Array, *values: Array) -> Array:
    total = sum(weight * function(point * t, *values)[0] for point, weight in _rule_from_zero())
    return np.where(t > 0, t * total, 0.0)


def ramp(n: int, x: Array) -> Array:
    positive = np.maximum(x, 0.0)
    if n == 0:
        return np.sign(positive)
    return positive * positive * positive if n == 3 else positive**n


def softplus(x: Array) -> Array:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def sigmoid(x: Array) -> Array:
    return 1.0 / (1.0 + np.exp(-x))


def normal_cumulative_hazard(z: Array) -> Array:
    from scipy.special import log_ndtr

    return -log_ndtr(-z)


def normal_hazard(z: Array) -> Array:
    from scipy.special import erfcx

    return math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))


NAMESPACE: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (
        log_age,
        np.dot,
        exp_moments,
        exp_moment_sums,
        scaled_e1,
        integral_from_zero,
        ramp,
        softplus,
        sigmoid,
        normal_cumulative_hazard,
        normal_hazard,
    )
}
