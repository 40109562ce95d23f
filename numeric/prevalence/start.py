"""A known prevalence that a projection starts from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.tabled import table_values
from symidm.numeric.tables.bands import band_columns, band_nodes, read_bands
from symidm.numeric.tables.lexis import Lexis, centres, is_lexis, read_lexis
from symidm.numeric.tables.strata import refuse_doubled
from symidm.numeric.tables.survey import read_shares, read_survey, survey_years
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.uncertain import Uncertain, from_dense, sparse
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import PREVALENCE, general_mortality
from symidm.symbolic.models.rate_model import RateModel, lowered, mortalities
from symidm.symbolic.notes import Note, option

_SLACK = 1e-9
_OLD = 85  # a prevalence that reaches this age may be held beyond it, for a whole population


def _between(nodes: Array, at: Array) -> Any:
    """The matrix that interpolates linearly, and holds the ends."""
    place, rows = np.interp(at, nodes, np.arange(len(nodes))), np.arange(len(at))
    before = place.astype(np.intp)
    after, share = np.minimum(before + 1, len(nodes) - 1), place - before
    return sparse([1 - share, share], rows, [before, after], (len(at), len(nodes)))


def _rows(chosen: Any, size: int) -> Any:
    rows = np.arange(size)[chosen]
    return sparse(1.0, np.arange(len(rows)), rows, (len(rows), size))


@dataclass(frozen=True)
class Start:
    """A prevalence in one year, linear between its ages."""

    year: float
    ages: Array
    prevalence: Uncertain
    span: tuple[float, float]
    warnings: tuple[Note, ...] = ()
    entry: tuple[Array, Uncertain] | None = None
    """Years, and the prevalence of those who reach the model's first age then. By default 0."""

    def of(
        self, birth: Array, age: Array, start_age: float, everyone: bool = False
    ) -> tuple[Array, Uncertain, list[Note]]:
        """Each cohort's first age, and its prevalence there.

        For `everyone` in a population, the youngest and the oldest are not refused.
        """
        then, (low, high), notes = self.year - birth, self.span, list(self.warnings)
        if (then > age + _SLACK).any():
            raise InputError(
                Note(
                    "projection_backwards",
                    "The known prevalence is from {year:g}, and a projection cannot go back.",
                    "Ask for later years: {option}.",
                    year=self.year,
                    option=option("years"),
                )
            )
        covered = then > start_age
        young, old = covered & (then < low - _SLACK), covered & (then > high + _SLACK)
        covers = f"The known prevalence covers ages {low:g} to {high:g}"
        if (refused := young & (not everyone) | old & (not everyone or high < _OLD)).any():
            raise InputError(
                f"{covers}, but those aged {age[refused][0]:.4g} in the projection were "
                f"{then[refused][0]:.4g} in {self.year:g}. Extend it, or leave out those ages."
            )
        notes += [
            Note(
                "younger_than_known", "{covers}. Younger people get the model's own.", covers=covers
            )
        ] * bool(young.any())
        notes += [
            Note("older_than_known", "{covers}. Older people get its last value.", covers=covers)
        ] * bool(old.any())
        covered &= ~young
        first = np.where(covered, then, start_age)
        found = self.prevalence.times(_between(self.ages, then).multiply(covered[:, None]))
        if self.entry:
            years, entering = self.entry
            found += entering.times(_between(years, birth + first).multiply(~covered[:, None]))
        return first, found, notes

    def log_survivors(self, model: RateModel, ages: Array) -> Array:
        """Up to a constant, in a stationary population with this year's mortality."""
        grid = np.linspace(self.span[0], max(ages.max(), self.span[0]), 400)
        levels = levels_of(model, 0)
        middles, rates = centres(grid), {k: lowered(rate) for k, rate in model.rates.items()}
        values = {**model.parameters, **{k: column[:, None] for k, column in levels.values.items()}}
        values |= {"age": middles, "year": self.year}
        values |= table_values(model, middles, np.array(self.year))
        values[PREVALENCE.name] = np.interp(middles, self.ages, self.prevalence.values)
        dying = compile_kernel(general_mortality(PREVALENCE, *mortalities(rates)))(values).value
        dying = np.nan_to_num((levels.weights[:, None] * dying).sum(axis=0)) * np.diff(grid)
        return -np.interp(ages, grid, np.append(0, dying.cumsum()))


