"""Fitting a shared effect or three correlated ones, and saying what the data cannot tell.

One person says little about a 3 x 3 covariance, so its maximum is usually singular, where a full
set of loadings has flat directions. The fit therefore grows the rank one factor at a time, and
stops when no further factor would raise the likelihood. That also keeps the integrals small.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.estimation import Estimate, Ladder, estimate
from symidm.numeric.idm.likelihood import Sample, with_effects
from symidm.numeric.idm.model import Model
from symidm.numeric.likelihood import function_of_coefficients
from symidm.numeric.newton import Objective
from symidm.numeric.parameters import Constant, Parameter
from symidm.numeric.random_effects import Loading, Shifts, loading_predictors
from symidm.symbolic.errors import FitError
from symidm.symbolic.idm import TRANSITIONS
from symidm.symbolic.kernels import compile_kernel
from symidm.symbolic.stable import Array

EFFECTS = ("none", "shared", "correlated")

# By rank: the nodes along each factor at each level, and the tolerance on the log-likelihood.
NODE_COUNTS = {1: (7, 15, 23, 33, 47, 67, 95), 2: (6, 10, 14, 20, 28, 38), 3: (5, 7, 9, 12, 15)}
_TOLERANCES = {1: 5e-5, 2: 1e-3, 3: 1e-2}
_NO_GAIN = 1e-6
_HOPELESS_ERROR = 0.5  # in the log-likelihood: the maximum may then be the rule's own
_UNINFORMATIVE = 2.0  # a standard error on the working scale: limits 50 times off, or at +-1


class EffectsTest(NamedTuple):
    """The likelihood ratio test against the model without effects."""

    statistic: float
    p_value: float
    distribution: str


@dataclass(frozen=True)
class FittedEffects:
    estimate: Estimate
    loadings: tuple[Loading, ...] = ()
    warnings: tuple[str, ...] = ()
    test: EffectsTest | None = None


def _shifts(model: Model, transitions: Sequence[int]) -> Shifts:
    """An effect stretches ages, as a covariate does."""
    clocks = (model.regressions[index].formulas.clock_slot for index in transitions)
    return {slot: -shift for slot, shift in clocks}


def _climb(
    model: Model,
    sample: Sample,
    loadings: tuple[Loading, ...],
    start: Array,
    held: Mapping[int, float],
) -> Estimate:
    rank = loadings[-1].factor + 1
    counts = NODE_COUNTS[rank]
    likelihood = partial(with_effects, model, sample, loadings, counts)
    ladder = Ladder(likelihood, len(counts) - 1, _TOLERANCES[rank], adaptive=True)
    own = sorted(model.parameters, key=lambda parameter: parameter.position or 0)
    names = [*(parameter.name for parameter in own), *(loading.name for loading in loadings)]
    found = estimate(ladder, start, model.parameters, held, names)
    if (
        found.quadrature_error
        > _HOPELESS_ERROR * ladder.tolerance_at(found.loglik) / ladder.tolerance
    ):
        raise FitError(
            f"The fit did not converge: the data cannot tell {', '.join(dict.fromkeys(names[len(own) :]))} "
            "from the shapes of the baselines, which grow until the integrals fail."
        )
    return found


def _formula(expression: sp.Expr, loadings: tuple[Loading, ...]) -> Objective:
    predictors = loading_predictors(loadings)
    return function_of_coefficients(compile_kernel(expression, frozenset(predictors)), predictors)


def _test(loglik: float, plain: Estimate, degrees: int, distribution: str) -> EffectsTest:
    from scipy.special import chdtrc

    statistic = max(2 * (loglik - plain.loglik), 0.0)
    tails = [chdtrc(k, statistic) if k else 0.0 for k in (degrees - 1, degrees)]
    return EffectsTest(statistic, float(sum(tails) / 2) if statistic else 1.0, distribution)


def _finish(
    found: Estimate, extra: Sequence[Parameter], degrees: int
) -> tuple[Estimate, list[str]]:
    """Add the effects' parameters, without a standard error where it would mean nothing."""
    vague = []
    for parameter in extra:
        gradient = parameter.working(found.coefficients, 1).gradient
        if (
            parameter.position is not None
            and gradient @ found.covariance @ gradient > _UNINFORMATIVE**2
        ):
            vague.append(parameter.name)
    parameters = (
        *found.parameters,
        *(replace(p, position=None) if p.name in vague else p for p in extra),
    )
    note = f"The likelihood is nearly flat in {', '.join(vague)}: no standard error is given."
    return replace(found, parameters=parameters, degrees=degrees), [note] * bool(vague)


