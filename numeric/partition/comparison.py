"""The fitted inputs beside the data that they came from: the paper's Figures 2 to 4."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.integration.quadrature import legendre
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import standard_total
from symidm.numeric.partition.register import Starters, ill_groups
from symidm.numeric.partition.sources import Source
from symidm.numeric.partition.survival import population_hazard
from symidm.numeric.tables.lexis import centres
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import excess_mortality
from symidm.symbolic.models.prevalence import staying

_NEARBY = 1.5  # years: who stands for a group that starts at one age and year
_excess, _staying = OnJets(excess_mortality, 2).value, OnJets(staying, 1).value


def _rows(name: str, label: str, x: Array, **values: Any) -> pd.DataFrame:
    return pd.DataFrame({"input": name, "label": label, "x": x, **values})


def compare_inputs(inputs: Inputs, source: Source) -> pd.DataFrame:
    """Each row has a `fitted` value or an `observed` one."""
    frames = [*_boundaries(inputs, source), *_incidence(inputs, source), *_survival(inputs, source)]
    return pd.concat(frames, ignore_index=True).reindex(
        columns=["input", "label", "x", "fitted", "observed"]
    )


@np.errstate(invalid="ignore")
def _boundaries(inputs: Inputs, source: Source) -> Iterator[pd.DataFrame]:
    for name, ends, axis in (
        ("first_age", inputs.window[2:], 0),
        ("first_year", inputs.window[:2], 1),
    ):
        x, key = np.linspace(*ends, 60), f"prevalence_{name}"
        yield _rows(key, "", x, fitted=inputs.value(key, x, x))
        if source.records:
            x, _, cases, people = source.records.on_boundary(name, 1)
            yield _rows(key, "", x, observed=cases / people)
        elif source.cells:  # the first cells lie half their width inside the boundary
            lexis = source.cells.lexis
            yield _rows(
                key,
                "",
                centres(lexis.age_edges if axis else lexis.year_edges),
                observed=lexis.prevalence.take(0, axis),
            )


def _incidence(inputs: Inputs, source: Source) -> Iterator[pd.DataFrame]:
    window = inputs.window
    edges = np.linspace(*window[:2], 71)
    ages = centres(edges)
    weights = standard_total(inputs, edges)
    years = np.linspace(*window[2:], 60)
    yield _rows(
        "incidence_by_year",
        "",
        years,
        fitted=weights @ inputs.value("incidence", ages[:, None], years) / weights.sum(),
    )
    if source.cells:
        observed = source.cells.adjusted(inputs)
        yield _rows("incidence_by_year", "", observed["year"], observed=observed["incidence"])
        years = observed["year"].to_numpy()
    for year in years[[len(years) // 6, -1 - len(years) // 6]]:
        yield _rows(
            "incidence_by_age", f"{year:.1f}", ages, fitted=inputs.value("incidence", ages, year)
        )
        if cells := source.cells:
            chosen = (cells.places[1] == year) & (cells.exposure > 0)
            rates = cells.count("new_cases")[chosen] / cells.exposure[chosen]
            yield _rows("incidence_by_age", f"{year:.1f}", cells.places[0][chosen], observed=rates)


def _typical_ages(source: Source) -> list[int]:
    """A young, a middling and an old age of onset."""
    window = source.window
    if source.cells is None:
        return [round(np.interp(share, (0, 1), window[:2])) for share in (0.08, 0.3, 0.55)]
    ages, onsets = source.cells.places[0].clip(*window[:2]), source.cells.count("new_cases")
    found = np.quantile(ages, (0.15, 0.5, 0.85), weights=onsets, method="inverted_cdf")
    return [max(math.floor(age), math.ceil(window.first_age)) for age in found]


def _survival(inputs: Inputs, source: Source) -> Iterator[pd.DataFrame]:
    window, ages = inputs.window, _typical_ages(source)
    years = [
        round(window.first_year + share * (window.last_year - window.first_year))
        for share in (0.1, 0.35, 0.65)
    ]
    groups = ill_groups(source.records.register, window) if source.records else {}
    for panel, name, starts in (
        ("survival_first_age", "first_age", [(window.first_age, year) for year in years]),
        ("survival_first_year", "first_year", [(age, window.first_year) for age in ages]),
        ("survival_by_year", "incident", [(ages[1], year) for year in years]),
        ("survival_by_age", "incident", [(age, years[1]) for age in ages]),
    ):
        for age, year in dict.fromkeys(starts):
            label = f"age {age:g} in {year:g}"
            longest = min(window.last_age - age, window.last_year - year, 15)
            durations = np.linspace(1e-9, longest, 40)
            yield _rows(
                panel,
                label,
                durations,
                fitted=inputs.value(f"survival_{name}", age, year, durations),
            )
            edges = np.arange(0.0, longest - _NEARBY + 1e-9)
            if source.cells and len(edges) > 1:
                excess = (
                    _excess_nearby(inputs, source, groups[name], age, year, edges)
                    if groups
                    else _excess_in_cells(source, age, year, edges)
                )
                yield _rows(panel, label, edges[1:], observed=_staying(np.cumsum(excess)))


@np.errstate(invalid="ignore", divide="ignore")
def _excess_nearby(
    inputs: Inputs, source: Source, group: Starters, age: float, year: float, edges: Array
) -> Array:
    """By year of duration: the deaths beyond those expected, for each person-year."""
    near = (np.abs(group.age - age) < 2 * _NEARBY) & (np.abs(group.year - year) < _NEARBY)
    people, origin = group.people.take(near), group.age[near]
    rates, life_table = [], source.records.life_table if source.records else None
    for low, high in pairwise(edges):
        start = np.clip(origin + low, people.entry, people.exit)
        end = np.clip(origin + high, start, people.exit)
        deaths = people.dead & (start < end) & (end == people.exit)
        ages, log_weights = legendre(start, end, 2)  # plenty for a comparison of counts
        hazards = population_hazard(inputs, life_table, people.birth, ages)
        beyond = deaths - (np.exp(log_weights) * hazards).sum(axis=0)
        rates.append((people.weight @ beyond) / (people.weight @ (end - start)))
    return np.array(rates)


@np.errstate(invalid="ignore", divide="ignore")
def _excess_in_cells(source: Source, age: float, year: float, edges: Array) -> Array:
    assert source.cells
    cells, lexis, durations = source.cells, source.cells.lexis, centres(edges)
    excess = _excess(
        cells.count("deaths_ill") / cells.count("years_ill"),
        cells.count("deaths_ill", "deaths_well") / cells.exposure,
    )
    row, column = (
        np.searchsorted(e[1:-1], at + durations, "right")
        for e, at in ((lexis.age_edges, age), (lexis.year_edges, year))
    )
    return excess.reshape(len(lexis.age_edges) - 1, -1)[row, column]
