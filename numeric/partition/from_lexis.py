"""The inputs of a partition, from a Lexis table."""

from dataclasses import replace

import numpy as np
import sympy as sp

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.fitting.smoothness import roughness
from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.smoothing import Choices, fit_linear, fit_surface
from symidm.numeric.tables.lexis import Lexis, centres
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.primitives import sigmoid
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import (
    covariance_of_being_ill,
    excess_mortality,
    survival_between,
    survival_from_surface,
)
from symidm.symbolic.models.prevalence import AGE, YEAR
from symidm.symbolic.notes import Note

_CLOSEST_IN_AGE = 4  # years between knots
_LARGEST_CUMULATIVE = 30
_COHORTS, _STEPS = 80, 20  # a grid of lives, on which a covariance needs few digits
_excess, _survival = OnJets(excess_mortality, 2).value, OnJets(survival_between, 2).value
_covariance = OnJets(covariance_of_being_ill, 3).value
NOTE = (
    "It has no durations, so survival comes from the excess mortality of the ill by age and year."
)


def cut_to(lexis: Lexis, window: Window) -> Lexis:
    """The cells that overlap the window."""
    kept = []
    for edges, (low, high) in ((lexis.age_edges, window[:2]), (lexis.year_edges, window[2:])):
        kept.append(inside := np.flatnonzero((edges[1:] > low) & (edges[:-1] < high)))
        if low < edges[0] or high > edges[-1] or len(inside) < 4:
            raise InputError(
                f"The table runs from {edges[0]:g} to {edges[-1]:g}. The range {low:g} to "
                f"{high:g} must lie within that, and span four cells."
            )
    ages, years = kept
    counts = {name: grid[np.ix_(ages, years)] for name, grid in lexis.counts.items()}
    return Lexis(
        lexis.age_edges[ages[0] : ages[-1] + 2], lexis.year_edges[years[0] : years[-1] + 2], counts
    )


def resampled(lexis: Lexis, random: np.random.Generator) -> Lexis:
    """Events are Poisson, and person-years are taken as known."""
    counts = {
        k: v if k.startswith("years") else random.poisson(v).astype(float)
        for k, v in lexis.counts.items()
    }
    return replace(lexis, counts=counts)


