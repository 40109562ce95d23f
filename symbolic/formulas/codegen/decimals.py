"""Exact numbers as people write them."""

from decimal import Decimal

import sympy as sp


def decimal(number: sp.Rational) -> str | None:
    """The number in decimals, if they end soon."""
    text = repr(float(number)).removesuffix(".0")
    exact = Decimal(text).is_finite() and sp.Rational(*Decimal(text).as_integer_ratio()) == number
    return text if exact else None


def with_decimals(expression: sp.Basic) -> sp.Basic:
    """For display: 0.209, and not 209/1000."""
    fractions = (n for n in expression.atoms(sp.Rational) if n.q > 2 and decimal(n))
    decimals = {number: sp.Float(decimal(number), 17) for number in fractions}
    with sp.evaluate(False):  # or log(0.998) would be worked out
        return expression.xreplace(decimals)
