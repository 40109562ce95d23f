"""Seeded identities that are true by construction, each with a false twin.

A function is differentiated, and the claim asks for the integral of its slope.
"""

import random
from typing import NamedTuple

import sympy as sp
from sympy import Integral, Piecewise, Rational, exp, log, oo

s, t, a, b = sp.symbols("s t a b", positive=True)


class Identity(NamedTuple):
    derived: sp.Expr
    true: sp.Expr
    false: sp.Expr
    twin_derived: sp.Expr | None = None


def _number(draw, low, high):
    return Rational(draw.randint(round(100 * low), round(100 * high)), 100)


def _curve(draw):
    """Smooth from 0 up, and not 0 at 0."""
    c, d = _number(draw, 0.1, 3), _number(draw, 0.1, 2)
    factors = [
        exp(-a * s), exp(-c * s**2), 1 / (c + b * s), log(2 + c * s), (1 + a * s) ** -d,
        sp.sqrt(c + s), c + s**2, exp(-c * (exp(d * s / 10) - 1)),
        1 / (1 + exp(-a * (s - c))), 1 + sp.atan(b * s),
    ]  # fmt: skip
    return _number(draw, 0.5, 2) * sp.Mul(*draw.sample(factors, draw.choice((1, 2))))


def _change(curve, low, high):
    return curve.subs(s, high) - curve.subs(s, low)


def _slip(draw, true):
    return true * draw.choice((-1, 2, 1 + Rational(1, 10**4), 1 + Rational(1, 10**15)))


def smooth(draw):
    curve = _curve(draw)
    true = _change(curve, 0, t)
    false = draw.choice((curve.subs(s, t), _slip(draw, true)))
    return Identity(Integral(curve.diff(s), (s, 0, t)), true, false)


def jump(draw):
    """The twin goes wrong only beyond the jump, which lies far from ordinary test points."""
    early, late, at = _curve(draw), s * _number(draw, 0.5, 2) + _curve(draw), draw.randint(20, 90)
    derived = Integral(Piecewise((early.diff(s), s < at), (late.diff(s), True)), (s, 0, t))
    before, after = _change(early, 0, t), _change(early, 0, at) + _change(late, at, t)
    wrong = draw.choice((_change(late, at + 1, t), after + a / 1000))
    return Identity(derived, *(Piecewise((before, t < at), (x, True)) for x in (after, wrong)))


def moving_jump(draw):
    early, late = _curve(draw), 3 + s + _curve(draw)
    derived = sp.Derivative(Integral(Piecewise((early, s < t), (late, True)), (s, 0, 100)), t)
    true = Piecewise(((early - late).subs(s, t), t < 100), (0, True))
    return Identity(derived, true, draw.choice((sp.S.Zero, (early - late).subs(s, t))))


def narrow_peak(draw):
    """The twin is what a rule gives that misses the peak."""
    z = (s - _number(draw, 5, 90)) * draw.choice((10, 300, 10_000))
    step, level = a * draw.choice((sp.erf(z), sp.atan(z), 1 / (1 + exp(-z)))), _curve(draw)
    derived = Integral((step + level).diff(s), (s, 0, 100))
    return Identity(derived, _change(step + level, 0, 100), _change(level, 0, 100))


def infinite(draw):
    c, start = _number(draw, 0.2, 3), draw.choice((0, t))
    falling = [
        exp(-a * s), exp(-((s / b) ** c)), (1 + a * s) ** -c, exp(-a / b * (exp(b * s) - 1)),
        1 / (1 + (s / a) ** c), (1 + s) * exp(-a * s), sp.erfc(s - 80), 1 / (1 + exp(a * (s - 70))),
    ]  # fmt: skip
    curve = sp.Mul(*draw.sample(falling, draw.choice((1, 1, 2))))
    true = curve.subs(s, start)
    return Identity(Integral(-curve.diff(s), (s, start, oo)), true, _slip(draw, true))


def conditional(draw):
    """The twin is the formal value, which fails where the integral diverges."""
    c = _number(draw, 0.5, 3)
    integrand, ends, formal, exists = draw.choice(
        [
            (exp((a - c * b) * s), (0, oo), 1 / (c * b - a), a < c * b),
            (s ** (a - c - 1), (0, 1), 1 / (a - c), a > c),
            ((1 + b * s) ** (-c / a), (0, oo), a / (b * (c - a)), a < c),
        ]
    )
    guarded = Piecewise((Integral(integrand, (s, *ends)), exists), (formal, True))
    return Identity(guarded, formal, formal, Integral(integrand, (s, *ends)))


KINDS = (smooth, jump, moving_jump, narrow_peak, infinite, conditional)


def pair(seed):
    """A true claim's sides, and a false one's."""
    made = KINDS[seed % len(KINDS)](random.Random(seed))
    return (made.derived, made.true), (made.twin_derived or made.derived, made.false)
