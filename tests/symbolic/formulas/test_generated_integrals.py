"""Integrals and sums in generated code, against closed forms that mpmath works out."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import Integral, Max, Piecewise, Product, Sum, exp, log, oo, pi, sqrt

import symidm
from symidm.symbolic.formulas.codegen.languages import source
from symidm.symbolic.formulas.statement import Statement, argument_for

from languages import RUNNERS, run_in
from oracles import hazards

a, b, s, u = sp.symbols("a b s u", real=True)
j = sp.Symbol("j", integer=True)
NAN = math.nan


def hump(z):
    return exp(-(z**2))


# The formula in a and b, its value, and where to try it.
VALUES = {
    "smooth": (
        Integral(exp(a * s), (s, 1, b)),
        lambda a, b: (mp.exp(a * b) - mp.exp(a)) / a,
        [(0.1, 80), (-365, 0.5), (2, 1)],
    ),
    "tail": (
        Integral(exp(-a * s**b), (s, 0, oo)),
        lambda a, b: mp.gamma(1 + 1 / b) / a ** (1 / b),
        [(1, 1), (1e-20, 9), (1e9, 0.3), (1e-30, 1)],
    ),
    "heavy": (
        Integral(1 / (1 + (s / a) ** b), (s, 0, oo)),
        lambda a, b: a * mp.pi / b / mp.sin(mp.pi / b),
        [(75, 7), (1, 1.2)],
    ),
    "overflow": (
        Integral(a * exp(b * s) * exp(-a / b * (exp(b * s) - 1)), (s, 0, oo)),
        lambda a, b: 1,
        [(1e-5, 0.1), (1e-5, 300)],
    ),
    "line": (
        Integral(hump((s - a) / b), (s, -oo, oo)),
        lambda a, b: b * mp.sqrt(mp.pi),
        [(0, 1), (1e6, 1e-7), (-40, 1e9)],
    ),
    "singular": (
        Integral(s ** (a - 1) * (b - s) ** (a - 1), (s, 0, b)),
        lambda a, b: b ** (2 * a - 1) * mp.beta(a, a),
        [(0.5, 3), (0.1, 70)],
    ),
    "ratio": (
        Integral(b / sqrt(1 - (s / a) ** 2), (s, 0, a)),
        lambda a, b: a * b * mp.pi / 2,
        [(49, 1), (0.3, 2)],
    ),
    "pole": (
        Integral(1 / sqrt(abs(s - a)), (s, 0, b)),
        lambda a, b: 2 * mp.sqrt(a) + 2 * mp.sqrt(b - a),
        [(0.3, 1), (21, 80)],
    ),
    "hump": (
        Integral(1 + hump((s - a) / b) / b, (s, 0, 80)),
        lambda a, b: 80 + mp.sqrt(mp.pi),
        [(21, 0.5), (33.3, 1e-6)],
    ),
    "log_hump": (
        Integral(1 + hump((log(s) - a) / b) / b / s, (s, 0, 80)),
        lambda a, b: 80 + mp.sqrt(mp.pi),
        [(3, 1e-4)],
    ),
    "unsolved_hump": (
        Integral(1 + (1 + exp(s)) * hump((s + exp(s) - a) / b) / b, (s, 0, 5)),
        lambda a, b: 5 + mp.sqrt(mp.pi),
        [(21, 1e-3)],
    ),
    "steep": (
        Integral(1 + (s / a) ** b * exp(-((s / a) ** b)) * b / s, (s, 0, 80)),
        lambda a, b: 81,
        [(21.3, 300)],
    ),
    "power": (
        Integral(1 + b * (4 * s * (1 - s)) ** a, (s, 0, 0.9)),
        lambda a, b: 0.9 + b * mp.beta(0.5, a + 1) / 2,
        [(1e5, 300)],
    ),
    "humps": (
        Integral(1 + Sum(hump((s - a * j) / b) / b, (j, 1, 3)), (s, 0, 80)),
        lambda a, b: 80 + 3 * mp.sqrt(mp.pi),
        [(21.3, 1e-3)],
    ),
    "window": (
        Integral(1 + Piecewise((1 / b, (s > a) & (s < a + b)), (0, True)), (s, 0, 80)),
        lambda a, b: 81,
        [(21, 2**-10)],
    ),
    "kink": (
        Integral(Max(exp(s) - a, 0) * b, (s, 0, 3)),
        lambda a, b: b * (mp.exp(3) - a - a * (3 - mp.log(a))),
        [(2, 1), (19, 2)],
    ),
    "nested": (
        Integral((u - s) ** (a - 1), (u, s, b), (s, 0, b)),
        lambda a, b: b ** (a + 1) / a / (a + 1),
        [(0.4, 7), (3, 2)],
    ),
    "effect": (
        Integral(hump(u) * Integral(exp(-s * exp(a * u)), (s, 0, oo)), (u, -oo, oo)) * b,
        lambda a, b: b * mp.sqrt(mp.pi) * mp.exp(a * a / 4),
        [(1.5, 1)],
    ),
    "sum": (
        Sum(a**j, (j, 1, b)),
        lambda a, b: a * (1 - a**b) / (1 - a),
        [(0.5, 7), (3, 0), (0.9, 500), (2, -3)],
    ),
    "product": (Product(a + j, (j, 0, b)), lambda a, b: mp.rf(a, b + 1), [(0.5, 7), (3, -1)]),
    "mixed": (
        Sum(Integral(a * s**j, (s, 0, 1)), (j, 0, b)),
        lambda a, b: a * mp.harmonic(b + 1),
        [(2, 9), (1, 0)],
    ),
}
UNSETTLED = {
    "divergent": (Integral(s**a / (1 + s**b), (s, 0, oo)), [(0, 1), (4, 5), (-1, 3), (2, 0)]),
    "pole": (Integral(1 / (s - a), (s, 0, b)), [(0.3, 1)]),
    "undefined": (
        Integral((a - s) ** b, (s, 0, 2)) + Integral((a - s) ** b, (s, 0, oo)),
        [(1, 2.5)],
    ),
    "condition": (Piecewise((1, Integral(a / s, (s, 0, b)) > 0), (0, True)), [(1, 1)]),
    "waves": (Integral(sp.sin(a * s) / (s + b), (s, 0, oo)), [(1, 1)]),
    "fraction": (Sum(a * j, (j, 0, b)), [(1, 2.5)]),
    "missing": (Integral(Max(a, 0), (s, 0, b)), [(NAN, 1), (1, NAN)]),
}
JETS = {
    "end": (
        Integral(exp(-a * s**2), (s, 0, b)),
        lambda a, b: mp.sqrt(mp.pi / a) * mp.erf(mp.sqrt(a) * b) / 2,
        (0.3, 1.5),
    ),
    "tail": (
        Integral(s**a * exp(-b * s), (s, 0, oo)),
        lambda a, b: mp.gamma(a + 1) / b ** (a + 1),
        (-0.5, 2),
    ),
    "kink": (
        Integral(Max(s - a, 0) * s, (s, 0, b)),
        lambda a, b: b**3 / 3 - a * b**2 / 2 + a**3 / 6,
        (1, 3),
    ),
    "jump": (
        Integral(Piecewise((s, s < a**2), (b, True)), (s, 0, 9)),
        lambda a, b: a**4 / 2 + b * (9 - a**2),
        (2, 7),
    ),
    "jump_at_end": (
        Integral(Piecewise((a * s, s < b), (5, True)), (s, 0, b)),
        lambda a, b: a * b**2 / 2,
        (2, 7),
    ),
    "singular_end": (
        Integral(s * (b - s) ** (a - 1), (s, 0, b)),
        lambda a, b: b ** (a + 1) / a / (a + 1),
        (0.4, 3),
    ),
    "nested": (
        Integral(Max(u - a, 0), (u, 0, s), (s, 0, b)),
        lambda a, b: (b - a) ** 3 / 6,
        (1, 3),
    ),
    "branch": (
        Piecewise((Integral(exp(-a * s), (s, b, oo)), a > 0), (log(-a), True)),
        lambda a, b: mp.exp(-a * b) / a,
        (2, 1),
    ),
    "terms": (
        Sum(a**j, (j, 0, 3)) * Product(b + j, (j, 0, 2)),
        lambda a, b: (1 + a + a**2 + a**3) * mp.rf(b, 3),
        (0.7, 2),
    ),
}

by_language = pytest.mark.parametrize(
    "language", ["numpy", "c", pytest.param("r", marks=pytest.mark.slow)]
)


@by_language
@pytest.mark.parametrize("case", VALUES)
def test_values(language, case, tmp_path):
    expression, true, points = VALUES[case]
    with mp.workdps(30):
        expected = [float(true(*map(mp.mpf, point))) for point in points]
    found = run_in(language, symidm.formula(expression), points, tmp_path)
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-10)


@by_language
@pytest.mark.parametrize("case", UNSETTLED)
def test_what_has_no_value_or_does_not_settle_is_nan(language, case, tmp_path):
    expression, points = UNSETTLED[case]
    assert np.isnan(run_in(language, symidm.formula(expression), points, tmp_path)).all()


@by_language
@pytest.mark.parametrize("case", JETS)
def test_derivatives(language, case, tmp_path):
    expression, true, point = JETS[case]
    value, gradient, hessian = hazards.derivatives(lambda p: true(*p), point, digits=50)
    found = run_in(
        language, symidm.formula(expression), [point], tmp_path, 2, derivatives=("a", "b")
    )
    np.testing.assert_allclose(found[0], [value, *gradient, *hessian.ravel()], 1e-10, 1e-12)


@pytest.mark.parametrize("language", RUNNERS)
def test_a_file_of_functions_that_call_each_other(language, tmp_path):
    arguments = argument_for(a), argument_for(b)
    inner = Integral(exp(-s * exp(a)), (s, 0, b))
    mean = Integral(hump(u) / sqrt(pi) * sp.Function("at.level")(a + u, b), (u, -oo, oo))
    statements = {
        "at.level": Statement("One", inner, arguments),
        "averaged": Statement("All", mean, arguments),
    }
    code = source(language, statements, ["A note\nover two lines \\", "and a trigraph ??/"])
    found = RUNNERS[language](code, "averaged", [(0.2, 3)], 0, tmp_path)
    expected = mp.quad(
        lambda u: -mp.expm1(-3 * mp.exp(0.2 + u)) * mp.exp(-0.2 - u - u * u), [-9, -3, 0, 3, 9]
    )
    assert found[0, 0] == pytest.approx(float(expected / mp.sqrt(mp.pi)), rel=1e-11)
