"""How far a kernel's fixed quadrature rule is off, against enclosures of the same integrals."""

import math
from collections.abc import Mapping
from contextlib import suppress

import sympy as sp
from flint import fmpq

from symidm.symbolic.expressions.binders import with_binders
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.scope import Effort, Scope

TOLERANCE = 1e-7
_BITS, _MOST_POINTS = 45, 60_000


def enclosed_float(expression: sp.Expr, values: Mapping[str, float]) -> float:
    """Its value to 12 digits, which no narrow peak escapes, or NaN if that takes too long."""
    with balls.precision(2 * _BITS), suppress(ArithmeticError, NotImplementedError):
        given = {s: _exactly(float(values[s.name])) for s in expression.free_symbols}
        value = Scope(given, Effort(_BITS, _MOST_POINTS)).value(with_binders(expression))
        if type(value) is float:
            return value
        if (number := balls.ball(value)).rad() <= 1e-12 * number.abs_lower():
            return float(number.real.mid())
    return math.nan


def _exactly(value: float) -> balls.Number:
    return fmpq(*value.as_integer_ratio()) if math.isfinite(value) else value
