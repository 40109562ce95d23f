"""Validated prevalence surveys: people and cases by age group."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables.bands import AGE_COLUMNS, Bands, band_columns, read_bands
from symidm.numeric.tables.strata import refuse_doubled
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.uncertain import Uncertain, source_of, sparse
from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import effective_people
from symidm.symbolic.notes import Note

_COLUMNS = (*AGE_COLUMNS, "n", "cases", "prevalence", "lower", "upper", "se", "year")
_Z = NormalDist().inv_cdf(0.975)
_NARROW_IF_OPEN = 95  # few live more than five years beyond
effective_n = OnJets(effective_people, 2).value


@dataclass(frozen=True)
class Survey:
    table: Table
    age_from: Array
    age_to: Array  # an open group is as wide as the one before
    people: Array
    cases: Array
    year: Array | None
    warnings: tuple[Note, ...]
    bands: Bands

    @property
    def midpoints(self) -> Array:
        return (self.age_from + self.age_to) / 2

    @property
    def midpoint_warnings(self) -> list[Note]:
        doubtful = np.flatnonzero(np.isinf(self.bands.high) & (self.age_from < _NARROW_IF_OPEN))
        return [
            Note(
                "open_group",
                "The open group {start:g}+ is taken at age {middle:g}.",
                "For another age, give the group an end.",
                start=self.age_from[row],
                middle=self.midpoints[row],
            )
            for row in doubtful[:1]
        ]

    @property
    def sampling(self) -> Uncertain:
        """Each group's sampling error, in standard deviations.

        A year's counts are one source, in whatever order and among whatever years they come.
        """
        years, loadings = 0 * self.cases if self.year is None else self.year, dict[str, Any]()
        for year in np.unique(years)[::-1]:
            rows = np.flatnonzero(years == year)
            rows = rows[self.age_from[rows].argsort()]
            source = source_of(self.people[rows], self.cases[rows])
            while source in loadings:  # two years can have the same counts
                source += "'"
            loadings[source] = sparse(1.0, rows, np.arange(len(rows)), (len(years), len(rows)))
        return Uncertain(np.zeros(len(years)), loadings)

    @property
    def shares(self) -> Uncertain:
        """With binomial errors."""
        shares = self.cases / self.people
        errors = Uncertain.of_shares(shares, self.people).se
        return (
            Uncertain(shares) + self.sampling.scaled(errors) if errors.any() else Uncertain(shares)
        )

    @property
    def size(self) -> float:
        total = float(self.people.sum())
        return int(total) if total.is_integer() else total


def read_shares(table: Table, name: str = "prevalence") -> Array:
    shares = table.nonnegative(name)
    table.refuse(shares > 1, f"{name!r} is above 1", "Give a share, not per cent.", name)
    return shares


def stated_errors(table: Table, name: str) -> Array | None:
    """Standard errors of a column, from `se`, or from the 95% limits `lower` and `upper`."""
    if table.has("se"):
        return table.nonnegative("se")
    if not (table.has("lower") or table.has("upper")):
        return None
    lower, values, upper = (table.numbers(column) for column in ("lower", name, "upper"))
    outside = (lower > values) | (values > upper)
    remedy = "Give all three in the same unit."
    table.refuse(outside, f"{name!r} is not between its limits", remedy, "lower", name, "upper")
    return (upper - lower) / (2 * _Z)


def _counts(table: Table) -> tuple[Array, Array, list[Note]]:
    """People and cases. Stated limits allow for a survey's design, so they count before `n`."""
    counted = table.has("cases") and (table.has("n") or not table.has("prevalence"))
    if counted or not table.has("prevalence"):
        people, cases = (table.kept(name, table.nonnegative(name)) for name in ("n", "cases"))
        remedy = "'n' counts everyone, ill or not."
        table.refuse(cases > people, "'cases' is above 'n'", remedy, "n", "cases")
        table.refuse(people == 0, "'n' is 0", "Remove the empty groups.")
        if not (fractional := (people % 1 != 0) | (cases % 1 != 0)).any():
            return people, cases, []
        where = table.where(fractional)
        note = Note(
            "fractional_counts",
            "The counts have fractions in {where}. They are taken for numbers of people.",
            where=where,
        )
        return people, cases, [note]
    shares = read_shares(table)
    if (errors := stated_errors(table, "prevalence")) is not None:
        remedy = "A group needs limits apart from its prevalence, or give 'n' in their place."
        table.refuse(errors == 0, "The error is 0", remedy, "lower", "upper", "se")
        # A share of 0 or 1 has no spread of its own: the middle of its interval stands in.
        certain = (shares == 0) | (shares == 1)
        people = effective_n(np.where(certain, np.minimum(_Z * errors, 0.5), shares), errors)
    elif table.has("n"):
        people = table.kept("n", table.nonnegative("n"))
        table.refuse(people == 0, "'n' is 0", "Remove the empty groups.")
    else:
        raise InputError("A 'prevalence' needs its 'n', its 'se', or limits 'lower' and 'upper'.")
    return people, people * shares, []


def read_survey(
    frame: pd.DataFrame, columns: Mapping[str, str] | None, year: float | None = None
) -> Survey:
    table = Table(frame, columns, ours=_COLUMNS)
    years = survey_years(table) if table.has("year") else None
    if year is not None:
        if not np.isfinite(year) or (years is not None and (years != year).any()):
            raise InputError(f"The year {year:g} is not finite, or contradicts the column 'year'.")
        years = np.full(len(table), float(year))
    when = np.zeros(len(table)) if years is None else years
    bands = read_bands(table, by=when, gaps=True)
    people, cases, notes = _counts(table)
    refuse_doubled(table, "Age groups overlap", when, bands.low)

    if bands.are_points:  # each is the middle of its group, however unevenly they are spaced
        half = np.minimum((bands.high - bands.low) / 2, bands.low)
        bands = Bands("age", bands.low - half, bands.low + half, np.ones(len(table), bool))
    low, high = bands.low, bands.closed()
    order = np.lexsort([low, when])
    same_year = np.diff(when[order]) == 0
    steps = (low[order][1:] - high[order][:-1])[same_year]
    if len(band_columns(table)) > 1 and len(steps) and (steps == 1).all():
        notes.append(
            Note(
                "ends_included",
                "Each age group starts a year after the last ends. 'age_to' is exclusive: 40 "
                "to 44 is 40, 45.",
            )
        )
    return Survey(table, low, high, people, cases, years, (*notes, *bands.warnings), bands)


def survey_years(table: Table) -> Array:
    """Points in time. A wave such as 2011-2012 stands at its middle."""
    bands = read_bands(table, "year", by=pd.factorize(table.column("year"))[0].astype(float))
    return np.where(bands.stated, (bands.low + bands.high) / 2, bands.low)
