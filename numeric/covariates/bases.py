"""The bases of ``bs``, ``ns``, ``cr``, ``poly`` and ``scale``.

Formulaic's transforms learn a basis's constants from the data. `covariate_bases` then gives its
formulas.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symidm.numeric.covariates.factors import Factor
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models import covariate_bases

Constants: TypeAlias = Mapping[str, Sequence[float]]

SPLINES = ("bs", "ns", "cr")
BASES = (*SPLINES, "poly", "scale")
_MOST_COLUMNS, _MOST_DEGREE, _MOST_POWER = 30, 5, 10


def learn_constants(factor: Factor, x: Array) -> Constants:
    from formulaic.transforms import poly, scale

    options, state = factor.options, dict[str, Any]()
    if x.min() == x.max():
        raise factor.refusal("its values are all the same")
    if factor.kind in SPLINES:
        return _learn_spline(factor, x)
    if factor.kind == "scale":
        if not all(isinstance(options[name], bool | float) for name in options):
            raise factor.refusal("center and scale are TRUE, FALSE or a number")
        with np.errstate(all="ignore"):
            scale(x, **options, _state=state)
        unset = {"center": 0.0, "scale": 1.0}
        return {k: [v if state[k] is None else float(state[k])] for k, v in unset.items()}
    degree = _whole(factor, "degree", 1, _MOST_POWER)
    if len(np.unique(x)) <= degree:
        raise factor.refusal("the degree must be less than the number of distinct values")
    if options["raw"]:
        return {}
    with np.errstate(all="ignore"):
        poly(x, degree, _state=state)
    return {name: [float(v) for _, v in sorted(state[name].items())] for name in state}


def _learn_spline(factor: Factor, x: Array) -> Constants:
    from formulaic.transforms import basis_spline, natural_cubic_spline

    options, state = factor.options, dict[str, Any]()
    ends = listed_numbers(factor, "Boundary.knots") or [float(x.min()), float(x.max())]
    if len(ends) != 2:
        raise factor.refusal("Boundary.knots are two numbers, such as c(40, 90)")
    low = (listed_numbers(factor, "lower_bound") or ends)[0]
    high = (listed_numbers(factor, "upper_bound") or ends)[-1]
    degree = _whole(factor, "degree", 1, _MOST_DEGREE) if factor.kind == "bs" else 1
    inner = sorted(listed_numbers(factor, "knots"))
    if options["df"] is not None and options["knots"] is not None:
        raise factor.refusal("give df or knots, not both")
    if factor.kind == "cr" and options["df"] is None and not inner:
        raise factor.refusal("give df or knots, as in cr(x, df=3)")
    if options.get("constraints", "center") != "center":
        raise factor.refusal("the baseline is the intercept, so constraints is 'center'")
    if options["df"] is not None:
        df, inside = _whole(factor, "df", degree, _MOST_COLUMNS), x[(low <= x) & (x <= high)]
        if not inside.size:
            raise factor.refusal("no value lies between its boundary knots")
        # R's splines count ties in their quantiles, and mgcv does not.
        sample = np.unique(inside) if factor.kind == "cr" else inside
        basis_spline(sample, df, degree=degree, _state=state)
        inner = state["knots"][degree + 1 : -degree - 1]
    _require_knots(factor, knots := [low, *map(float, inner), high])
    if factor.kind != "cr":
        return {"knots": knots}
    # Without inner knots, formulaic has no matrix to solve.
    if not inner:
        share = (float(x.mean()) - low) / (high - low)
        return {"knots": knots, "means": [1 - share, share]}
    columns = natural_cubic_spline(x, knots=inner, lower_bound=low, upper_bound=high, _state={})
    return {"knots": knots, "means": [float(column.mean()) for column in columns.values()]}


def _require_knots(factor: Factor, knots: Sequence[float]) -> None:
    if not 2 <= len(knots) <= _MOST_COLUMNS + 1:
        raise factor.refusal(f"a spline has from 2 to {_MOST_COLUMNS + 1} knots")
    if not all(-math.inf < a < b < math.inf for a, b in pairwise(knots)):
        raise factor.refusal(
            f"its knots {', '.join(f'{knot:.6g}' for knot in knots)} must rise from one boundary "
            "to the other. Lower df, or give other knots, as in knots=c(50, 60)"
        )


def listed_numbers(factor: Factor, name: str) -> list[float]:
    given = factor.options[name]
    values = [] if given is None else [*given] if isinstance(given, tuple) else [given]
    if not all(isinstance(value, float) for value in values):
        raise factor.refusal(f"{name} takes numbers")
    return values


def _whole(factor: Factor, name: str, least: int, most: int) -> int:
    value = factor.options[name]
    if not (isinstance(value, int | float) and least <= value <= most and value == int(value)):
        raise factor.refusal(f"{name} is a whole number from {least} to {most}")
    return int(value)


def basis(factor: Factor, constants: Constants) -> list[sp.Expr]:
    """A formula for each column. The constants are checked, as they may come from a file."""
    x, sizes = factor.argument, {name: len(values) for name, values in constants.items()}
    expected = {"center": 1, "scale": 1}
    if factor.kind in SPLINES:
        _require_knots(factor, constants.get("knots", ()))
        expected = dict.fromkeys(["knots", "means"][: 1 + (factor.kind == "cr")], sizes["knots"])
    elif factor.kind == "poly":
        degree = _whole(factor, "degree", 1, _MOST_POWER)
        expected = {} if factor.options["raw"] else {"alpha": degree, "norms2": degree + 1}
    divisors = [*constants.get("scale", ()), *constants.get("norms2", ())]
    finite = all(math.isfinite(value) for values in constants.values() for value in values)
    if sizes != expected or not finite or any(divisor <= 0 for divisor in divisors):
        raise factor.refusal("the constants of its coding are missing or out of range")
    exact = {name: [exact_number(v, name) for v in values] for name, values in constants.items()}
    if factor.kind == "scale":
        return [covariate_bases.scaled(x, exact["center"][0], exact["scale"][0])]
    if factor.kind == "poly":
        powers = [x**k for k in range(1, degree + 1)]
        return covariate_bases.orthogonal_polynomials(x, **exact) if exact else powers
    degree = _whole(factor, "degree", 1, _MOST_DEGREE) if factor.kind == "bs" else 3
    return _spline(factor.kind, x, degree, (*exact["knots"],), (*constants.get("means", ()),))


@lru_cache(maxsize=64)
def _spline(
    kind: str, x: sp.Expr, degree: int, knots: tuple[sp.Rational, ...], means: tuple[float, ...]
) -> list[sp.Expr]:
    if kind == "bs":
        return covariate_bases.b_splines(x, knots, degree)
    if kind == "ns":
        return covariate_bases.natural_splines(x, knots, _null_space)
    return covariate_bases.centred_splines(x, knots, [*map(sp.Rational, means)], _null_space)


def _null_space(constraints: sp.Matrix) -> sp.Matrix:
    """Chosen by a QR in floats, as R chooses it, so that the coefficients are R's."""
    matrix = np.array([[entry.p / entry.q for entry in row] for row in constraints.tolist()]).T
    free = np.linalg.qr(matrix, mode="complete").Q[:, constraints.rows :]
    return sp.Matrix([[*map(sp.Rational, row)] for row in free.tolist()])
