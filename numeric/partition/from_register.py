"""The inputs of a partition, from a register (the paper's section 3)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.partition.denominators import Denominators
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.register import Register, ill_groups, on_boundary, tabulate
from symidm.numeric.partition.smoothing import Choices, Counts, fit_surface
from symidm.numeric.partition.survival import relative_survival
from symidm.numeric.tables.lexis import centres
from symidm.numeric.tables.life_table import LifeTable, require_units
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.primitives import sigmoid
from symidm.symbolic.notes import Note, option

_BINS_A_YEAR = 4
_BOUNDARIES = {"first_age": "at the first age", "first_year": "in the first year"}


@dataclass(frozen=True)
class Records:
    """A register, cut to the window. With `denominators` it lists the cases alone."""

    register: Register
    window: Window
    life_table: LifeTable | None
    denominators: Denominators | None

    def tabulated(self) -> Cells:
        lexis = tabulate(self.register, self.window)
        return Cells(self.denominators.filled(lexis) if self.denominators else lexis)

    def on_boundary(self, name: str, bins_a_year: int) -> Counts:
        """The cases among the people along a boundary, in bins that have any people."""
        window, found = self.window, on_boundary(self.register, self.window, name)
        place, ends = (found.year, window[2:]) if name == "first_age" else (found.age, window[:2])
        edges = np.linspace(*ends, 1 + int(np.ceil(bins_a_year * (ends[1] - ends[0]))))
        bins, weight = edges[1:-1].searchsorted(place, "right"), found.people.weight
        people, cases, places = (
            np.bincount(bins, weight * each, len(edges) - 1).astype(float)
            for each in (1, found.people.onset <= found.age, place)
        )
        if self.denominators:
            people = (
                self.denominators.reaching(window.first_age, centres(edges)) * np.diff(edges)
                if name == "first_age"
                else self.denominators.between(edges, np.array([window.first_year]))[:, 0]
            )
            people = np.maximum(people, cases)  # a bin can be far smaller than a band
            places = centres(edges) * people
        places = places[people > 0] / people[people > 0]
        return Counts(places, places, cases[people > 0], people[people > 0])


def inputs_from_register(records: Records, cells: Cells, choices: Choices) -> Inputs:
    window = records.window
    years = Basis.spaced(*window[2:], choices.spacing)
    surfaces = {
        "first_age": Surface(year=years),
        "first_year": Surface(age=Basis.spaced(*window[:2], 2 * choices.spacing)),
        "incident": Surface(Basis(window[:2], 2), years),
    }
    choices.notes += cells.thin_years()
    inputs = _population_mortality(records, cells, Surface(Basis(window[:2], 1), years), choices)
    inputs = _incidence(inputs, cells, Surface(Basis(window[:2], choices.degree), years), choices)
    for name in _BOUNDARIES:
        inputs = _boundary_prevalence(inputs, records, name, surfaces[name], choices)
    for name, group in ill_groups(records.register, window).items():
        who = f"those ill {_BOUNDARIES[name]}" if name in _BOUNDARIES else "the new cases"
        inputs = relative_survival(
            inputs, group, name, who, surfaces[name], records.life_table, choices
        )
    return inputs


def _as_spline(
    inputs: Inputs, name: str, counts: Counts, choices: Choices, known: bool = False
) -> tuple[Inputs, sp.Expr]:
    surface = choices.free_surface(inputs.window)
    choices.splines.append(name)
    inputs, log_rate, *_ = fit_surface(
        inputs, name, "log", surface, counts, choices.penalties(surface), known
    )
    return inputs, sp.exp(log_rate)


def _population_mortality(
    records: Records, cells: Cells, gompertz: Surface, choices: Choices
) -> Inputs:
    name, inputs = "the population's mortality", Inputs(records.window)
    known = bool(records.life_table or records.denominators)
    if records.life_table:
        rates = records.life_table.rates(*cells.places)
        followed = cells.count("years_ill") if records.denominators else cells.exposure
        require_units(float(rates @ followed), cells.count("deaths_well", "deaths_ill").sum())
        counts = Counts(*cells.places, rates * cells.exposure, cells.exposure)
    elif records.denominators:
        counts = records.denominators.losses(records.window)
        choices.notes.append(
            Note(
                "mortality_from_population",
                "The population's mortality is taken from how its birth cohorts shrink, which "
                "migration distorts.",
                "A life table is safer: {option}.",
                option=option("life_table"),
            )
        )
    else:
        counts = cells.counts(name, "deaths_well", "deaths_ill")
    if choices.tries_paper(name):
        found = fit_surface(
            inputs, name, "log", gompertz, counts, choices.penalties(gompertz), known
        )
        if not (choices.tests and found.misfits_in_age):
            return found.inputs.define(population_mortality=sp.exp(found.formula))
    inputs, rate = _as_spline(inputs, name, counts, choices, known)
    return inputs.define(population_mortality=rate)


def _incidence(inputs: Inputs, cells: Cells, polynomial: Surface, choices: Choices) -> Inputs:
    name, window, penalties = "the incidence", inputs.window, choices.penalties(polynomial)
    counts = cells.counts(name, "new_cases")
    # A degree other than the paper's is the user's own choice.
    insists = choices.models == "paper" or (choices.models == "auto" and choices.degree != 1)
    if choices.tries_paper(name):
        with suppress(FitError):
            found = fit_surface(inputs, name, "identity", polynomial, counts, penalties)
            grid = np.linspace(*window[:2], 40)[:, None], np.linspace(*window[2:], 80)
            misfits = choices.tests and found.misfits_in_age and not insists
            if found.inputs.surfaces[-1](*grid).min() > 0 and not misfits:
                return found.inputs.define(incidence=found.formula)
    if not insists:
        inputs, rate = _as_spline(inputs, name, counts, choices)
        return inputs.define(incidence=rate)
    choices.notes.append(
        Note(
            "log_incidence",
            "A polynomial in age would make the incidence negative, so it is fitted to the log "
            "incidence.",
        )
    )
    inputs, log_rate, *_ = fit_surface(inputs, name, "log", polynomial, counts, penalties)
    return inputs.define(incidence=sp.exp(log_rate))


def _boundary_prevalence(
    inputs: Inputs, records: Records, name: str, surface: Surface, choices: Choices
) -> Inputs:
    where = f"{_BOUNDARIES[name]}, {getattr(inputs.window, name):g}"
    counts = records.on_boundary(name, _BINS_A_YEAR)
    if not len(counts.age):
        raise InputError(
            f"Nobody is observed {where}, so the prevalence there is unknown. Start later."
        )
    if counts.events.sum() == counts.exposure.sum():
        raise InputError(f"Everyone is ill {where}. A register must hold the well too.")
    if not counts.events.any():
        choices.notes += [
            Note(
                "nobody_ill",
                "None of the {count:,.0f} people {where}, is ill. That part and its terms are 0.",
                count=counts.exposure.sum(),
                where=where,
            )
        ] * bool(getattr(inputs.window, name))  # nobody is expected to be ill at birth
        return inputs.define(**{f"prevalence_{name}": sp.S.Zero})
    inputs, log_odds, *_ = fit_surface(
        inputs, f"the prevalence {where}", "logit", surface, counts, choices.penalties(surface)
    )
    return inputs.define(**{f"prevalence_{name}": sigmoid(log_odds)})
