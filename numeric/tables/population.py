"""People by age band: a population in one or more years, or a standard one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from symidm.numeric.tables.bands import read_bands
from symidm.numeric.tables.strata import column_or_total, refuse_doubled
from symidm.numeric.tables.survey import survey_years
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.wide import years_to_rows
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option


@dataclass(frozen=True)
class Population:
    """One entry a row. A band with no width is an exact age."""

    low: Array
    high: Array
    open_ended: Array  # where `high` only marks the age beyond which few are alive
    year: Array | None
    people: Array
    warnings: tuple[Note, ...]


def _in_years(table: Table, wanted: Array | None) -> tuple[Table, Array, list[Note]]:
    """The rows of the years `wanted`, each with its point in time."""
    years, notes = survey_years(table), []
    # Where a border moved, a year comes twice: 1990- before the change, and 1990+ after it.
    before = table.column("year").astype(str).str.strip().str.endswith("-").to_numpy(bool)
    before = before & np.isin(years, years[~before])
    times = years.copy() if wanted is None else np.full(len(years), np.nan)
    for year in () if wanted is None else wanted:
        rows = years == year if year in years else np.floor(years) == np.floor(year)
        if len(np.unique(years[rows])) != 1 or not np.isnan(times[rows]).all():
            raise InputError(
                f"It has {len(np.unique(years))} years, from {years.min():g} to {years.max():g}, "
                f"and none of its own for {year:g}. Ask for years that it has."
            )
        times[rows] = np.maximum(years[rows], year)
    if len(moved := np.unique(years[before & ~np.isnan(times)])):
        listed = ", ".join(f"{year:g}" for year in moved)
        notes.append(
            Note(
                "border_moved",
                "A border moved in {listed}. The population after the change is used.",
                listed=listed,
            )
        )
    dropped = before | np.isnan(times)
    return table.without(dropped), times[~dropped], notes


def _read(frame: pd.DataFrame, wanted: Array | None, names: tuple[str, ...]) -> Population:
    table, years, notes = Table(years_to_rows(frame, names[0])), None, list[Note]()
    if table.has("year"):
        table, years, notes = _in_years(table, wanted)
    bands = read_bands(table, by=years)
    refuse_doubled(table, "A band is doubled", bands.low, 0 if years is None else years)
    people = table.nonnegative(column_or_total(table, next(filter(table.has, names), names[0])))
    high = bands.low if bands.are_points else bands.lived()
    last = bands.low == bands.low.max()
    before = bands.low == bands.low[~last].max(initial=-1)
    if bands.low.max() >= 65 and not (bands.stated[last].any() or bands.are_points):
        grows = before.any() and people[last].mean() > 1.2 * people[before].mean()
        notes += [
            Note(
                "last_band_closed",
                "The last band is taken to end at {end:g}, but has more people than the one "
                "before.",
                "If it is open, write it as {start:g}+.",
                end=high.max(),
                start=bands.low.max(),
            )
        ] * bool(grows)
    return Population(
        bands.low, high, np.isinf(bands.high), years, people.copy(), (*notes, *bands.warnings)
    )


def read_population(frame: pd.DataFrame, years: Array | None = None) -> Population:
    """With `years`, only those are kept of a table that has several."""
    try:
        return _read(frame, years, ("population",))
    except InputError as error:
        raise error.about("In the population") from None


def read_standard(frame: pd.DataFrame, year: float | None) -> Population:
    """In rising order of age."""
    try:
        found = _read(frame, None if year is None else np.array([year]), ("weight", "population"))
        if found.year is None and year is not None:
            raise InputError("It has no column 'year' to pick a year from.")
        if found.year is not None and np.ptp(found.year):
            raise InputError(
                Note(
                    "several_standards",
                    "It has the years {first:g} to {last:g}.",
                    "Pick one: {option}.",
                    first=found.year.min(),
                    last=found.year.max(),
                    option=option("standard_year"),
                )
            )
    except InputError as error:
        raise error.about("In the standard population") from None
    order = found.low.argsort()
    low, high, open_ended = (each[order] for each in (found.low, found.high, found.open_ended))
    return Population(low, high, open_ended, None, found.people[order], found.warnings)
