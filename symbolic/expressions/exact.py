"""Numbers as the exact decimals that were typed."""

import math
from decimal import Decimal
from numbers import Rational, Real

import sympy as sp

from symidm.symbolic.errors import InputError, shown

MAX_PLACES = 1_200


def exact_number(value: object, name: str) -> sp.Rational:
    """A float stands for the decimal that it prints as."""
    if (
        isinstance(value, Rational)
        and not isinstance(value, bool)
        and abs(int(value.numerator)) < 10**300 * int(value.denominator)
    ):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, Real) and not isinstance(value, Rational):
        value = Decimal(repr(float(value)))
    if not (isinstance(value, Decimal) and value.is_finite()):
        raise InputError(f"{name} must be a finite number, not {shown(value)}.")
    if not (math.isfinite(value) and abs(int(value.as_tuple().exponent)) <= MAX_PLACES):
        raise InputError(f"{name} is too large, or has more than {MAX_PLACES:,} decimal places.")
    return sp.Rational(*value.as_integer_ratio())


def with_exact_decimals(formula: sp.Basic) -> sp.Basic:
    """Python's floats in a SymPy expression, as the decimals that they print as."""
    return formula.xreplace(
        {
            number: exact_number(
                float(number) if number._prec <= 53 else Decimal(str(number)), "It"
            )
            for number in formula.atoms(sp.Float)
        }
    )
