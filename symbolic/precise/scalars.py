"""Formulas without integrals as functions in mpmath, at its working precision."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from symidm.symbolic.expressions.primitives import Primitive

_LARGEST_EXPONENT = 10**5


def _exp(x: Any) -> Any:
    if mpmath.re(x) > _LARGEST_EXPONENT:  # a tower of exponentials would never finish
        raise OverflowError("an exponential is too large")
    return mpmath.exp(x)


class _Printer(MpmathPrinter):
    def _print_Integer(self, number: sp.Integer) -> str:
        return f"{self._module_format('mpmath.mpf')}({number})"  # or 1/3 would be a float


def precise_function(expression: sp.Expr, arguments: Sequence[sp.Symbol]) -> Callable[..., Any]:
    primitives = {type(f).__name__: f.precise for f in expression.atoms(Primitive)}
    neutral = {
        symbol: sp.Symbol(f"a{at}", **symbol.assumptions0) for at, symbol in enumerate(arguments)
    }
    settings = {"fully_qualified_modules": False, "inline": True}
    return sp.lambdify(
        list(neutral.values()),
        expression.xreplace(neutral),
        modules=[{"exp": _exp, **primitives}, "mpmath"],
        printer=_Printer(settings | {"user_functions": {name: name for name in primitives}}),
        docstring_limit=0,
    )
