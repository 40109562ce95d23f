"""Integrals from 0 in closed form, by a few patterns.

SymPy's own search can hang, and what it finds often cancels or divides by a slope that may be 0.
"""

import sympy as sp

from symidm.symbolic.expressions.calculus import open_logs
from symidm.symbolic.expressions.primitives import exp_between, exp_moment, ramp
from symidm.symbolic.expressions.time_limit import within

_SECONDS = 2.0
_HIGHEST_POWER = 4  # beyond it, exp_moment's recurrence loses digits


def closed_form(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The integral of a product from 0 to `x`, a positive symbol; None if no pattern fits."""
    try:
        return within(_SECONDS, lambda: _by_pattern(term, x))
    except TimeoutError:  # even to compare with a pattern, a power of a sum may be expanded
        return None


def _by_pattern(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    constant, varying = term.as_independent(x, as_Add=False)
    if varying == 1:
        return constant * x
    if any(case.cond.has(x) for cases in varying.atoms(sp.Piecewise) for case in cases.args):
        return None  # the patterns go by derivatives, which do not show a jump
    if isinstance(varying, sp.Max) and len(varying.args) == 2 and 0 in varying.args:
        line = sp.Add(*varying.args)
        if (slope := line.diff(x)).is_number:
            return constant * (ramp(2, line) - ramp(2, line.subs(x, 0))) / (2 * slope)
    if isinstance(varying, exp_moment) and varying.args[0] == 0 and not varying.args[1].has(x):
        (_, b, end), start = varying.args, varying.args[2].subs(x, 0)
        if not (speed := end.diff(x)).has(x):
            grown = sp.exp(b * start) * speed * x * exp_between(0, 1, b * speed * x, 0)
            return constant * x * (exp_moment(0, b, start) + grown)
    if varying.has(sp.Max, sp.Min, sp.Abs):
        return None

    polynomial, rest = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(varying):
        if factor.is_polynomial(x) and _degree(factor, x) <= _HIGHEST_POWER:
            polynomial *= factor
        else:
            rest *= factor
    if isinstance(rest, sp.exp) and not (slope := rest.args[0].diff(x)).has(x):
        if _degree(polynomial, x) > _HIGHEST_POWER:
            return None
        # Taylor coefficients, as expanding would break up exponentials and cancel digits.
        taylor = (
            polynomial.diff(x, n).subs(x, 0) / sp.factorial(n)
            for n in range(_degree(polynomial, x) + 1)
        )
        return (
            constant
            * rest.subs(x, 0)
            * sp.Add(*(c * exp_moment(n, slope, x) for n, c in enumerate(taylor)))
        )
    if rest == 1:
        orders = range(_degree(polynomial, x) + 1)
        return constant * sp.Add(
            *(polynomial.diff(x, n).subs(x, 0) * x ** (n + 1) / sp.factorial(n + 1) for n in orders)
        )
    power = sp.expand(x * open_logs(sp.log(varying)).diff(x))
    return None if power.has(x) or (power + 1).is_nonpositive else term * x / (power + 1)


def _degree(polynomial: sp.Expr, x: sp.Symbol) -> int:
    """An upper bound, without expanding."""
    if not polynomial.has(x):
        return 0
    if polynomial.is_Pow:
        return int(polynomial.exp) * _degree(polynomial.base, x)
    degrees = [_degree(argument, x) for argument in polynomial.args]
    return sum(degrees) if polynomial.is_Mul else max(degrees, default=1)


def split_integral(integrand: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The closed-form part of the integral from 0 to `x`, and the integrand that is left over."""
    closed = left = sp.S.Zero
    for term in sp.Add.make_args(integrand):
        if (found := closed_form(term, x)) is not None:
            closed += found
            continue
        # A product with one sum in it, such as m0*(1.5 + 20*exp(-d)), may do term by term.
        sums = [
            f for f in sp.Mul.make_args(term) if f.is_Add and f.has(x) and not f.is_polynomial(x)
        ]
        parts = [term / sums[0] * part for part in sums[0].args] if len(sums) == 1 else [term]
        pieces = [closed_form(sp.powsimp(part, combine="exp"), x) for part in parts]
        if any(piece is None for piece in pieces):
            left += term
        else:
            closed += sp.Add(*pieces)
    return closed, left
