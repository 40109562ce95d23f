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
_LOG_TERMS = 27  # and so is 4^-27
_FRACTION_DEPTH = 140  # enough at w = 1, where the continued fraction is slowest
_CELLS = 32_768
TANH_SINH_STEP, TANH_SINH_NODES = 1 / 32, 160  # on each side, out to 1e-101 from the end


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


def row_sum(weights: Array | None, first: Array, second: Array | None = None) -> Any:
    """Of one array, or of the product of two. Without `weights`, each row counts once."""
    if weights is not None:
        return first.dot(weights if second is None else weights * second)
    return first.sum() if second is None else first.dot(second)


def exp_moment_sums(
    top: int, b: Array, t: Array, growth: Array, weights: Array | None, total: float
) -> list[Array]:
    """The `row_sum` of each of `exp_moments`, for a scalar b and `growth` exp(b*t).

    The recurrence is linear, so it can run on sums, unless they would cancel.
    """
    boundary = growth if weights is None else weights * growth
    grown = boundary.sum()
    if not abs(np.log(grown / total)) >= 1.0:
        return [row_sum(weights, moment) for moment in exp_moments(top, b, t)]
    sums = [(grown - total) / b]
    for n in range(1, top + 1):
        boundary = boundary * t if n > 1 else boundary
        sums.append((boundary.dot(t) - n * sums[-1]) / b)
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


def exp_between(m: int, n: int, a: Array, b: Array) -> Array:
    moments = exp_moments(m + n, -np.abs(a - b), np.array(1.0))

    def from_top(near: int, far: int) -> Any:
        return sum((-1) ** k * math.comb(far, k) * moments[near + k] for k in range(far + 1))

    return np.exp(np.maximum(a, b)) * np.where(a <= b, from_top(m, n), from_top(n, m))


def log_moment(n: int, b: Array, t: Array) -> Array:
    x = np.asarray(b * t)
    if n == 0:
        return t * np.where(x == 0, 1.0, np.log1p(x) / x)
    # In y, log(1 + x) has the series y + y^2/2 + ..., and this is what its first n terms leave.
    y, series = x / (1.0 + x), np.zeros_like(x)
    for k in range(n + _LOG_TERMS, n, -1):
        series = series * y + 1.0 / k
    rest = np.log1p(x) - sum(y**k / k for k in range(1, n + 1))
    return np.where(np.abs(y) < 0.25, series * (t / (1.0 + x)) ** (n + 1), rest / b ** (n + 1))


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
def _rule_from_zero() -> Array:
    """Gauss-Legendre on [1/8, 1], and below that in a high root, for a singularity at 0."""
    points, weights = np.polynomial.legendre.leggauss(32)
    upper = 9 / 16 + 7 / 16 * points, 7 / 16 * weights
    points, weights = np.polynomial.legendre.leggauss(20)
    root = (points + 1) / 2
    points, weights = np.hstack([upper, (root**8 / 8, weights / 2 * root**7)])
    return np.column_stack([points, 1 - points, weights])


@cache
def _rule_for_both_ends() -> Array:
    """Tanh-sinh, for a singularity at either end."""
    grid = TANH_SINH_STEP * np.arange(-TANH_SINH_NODES, TANH_SINH_NODES + 1)
    start, rest = sigmoid(np.pi * np.sinh(grid)), sigmoid(-np.pi * np.sinh(grid))
    return np.column_stack([start, rest, TANH_SINH_STEP * np.pi * np.cosh(grid) * start * rest])


def integrals_from_zero(
    function: Callable[..., list[Array]], both_ends: int, t: Array, *values: Array
) -> list[Array]:
    """`integral_from_zero` for each output of `function`."""
    rule = _rule_for_both_ends() if both_ends else _rule_from_zero()
    shape = np.broadcast(t, *values).shape
    totals: list[Any] = []
    # With few people, many nodes go into one call.
    for nodes in np.array_split(rule, min(len(rule), 1 + len(rule) * math.prod(shape) // _CELLS)):
        start, rest, weights = nodes.T.reshape(3, -1, *[1] * len(shape))
        outputs = function(start * t, rest * t if both_ends else 0.0, *values)
        sums = [(weights * output).sum(axis=0) for output in outputs]
        totals = [a + b for a, b in zip(totals, sums, strict=True)] if totals else sums
    return [np.where(t == 0, 0.0, t * total) for total in totals]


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
        row_sum,
        exp_moments,
        exp_moment_sums,
        exp_between,
        log_moment,
        np.expm1,
        np.log1p,
        scaled_e1,
        integrals_from_zero,
        ramp,
        softplus,
        sigmoid,
        normal_cumulative_hazard,
        normal_hazard,
    )
}
