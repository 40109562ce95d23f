"""The curves by which a covariate may act: splines and orthogonal polynomials.

Each is an exact formula in its knots or other constants, so it serves a fit, its predictions, its
digits and its export alike. Splines are worked out in FLINT's polynomials, as SymPy's are slow.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_poly

NullSpace: TypeAlias = Callable[[sp.Matrix], sp.Matrix]
"""Gives rational columns that span all that a matrix sends to 0. Any such choice fits alike."""
_Curve: TypeAlias = list[fmpq_poly]  # between each two knots, a polynomial
_ENDS = (0, -1)


def scaled(x: sp.Expr, centre: sp.Expr, spread: sp.Expr) -> sp.Expr:
    return (x - centre) / spread


def orthogonal_polynomials(
    x: sp.Expr, alpha: Sequence[sp.Expr], norms2: Sequence[sp.Expr]
) -> list[sp.Expr]:
    """Of degree 1 and up, by their three-term recurrence.

    Over the data, the square of the monic one of degree k has the sum ``norms2[k]``, and as a
    weight it gives x the mean ``alpha[k]``.
    """
    monic = [sp.S.One, x - alpha[0]]
    for k in range(1, len(alpha)):
        monic.append((x - alpha[k]) * monic[k] - norms2[k] / norms2[k - 1] * monic[k - 1])
    return [each / sp.sqrt(norm) for each, norm in zip(monic[1:], norms2[1:], strict=True)]


def b_splines(x: sp.Expr, knots: Sequence[sp.Rational], degree: int) -> list[sp.Expr]:
    """All but the first, which the baseline stands for. The outer pieces go on for ever."""
    places = [*map(_fraction, knots)]
    return [_piecewise(x, places[:-1], curve) for curve in _b_splines(places, degree)[1:]]


def natural_splines(
    x: sp.Expr, knots: Sequence[sp.Rational], null_space: NullSpace
) -> list[sp.Expr]:
    """Cubic splines that are 0 at the first knot, and straight beyond the outer knots."""
    places = [*map(_fraction, knots)]
    curves = _b_splines(places, 3)[1:]
    bends = sp.Matrix([[*map(_rational, row)] for row in _bends(places, curves)])
    return _mixed(x, places, curves, _fractions(null_space(bends)))


def centred_splines(
    x: sp.Expr, knots: Sequence[sp.Rational], means: Sequence[sp.Rational], null_space: NullSpace
) -> list[sp.Expr]:
    """Natural splines with a mean of 0 over the data, given by their heights at the knots.

    `means` has for each knot that of the natural spline which is 1 there, and 0 at the others.
    """
    places = [*map(_fraction, knots)]
    curves = _b_splines(places, 3)
    heights = [[c[min(j, len(c) - 1)](knot) for c in curves] for j, knot in enumerate(places)]
    wanted = null_space(sp.Matrix([means])).col_join(sp.zeros(2, len(knots) - 1))
    mixing = fmpq_mat([*heights, *_bends(places, curves)]).solve(_fractions(wanted))
    return _mixed(x, places, curves, mixing)


def _b_splines(knots: list[fmpq], degree: int) -> list[_Curve]:
    """By the recursion of Cox and de Boor."""
    t, spans = [knots[0]] * degree + knots + [knots[-1]] * degree, range(len(knots) - 1)
    curves = [[fmpq_poly([int(i == j + degree)]) for j in spans] for i in range(len(t) - 1)]
    for d in range(1, degree + 1):
        rises = [
            fmpq_poly([-a, 1]) / (b - a) if a < b else fmpq_poly()
            for a, b in zip(t, t[d:], strict=False)
        ]
        curves = [
            [rises[i] * curves[i][j] + (1 - rises[i + 1]) * curves[i + 1][j] for j in spans]
            for i in range(len(curves) - 1)
        ]
    return curves


def _bends(knots: list[fmpq], curves: list[_Curve]) -> list[list[fmpq]]:
    """The second derivatives at the outer knots."""
    return [[c[at].derivative().derivative()(knots[at]) for c in curves] for at in _ENDS]


def _mixed(x: sp.Expr, knots: list[fmpq], curves: list[_Curve], mixing: fmpq_mat) -> list[sp.Expr]:
    """A sum of the curves for each column of `mixing`, with its tangents beyond the outer knots."""
    formulas = []
    for weights in mixing.transpose().tolist():
        curve = [
            sum((w * c[j] for w, c in zip(weights, curves, strict=True)), fmpq_poly())
            for j in range(len(knots) - 1)
        ]
        before, after = (_tangent(curve[at], knots[at]) for at in _ENDS)
        formulas.append(_piecewise(x, [knots[0], *knots], [before, *curve, after]))
    return formulas


def _tangent(piece: fmpq_poly, at: fmpq) -> fmpq_poly:
    return piece(at) + piece.derivative()(at) * fmpq_poly([-at, 1])


def _piecewise(x: sp.Expr, origins: list[fmpq], curve: _Curve) -> sp.Expr:
    """Each piece in powers of the distance from its origin, so that floats do not cancel."""
    pieces = []
    for origin, piece in zip(origins, curve, strict=True):
        gap, shifted = x - _rational(origin), piece(fmpq_poly([origin, 1]))
        pieces.append(sp.Add(*(_rational(c) * gap**k for k, c in enumerate(shifted.coeffs()))))
    conditions = [*(sp.Lt(x, _rational(end), evaluate=False) for end in origins[1:]), sp.true]
    return sp.Piecewise(*zip(pieces, conditions, strict=True), evaluate=False)


def _rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def _fraction(number: sp.Rational) -> fmpq:
    return fmpq(number.p, number.q)


def _fractions(matrix: sp.Matrix) -> fmpq_mat:
    return fmpq_mat([[*map(_fraction, row)] for row in matrix.tolist()])
