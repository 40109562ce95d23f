"""Where a projection ends: at exact ages, or in the bands of a population or a standard."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from symidm.numeric.tables.bands import band_nodes
from symidm.numeric.tables.population import Population, read_population, read_standard
from symidm.numeric.tables.requests import read_ages, read_years, require_grid
from symidm.numeric.tables.uncertain import sparse
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

_ROUGH = 10  # years of age


@dataclass(frozen=True)
class Places:
    """A band with no width is an exact age."""

    low: Array
    high: Array
    year: Array  # NaN where none was given
    people: Array | None

    @staticmethod
    def in_each(years: Array, low: Array, high: Array, people: Array | None) -> "Places":
        require_grid(low, years)
        tiled = None if people is None else np.tile(people, len(years))
        return Places(
            np.tile(low, len(years)), np.tile(high, len(years)), years.repeat(len(low)), tiled
        )


@dataclass(frozen=True)
class Targets:
    asked: Places
    standard: Places | None
    warnings: tuple[Note, ...] = ()

    @cached_property
    def _all(self) -> tuple[Array, ...]:
        both = [rows for rows in (self.asked, self.standard) if rows]
        return tuple(np.concatenate([getattr(r, k) for r in both]) for k in ("low", "high", "year"))

    @cached_property
    def _nodes(self) -> tuple[NDArray[np.intp], Array, Array]:
        return band_nodes(*self._all[:2])

    @property
    def age(self) -> Array:
        """Of each node, at which the prevalence is worked out."""
        return self._nodes[1]

    @property
    def year(self) -> Array:
        return self._all[2][self._nodes[0]]

    @property
    def are_everyone(self) -> bool:
        return self.asked.people is not None or self.standard is not None

    def means(self, log_alive: Array) -> Any:
        """The matrix from nodes to rows, those asked for first. It weights by the survivors."""
        band, _, weights = self._nodes
        log_alive, peak = np.maximum(log_alive, -1e300), np.full(len(self._all[0]), -np.inf)
        np.fmax.at(peak, band, log_alive)
        weights = weights * np.exp(log_alive - peak[band])
        shares = weights / np.bincount(band, weights)[band]
        return sparse(shares, band, np.arange(len(band)), (len(peak), len(band)))

    def sums(self, rows: Places) -> Any:
        """The matrix from all rows to the cases of each year, among the people of `rows`."""
        years, place = np.unique(rows.year, return_inverse=True)
        first = 0 if rows is self.asked else len(self.asked.low)
        shape = len(years), len(self._all[0])
        return sparse(rows.people, place, first + np.arange(len(place)), shape)


def _standard(found: Population, asked: Places) -> tuple[Places, list[Note]]:
    """Within the ages of any population. A band that those cut keeps its share of the weight."""
    low, high, weights, notes = found.low, found.high, found.people, list(found.warnings)
    if asked.people is not None and (high > low).all():
        low, high = (ends.clip(asked.low.min(), asked.high.max()) for ends in (low, high))
        weights = weights * (high - low) / (found.high - found.low)
        if weights.sum() < 0.99 * found.people.sum():
            notes.append(
                Note(
                    "standard_cut",
                    "The standard is cut to the population's ages, {low:g} to {high:g}.",
                    low=low[0],
                    high=high[-1],
                )
            )
    if not (kept := weights > 0).any():
        raise InputError("The standard population has no weight at the ages of the projection.")
    shares = weights[kept] / weights.sum()
    return Places.in_each(np.unique(asked.year), low[kept], high[kept], shares), notes


def read_targets(
    ages: ArrayLike | None,
    years: ArrayLike | None,
    population: pd.DataFrame | None,
    standard: pd.DataFrame | None,
    standard_year: float | None,
    usual_ages: Array,
    usual_year: float = np.nan,
) -> Targets:
    wanted, notes = None if years is None else read_years(years), list[Note]()
    when = np.array([usual_year]) if wanted is None else wanted
    if population is None:
        age = read_ages(usual_ages if ages is None else ages, "ages")
        asked = Places.in_each(when, age, age, None)
    elif ages is not None:
        raise InputError("The population table already gives the ages. Leave those out.")
    else:
        found = read_population(population, None if wanted is None else np.unique(wanted))
        asked = (
            Places.in_each(np.unique(when), found.low, found.high, found.people)
            if found.year is None
            else Places(found.low, found.high, found.year, found.people)
        )
        notes += found.warnings
        if (rough := (found.high - found.low > _ROUGH) & (found.low < 85)).any():
            widest = np.argmax((found.high - found.low) * rough)
            notes.append(
                Note(
                    "wide_bands",
                    "Bands as wide as {low:g} to {high:g} are rough: the people in each are "
                    "spread as the model's survivors are.",
                    "Narrower bands are safer.",
                    low=found.low[widest],
                    high=found.high[widest],
                )
            )
    if standard is None:
        if standard_year is not None:
            raise InputError("A standard year goes with a standard population.")
        return Targets(asked, None, tuple(notes))
    weights, further = _standard(read_standard(standard, standard_year), asked)
    return Targets(asked, weights, (*notes, *further))
