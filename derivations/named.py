"""What the claims on the named formulas share."""

from typing import Any

import sympy as sp

from symidm.symbolic.formulas.catalogue import CATALOGUE, Options
from symidm.symbolic.formulas.terms import Baseline
from symidm.symbolic.models.lifetimes import Lifetime, T

S, hazard = sp.symbols("S lambda", cls=sp.Function, positive=True)
ANY_BASELINE = Baseline(Lifetime(-sp.log(S(T)), sp.log(hazard(T))), ())


def named(name: str, **options: Any) -> sp.Expr:
    """The very expression that is evaluated, compiled and exported."""
    return CATALOGUE[name].build(Options(**options)).expression


def symbols_of(name: str, **options: Any) -> list[sp.Symbol]:
    return [argument.symbol for argument in CATALOGUE[name].build(Options(**options)).arguments]
