"""Correlated effects, one for each transition.

One person says little about their covariance, so its maximum is often singular, and there a full
set of loadings has flat directions. The fit therefore adds one factor at a time, and stops when no
further factor would raise the likelihood. That also keeps the integrals small.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np
import sympy as sp

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.parameters import Constant, Parameter
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.idm.effects import (
    FIRST_GUESS,
    FittedEffects,
    Search,
    at_zero,
    concluded_with_effects,
    formula_in,
    is_gain,
    reporting,
)
from symidm.numeric.idm.likelihood import with_effects
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import TRANSITIONS, correlation_name
from symidm.symbolic.notes import Note

Cells: TypeAlias = list[tuple[int, int]]  # the (transition, factor) of each loading


def _loadings(search: Search, cells: Cells) -> tuple[Loading, ...]:
    return tuple(
        Loading(f"{TRANSITIONS[row]}:sd", position, factor, search.shifts([row]))
        for position, (row, factor) in enumerate(cells, len(search.plain.coefficients))
    )


def _matrix(cells: Cells, found: Estimate) -> Array:
    matrix = np.zeros((3, len({factor for _, factor in cells})))
    for cell, value in zip(reversed(cells), reversed(found.coefficients), strict=False):
        matrix[cell] = value
    return matrix


def _best_new_factor(
    search: Search, rows: list[int], cells: Cells, found: Estimate
) -> tuple[Array, float]:
    """The direction in which a small new factor helps most, and the likelihood's curvature there.

    The direction is over `rows`, and in `search.units`.
    """
    units, size = search.units[rows], len(rows)
    spanned = _matrix(cells, found)[rows] / units[:, None]
    rank = spanned.shape[1]
    loadings = _loadings(search, [*cells, *((row, rank) for row in rows)])
    point = np.append(found.coefficients, np.zeros(size))
    hessian = with_effects(search.model, search.sample, loadings, 2, point)(point).hessian
    # Along the factors already there, the curvature is 0.
    others = np.linalg.svd(np.column_stack([spanned, np.zeros(size)]))[0][:, rank:]
    values, vectors = np.linalg.eigh(
        others.T @ (hessian[-size:, -size:] * np.outer(units, units)) @ others
    )
    return others @ vectors[:, -1], values[-1]


def _triangular(matrix: Array, rows: list[int], units: Array) -> tuple[Cells, list[float]]:
    """Rotate the factors so that each loads on one transition fewer, which pins them."""
    from scipy.linalg import qr

    triangle, order = qr(matrix.T, mode="r", pivoting=True)
    places = [(i, factor) for factor in range(matrix.shape[1]) for i in range(factor, len(rows))]
    cells = [(rows[order[i]], factor) for i, factor in places]
    return cells, [triangle[factor, i] * units[order[i]] for i, factor in places]


def fit_correlated(search: Search, rows: list[int]) -> FittedEffects:
    """`rows` are the transitions that have an effect."""
    plain, units = search.plain, search.units[rows]
    found, cells = plain, Cells()
    for rank in range(len(rows)):
        direction, curvature = _best_new_factor(search, rows, cells, found)
        if curvature <= 0 and rank:
            break
        if curvature <= 0:  # zero is a local maximum, but a shared effect may lead to a higher one
            direction = units.min() / units
        factor = FIRST_GUESS * direction
        if not rank and any(name.endswith(":sd") or "," in name for name in search.wishes.init):
            variances, axes = np.linalg.eigh(search.wished_covariance(rows, FIRST_GUESS * units))
            factor = axes[:, -1] * np.sqrt(variances[-1]) / units
        grown = np.column_stack([_matrix(cells, found)[rows] / units[:, None], factor])
        more, values = _triangular(grown, rows, units)
        loadings = _loadings(search, more)
        summits = search.summits(loadings, [loading.name for loading in loadings])
        if rank:  # such climbs are dear, so there is one for each further factor
            summits.climb(np.append(found.coefficients[: len(plain.coefficients)], values))
        candidate = concluded_with_effects(summits) if rank else search.highest(summits, values)
        if not is_gain(candidate, found):
            break
        found, cells = candidate, more

    loadings, degrees = _loadings(search, cells), len(rows) * (len(rows) + 1) // 2
    regular = len(cells) == degrees
    extra = list(_parameters(rows, cells, loadings, found, regular))
    found, notes = reporting(found, extra, plain.degrees + degrees)
    if not regular:
        notes.append(
            Note(
                "effects_on_boundary",
                "At the maximum, {boundary}. No standard errors are given there.",
                boundary=_boundary(rows, cells),
            )
        )
    return FittedEffects(
        found, loadings, tuple(notes), search.test(found, degrees) if rows else None
    )


def _boundary(rows: Sequence[int], cells: Cells) -> str:
    if not cells:
        return " = ".join([*(f"{TRANSITIONS[row]}:sd" for row in rows), "0"])
    if len(cells) == len(rows):
        names = " and ".join(correlation_name(*pair) for pair in combinations(rows, 2))
        return f"one factor drives the effects, with {names} at +1 or -1"
    return "the covariance of 01:sd, 02:sd and 12:sd is singular: any two effects fix the third"


def _parameters(
    rows: list[int], cells: Cells, loadings: tuple[Loading, ...], found: Estimate, regular: bool
) -> Iterator[Parameter]:
    matrix, values = sp.zeros(3, 3), _matrix(cells, found)
    for cell, loading in zip(cells, loadings, strict=True):
        matrix[cell] = sp.Symbol(loading.slot, real=True)
    covariance = matrix * matrix.T

    def free(name: str, working: sp.Expr, is_sd: bool) -> Parameter:
        formula = formula_in(loadings, working)
        # A profile solves for the loading that moves the parameter most.
        own = int(np.abs(formula(found.coefficients, 1).gradient).argmax()) if regular else None
        return Parameter(name, own, "log" if is_sd else "atanh", formula)

    for row, transition in enumerate(TRANSITIONS):
        name = f"{transition}:sd"
        yield (
            free(name, sp.log(covariance[row, row]) / 2, True)
            if values[row].any()
            else at_zero(name)
        )
    for i, j in combinations(rows, 2):
        if values.shape[1] > 1:
            correlation = covariance[i, j] / sp.sqrt(covariance[i, i] * covariance[j, j])
            yield free(correlation_name(i, j), sp.atanh(correlation), False)
        else:
            working = math.copysign(math.inf, values[i] @ values[j]) if cells else math.nan
            yield Parameter(correlation_name(i, j), None, "atanh", Constant(working))
