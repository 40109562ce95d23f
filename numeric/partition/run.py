"""Partitioning the trends of age-adjusted prevalence and mortality."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.partition.inputs import Inputs, read_standard
from symidm.numeric.partition.integrate import MEASURES, Key, at_year, over_period, standard_total
from symidm.numeric.partition.precise import precise_estimates
from symidm.numeric.partition.result import Partition
from symidm.numeric.partition.sources import Source, read_source
from symidm.numeric.results.intervals import normal_quantile
from symidm.numeric.results.presentation import Progress
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.requests import read_years
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import GROUPS
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.precise.digits import require_digits

_LEVELS = 4
_ACCURACY = {"formulas": 1e-9, "data": 3e-8}  # of the largest part or term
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
    spacing: float = 5,
    degree: int = 1,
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
        spacing: The years between the splines' knots. In age they are twice as far apart.
        degree: Of a register's incidence in age.
        bootstrap: The number of replicates for percentile intervals.
        level: Of those intervals.
        seed: For the bootstrap.
        jobs: Its processes, or -1 for one a core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with the replicates done, and their number.
        digits: For a model, give each estimate as text with this many correct digits, through
            mpmath. It is slow, needs `years`, and leaves out the `period`.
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
    wanted = {
        "first_age": first_age,
        "last_age": last_age,
        "first_year": first_year,
        "last_year": last_year,
    }
    read = read_source(source, wanted, None if asked is None else asked[-1], life_table, columns)
    window = read.window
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
    if bootstrap and read.cells is None:
        raise InputError("Formulas have no sampling error, so there is nothing to bootstrap.")

    bands: tuple[Array, Array] | None
    if standard is not None:
        bands = read_standard(standard, standard_year, window)
    elif standard_year is not None:
        raise InputError("A standard year goes with a standard population.")
    else:
        bands = read.cells.own_standard() if read.cells else None
    recipe = _Recipe(asked, bands, spacing, degree)
    inputs, notes = recipe.inputs(read)
    rule, doubts = _choose_rule(inputs, asked, _ACCURACY["data" if read.cells else "formulas"])
    table, period = recipe.tables(inputs, rule)
    if not np.isfinite(pd.concat([table, period])["estimate"]).all():
        raise FitError(
            "A part or a term is not finite. Check the inputs near duration 0 and the last age."
        )
    check = _check_fit(inputs, read, table)
    notes += doubts + _misfit(check)
    if digits is not None and isinstance(source, PartitionModel):
        rows = list(table[["year", "measure", "kind", "name"]].itertuples(index=False, name=None))
        table["estimate"] = precise_estimates(source, last_age, years, rows, digits)
        period, notes = period[:0], []
    if bootstrap:
        task = partial(_replicate, read, recipe, rule)
        notes += _add_limits(
            workers.repeat([task], bootstrap, seed, progress)[0], table, period, level
        )

    description = (
        f"Ages {window.first_age:g} to {window.last_age:g}, from {window.first_year:g}; from "
        f"{read.description}"
    )
    return Partition(
        description, (*read.notes, *notes), table, period, check, inputs, read
    )._announced()


@dataclass(frozen=True)
class _Recipe:
    years: Array
    bands: tuple[Array, Array] | None
    spacing: float
    degree: int

    def inputs(self, source: Source) -> tuple[Inputs, list[str]]:
        inputs, notes = source.inputs(self.spacing, self.degree)
        return inputs.with_standard(*self.bands) if self.bands else inputs, notes

    @one_blas_thread()
    def tables(self, inputs: Inputs, rule: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        (size,), start, end = (
            standard_total(inputs, np.array(inputs.window[:2])),
            *self.years[[0, -1]],
        )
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


def _rows(
    values: Mapping[Key, float], size: float
) -> Iterator[tuple[str, str, str, float, float, float, float]]:
    for measure in MEASURES:
        for kind, whole in (("part", "level"), ("term", "trend")):
            named = {
                name: value / size
                for (m, k, name), value in values.items()
                if (m, k) == (measure, kind)
            }
            if not named:
                continue
            total = sum(named.values())
            groups = {
                g: sum(named[t] for t in terms) for g, terms in GROUPS.items() if terms[0] in named
            }
            for row_kind, entries in ((whole, {whole: total}), (kind, named), ("group", groups)):
                for name, value in entries.items():
                    yield (
                        measure,
                        row_kind,
                        name,
                        value,
                        value / total if total else np.nan,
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
        (size,) = standard_total(inputs, np.array(inputs.window[:2]))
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


def _misfit(check: pd.DataFrame) -> list[str]:
    rows = check[check["measure"] == "prevalence"]
    gaps = (rows["expected"] / rows["observed"] - 1).abs()
    if not (gaps > _MISFIT).any():
        return []
    return [
        f"The model misses the observed prevalence by {gaps.max():.0%} in "
        f"{rows['year'][gaps.idxmax()]:g}, so its terms may mislead. Look at the plot; try closer "
        "knots, or a higher degree."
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


def _add_limits(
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
