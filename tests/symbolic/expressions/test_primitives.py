import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions import primitives, stable

from oracles.hazards import derivatives

b, t, x = sp.symbols("b t x", real=True)


@mp.workdps(30)
def moment_by_quadrature(n, slope, age):
    x = slope * mp.mpf(age)
    return float(
        mp.mpf(age) ** (n + 1) * mp.quad(lambda s: s**n * mp.exp(x * s), mp.linspace(0, 1, 9))
    )


@pytest.mark.parametrize("slope", [0, 1e-18, -1e-18, 1e-6, 0.0142, 0.0143, -0.0143, 0.1, -0.3, 9])
@pytest.mark.slow_if("[6-9]")
def test_exp_moments_against_their_integrals(slope):
    ages = np.array([0, 1e-9, 0.5, 70.0])
    with np.errstate(all="ignore"):
        moments = stable.exp_moments(3, slope, ages)
        sums = stable.exp_moment_sums(
            3, np.float64(slope), ages, np.exp(slope * ages), np.full(4, 2.0), 8.0
        )
    for n, (moment, total) in enumerate(zip(moments, sums, strict=True)):
        exact = [moment_by_quadrature(n, slope, age) for age in ages]
        np.testing.assert_allclose(moment, exact, rtol=2e-13)
        assert total == pytest.approx(2 * sum(exact), rel=2e-13)


@pytest.mark.parametrize("n", [0, 1, 2])
@pytest.mark.parametrize("w", [0, 1e-300, 1e-4, 0.3, 0.999, 1.001, 40, 1e6])
def test_scaled_e1_against_its_integral(n, w):
    cuts = [0, 1e-7, 1e-5, 1e-3, 0.1, 1, 10, mp.inf]
    with mp.workdps(40):
        exact = mp.quad(lambda s: s**n * mp.exp(-s) / (1 + w * s) ** (n + 1), cuts)
        assert abs(primitives.scaled_e1.precise(n, mp.mpf(w)) / exact - 1) < 1e-20
    assert stable.scaled_e1(n, np.array(w)) == pytest.approx(float(exact), rel=1e-13, abs=0)


CASES = [
    (primitives.softplus(x), lambda x: mp.log1p(mp.exp(x)), [-30, -1, 0, 2, 25]),
    (primitives.normal_cumulative_hazard(x), lambda x: -mp.log(mp.ncdf(-x)), [-6, -1, 0, 3, 45]),
    (primitives.scaled_e1(0, x), lambda x: mp.exp(1 / x) * mp.e1(1 / x) / x, [1e-4, 0.5, 30]),
    (primitives.exp_moment(0, x, 70), lambda x: mp.expm1(70 * x) / x if x else 70, [0, 1e-18, 0.1]),
    (primitives.exp_moment(0, -2, x), lambda x: mp.expm1(-2 * x) / -2, [0.1, 20]),
]


@pytest.mark.parametrize(("formula", "oracle", "points"), CASES, ids=lambda case: str(case)[:20])
def test_derivatives_are_as_stable_as_values(formula, oracle, points):
    kernel = compile_kernel(formula, frozenset("x"))
    for point in points:
        jet = kernel({"x": point}, order=2)
        value, gradient, hessian = derivatives(lambda p: oracle(p[0]), [point], digits=100)
        ours = [jet.value, jet.gradient["x"], jet.hessian["x", "x"]]
        np.testing.assert_allclose(ours, [value, gradient[0], hessian[0, 0]], rtol=1e-11)


@pytest.mark.parametrize(
    "formula",
    [
        *(case[0].diff(x, order) for case in CASES for order in (0, 2)),
        primitives.sigmoid(x),
    ],
    ids=lambda formula: str(formula)[:30],
)
def test_textbook_form_has_the_same_value(formula):
    plain = primitives.textbook(formula)
    assert not plain.has(primitives.Primitive)
    point = {x: sp.Rational(3, 10)}
    assert abs(plain.subs(point).evalf(40) / formula.subs(point).evalf(40) - 1) < 1e-30


def test_no_overflow_far_out():
    assert compile_kernel(primitives.softplus(x))({"x": 1e4}).value == 1e4
    assert compile_kernel(primitives.sigmoid(x))({"x": -1e4}).value == 0
