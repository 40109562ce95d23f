"""Textbook hazards in mpmath, with parameters on the working scale, and numerical derivatives."""

import mpmath as mp
import numpy as np


def exponential(log_rate):
    return (lambda t: mp.exp(log_rate) * t), (lambda t: mp.exp(log_rate))


def gompertz(log_alpha, beta):
    def cumulative(t):
        return mp.exp(log_alpha) * (mp.expm1(beta * t) / beta if beta else t)

    return cumulative, lambda t: mp.exp(log_alpha + beta * t)


def weibull(log_shape, log_scale):
    k, s = mp.exp(log_shape), mp.exp(log_scale)
    return (lambda t: (t / s) ** k), (lambda t: k / s * (t / s) ** (k - 1))


def lognormal(mean, log_sd):
    sd = mp.exp(log_sd)

    def survival(t):
        return mp.ncdf((mean - mp.log(t)) / sd) if t else mp.mpf(1)

    return (
        lambda t: -mp.log(survival(t))
    ), lambda t: mp.npdf(mp.log(t), mean, sd) / t / survival(t)


def loglogistic(log_shape, log_scale):
    k, s = mp.exp(log_shape), mp.exp(log_scale)
    return (lambda t: mp.log1p((t / s) ** k)), (lambda t: k / t / (1 + (t / s) ** -k))


# Each gives (cumulative hazard, hazard).
FAMILIES = {f.__name__: f for f in (exponential, gompertz, weibull, lognormal, loglogistic)}
TYPICAL = {
    "exponential": [-3.0],
    "gompertz": [-9.0, 0.08],
    "weibull": [1.7, 4.4],
    "lognormal": [4.3, -1.5],
    "loglogistic": [2.0, 4.3],
}


def derivatives(function, point, digits=45):
    """Value, gradient and Hessian by central differences, good to about a third of `digits`."""
    with mp.workdps(digits):
        size, step = len(point), mp.mpf(10) ** (-digits // 4)

        def at(*moves):
            moved = [mp.mpf(float(x)) for x in point]
            for index, sign in moves:
                moved[index] += sign * step
            return function(moved)

        value = at()
        up, down = ([at((i, sign)) for i in range(size)] for sign in (1, -1))
        hessian = np.zeros((size, size))
        for i in range(size):
            hessian[i, i] = (up[i] - 2 * value + down[i]) / step**2
            for j in range(i):
                both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) + 2 * value
                hessian[i, j] = hessian[j, i] = (both - up[i] - down[i] - up[j] - down[j]) / (
                    2 * step**2
                )
        gradient = np.array([float((u - d) / (2 * step)) for u, d in zip(up, down, strict=True)])
        return float(value), gradient, hessian


def assert_derivatives(evaluation, expected, rtol=1e-9):
    for ours, theirs in zip(evaluation, expected, strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=1e-13 * np.abs(theirs).max())


def assert_matches_reference(fit, loglik, parameters, loose=1):
    """`parameters` maps a name to (estimate, se). `loose` is 100 with random effects."""
    assert abs(fit.loglik - loglik) < 1e-6 * loose
    table = fit.parameters
    for name, (estimate, se) in parameters.items():
        assert abs(table.loc[name, "estimate"] - estimate) < 1e-4 * loose * se, name
        assert abs(table.loc[name, "se"] / se - 1) < 1e-3 * loose**0.5, name
