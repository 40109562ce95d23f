"""Special functions in each language, with their derivatives, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symidm

from languages import RUNNERS, run_in
from oracles.hazards import derivatives

a, x = sp.symbols("a x", real=True)
WIDE = [(1.3, 1e-6), (0.4, 0.7), (2.5, 9), (0.02, 25)]
SIGNED = [(1.3, -0.3), (0.4, 0.7), (2.5, -1.7), (1, 4.5)]
CASES = {
    sp.erf(a * x): SIGNED,
    sp.erfc(a * x): SIGNED,
    sp.erfi(a * x): SIGNED,
    sp.gamma(a * x): SIGNED,
    sp.loggamma(a * x): WIDE,
    sp.digamma(a * x): SIGNED,
    sp.factorial(a * x): SIGNED,
    sp.beta(a, x): [*WIDE, (300, 400), (-0.5, 2.2)],
    sp.binomial(a, x): [(7, 3), (400, 150), (2.5, 4)],
    sp.RisingFactorial(a, x): WIDE,
    sp.lowergamma(a, x): [*WIDE, (60, 80)],
    sp.uppergamma(a, x): [*WIDE, (-0.02, 1e-4), (60, 80)],
    sp.betainc_regularized(a, 3, 0, x): [(0.4, 0.7), (20, 0.1)],
    sp.expint(1, a * x): WIDE,
    sp.expint(a, x): WIDE,
    sp.Ei(a * x): SIGNED,
    sp.LambertW(a * x): [*WIDE, (1, -0.36), (1e9, 1e9)],
    sp.besseli(0, a * x): WIDE,
    sp.besseli(a, x): WIDE,
    sp.besselk(1, a * x): WIDE,
    sp.besselk(a, x): WIDE,
    sp.tanh(a * x) + sp.atan(x) * sp.sech(a) + sp.asinh(x) * sp.cot(a): SIGNED,
    sp.floor(a) * x**2 + sp.Mod(x, a) + sp.sign(x) * sp.Heaviside(x - a): SIGNED[:3],
}


def reference(expression):
    if isinstance(expression, sp.betainc_regularized):  # which SymPy prints without that
        return lambda a, x: mp.betainc(a, 3, 0, x, regularized=True)
    return sp.lambdify([a, x], expression, "mpmath")


@pytest.mark.parametrize("expression", CASES, ids=str)
def test_the_fast_call(expression):
    with mp.workdps(30):
        expected = [float(reference(expression)(*map(mp.mpf, p))) for p in CASES[expression]]
    formula = symidm.formula(expression)
    np.testing.assert_allclose(formula(*np.transpose(CASES[expression])), expected, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("language", RUNNERS)
@pytest.mark.parametrize("expression", CASES, ids=str)
def test_code_with_derivatives(expression, language, tmp_path):
    points, function = CASES[expression], reference(expression)
    found = run_in(
        language, symidm.formula(expression), points, tmp_path, 2, derivatives=["a", "x"]
    )
    for ours, point in zip(found, points, strict=True):
        value, gradient, hessian = derivatives(lambda p: function(*p), point, digits=80)
        assert ours[0] == pytest.approx(float(value), rel=1e-11, abs=0)
        for part, theirs in zip(np.split(ours[1:], [2]), (gradient, hessian.ravel()), strict=True):
            np.testing.assert_allclose(part, theirs, 1e-8, 1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("expression", "language", "words"),
    [
        (sp.besselj(0, x), "c", "C code for besselj"),
        (sp.zeta(x), "r", "R code for zeta"),
        (sp.polygamma(3, x), "stan", "Stan code for polygamma"),
        (sp.hyper([1], [a], x), "numpy", "NumPy code for hyper"),
        (sp.polylog(a, x), "numpy", "NumPy code for polylog"),
        (sp.LambertW(x, -1), "c", "C code for LambertW with a second argument"),
        (sp.Sum(x**a, (a, 0, sp.oo)), "r", "R code for an infinite Sum"),
        (sp.Integral(x**a, x), "c", "C code for an integral without a range"),
        (sp.Limit(x**a, x, 0), "c", "C code for Limit"),
        (sp.I * x, "r", "R code for a complex number"),
        (sp.DiracDelta(x), "c", "C code for DiracDelta"),
    ],
)
def test_what_a_language_lacks_is_named(expression, language, words):
    with pytest.raises(symidm.InputError, match=words):
        symidm.formula(expression).code(language)


def test_a_derivative_that_is_not_known_is_named():
    with pytest.raises(symidm.InputError, match="R code for a derivative of besselj"):
        symidm.formula(sp.besselj(a, x)).code("r", derivatives=["a"])
    with pytest.raises(symidm.InputError, match="NumPy code for polylog"):
        symidm.formula(sp.polylog(a, x))(2, 0.5)


def test_the_digits_of_a_regularised_beta_function():
    found = symidm.formula(sp.betainc_regularized(a, 2, 0, x)).evaluate({"a": 2, "x": "0.3"}, 12)
    assert float(found) == 0.216  # 3 x^2 - 2 x^3
