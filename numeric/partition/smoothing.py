"""Surfaces fitted to counts, and the choice between the paper's forms and free splines."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.smoothness import Smoothed, roughness, smoothed
from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.prevalence.counts import fit_counts
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

MODELS = ("auto", "paper", "splines")
_REJECTED = 2e-3  # the chance of so bad a fit, below which the paper's form is given up
_FEWEST_EXPECTED = 5
_AGE_GROUPS = 12


@dataclass
class Choices:
    """How the inputs are to be fitted, and what is to be said of how they were."""

    spacing: float
    degree: int
    models: str
    settled: Sequence[str] | None = None
    """The `splines` of an earlier fit. A replicate keeps them, as it has twice the noise."""
    notes: list[Note] = field(default_factory=list)
    splines: list[str] = field(default_factory=list)
    """The inputs for which a spline took the place of the paper's form."""

    def tries_paper(self, name: str) -> bool:
        return self.models != "splines" and name not in (self.settled or ())

    @property
    def tests(self) -> bool:
        """Whether a form that fits badly is given up."""
        return self.models == "auto" and self.settled is None

    def penalties(self, surface: Surface) -> list[Array]:
        """A polynomial is the paper's, and is left alone."""
        in_age = None if len(surface.age.breaks) == 2 and surface.year.size > 1 else 2
        return [] if self.models == "paper" else roughness(surface, in_age)

    def free_surface(self, window: Window) -> Surface:
        ages = Basis.spaced(*window[:2], min(2 * self.spacing, (window[1] - window[0]) / 2))
        return Surface(ages, Basis.spaced(*window[2:], self.spacing))


class Counts(NamedTuple):
    """Events in person-years, or cases among people, at some places."""

    age: Array
    year: Array
    events: Array
    exposure: Array


def misfits(groups: NDArray[np.intp], scores: Array, variances: Array, fitted: int) -> bool:
    """A chi-squared test of the sums in `groups`, to which so many numbers were `fitted`."""
    from scipy.special import chdtrc

    score, variance = np.bincount(groups, scores), np.bincount(groups, variances)
    counted = variance > _FEWEST_EXPECTED
    free, misfit = counted.sum() - fitted, (score[counted] ** 2 / variance[counted]).sum()
    return bool(free > 0 and chdtrc(free, misfit) < _REJECTED)


def equal_groups(values: Array, weights: Array, count: int) -> NDArray[np.intp]:
    """In rising order, with about the same weight in each."""
    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    cuts = values[order][shares.searchsorted(np.arange(1, count) / count)]
    return cuts.searchsorted(values)


class Fitted(NamedTuple):
    inputs: Inputs
    formula: sp.Expr  # on the scale of the link
    misfits_in_age: bool
    response: Array
    """How far the coefficients move for each unit of their scores."""


def fit_surface(
    inputs: Inputs,
    name: str,
    link: str,
    surface: Surface,
    counts: Counts,
    penalties: Sequence[Array],
    known: bool = False,
) -> Fitted:
    """Counts that are `known` are no sample, and give the surface no errors."""
    age, year, events, exposure = (column[counts.exposure > 0] for column in counts)
    design = surface.design(age, year)
    fit = fit_counts(name, link, design, events, exposure, penalties)
    inputs, (formula,) = inputs.with_fitted(
        [replace(surface, coefficients=fit.coefficients)], None if known else fit.covariance
    )
    scale = fit.coefficients @ design if link == "identity" else 1.0
    variances = fit.weights * scale**2
    groups = equal_groups(age, variances, _AGE_GROUPS)
    misfit = misfits(groups, fit.scores * scale, variances, surface.age.size)
    return Fitted(inputs, formula, misfit, fit.covariance / fit.dispersion)


@one_blas_thread()
def fit_linear(
    design: Array,
    values: Array,
    weights: Array,
    prior: Array,
    penalties: Sequence[Array],
    scattered: bool = True,
) -> Smoothed:
    """Penalised least squares. If `scattered`, variances may exceed 1/`weights` by a factor."""
    information, pull, dispersion = (design * weights) @ design.T, design @ (weights * values), 1.0
    found = smoothed(information, pull, prior, penalties)
    misfit = weights * (values - found.point @ design) ** 2
    if scattered and (free := np.count_nonzero(weights) - found.degrees) >= 2:
        dispersion = float(misfit.sum() / free)
    if dispersion <= 1.1:
        return found
    return smoothed(information / dispersion, pull / dispersion, prior, penalties, found.weights)