def fit_shared(
    model: Model, sample: Sample, plain: Estimate, units: Array, fixed_sd: float | None
) -> FittedEffects:
    """`units` has, by transition, the effect that changes its hazard about e-fold."""
    position = len(plain.coefficients)
    held = {at: plain.coefficients[at] for at in range(position) if at not in plain.free}
    loadings = (Loading("sd", position, 0, _shifts(model, range(3))),)
    log_sd = _formula(sp.log(sp.Symbol(loadings[0].slot, real=True) ** 2) / 2, loadings)
    at_zero = [Parameter("sd", None, "log", Constant(-math.inf))]
    if fixed_sd == 0:
        return FittedEffects(_finish(plain, at_zero, plain.degrees)[0])
    if fixed_sd is not None:
        held[position] = fixed_sd
    found = _climb(model, sample, loadings, np.append(plain.coefficients, 0.7 * units.min()), held)

    degrees, mixture = found.degrees, "an equal mixture of 0 and chi-squared(1)"
    if fixed_sd is None and found.loglik < plain.loglik + max(_NO_GAIN, 2 * found.quadrature_error):
        note = (
            "The shared effect's sd lies at zero, so it has no standard error. The other "
            "estimates are those of the model without effects."
        )
        test = _test(plain.loglik, plain, 1, mixture)
        return FittedEffects(_finish(plain, at_zero, degrees)[0], (), (note,), test)
    found, notes = _finish(found, [Parameter("sd", position, "log", log_sd)], degrees)
    test = None if fixed_sd else _test(found.loglik, plain, 1, mixture)
    return FittedEffects(found, loadings, tuple(notes), test)


def _factor_loadings(model: Model, cells: Sequence[tuple[int, int]]) -> tuple[Loading, ...]:
    """One loading for each (transition, factor)."""
    return tuple(
        Loading(f"{TRANSITIONS[row]}:sd", position, factor, _shifts(model, [row]))
        for position, (row, factor) in enumerate(cells, len(model.parameters))
    )


def _best_new_factor(
    model: Model, sample: Sample, found: Estimate, cells: list[tuple[int, int]], units: Array
) -> tuple[Array, float]:
    """The direction in which a small new factor helps most, and the likelihood's curvature there."""
    rank, size = len({factor for _, factor in cells}), len(model.parameters)
    loadings = _factor_loadings(model, [*cells, *((row, rank) for row in range(3))])
    point = np.append(found.coefficients, np.zeros(3))
    hessian = with_effects(model, sample, loadings, NODE_COUNTS[rank + 1], 2, point)(point).hessian
    # Along the factors already there, the curvature is 0.
    spanned = _matrix(cells, found.coefficients[size:]) / units[:, None]
    others = np.linalg.svd(np.column_stack([spanned, np.zeros(3)]))[0][:, rank:]
    values, vectors = np.linalg.eigh(
        others.T @ (hessian[-3:, -3:] * np.outer(units, units)) @ others
    )
    return units * (others @ vectors[:, -1]), values[-1]


def _matrix(cells: Sequence[tuple[int, int]], values: Array) -> Array:
    matrix = np.zeros((3, len({factor for _, factor in cells})))
    for cell, value in zip(cells, values, strict=True):
        matrix[cell] = value
    return matrix


