import numpy as np
import pytest
import sympy as sp

from symidm import FitError
from symidm.numeric.fitting.curved_steps import CurvedSteps, PowerLaw
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.newton import Evaluation, maximise
from symidm.numeric.fitting.parts import Predictor
from symidm.symbolic.compiler.kernels import compile_kernel

a, b = sp.symbols("a b", real=True)


def climb(formula, start):
    kernel = compile_kernel(formula, frozenset("ab"))
    objective = function_of_coefficients(kernel, {"a": Predictor(0), "b": Predictor(1)})
    return maximise(objective, np.array(start, float), ["first", "second"])


@pytest.mark.parametrize("unit", [1, 10**-9, 10**9])
def test_a_curved_valley_in_any_units(unit):
    found = climb(-100 * (b - (a * unit) ** 2) ** 2 - (1 - a * unit) ** 2, [-1.2 / unit, 1])
    np.testing.assert_allclose(found.point, [1 / unit, 1], rtol=1e-6)
    assert found.covariance[1, 1] == pytest.approx(2.005, rel=1e-4)


def test_a_saddle_is_left():
    found = climb(-((a**2 - 1) ** 2) - b**2, [0, 0])
    assert np.abs(found.point) == pytest.approx([1, 0], abs=1e-8)


def test_steps_out_of_the_domain_are_shortened():
    assert climb(sp.log(a) - a - b**2, [30, 1]).point == pytest.approx([1, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (-sp.exp(a) - b**2, "first did not settle"),
        (-(a**2) + b, "second"),
        (-((a + b) ** 2), "flat in first, second"),
        (-(a**2), "flat in second"),
        (sp.log(a - 5) - b**2, "not finite"),
    ],
)
def test_no_maximum_never_passes_for_one(formula, message):
    with pytest.raises(FitError, match=message):
        climb(formula, [0.5, 0.5])


def test_a_gradient_that_is_not_finite_is_never_accepted():
    def objective(point, order):
        (x,) = point
        return Evaluation(-(x**2), np.array([np.nan if abs(x) < 0.1 else -2 * x]), -2 * np.eye(1))

    with pytest.raises(FitError):
        maximise(objective, np.ones(1), ["x"])


def test_a_gain_that_is_only_rounding_noise_is_not_followed():
    def objective(point, order):
        (x,) = point
        if x < -5:
            return Evaluation(1e40, np.zeros(1), -np.eye(1), rounding=1e42)
        root = np.hypot(1, x)
        return Evaluation(-root, np.array([-x / root]), -np.eye(1) / root**3)

    assert maximise(objective, np.array([3.0]), ["x"]).point == pytest.approx(0, abs=1e-8)


def test_a_curvature_that_overflows_is_a_failed_climb():
    def slope(point, order):
        return Evaluation(point[1], np.array([0.0, 1.0]), -np.eye(2))

    stepping = CurvedSteps([PowerLaw(log_shape=0, log_scale=1, effects=[])])
    with pytest.raises(FitError, match="beyond the range of float64"):
        maximise(slope, np.array([-1e8, 0.0]), ["shape", "scale"], stepping=stepping)
