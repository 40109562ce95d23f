"""Cancelling forms as users spell them, against the same text in mpmath at 600 digits."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symidm
from symidm.derivations.primitives import CANCELLING
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions.rewriting import stabilised
from symidm.symbolic.models.families import working_lifetime

from languages import RUNNERS, run_in
from oracles.hazards import derivatives

NEAR_ZERO = 0, 1e-15, -1e-8, 1e-3, 0.2, -0.3
# Each is in x, which is tried near 0 unless it has points of its own.
FORMS = {
    **dict.fromkeys(
        """3/x*(exp(x*80)-1) (1-exp(-x*80))/x 3*exp(x*80)/x-3/x (3*exp(80*x)-3)/x x/(exp(x)-1)
        x/(1-exp(-x)) log(1+x)/x -log(1-x)/x 1-exp(-x) (1/exp(x)-1)/x (exp(x)^2-1)/x (2^x-1)/x
        0.5*(exp(0.1*x)-1)/x (exp(x)-1)^2/x^2 (exp(80*x)-exp(60*x))/x (exp(80*x-9)-exp(-9))/x
        exp(-(exp(x*80)-1)/x/1000) 1-exp(-(exp(x*8)-1)/x/10^12) (1-exp(-3*x))/(1-exp(-7*x))
        (exp(x)-1-x)/x^2 (exp(8*x)-1)/x^2-8/x (1-(1+x)*exp(-x))/x^2 (x-log(1+x))/x^2
        (exp(x)-1-x-x^2/2)/x^3 (exp(x)-exp(-x))/(2*x) (70^x-1)/x (70^x-50^x)/x (1+2*x)^(-1/x)
        (1+2*x)^(-1/x-1) 1-(1-x)^12.5 (1-(1+x)^(-20))/x (sqrt(1+x)-1)/x log(5+x)-log(5)
        log((1+x)/(1-x))/x (log(1+exp(9*x))-log(2))/x log(1+x*(exp(8*x)-1)/x/9)/x 1/x-1/(exp(x)-1)
        5+1/x-5/(1-exp(-5*x)) (log(1+x)-x/(1+x))/x^2 1-1/(1+x)""".split(),
        NEAR_ZERO,
    ),
    **dict.fromkeys(
        """(exp(x)-exp(2))/(x-2) log(x/2)/(x-2) exp(-x*9)/(2-x)+exp(-2*9)/(x-2)
        (x-2)/(log(x)-log(2)) (9^(2-x)-1)/(2-x) (exp(-2*80)-exp(-x*80))/(x-2)""".split(),
        (2, 2 + 1e-12, 2 - 1e-6, 1e-9, 365),
    ),
    **dict.fromkeys(
        """log(1+exp(x)) log(1+exp(x))-x exp(x)/(1+exp(x)) 1-1/(1+exp(-x)) log(1/(1+exp(-x)))
        exp(x)/(1+exp(x))^2 log(exp(x)+exp(2*x)) log(exp(x)/(1+exp(x)))""".split(),
        (-800, -60, 0.5, 60, 800),
    ),
    "log(1-exp(-x))": (1e-20, 0.5, 60, 800),
    "(1+0.3/x)^x": (1, 30),
}


def jet(text, point):
    """Just beside the point, where a 0/0 has its limit to far more than 16 digits."""
    function = sp.lambdify(*symidm.formula(text).symbols, symidm.formula(text).expression, "mpmath")
    value, gradient, hessian = derivatives(
        lambda p: function(p[0] + mp.mpf(10) ** -40), [point], digits=600
    )
    return [float(value), gradient[0], hessian[0, 0]]


def assert_close(found, text):
    expected = np.array([jet(text, point) for point in FORMS[text]])
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-12, atol=1e-38)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(
            ours, theirs, rtol=1e-10, atol=1e-13 * np.abs(theirs).max() + 1e-250
        )


@pytest.mark.parametrize("text", FORMS)
def test_kernels_have_the_value_and_derivatives(text):
    kernel = compile_kernel(stabilised(symidm.formula(text).expression), frozenset("x"))
    found = kernel({"x": np.array(FORMS[text], float)}, 2)
    assert_close(np.column_stack([found.value, found.gradient["x"], found.hessian["x", "x"]]), text)


@pytest.mark.slow
@pytest.mark.parametrize("language", RUNNERS)
@pytest.mark.parametrize("text", FORMS)
def test_so_has_generated_code(text, language, tmp_path):
    rows = [[x] for x in FORMS[text]]
    assert_close(run_in(language, symidm.formula(text), rows, tmp_path, 1, derivatives="x"), text)


@pytest.mark.parametrize("name", CANCELLING)
def test_each_claim_is_about_a_form_that_is_rewritten(name):
    assert stabilised(CANCELLING[name]) != CANCELLING[name]


def test_a_power_of_a_negative_number_keeps_its_value():
    found = symidm.formula("(x^k - 1)/k")([-2, 0, 3], [3, 2, 0])
    np.testing.assert_allclose(found, [-3, -0.5, np.log(3)], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "hazard"),
    [
        ("a/b*(exp(b*t) - 1)", lambda t, a, b: a * mp.expm1(b * t) / b),
        ("a*exp(b*t)/b - a/b", lambda t, a, b: a * mp.expm1(b * t) / b),
        ("a*log(1 + b*t)/b", lambda t, a, b: a * mp.log1p(b * t) / b),
        (
            "a*exp(b*t)/(1 + a/b*(exp(b*t) - 1))",
            lambda t, a, b: a * mp.exp(b * t) / (1 + a * mp.expm1(b * t) / b),
        ),
        ("a*(1 + b*t)^(1/b/50)", lambda t, a, b: a * mp.exp(mp.log1p(b * t) / b / 50)),
    ],
)
@pytest.mark.parametrize("slope", [0, 1e-9])
def test_a_fit_has_a_users_hazard_at_a_slope_of_zero(text, hazard, slope):
    life = working_lifetime(symidm.hazard(text, {"a": "positive", "b": "real"}))
    kernel = compile_kernel(life.log_outcome(1), frozenset({"#b"}))
    found = kernel({"t": 80, "#log_a": np.log(0.01), "#b": slope}, 2)

    def log_density(p):
        def rate(t):
            return hazard(t, mp.mpf("0.01"), p[0] + mp.mpf(10) ** -30)

        return mp.log(rate(80)) - mp.quad(rate, [0, 80], method="gauss-legendre")

    value, gradient, hessian = derivatives(log_density, [slope], digits=60)
    ours = found.value, found.gradient["#b"], found.hessian["#b", "#b"]
    np.testing.assert_allclose(ours, [float(value), gradient[0], hessian[0, 0]], rtol=1e-10)


@pytest.mark.parametrize("excess", ["0.01*(exp(b*duration) - 1)/b", "0.01*log(1 + b*duration)/b"])
def test_a_rate_model_has_its_limit_at_a_slope_of_zero(excess):
    def model(ill):
        rates = {"incidence": 0.01, "mortality_well": 0.02, "mortality_ill": f"0.02 + {ill}"}
        return symidm.RateModel(rates, {"b": 0})

    limit = symidm.project(model("0.01*duration + 0*b"), ages=[60], years=[2000])
    found = symidm.project(model(excess), ages=[60], years=[2000])
    assert found.table["prevalence"][0] == pytest.approx(limit.table["prevalence"][0], rel=1e-10)
    odds = symidm.formula("prevalence.odds", model=model(excess))(60, 2000)
    assert odds / (1 + odds) == pytest.approx(limit.table["prevalence"][0], rel=1e-9)
