"""Numbers as the exact decimals that were typed."""

import math
from decimal import Decimal
from numbers import Rational, Real

import sympy as sp

from symidm.symbolic.errors import InputError, shown

MAX_PLACES = 1_200
_QUOTIENT_DIGITS, _TYPED_DIGITS, _LONGEST_DECIMAL = 8, 11, 14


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


def with_typed_decimals(formula: sp.Basic) -> sp.Basic:
    """Its floats as the numbers that were typed, or an InputError for one that was rounded.

    SymPy works out x/1.87 at once, so a long float may be a quotient of the formula's short ones.
    """
    floats = {number: float(number) for number in formula.atoms(sp.Float) if number._prec <= 53}
    short = {found for value in floats.values() if (found := _short(value, _TYPED_DIGITS, 0))}
    divisors = [sp.S.One, *(d**power for power in (1, 2, 3) for d in sorted(short, key=abs))]
    exact = {}
    for number, value in floats.items():
        if _short(value, _TYPED_DIGITS, 0) is None:
            guesses = ((_short(value * float(d), _QUOTIENT_DIGITS, 4), d) for d in divisors)
            if found := next((guess / d for guess, d in guesses if guess is not None), None):
                exact[number] = found
            elif _short(value, _LONGEST_DECIMAL, 0) is None:
                raise InputError(f"{value!r} is a rounded number. Write 1/3 as Rational(1, 3).")
    return with_exact_decimals(formula.xreplace(exact))


def has_long_decimals(formula: sp.Basic) -> bool:
    """Whether a float is so long that it may be rounded, and merely happen to end in zeros."""
    return any(_short(float(x), _TYPED_DIGITS, 0) is None for x in formula.atoms(sp.Float))


def _short(value: float, digits: int, roundings: int) -> sp.Rational | None:
    text = f"{value:.{digits}g}"
    is_near = math.isfinite(value) and abs(float(text) - value) <= roundings * math.ulp(value)
    return sp.Rational(text) if is_near else None
