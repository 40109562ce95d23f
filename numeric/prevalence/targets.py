"""Where a projection ends, and any known prevalence that it starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.tables.bands import read_bands
from symidm.numeric.tables.life_table import column_or_total
from symidm.numeric.tables.requests import read_ages, read_years, require_grid
from symidm.numeric.tables.survey import read_survey
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True)
class Targets:
    age: Array
    year: Array  # NaN where none was given
    population: Array | None

    @property
    def birth(self) -> Array:
        return self.year - self.age


def read_targets(
    ages: ArrayLike | None,
    years: ArrayLike | None,
    population: pd.DataFrame | None,
    usual_ages: Array,
    usual_year: float | None,
) -> Targets:
    when = (
        np.array([np.nan if usual_year is None else usual_year])
        if years is None
        else read_years(years)
    )
    if population is None:
        age = read_ages(usual_ages if ages is None else ages, "ages")
        require_grid(age, when)
        return Targets(np.tile(age, len(when)), when.repeat(len(age)), None)
    table = Table(population)
    if ages is not None or (years is not None and table.has("year")):
        raise InputError(
            "The population table already gives the ages, and any years. Leave those out."
        )
    age = read_bands(table, gaps=True).low
    counts = table.nonnegative(column_or_total(table, "population"))
    if table.has("year"):
        return Targets(age, table.numbers("year"), counts)
    require_grid(age, when)
    return Targets(np.tile(age, len(when)), when.repeat(len(age)), np.tile(counts, len(when)))


@dataclass(frozen=True)
class Start:
    """A prevalence in one year, linear between its ages."""

    year: float
    ages: Array
    prevalence: Array

    def of(self, birth: Array, age: Array, start_age: float) -> tuple[Array, Array]:
        """Each cohort's first age and its prevalence there. Younger cohorts start well."""
        then = self.year - birth
        if (then > age + 1e-9).any():
            raise InputError(
                f"The known prevalence is from {self.year:g}, and a projection cannot go back."
            )
        covered = then > start_age
        if (
            outside := covered & ((then < self.ages[0] - 1e-9) | (then > self.ages[-1] + 1e-9))
        ).any():
            raise InputError(
                f"The known prevalence covers ages {self.ages[0]:g} to {self.ages[-1]:g}, but "
                f"those aged {age[outside][0]:g} in the projection were {then[outside][0]:g} in "
                f"{self.year:g}."
            )
        return np.maximum(then, start_age), covered * np.interp(then, self.ages, self.prevalence)


def read_start(frame: pd.DataFrame) -> Start:
    table = Table(frame)
    if table.has("prevalence"):
        ages, shares = table.nonnegative("age"), table.nonnegative("prevalence")
        table.refuse(
            shares >= 1, "'prevalence' is not below 1", "Give a share, not per cent.", "prevalence"
        )
    else:
        survey = read_survey(frame, None)
        ages, shares = survey.midpoints, survey.cases / survey.people
        table.refuse(shares >= 1, "Everyone is ill", "Merge the group with another.")
    years = table.numbers("year")
    table.refuse(years != years[0], "The known prevalence has a second year", "Keep one.", "year")
    table.refuse(pd.Index(ages).duplicated(keep=False), "An age is doubled", "Keep one.", "age")
    order = ages.argsort()
    return Start(float(years[0]), ages[order], shares[order])