def _keeping_means(
    rough: Start, shares: Uncertain, model: RateModel, low: Array, high: Array
) -> Start:
    """The line whose mean over each band, weighted by the survivors, is that band's prevalence."""
    band, ages, weights = band_nodes(low, high)
    logs = rough.log_survivors(model, np.append(ages, low))
    weights = weights * np.exp(np.maximum(logs[: len(ages)] - logs[len(ages) :][band], -700))
    weights /= np.bincount(band, weights)[band]
    means = sparse(weights, band, np.arange(len(ages)), (len(low), len(ages)))
    nodes = means @ ages
    matrix = (means @ _between(nodes, ages)).toarray()
    for _ in low:  # a band whose node would leave the range of a share keeps its own value there
        values = np.linalg.solve(matrix, shares.values)
        if not (outside := (values < -1e-15) | (values >= 1)).any():
            break
        matrix[outside] = np.eye(len(low))[outside]
    inverse = from_dense(np.linalg.inv(matrix))
    return replace(rough, ages=nodes, prevalence=shares.through(inverse, values.clip(0)))


def _latest(years: Array, before: float) -> tuple[float, tuple[Note, ...]]:
    times = np.unique(years)
    year = float(times[max(int(times.searchsorted(before + _SLACK)) - 1, 0)])
    note = Note(
        "start_year",
        "The known prevalence has {count} years. The projection starts from {year:g}.",
        count=len(times),
        year=year,
    )
    return year, (note,) * (len(times) > 1)


def _observed(lexis: Lexis) -> Uncertain:
    """A cell's people are at least its person-years, over the longest that anyone stays in it."""
    years = lexis.counts["years_ill"] + lexis.counts["years_well"]
    longest = np.minimum.outer(np.diff(lexis.age_edges), np.diff(lexis.year_edges))
    return Uncertain.of_shares(lexis.prevalence.ravel(), (years / longest).ravel())


def start_in_lexis(lexis: Lexis, column: int = 0) -> Start:
    """The middle of that year's cells. A table that begins at birth has nobody ill there."""
    ages, observed, width = centres(lexis.age_edges), _observed(lexis), len(lexis.year_edges) - 1
    prevalence = observed.times(_rows(slice(column, None, width), lexis.prevalence.size))
    years, oldest = centres(lexis.year_edges), np.inf if lexis.open_ended else lexis.age_edges[-1]
    if lexis.age_edges[0]:
        entry = years, observed.times(_rows(slice(width), lexis.prevalence.size))
        return Start(years[column], ages, prevalence, (lexis.age_edges[0], oldest), (), entry)
    from_birth = prevalence.times(from_dense(np.eye(len(ages) + 1, len(ages), -1)))
    return Start(years[column], np.append(0, ages), from_birth, (0, oldest))


def _read(frame: pd.DataFrame, model: RateModel, before: float) -> Start:
    if is_lexis(frame):
        years = centres((lexis := read_lexis(frame, None)).year_edges)
        year, notes = _latest(years, before)
        found = start_in_lexis(lexis, int(years.searchsorted(year)))
        return replace(found, warnings=notes, entry=None)
    table = Table(frame)
    years = survey_years(table)
    year, notes = _latest(years, before)
    bands = read_bands(table, by=years, gaps=True)
    is_exact = table.has("prevalence") and not bands.stated.any()
    if is_exact or (table.has("prevalence") and not any(map(table.has, ("n", "se", "lower")))):
        refuse_doubled(table, "An age is doubled", years, bands.low)
        shares = Uncertain(read_shares(table))
    else:
        survey = read_survey(frame, None)
        shares = survey.shares
        notes += survey.warnings
    remedy = "Give a share below 1, not per cent; or merge the group with another."
    table.refuse(shares.values >= 1, "Everyone is ill", remedy, *band_columns(table))
    rows = np.flatnonzero(years == year)
    rows = rows[bands.low[rows].argsort()]
    low, high, shares = bands.low[rows], bands.lived()[rows], shares.times(_rows(rows, len(years)))
    if is_exact or bands.are_points:
        return Start(year, low, shares, (low[0], low[-1]), notes)
    rough = Start(year, (low + high) / 2, shares, (low[0], bands.high[rows[-1]]), notes)
    for _ in range(2):  # the survivors depend a little on the prevalence
        rough = _keeping_means(rough, shares, model, low, high)
    return rough


def read_start(frame: pd.DataFrame, model: RateModel, before: float) -> Start:
    """Of several years, the last that is not after `before`."""
    try:
        return _read(frame, model, before)
    except InputError as error:
        raise error.about("In the known prevalence") from None
