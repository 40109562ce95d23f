import inspect
import pickle

import numpy as np
import pytest
import sympy as sp

from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.compiler.together import compile_together
from symidm.symbolic.models.families import FAMILIES, family_named, working_lifetime, working_slots

from oracles import hazards

a, b = sp.symbols("a b", real=True)
t = sp.Symbol("t", positive=True)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("age", [0.0, 1e-3, 60.0, 140.0])
def test_cumulative_hazards_agree_with_mpmath_from_age_zero(name, age):
    family, point = FAMILIES[name], hazards.TYPICAL[name]
    slots = [slot.name for slot in working_slots(family)]
    kernel = compile_kernel(working_lifetime(family).cumulative_hazard, frozenset(slots))
    jet = kernel({"t": age, **dict(zip(slots, point, strict=True))}, order=2)
    gradient = [jet.gradient[slot] for slot in slots]
    hessian = [[jet.hessian[min(i, j), max(i, j)] for i in slots] for j in slots]
    expected = hazards.derivatives(lambda p: hazards.FAMILIES[name](*p)[0](age), point, 100)
    hazards.assert_derivatives((jet.value, gradient, hessian), expected)


def test_zero_derivatives_are_left_out():
    jet = compile_kernel(a * t + b**2, frozenset("ab"))({"a": 2, "b": 3, "t": [1, 5]}, order=2)
    assert jet.value.tolist() == [11, 19]
    assert jet.hessian == {("b", "b"): 2}


def test_summed_kernel_equals_the_sum_of_rows():
    formula = a * sp.log(t) - sp.exp(a + b * t) * (t + b) + 3
    kernel = compile_kernel(formula, frozenset("ab"))
    data = {"t": np.array([1.0, 2, 7])}
    slots = {"a": 0.3, "b": -0.2}
    weights = np.array([1, 2, 0.5])
    summed = kernel.bind_sum(data, weights, 3)(slots, 2)
    rows = kernel.bind(data)(slots, 2).map(lambda entry: (weights * entry).sum())
    assert summed.value == pytest.approx(rows.value)
    assert summed.gradient == pytest.approx(rows.gradient)
    assert summed.hessian == pytest.approx(rows.hessian)


def test_work_on_data_alone_is_done_before_the_loop():
    kernel = compile_kernel(sp.exp(a * sp.log(t + 1)), frozenset("a"))
    assert "log" not in inspect.getsource(kernel._compile(2, False)[0])


def test_names_never_reach_the_source():
    name = "__import__('os')"
    kernel = compile_kernel(sp.Symbol(name) ** 2, frozenset([name]))
    assert kernel({name: 3}, order=1).gradient == {name: 6}
    assert "import" not in inspect.getsource(kernel._compile(1, False)[0])


def test_kernels_are_memoised_and_pickle():
    kernel = compile_kernel(a * t, frozenset("a"))
    assert compile_kernel(a * t, frozenset("a")) is kernel
    assert pickle.loads(pickle.dumps(kernel))({"a": 2, "t": 4}).value == 8


def test_an_integral_is_refused():
    with pytest.raises(ValueError, match="lower integrals"):
        compile_kernel(sp.Integral(sp.exp(a * t), (t, 0, 1)))


def test_family_names_take_a_hyphen():
    assert family_named("Log-Normal") is FAMILIES["lognormal"]


@pytest.mark.parametrize("shape", [(), (1,), (1, 1), (1, 1, 1), (2, 1)], ids=str)
def test_a_result_has_the_shape_of_its_input_even_with_one_element(shape):
    x = sp.Symbol("x", real=True)
    values = {"x": np.zeros(shape) if shape else 0.0}
    jet = compile_kernel(sp.exp(2 * x), frozenset("x"))(values, 2)
    with np.errstate(divide="ignore"):
        (inverse,) = compile_together(1 / x)(values)
    found = jet.value, jet.gradient["x"], jet.hessian["x", "x"], inverse
    assert [np.shape(each) for each in found] == [shape] * 4
    assert np.ravel(found)[:: np.prod(shape, dtype=int)].tolist() == [1, 2, 4, np.inf]