def _triangular(matrix: Array, units: Array) -> tuple[list[tuple[int, int]], Array]:
    """Rotate the factors so that each loads on one transition fewer, and none can rotate further."""
    from scipy.linalg import qr

    triangle, order = qr((matrix / units[:, None]).T, mode="r", pivoting=True)
    places = [(place, factor) for factor in range(matrix.shape[1]) for place in range(factor, 3)]
    cells = [(int(order[place]), factor) for place, factor in places]
    return cells, np.array(
        [triangle[factor, place] * units[order[place]] for place, factor in places]
    )


def fit_correlated(model: Model, sample: Sample, plain: Estimate, units: Array) -> FittedEffects:
    size = len(plain.coefficients)
    held = {at: plain.coefficients[at] for at in range(size) if at not in plain.free}
    found, cells = plain, list[tuple[int, int]]()
    for rank in (1, 2, 3):
        direction, curvature = _best_new_factor(model, sample, found, cells, units)
        if curvature <= 0 and rank > 1:
            break
        if curvature <= 0:  # zero is a local maximum, but a shared effect may lead to a higher one
            direction = units.min() * np.ones(3)
        grown = np.column_stack([_matrix(cells, found.coefficients[size:]), 0.7 * direction])
        more, values = _triangular(grown, units)
        start = np.append(found.coefficients[:size], values)
        try:
            candidate = _climb(model, sample, _factor_loadings(model, more), start, held)
        except FitError as error:
            raise FitError(
                f"{error} Three correlated effects may be too many: try a shared one."
            ) from None
        if candidate.loglik < found.loglik + max(_NO_GAIN, 2 * candidate.quadrature_error):
            break
        found, cells = candidate, more

    loadings = _factor_loadings(model, cells)
    found, notes = _finish(found, _covariance_parameters(cells, loadings, found), plain.degrees + 6)
    if len(cells) < 6:
        reason = {
            0: "01:sd, 02:sd and 12:sd lie at zero, so the correlations are undefined",
            3: "corr:01,02, corr:01,12 and corr:02,12 lie at +1 or -1: one factor drives all effects",
            5: "the covariance of the effects 01, 02 and 12 is singular: any two fix the third",
        }[len(cells)]
        notes.append(f"At the maximum, {reason}. On that boundary they have no standard errors.")
    bound = "at most an equal mixture of chi-squared(5) and chi-squared(6)"
    return FittedEffects(found, loadings, tuple(notes), _test(found.loglik, plain, 6, bound))


def _covariance_parameters(
    cells: Sequence[tuple[int, int]], loadings: tuple[Loading, ...], found: Estimate
) -> list[Parameter]:
    matrix = sp.zeros(3, 3)
    for cell, loading in zip(cells, loadings, strict=True):
        matrix[cell] = sp.Symbol(loading.slot, real=True)
    covariance = matrix * matrix.T
    values = _matrix(cells, found.coefficients[len(found.coefficients) - len(cells) :])

    def parameter(name: str, i: int, j: int) -> Parameter:
        if not cells or (i != j and len(cells) == 3):
            product = float(values[i] @ values[j])
            working = (
                -math.inf if i == j else math.copysign(math.inf, product) if product else math.nan
            )
            return Parameter(name, None, "log" if i == j else "atanh", Constant(working))
        correlation = covariance[i, j] / sp.sqrt(covariance[i, i] * covariance[j, j])
        formula = _formula(
            sp.log(covariance[i, i]) / 2 if i == j else sp.atanh(correlation), loadings
        )
        # A profile solves for the loading that moves the parameter most.
        own = (
            int(np.abs(formula(found.coefficients, 1).gradient).argmax())
            if len(cells) == 6
            else None
        )
        return Parameter(name, own, "log" if i == j else "atanh", formula)

    pairs = combinations(range(3), 2)
    return [parameter(f"{name}:sd", i, i) for i, name in enumerate(TRANSITIONS)] + [
        parameter(f"corr:{TRANSITIONS[i]},{TRANSITIONS[j]}", i, j) for i, j in pairs
    ]
