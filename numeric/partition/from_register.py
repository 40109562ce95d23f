"""The inputs of a partition, from a register (the paper's section 3)."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp
from scipy.linalg import block_diag

from symidm.numeric.excess.likelihood import excess_parts
from symidm.numeric.fitting.estimation import RefinableLikelihood, estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.surfaces import Basis, Surface, as_predictor
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.register import Register
from symidm.numeric.partition.smoothing import fit_surface, prior_precision
from symidm.numeric.tables.life_table import LifeTable, require_units
from symidm.numeric.tables.table import Mask
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.primitives import sigmoid
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.partition import weibull_relative_survival
from symidm.symbolic.models.prevalence import DURATION

_LEVEL, _LOG_SHAPE = sp.symbols("level log_shape", real=True)
_PRIOR_SDS = 0.7, 0.35  # of the level and the log shape, around their own means
_SCREENED = 50_000
_BINS_A_YEAR = 4
_SHORTEST = 0.5 / 365.25  # a death on the day of diagnosis: a Weibull has no density at 0
_BOUNDARIES = {"first_age": "at the first age", "first_year": "in the first year"}


@dataclass(frozen=True)
class Starters:
    """People with the age and year at which their group starts."""

    people: Register
    age: Array
    year: Array


def on_boundary(register: Register, window: Window, name: str) -> Starters:
    """Everyone who was observed there, ill or not."""
    boundary = register.boundary(window)
    chosen = (register.entry == boundary) & (
        (boundary == window.first_age) == (name == "first_age")
    )
    people = register.take(chosen)
    return Starters(people, people.entry, people.birth + people.entry)


def ill_groups(register: Register, window: Window) -> dict[str, Starters]:
    """Whoever enters ill later on belongs where their onset puts them, with a late entry."""
    ill = register.take(register.onset < np.inf)
    boundary = ill.boundary(window)
    start, incident = np.maximum(ill.onset, boundary), ill.onset > boundary
    young = boundary == window.first_age
    groups: dict[str, Mask] = {
        "first_age": ~incident & young,
        "first_year": ~incident & ~young,
        "incident": incident,
    }
    return {
        name: Starters(ill.take(mask), start[mask], (ill.birth + start)[mask])
        for name, mask in groups.items()
    }


def boundary_counts(found: Starters, name: str, bins_a_year: int) -> tuple[Array, Array, Array]:
    """The mean place along the boundary, the cases and the people, in bins that have any."""
    place, weight = found.year if name == "first_age" else found.age, found.people.weight
    bins = ((place - np.floor(place.min())) * bins_a_year).astype(np.intp)
    people, cases, places = (
        np.bincount(bins, weight * each).astype(float)
        for each in (1, found.people.onset <= found.age, place)
    )
    return places[people > 0] / people[people > 0], cases[people > 0], people[people > 0]


def inputs_from_register(
    register: Register,
    cells: Cells,
    window: Window,
    spacing: float,
    degree: int,
    life_table: LifeTable | None,
) -> tuple[Inputs, list[str]]:
    """`register` is cut to the window, and `cells` is its table."""
    years, ages = Basis.spaced(*window[2:], spacing), Basis.spaced(*window[:2], 2 * spacing)
    surfaces = {
        "first_age": Surface(year=years),
        "first_year": Surface(age=ages),
        "incident": Surface(Basis(window[:2], 2), years),
    }
    notes = cells.thin_years()
    inputs = _population_mortality(
        Inputs(window), cells, Surface(Basis(window[:2], 1), years), life_table
    )
    inputs = _incidence(inputs, cells, Surface(Basis(window[:2], degree), years), notes)
    for name in _BOUNDARIES:
        inputs = _boundary_prevalence(
            inputs, on_boundary(register, window, name), name, surfaces[name], notes
        )
    for name, group in ill_groups(register, window).items():
        inputs = _relative_survival(inputs, group, name, surfaces[name], life_table, notes)
    return inputs, notes


def _population_mortality(
    inputs: Inputs, cells: Cells, surface: Surface, life_table: LifeTable | None
) -> Inputs:
    if life_table is None:
        inputs, log_rate = cells.fit(
            inputs, "population mortality", "log", surface, "deaths_well", "deaths_ill"
        )
    else:
        expected = life_table.rates(*cells.places) * cells.exposure
        require_units(expected.sum(), cells.count("deaths_well", "deaths_ill").sum())
        inputs, log_rate = inputs.with_surface(
            fit_surface("the life table", "log", surface, *cells.places, expected, cells.exposure)
        )
    return inputs.define(population_mortality=sp.exp(log_rate))


def _incidence(inputs: Inputs, cells: Cells, surface: Surface, notes: list[str]) -> Inputs:
    try:
        linear, rate = cells.fit(inputs, "incidence", "identity", surface, "new_cases")
        window = inputs.window
        if (
            linear.surfaces[-1](
                np.linspace(*window[:2], 40)[:, None], np.linspace(*window[2:], 80)
            ).min()
            > 0
        ):
            return linear.define(incidence=rate)
    except FitError:
        pass
    notes.append(
        "A polynomial in age would make the incidence negative, so it is fitted to the log "
        "incidence."
    )
    inputs, log_rate = cells.fit(inputs, "incidence", "log", surface, "new_cases")
    return inputs.define(incidence=sp.exp(log_rate))


def _boundary_prevalence(
    inputs: Inputs, found: Starters, name: str, surface: Surface, notes: list[str]
) -> Inputs:
    where = f"{_BOUNDARIES[name]}, {getattr(inputs.window, name):g}"
    if not len(found.age):
        raise InputError(
            f"Nobody is observed {where}, so the prevalence there is unknown. Start later."
        )
    places, cases, people = boundary_counts(found, name, _BINS_A_YEAR)
    if cases.sum() == people.sum():
        raise InputError(f"Everyone is ill {where}. A register must hold the well too.")
    if not cases.any():
        notes.append(
            f"None of the {people.sum():,.10g} people {where}, is ill. That part and its terms "
            "are 0."
        )
        return inputs.define(**{f"prevalence_{name}": sp.S.Zero})
    inputs, log_odds = inputs.with_surface(
        fit_surface(f"the prevalence {where}", "logit", surface, places, places, cases, people)
    )
    return inputs.define(**{f"prevalence_{name}": sigmoid(log_odds)})


def population_hazard(
    inputs: Inputs, life_table: LifeTable | None, birth: Array, age: Array
) -> Array:
    return (
        life_table.rates(age, birth + age)
        if life_table
        else inputs.value("population_mortality", age, birth + age)
    )


def expected_deaths(
    inputs: Inputs, life_table: LifeTable | None, birth: Array, start: Array, end: Array
) -> Array:
    """By the two-point Gauss rule, which is plenty for a comparison of counts."""
    ages = start + (end - start) * (0.5 + np.array([[-1], [1]]) / np.sqrt(12))
    return (end - start) * population_hazard(inputs, life_table, birth, ages).mean(axis=0)


@cache
def _excess() -> Lifetime:
    return weibull_relative_survival(_LEVEL, _LOG_SHAPE)


def _relative_survival(
    inputs: Inputs,
    group: Starters,
    name: str,
    surface: Surface,
    life_table: LifeTable | None,
    notes: list[str],
) -> Inputs:
    people = group.people
    who = f"those ill {_BOUNDARIES[name]}" if name in _BOUNDARIES else "the new cases"
    unaffected = inputs.define(**{f"survival_{name}": sp.S.One})
    if not len(group.age):
        return unaffected
    first = np.maximum(people.entry, group.age)
    # These counts only screen the group and start the fit, so a sample of a large one will do.
    some = slice(None, None, 1 + len(first) // _SCREENED)
    sample, scale = people.take(some), people.weight.sum() / people.weight[some].sum()
    deaths = scale * sample.weight * sample.dead
    expected = (
        scale
        * sample.weight
        * expected_deaths(inputs, life_table, sample.birth, first[some], sample.exit)
    )
    if deaths.sum() <= expected.sum():
        notes.append(
            f"Relative survival exceeds 1 among {who} ({deaths.sum():,.0f} deaths, "
            f"{expected.sum():,.1f} expected), which a Weibull cannot follow. It is set to 1."
        )
        return unaffected
    along = (group.year if name == "first_age" else group.age)[some]
    thirds = np.minimum(3 * (along - along.min()) / (np.ptp(along) or 1), 2).astype(np.intp)
    seen, due = (np.bincount(thirds, each) for each in (deaths, expected))
    if (seen < due - 2 * np.sqrt(scale * due)).any():
        notes.append(
            f"Relative survival exceeds 1 among some of {who}, which a Weibull cannot follow."
        )

    hazard, dead = np.zeros(len(first)), np.flatnonzero(people.dead)
    hazard[dead] = population_hazard(inputs, life_table, people.birth[dead], people.exit[dead])
    spells = first - group.age, np.maximum(people.exit - group.age, _SHORTEST), people.dead, hazard
    rate = (deaths.sum() - expected.sum()) / (people.weight @ (spells[1] - spells[0]))
    design, size = surface.design(group.age, group.year), surface.size
    predictors = {_LEVEL.name: as_predictor(design), _LOG_SHAPE.name: as_predictor(design, size)}
    precision = block_diag(*(prior_precision(size, sd) for sd in _PRIOR_SDS))
    likelihood = Likelihood(
        excess_parts(_excess(), frozenset(predictors), predictors, *spells),
        people.weight,
        precision,
    )
    try:
        start = np.repeat([np.log(5 * rate), 0.0], size)
        found = estimate(
            RefinableLikelihood(likelihood.at_any_level, slack=500),
            start,
            (),
            {},
            [f"the survival of {who}"] * 2 * size,
        ).coefficients
    except FitError:
        notes.append(
            f"The {deaths.sum():,.0f} deaths among {who} cannot carry a Weibull. Their excess "
            "hazard is taken as constant."
        )
        found = start
    inputs, level = inputs.with_surface(replace(surface, coefficients=found[:size]))
    inputs, log_shape = inputs.with_surface(replace(surface, coefficients=found[size:]))
    return inputs.define(
        **{f"survival_{name}": weibull_relative_survival(level, log_shape).at(DURATION).survival}
    )
