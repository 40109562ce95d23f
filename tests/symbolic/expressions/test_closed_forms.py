import mpmath as mp
import pytest
import sympy as sp

from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions.closed_forms import split_integral
from symidm.symbolic.expressions.kinks import as_line, switches

x, a = sp.symbols("x a", positive=True)
b = sp.Symbol("b", real=True)


@pytest.mark.parametrize("slope", [0, 1e-18, -0.3])
@pytest.mark.parametrize(
    "integrand",
    [
        sp.exp(a + b * x) * ((x - 5) ** 2 + a),
        sp.exp(b * x) * (2 + 20 * sp.exp(-x)),
        a * sp.Max(x - a, 0) + sp.Max(6 - 2 * x, 0),
        (x + a) ** 3 * b + a * x ** (a - 2),
    ],
    ids=str,
)
def test_closed_forms_against_quadrature(integrand, slope):
    closed, left = split_integral(integrand, x)
    assert left == 0
    exact = mp.quad(sp.lambdify(x, integrand.subs({a: 2.5, b: slope}), "mpmath"), [0, 2.5, 3, 7])
    assert compile_kernel(closed)({"a": 2.5, "b": slope, "x": 7}).value == pytest.approx(
        float(exact), rel=1e-12
    )


@pytest.mark.parametrize(
    "integrand", [sp.exp(-(x**2)), 1 / x, x * sp.Max(x - 1, 0), (x + 1) ** 900], ids=str
)
def test_what_has_no_pattern_is_left_over(integrand):
    assert split_integral(integrand + a, x) == (a * x, integrand)


@pytest.mark.parametrize("around", [sp.Id, sp.exp, lambda step: x * step, lambda step: x**step])
def test_a_step_is_not_taken_for_a_constant(around):
    integrand = around(sp.Piecewise((1, x < 3), (2, True)))
    assert split_integral(integrand + a, x) == (a * x, integrand)


def test_kinks_are_found_inside_kinks_and_under_caps():
    formulas = [sp.Min(sp.Max(x - 30, 0), 20), sp.Min(sp.exp(x / 10 - 8), 1), sp.Abs(x - a)]
    lines = [as_line(switch, [x]) for switch in switches(formulas)]
    assert {-constant / slope for slope, constant in lines} == {30, 50, 80, a}
