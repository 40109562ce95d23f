"""Every formula that a fit, a projection or an export compiles is reached by a claim."""

import inspect
import pkgutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import sympy as sp

from symidm.derivations.equations import EQUATIONS, claims_of
from symidm.derivations.partition.claims import b_spline, v
from symidm.derivations.topics import claims_on
from symidm.numeric.fitting.surfaces import Basis
from symidm.symbolic import models
from symidm.symbolic.formulas import terms
from symidm.symbolic.formulas.catalogue import CATALOGUE

IDS = [claim.id for claim in claims_on(None)]
BUILT = ("sp.Expr", "sympy.core.expr.Expr", "Lifetime", "Statement", "Baseline", "Matrix")

# These give expressions, and state no mathematics of their own.
PLUMBING = {
    "rate_model.read_formula",  # a user's text
    "rate_model.read_as_given",
    "rate_model.RateModel.rates",
    "rate_model.lowered",  # names a table's value
    "partition.smooth.fdiff",  # counts the derivatives of a fitted surface
}

# In a process of its own, as a memoised formula is built only once.
TRACE = """
import cProfile, pathlib, sympy

with cProfile.Profile(builtins=False, subcalls=False) as profile:
    from symidm.derivations.topics import claims_on
    claims_on(None)
for entry in profile.getstats():
    print(f"{pathlib.Path(entry.code.co_filename).stem}.{entry.code.co_qualname}")
"""


def functions_in(module):
    for name, value in vars(module).items():
        if name.startswith("_") or getattr(value, "__module__", None) != module.__name__:
            continue
        members = vars(value).items() if inspect.isclass(value) else [(name, value)]
        for member, each in members:
            function = inspect.unwrap(getattr(each, "fget", getattr(each, "func", each)))
            if inspect.isfunction(function) and not member.startswith("_"):
                yield function


def formula_builders():
    names = (each.name for each in pkgutil.iter_modules(models.__path__))
    for module in (terms, *(import_module(f"{models.__name__}.{name}") for name in names)):
        for function in functions_in(module):
            if any(kind in str(function.__annotations__.get("return")) for kind in BUILT):
                yield f"{module.__name__.rpartition('.')[2]}.{function.__qualname__}"


@pytest.mark.slow
def test_every_function_that_builds_a_formula_is_called_by_a_claim():
    traced = subprocess.run(
        [sys.executable, "-c", TRACE], capture_output=True, text=True, check=True
    )
    builders = set(formula_builders())
    assert {"trv.effective_age", "idm.IllnessDeath.log_path", "terms.idm_term"} <= builders
    assert builders - set(traced.stdout.split()) - PLUMBING == set()


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_named_formula_has_a_claim(name):
    assert any(f"{each}.".startswith(f"formula.{name}.") for each in IDS)


@pytest.mark.parametrize(
    ("topic", "count"), [("trv", 11), ("prevalence", 20), ("risk-factors", 8), ("partition", 19)]
)
def test_every_numbered_equation_has_a_claim_or_only_defines(topic, count):
    assert len(EQUATIONS[topic]) == count
    for equation in EQUATIONS[topic]:
        assert equation.claims or equation.defines
        for name in equation.claims:
            assert claims_of(equation._replace(claims=(name,)), IDS), name


def test_the_fitted_b_splines_are_those_of_the_claims():
    breaks = (0, 1, 3, 4, 7, 8, 10, 13)
    for span in range(4):
        spline = b_spline([sp.Integer(each) for each in breaks[1:6]], 0, 3, span)
        point = (2 * breaks[1 + span] + breaks[2 + span]) / 3
        for order in (0, 1):
            fitted = Basis(tuple(map(float, breaks)), 3)(np.array(point), order)[4]
            assert fitted == pytest.approx(float(spline.diff(v, order).subs(v, point)), abs=1e-13)
