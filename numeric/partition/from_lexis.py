"""The inputs of a partition, from a Lexis table."""

from dataclasses import replace

import numpy as np
import sympy as sp

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.smoothing import fit_surface
from symidm.numeric.tables.lexis import Lexis
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.primitives import sigmoid
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import excess_mortality, survival_from_surface
from symidm.symbolic.models.prevalence import AGE, YEAR

_excess = OnJets(excess_mortality, 2)
NOTE = (
    "A Lexis table has no durations: relative survival comes from the excess mortality of the "
    "ill by age and year."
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


def inputs_from_lexis(lexis: Lexis, window: Window, spacing: float) -> tuple[Inputs, list[str]]:
    cells = Cells(lexis)

    def basis(low: float, high: float, wanted: float, edges: Array) -> Basis:
        # A spline needs no fewer cells than coefficients.
        return Basis.spaced(low, high, max(wanted, (high - low) / (len(edges) - 4)))

    surface = Surface(
        basis(*window[:2], 2 * spacing, lexis.age_edges),
        basis(*window[2:], spacing, lexis.year_edges),
    )
    inputs, log_odds = cells.fit(Inputs(window), "prevalence", "logit", surface, "years_ill")
    inputs, log_incidence = cells.fit(inputs, "incidence", "log", surface, "new_cases")
    inputs, log_mortality = cells.fit(
        inputs, "mortality", "log", surface, "deaths_well", "deaths_ill"
    )
    inputs = inputs.define(
        prevalence_first_age=sigmoid(log_odds.subs(AGE, window.first_age)),
        prevalence_first_year=sigmoid(log_odds.subs(YEAR, window.first_year)),
        incidence=sp.exp(log_incidence),
        population_mortality=sp.exp(log_mortality),
    )

    # The excess mortality is fitted as the slope of a surface along each life. Its integral is then
    # a difference of that surface, with exact derivatives.
    ages, years = cells.places
    deaths, exposure = cells.count("deaths_ill"), cells.count("years_ill")
    if not deaths.any():
        raise InputError(
            "Cannot estimate survival: there are no deaths_ill at these ages and years."
        )
    everyone = inputs.value("population_mortality", ages, years)
    variance = np.exp(
        fit_surface("the mortality of the ill", "log", surface, ages, years, deaths, exposure)(
            ages, years
        )
    )
    roots = np.sqrt(exposure / variance)
    excess = _excess.value(
        np.divide(deaths, exposure, out=0 * exposure, where=exposure > 0), everyone
    )
    coefficients = np.linalg.lstsq(
        (surface.along_life(ages, years) * roots).T, excess * roots, rcond=1e-3
    )[0]
    inputs, cumulative = inputs.with_surface(
        replace(surface, coefficients=coefficients.astype(float))
    )
    survival = survival_from_surface(cumulative)
    inputs = inputs.define(
        survival_incident=survival,
        survival_first_age=survival.subs(AGE, window.first_age),
        survival_first_year=survival.subs(YEAR, window.first_year),
    )
    return inputs, cells.thin_years()
