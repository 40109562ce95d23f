"""Claims on the splines and polynomials by which a covariate may act.

They hold for all x, with one set of uneven knots or of data. A fit's own are numbers too, and the
tests compare its columns with R's.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from symidm.symbolic.models import covariate_bases as bases
from symidm.symbolic.proofs.claims import Claim

x = sp.Symbol("x", real=True)
_KNOTS = tuple(map(sp.Integer, (1, 2, 4, 7)))
_DATA = tuple(map(sp.Integer, (0, 1, 3, 5, 6, 9)))

_claim = partial(Claim, topic="families", source="covariate bases")


def _null_space(matrix: sp.Matrix) -> sp.Matrix:
    return sp.Matrix.hstack(*matrix.nullspace())


def _cardinal_splines() -> sp.Matrix:
    """For each knot, the natural spline that is 1 there and 0 at the others.

    From the textbook's truncated powers, which share nothing with the B-splines.
    """

    def cube(knot: sp.Expr) -> sp.Expr:
        return sp.Piecewise((0, x < knot), ((x - knot) ** 3, True))

    last = _KNOTS[-1]
    *early, late = ((cube(knot) - cube(last)) / (last - knot) for knot in _KNOTS[:-1])
    powers = sp.Matrix([1, x, *(each - late for each in early)])
    return _at(powers, _KNOTS).inv() * powers


def _at(curves: sp.Matrix, points: Sequence[sp.Expr]) -> sp.Matrix:
    """A row for each curve, and a column for each point."""
    return sp.Matrix.hstack(*(curves.subs(x, point) for point in points))


def _splines() -> Iterator[Claim]:
    for degree in (1, 3):
        padded = (*_KNOTS[:1] * degree, *_KNOTS, *_KNOTS[-1:] * degree)
        ours = bases.b_splines(x, _KNOTS, degree)
        yield _claim(
            id=f"basis.bs.degree-{degree}",
            statement="Between its boundary knots, bs gives all the B-splines but the first.",
            derived=sp.Matrix(
                [sp.bspline_basis(degree, padded, 1 + k, x) for k in range(len(ours))]
            ),
            stated=sp.Matrix(ours),
            given=[x > _KNOTS[0], x < _KNOTS[-1]],
        )
    cardinal = _cardinal_splines()
    means = _at(cardinal, _DATA) * sp.ones(len(_DATA), 1) / len(_DATA)
    ns = sp.Matrix(bases.natural_splines(x, _KNOTS, _null_space))
    cr = sp.Matrix(bases.centred_splines(x, _KNOTS, [*means], _null_space))
    for name, curves in (("ns", ns), ("cr", cr)):
        yield _claim(
            id=f"basis.{name}.natural",
            statement=f"Each curve of {name} is the natural cubic spline through its heights at "
            "the knots.",
            derived=_at(curves, _KNOTS) * cardinal,
            stated=curves,
        )
        with_baseline = sp.Matrix([1, *curves])
        yield _claim(
            id=f"basis.{name}.complete",
            statement=f"With the baseline, the curves of {name} give every natural cubic spline.",
            derived=_at(with_baseline, _KNOTS).inv() * with_baseline,
            stated=cardinal,
        )
    yield _claim(
        id="basis.cr.centred",
        statement="The curves of cr sum to 0 over the data.",
        derived=_at(cr, _DATA[1:]) * sp.ones(len(_DATA) - 1, 1),
        stated=-_at(cr, _DATA[:1]),
    )


def _polynomials() -> Iterator[Claim]:
    def total(curve: sp.Expr) -> sp.Expr:
        return sp.Add(*(curve.subs(x, point) for point in _DATA))

    monic = [sp.S.One]
    for degree in (1, 2, 3):
        shadows = (total(x**degree * each) / total(each**2) * each for each in monic)
        monic.append(sp.expand(x**degree - sp.Add(*shadows)))
    norms2 = [total(each**2) for each in monic]
    alpha = [total(x * each**2) / total(each**2) for each in monic[:-1]]
    yield _claim(
        id="basis.poly",
        statement="The recurrence of poly gives the powers of x, made orthonormal over the data by "
        "the method of Gram and Schmidt.",
        derived=sp.Matrix([each / sp.sqrt(total(each**2)) for each in monic[1:]]),
        stated=sp.Matrix(bases.orthogonal_polynomials(x, alpha, norms2)),
    )
    sd = sp.Symbol("sd", positive=True)
    mean = sp.Symbol("mean", real=True)
    yield _claim(
        id="basis.scale",
        statement="scale counts the standard deviations from the mean.",
        derived=bases.scaled(mean + x * sd, mean, sd),
        stated=x,
    )


def claims() -> Iterator[Claim]:
    yield from _splines()
    yield from _polynomials()
