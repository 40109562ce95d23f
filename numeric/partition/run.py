"""Partitioning the trends of age-adjusted prevalence and mortality."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.partition.causes import causes_of
from symidm.numeric.partition.inputs import Inputs, Window, standard_bands
from symidm.numeric.partition.integrate import (
    MEASURES,
    Key,
    at_year,
    over_period,
    slopes_at_year,
    standard_total,
)
from symidm.numeric.partition.precise import precise_estimates
from symidm.numeric.partition.result import Partition
from symidm.numeric.partition.smoothing import MODELS, Choices
from symidm.numeric.partition.sources import Source, read_source
from symidm.numeric.prevalence.model_tables import in_each_stratum
from symidm.numeric.results.intervals import normal_quantile
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.mapping import share_columns
from symidm.numeric.tables.population import read_standard
from symidm.numeric.tables.requests import read_years
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import GROUPS
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.precise.enclosure import note_on_digits, require_digits
from symidm.symbolic.progress import Progress

_LEVELS = 4
_ACCURACY = {"formulas": 1e-9, "data": 1e-6}  # of the largest part or term
_ROUNDING = 1e-14
_MISFIT = 0.05
_MOST_YEARS = 1000


def partition(
    source: pd.DataFrame | PartitionModel,
    years: ArrayLike | None = None,
    *,
    first_age: float | None = None,
    last_age: float | None = None,
    first_year: float | None = None,
    last_year: float | None = None,
    standard: pd.DataFrame | None = None,
    standard_year: float | None = None,
    life_table: pd.DataFrame | None = None,
    population: pd.DataFrame | None = None,
    weights: str | None = "auto",
    strata: str | None = None,
    models: str = "auto",
    spacing: float = 5,
    degree: int = 1,
    intervals: bool = True,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: int | np.random.Generator | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    digits: int | None = None,
    columns: Mapping[str, str] | None = None,
) -> Partition:
    """Split the trend in prevalence into seven terms, and that in mortality into nine.

    Args:
        source: A register of the whole population, a Lexis table, or a `PartitionModel`.
        years: Points in time after the first year; by default the middle of each year.
        first_age: The lower end of the age adjustment; by default the data's.
        last_age: Its upper end; for a register, 100 by default.
        first_year: The start of observation; by default the data's.
        last_year: Its end.
        standard: `age` (each band's lower edge) and `weight`; by default the data's own ages.
        standard_year: Which year of it to take, if it has several.
        life_table: `age`, `rate` and perhaps `year`, in place of a register's own mortality.
        population: `age` (bands), `year` and `population`: the denominators of a register that
            lists the cases alone.
        weights: The register's column with the number of people in each row, or None.
        strata: A column, such as sex, for each of whose values to run on its rows of the tables.
        models: `paper` keeps the paper's forms, without penalties; `splines` takes free ones;
            `auto` keeps each of the paper's forms unless the data reject it.
        spacing: The years between the splines' knots; in age twice as many. It bounds how much
            they can bend, and within that the data choose.
        degree: Of a register's incidence in age.
        intervals: Give limits by the delta method, for data.
        bootstrap: The number of replicates for percentile limits, in their place.
        level: Of the limits.
        seed: For the bootstrap.
        jobs: Its processes, or -1 for one a core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with the replicates done, and their number.
        digits: For a model, give each estimate as text with this many digits, on which finer
            rules agree. It is slow, needs `years`, and leaves out the `period`.
        columns: Your names for our columns.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: An input could not be fitted.
    """
    require_count(degree, "The degree", least=0, most=6)
    reuse_freed_memory()
    require_count(bootstrap, "The number of bootstrap replicates", least=0, most=100_000)
    normal_quantile(level)
    workers = Workers(jobs, scheduler)
    if not (isinstance(spacing, Real) and 1 <= float(spacing) < math.inf):
        raise InputError(f"The spacing of the knots must be at least a year, not {spacing!r}.")
    if digits is not None:
        require_digits(digits, integrals=True)
        if not isinstance(source, PartitionModel) or standard is not None or years is None:
            raise InputError("Exact digits need years, and a model with its own standard.")
    asked = None if years is None else np.unique(read_years(years))
    if models not in MODELS:
        raise InputError(f"The models are one of {', '.join(MODELS)}, not {models!r}.")
    columns, standard, life_table, population = share_columns(
        columns, source, standard=standard, life_table=life_table, population=population
    )
    wanted = {
        "first_age": first_age,
        "last_age": last_age,
        "first_year": first_year,
        "last_year": last_year,
    }

    def run(source: Any, standard: Any, life_table: Any, population: Any) -> Partition:
        latest = None if asked is None else asked[-1]
        read = read_source(source, wanted, latest, life_table, population, weights, columns)
        if bootstrap and read.cells is None:
            raise InputError("Formulas have no sampling error, so there is nothing to bootstrap.")
        bands, notes = _standard(read, standard, standard_year)
        recipe = _Recipe(_years(asked, read.window), bands, spacing, degree, models)
        inputs, choices = recipe.inputs(read)
        accuracy = _ACCURACY["data" if read.cells else "formulas"]
        rule, doubts = _choose_rule(inputs, recipe.years, accuracy)
        table, period = recipe.tables(inputs, rule)
        if not np.isfinite(pd.concat([table, period])["estimate"]).all():
            raise FitError(
                "A part or a term is not finite. Check the inputs near duration 0 and the last age."
            )
        check = _check_fit(inputs, read, table)
        notes += choices.notes + doubts + _misfit(check, models)
        description = _described(read, choices)
        if digits is not None:
            keys = table[["year", "measure", "kind", "name"]].itertuples(index=False, name=None)
            table["estimate"] = exact = precise_estimates(source, last_age, years, [*keys], digits)
            description += note_on_digits(exact)
            period, notes = period[:0], []
        if bootstrap:
            task = partial(_replicate, read, replace(recipe, settled=tuple(choices.splines)), rule)
            replicates = workers.repeat([task], bootstrap, seed, progress)[0]
            notes += _add_percentiles(replicates, table, period, level)
        elif intervals and inputs.errors:
            recipe.add_limits(inputs, table, period, level)
        causes = causes_of(table, period, check, read.window)
        return Partition(
            description, (*read.notes, *notes), table, period, check, causes, inputs, read, level
        )

    given = {
        "source": source,
        "population": population,
        "standard": standard,
        "life_table": life_table,
    }
    if strata is None:
        return run(**given)._announced()
    return Partition._joined(strata, in_each_stratum(strata, run, **given))._announced()


def _years(asked: Array | None, window: Window) -> Array:
    asked = np.arange(window.first_year + 0.5, window.last_year) if asked is None else asked
    if (
        not 0 < len(asked) <= _MOST_YEARS
        or asked[0] <= window.first_year
        or asked[-1] > window.last_year
    ):
        raise InputError(
            f"Give 1 to {_MOST_YEARS:,} years after {window.first_year:g}, up to "
            f"{window.last_year:g}."
        )
    return asked


def _standard(
    source: Source, standard: pd.DataFrame | None, year: float | None
) -> tuple[tuple[Array, Array] | None, list[str]]:
    if standard is not None:
        found = read_standard(standard, year)
        return standard_bands(found, source.window), list(found.warnings)
    if year is not None:
        raise InputError("A standard year goes with a standard population.")
    return source.cells.own_standard() if source.cells else None, []


def _described(source: Source, choices: Choices) -> str:
    window = source.window
    text = (
        f"Ages {window.first_age:g} to {window.last_age:g}, from {window.first_year:g}; from "
        f"{source.description}"
    )
    if choices.splines and choices.models == "auto":
        return f"{text}.\nFree curves replace the paper's forms for {', '.join(choices.splines)}."
    return text


@dataclass(frozen=True)
class _Recipe:
    years: Array
    bands: tuple[Array, Array] | None
    spacing: float
    degree: int
    models: str
    settled: tuple[str, ...] | None = None

    def inputs(self, source: Source) -> tuple[Inputs, Choices]:
        inputs = source.inputs(
            choices := Choices(self.spacing, self.degree, self.models, self.settled)
        )
        return inputs.with_standard(*self.bands) if self.bands else inputs, choices

    @one_blas_thread()
    def tables(self, inputs: Inputs, rule: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        size, (start, end) = _size(inputs), self.years[[0, -1]]
        rows = [
            (year, *row) for year in self.years for row in _rows(at_year(inputs, year, rule), size)
        ]
        changes = (
            _rows(over_period(inputs, start, end, max(rule - 1, 0)), size) if start < end else ()
        )
        names = ["measure", "kind", "name", "estimate", "share", "lower", "upper"]
        period = pd.DataFrame(
            [(start, end, *row) for row in changes], columns=["start", "end", *names]
        )
        return pd.DataFrame(rows, columns=["year", *names]), period.astype({"estimate": float})

    @one_blas_thread()
    def add_limits(
        self, inputs: Inputs, table: pd.DataFrame, period: pd.DataFrame, level: float
    ) -> None:
        """By the delta method. The fits of the inputs are taken as independent."""
        each = [slopes_at_year(inputs, year) for year in self.years]
        start, end = self.years[[0, -1]]
        whole = [over_period(inputs, start, end, 0, slopes=True)] if len(period) else []
        for rows, errors in ((table, each), (period, whole)):
            if not errors:
                continue
            zero = np.zeros(sum(surface.size for surface in inputs.surfaces))
            se = inputs.standard_errors(
                np.array([zero + row[3] for found in errors for row in _sums(found)])
            )
            margin = normal_quantile(level) * se / _size(inputs)
            rows["lower"], rows["upper"] = rows["estimate"] - margin, rows["estimate"] + margin


def _size(inputs: Inputs) -> float:
    return float(standard_total(inputs, np.array(inputs.window[:2]))[0])


def _sums(values: Mapping[Key, Any]) -> Iterator[tuple[str, str, str, Any, Any]]:
    """Each row's measure, kind, name and value, and the whole of which it is a share."""
    for measure in MEASURES:
        for kind, whole in (("part", "level"), ("term", "trend")):
            if not (named := {k[2]: v for k, v in values.items() if k[:2] == (measure, kind)}):
                continue
            total = sum(named.values())
            groups = {
                g: sum(named[t] for t in terms) for g, terms in GROUPS.items() if terms[0] in named
            }
            for row_kind, entries in ((whole, {whole: total}), (kind, named), ("group", groups)):
                yield from ((measure, row_kind, name, x, total) for name, x in entries.items())


def _rows(values: Mapping[Key, float], size: float) -> Iterator[tuple[Any, ...]]:
    for measure, kind, name, value, total in _sums(values):
        value *= abs(value) > _ROUNDING * abs(total)  # what is left where two terms cancel
        yield (
            measure,
            kind,
            name,
            value / size + 0,
            value / total + 0 if total else np.nan,
            np.nan,
            np.nan,
        )


@one_blas_thread()
def _choose_rule(inputs: Inputs, years: Array, accuracy: float) -> tuple[int, list[str]]:
    """The coarsest level that the next confirms, in the first and the last year."""

    def at(level: int) -> pd.Series:
        return pd.concat(
            {year: pd.Series(at_year(inputs, year, level)) for year in {years[0], years[-1]}}
        )

    coarse = at(0)
    for level in range(_LEVELS):
        fine = at(level + 1)
        largest = fine.abs().groupby(level=[0, 1, 2]).transform("max")
        if not (error := ((fine - coarse).abs() / largest).max()) > accuracy:
            return level, []
        coarse = fine
    return _LEVELS, [
        f"The integrals have not settled: terms may be off by {error:.0e} of the largest."
    ]


def _check_fit(inputs: Inputs, source: Source, table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    if source.cells:
        size = _size(inputs)
        known = table[table["kind"] == "level"].set_index(["year", "measure"])["estimate"].to_dict()
        for observed in source.cells.adjusted(inputs).to_dict("records"):
            if (year := observed["year"]) <= inputs.window.first_year:
                continue
            if (year, MEASURES[0]) not in known:
                known |= {
                    (year, row[0]): row[3]
                    for row in _rows(at_year(inputs, year, 0, "part"), size)
                    if row[1] == "level"
                }
            rows += [
                (year, measure, observed[measure], known[year, measure]) for measure in MEASURES
            ]
    return pd.DataFrame(rows, columns=["year", "measure", "observed", "expected"])


def _misfit(check: pd.DataFrame, models: str) -> list[str]:
    rows = check[check["measure"] == "prevalence"]
    gaps = (rows["expected"] / rows["observed"] - 1).abs()
    if not (gaps > _MISFIT).any():
        return []
    return [
        f"The model misses the observed prevalence by {gaps.max():.0%} in "
        f"{rows['year'][gaps.idxmax()]:g}, so its terms may mislead. "
        + (
            "Let the data choose the forms: --models auto."
            if models == "paper"
            else "Look at the plot: small numbers, migration, recovery or a change in how cases "
            "are recorded can do that."
        )
    ]


def _replicate(
    source: Source, recipe: _Recipe, rule: int, random: np.random.Generator
) -> Array | None:
    try:
        tables = recipe.tables(recipe.inputs(source.resampled(random))[0], rule)
    except (FitError, InputError):
        return None
    values = pd.concat(tables)["estimate"].to_numpy(float)
    return values if np.isfinite(values).all() else None


def _add_percentiles(
    replicates: list[Array | None], table: pd.DataFrame, period: pd.DataFrame, level: float
) -> list[str]:
    good = [values for values in replicates if values is not None]
    if not good:
        raise FitError(f"All {len(replicates)} bootstrap replicates failed.")
    limits = np.quantile(good, [(1 - level) / 2, (1 + level) / 2], axis=0).T
    table[["lower", "upper"]], period[["lower", "upper"]] = (
        limits[: len(table)],
        limits[len(table) :],
    )
    notes = [
        f"{len(replicates) - len(good)} of {len(replicates)} bootstrap replicates failed, and are "
        "left out."
    ] * (len(good) < len(replicates))
    if len(good) * (1 - level) < 2:
        notes.append(
            f"{len(good)} replicates are too few for {100 * level:g}% limits, which come out too "
            "narrow."
        )
    return notes
