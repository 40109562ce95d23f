import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from symidm.numeric.integration.log_integral import log_integral
from symidm.numeric.integration.quadrature import half_line, legendre
from symidm.symbolic.compiler.kernels import compile_kernel

from oracles.hazards import assert_derivatives, derivatives

a, b, x = sp.symbols("a b x", real=True)


def integrate(formula, nodes, point):
    jet = compile_kernel(formula, frozenset("ab"))(
        {"a": point[0], "b": point[1], "x": nodes.points}, 2
    )
    jet = log_integral(jet, nodes.log_weights, 2).map(lambda entry: np.ravel(entry)[0])
    hessian = [[jet.hessian.get((min(i, j), max(i, j)), 0) for i in "ab"] for j in "ab"]
    return jet.value, [jet.gradient[slot] for slot in "ab"], hessian


@pytest.mark.parametrize("offset", [0, -5000, 5000])
def test_derivatives_of_a_log_integral_at_any_magnitude(offset):
    nodes = legendre(np.zeros(1), np.full(1, 2.0), 30)
    ours = integrate(offset + a * x - sp.exp(b * x) + b**2, nodes, [0.4, 0.7])

    def exact(p):
        return (
            offset
            + p[1] ** 2
            + mp.log(mp.quad(lambda x: mp.exp(p[0] * x - mp.exp(p[1] * x)), [0, 2]))
        )

    assert_derivatives(ours, derivatives(exact, [0.4, 0.7]))


def test_overflow_at_nodes_without_weight_does_no_harm():
    ours = integrate(-sp.exp(a + b * x), half_line(np.ones(1), 1 / 64), [-1.0, 0.5])
    assert_derivatives(ours, derivatives(lambda p: mp.log(mp.e1(mp.exp(p[0])) / p[1]), [-1, 0.5]))


def test_a_power_rule_integrates_a_singularity():
    points, log_weights = legendre(np.zeros(1), np.full(1, 4.0), 8, power=2)
    assert (np.exp(log_weights) / np.sqrt(points)).sum() == pytest.approx(4, rel=1e-14)


def test_a_power_rule_keeps_a_narrow_width():
    low, high = np.array([70.0]), np.array([70 + 1e-12])
    assert np.exp(legendre(low, high, 8, 1.5).log_weights).sum() / (high - low) == pytest.approx(1)