def _surface(lexis: Lexis, window: Window, choices: Choices) -> Surface:
    """A spline needs no fewer cells than coefficients."""
    ages, years = (len(edges) - 4 for edges in (lexis.age_edges, lexis.year_edges))  # most pieces
    if (width := np.diff(lexis.year_edges)[0]) > 1:
        # One that passed through every cell would swing where it runs on to the first year.
        years = max(years // 2, 1)
        choices.notes.append(
            Note(
                "wide_first_cells",
                "The first cells span {width:g} years, so the rates in {year:g} are "
                "extrapolated. That can move change between new cases and what was under way, "
                "by more than their limits show.",
                "Single years are safer.",
                width=width,
                year=window.first_year,
            )
        )
    in_age = max(2 * choices.spacing, _CLOSEST_IN_AGE, (window.last_age - window.first_age) / ages)
    in_years = max(choices.spacing, (window.last_year - window.first_year) / years)
    return Surface(Basis.spaced(*window[:2], in_age), Basis.spaced(*window[2:], in_years))


def inputs_from_lexis(cells: Cells, window: Window, choices: Choices) -> Inputs:
    inputs, found = Inputs(window, singular=False), []
    surface = _surface(cells.lexis, window, choices)
    penalties = [] if choices.models == "paper" else roughness(surface)
    for name, link, *events in (
        ("the prevalence", "logit", "years_ill"),
        ("the incidence", "log", "new_cases"),
        ("the mortality", "log", "deaths_well", "deaths_ill"),
    ):
        counts = cells.counts(name, *events)
        found.append(fit_surface(inputs, name, link, surface, counts, penalties))
        inputs = found[-1].inputs
    log_odds, log_incidence, log_mortality = (each.formula for each in found)
    inputs = inputs.define(
        prevalence_first_age=sigmoid(log_odds.subs(AGE, window.first_age)),
        prevalence_first_year=sigmoid(log_odds.subs(YEAR, window.first_year)),
        incidence=sp.exp(log_incidence),
        population_mortality=sp.exp(log_mortality),
    )
    inputs, cumulative = _cumulative_excess(inputs, cells, surface)
    shared = _scores_along_lives(cells, window, inputs.surfaces[0], inputs.surfaces[-1])
    inputs = inputs.with_error(range(1), found[0].response @ shared @ found[0].response)
    survival = survival_from_surface(cumulative)
    choices.notes += cells.thin_years()
    return inputs.define(
        survival_incident=survival,
        survival_first_age=survival.subs(AGE, window.first_age),
        survival_first_year=survival.subs(YEAR, window.first_year),
    )


@one_blas_thread()
def _scores_along_lives(
    cells: Cells, window: Window, log_odds: Surface, cumulative: Surface
) -> Array:
    """The covariance that the prevalence's scores have because each year counts the same people.

    Whoever is ill at one time and survives is ill later too. It only widens limits, so it is rough.
    """
    total, span = np.zeros((log_odds.size,) * 2), window.last_age - window.first_age
    step = min(span, window.last_year - window.first_year) / _STEPS
    years = np.arange(window.first_year + step / 2, window.last_year, step)
    births = np.linspace(
        window.first_year - window.last_age, window.last_year - window.first_age, _COHORTS + 1
    )
    for birth in centres(births):
        year = years[(window.first_age < years - birth) & (years - birth < window.last_age)]
        if not len(age := year - birth):
            continue
        ill, excess = stable.sigmoid(log_odds(age, year)), cumulative(age, year)
        survival = np.minimum(_survival(excess[:, None], excess), 1)
        people = cells.density(age, year) * (births[1] - births[0])
        later = np.triu(_covariance(ill[:, None], ill, survival) * people)
        design = log_odds.design(age, year) * step
        total += design @ (later + np.triu(later, 1).T) @ design.T
    return total


def _between_knots(basis: Basis) -> Array:
    return centres(np.linspace(basis.breaks[0], basis.breaks[-1], 3 * len(basis.breaks) - 2))


def _cumulative_excess(inputs: Inputs, cells: Cells, surface: Surface) -> tuple[Inputs, sp.Expr]:
    """The excess mortality is fitted as the slope of a surface along each life.

    Its integral is then a difference of that surface, with exact derivatives.
    """
    ages, years = cells.places
    counts = cells.counts("survival", "deaths_ill")._replace(exposure=cells.count("years_ill"))
    deaths, exposure = counts[2:]
    pilot = fit_surface(
        inputs, "the mortality of the ill", "log", surface, counts, roughness(surface)
    )
    rate = np.exp(pilot.inputs.surfaces[-1](ages, years))
    observed = np.divide(deaths, exposure, out=0 * exposure, where=exposure > 0)
    excess = _excess(observed, inputs.value("population_mortality", ages, years))

    # On a grid of its own, which reaches into the corners of wide cells.
    x, y = (at.ravel() for at in np.meshgrid(*map(_between_knots, (surface.age, surface.year))))
    scale = np.exp(pilot.inputs.surfaces[-1](x, y))

    def relative(by_age: int, by_year: int) -> Array:
        """The mean square of a derivative of the excess, as a share of the rate."""
        design = surface.design(x, y, by_age + 1, by_year)
        design = (design + surface.design(x, y, by_age, by_year + 1)) / scale
        return design @ design.T / len(scale)

    # No slope along a life tells what depends on the birth cohort alone, and no survival asks.
    prior = relative(0, 0) + np.eye(surface.size) / _LARGEST_CUMULATIVE**2
    design, penalties = surface.along_life(ages, years), [relative(2, 0), relative(0, 2)]
    found = fit_linear(design, excess, exposure / rate, prior, penalties)
    fitted = replace(surface, coefficients=found.point)
    inputs, (cumulative,) = inputs.with_fitted([fitted], found.covariance)
    return inputs, cumulative
