"""The population behind a listing of cases."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symidm.numeric.partition.inputs import Window
from symidm.numeric.partition.smoothing import Counts
from symidm.numeric.tables.lexis import Lexis, centres
from symidm.numeric.tables.population import Population
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import rate_of_loss
from symidm.symbolic.notes import Note, option

_BAND = 5  # years of age, over which a cohort's losses are summed
_LEAST_LOSS = 1e-5  # a year
_loss = OnJets(rate_of_loss, 3).value


@dataclass(frozen=True)
class Denominators:
    """Smooth within bands of age, and linear between the years."""

    years: Array
    younger: tuple[Any, ...]  # for each year, the number below an age, as a function
    ages: tuple[float, float]  # that all years cover with closed bands
    warnings: tuple[Note, ...]

    @staticmethod
    def of(population: Population) -> "Denominators":
        """A whole year stands for its person-years, and so for its middle."""
        from scipy.interpolate import PchipInterpolator

        years = np.zeros(len(population.low)) if population.year is None else population.year
        curves, ends = [], []
        for year in np.unique(years):
            rows = np.flatnonzero(years == year)
            rows = rows[population.low[rows].argsort()]
            low, high = population.low[rows], population.high[rows]
            if (high <= low).any():
                raise InputError("In the population: the ages must be bands, or their lower edges.")
            edges = np.append(low, high[-1])
            curves.append(PchipInterpolator(edges, np.append(0, population.people[rows].cumsum())))
            ends.append((edges[0], edges[-2 if population.open_ended[rows[-1]] else -1]))
        times = np.unique(years) + 0.5 * (years % 1 == 0).all()
        span = max(low for low, _ in ends), min(high for _, high in ends)
        return Denominators(
            times if population.year is not None else times * np.nan,
            tuple(curves),
            span,
            population.warnings,
        )

    def notes_on(self, window: Window) -> list[Note]:
        if window.first_age < self.ages[0] or window.last_age > self.ages[1]:
            raise InputError(
                Note(
                    "ages_beyond_population",
                    "The population has closed bands from {low:g} to {high:g}, and the ages "
                    "run from {first:g} to {last:g}.",
                    "Set {first_age} and {last_age} within those.",
                    low=self.ages[0],
                    high=self.ages[1],
                    first=window.first_age,
                    last=window.last_age,
                    first_age=option("first_age"),
                    last_age=option("last_age"),
                )
            )
        if self.years[0] <= window.first_year + 1.5 and self.years[-1] >= window.last_year - 1.5:
            return list(self.warnings)
        has = (
            "no years"
            if np.isnan(self.years[0])
            else f"the years {self.years[0]:.0f} to {self.years[-1]:.0f}"
        )
        return [
            *self.warnings,
            Note(
                "population_held",
                "The population has {has}. It is held for the others, which can pass for a trend.",
                has=has,
            ),
        ]

    def _in_years(self, by_table_year: Array, years: Array) -> Array:
        if len(self.years) == 1:
            return by_table_year.T * np.ones(len(years))
        return np.array([np.interp(years, self.years, each) for each in by_table_year.T])

    def between(self, edges: Array, years: Array) -> Array:
        """The people between each two ages, with a column for each year."""
        return self._in_years(np.diff([curve(edges) for curve in self.younger]), years)

    def reaching(self, age: float, years: Array) -> Array:
        """The people who have that birthday in a year."""
        return self._in_years(np.array([curve([age], 1) for curve in self.younger]), years)[0]

    def filled(self, cases: Lexis) -> Lexis:
        """The cases' table, with everyone else as the well."""
        everyone = self.between(cases.age_edges, centres(cases.year_edges)) * np.diff(
            cases.year_edges
        )
        ill = cases.counts["years_ill"]
        if (too_many := ill > everyone + 2 * np.sqrt(everyone) + 1).any():
            age, year = np.argwhere(too_many)[0]
            raise InputError(
                f"At age {cases.age_edges[age]:g} in {cases.year_edges[year]:g} there are "
                f"{ill[age, year]:,.0f} ill, and a population of {everyone[age, year]:,.0f}. It "
                "must count people, not thousands, of the same region and sex."
            )
        return replace(cases, counts={**cases.counts, "years_well": np.maximum(everyone - ill, 0)})

    def losses(self, window: Window) -> Counts:
        """How fast birth cohorts shrink from each year of the table to the next."""
        found = []
        for at in range(max(len(self.years) - 1, 1)):
            after = min(at + 1, len(self.years) - 1)
            span = self.years[after] - self.years[at] if after > at else 1.0
            low = max(self.ages[0], window.first_age - span)
            high = min(self.ages[1] - span, window.last_age)
            if high <= low:
                continue
            edges = np.linspace(low, high, 2 + int((high - low) / _BAND))
            first = np.diff(self.younger[at](edges))
            last = np.diff(self.younger[after](edges + span))
            seen, year = (first > 0) & (last > 0), np.mean(self.years[[at, after]])
            rate, exposure = _loss(first[seen], last[seen], span), (first + last)[seen] * span / 2
            # One table stands for every year.
            for when in np.linspace(*window[2:], 9) if after == at else [year]:
                places = centres(edges)[seen] + span / 2, 0 * rate + np.clip(when, *window[2:])
                found.append([*places, np.maximum(rate, _LEAST_LOSS) * exposure, exposure])
        if not found:
            raise InputError(
                "The population's years are too far apart to follow. Give a life table."
            )
        return Counts(*np.concatenate(found, axis=1))
