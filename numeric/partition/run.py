"""Partitioning the trends of age-adjusted prevalence and mortality."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.fitting.blocks import reuse_freed_memory
from symidm.numeric.partition.agreement import beside_observed, misfit_notes
from symidm.numeric.partition.causes import causes_of
from symidm.numeric.partition.estimates import choose_rule, estimates_of
from symidm.numeric.partition.inputs import Inputs, Window, standard_bands
from symidm.numeric.partition.limits import by_delta_method, by_percentiles, replicate
from symidm.numeric.partition.precise import precise_estimates
from symidm.numeric.partition.result import Partition
from symidm.numeric.partition.smoothing import MODELS, Choices
from symidm.numeric.partition.sources import Source, read_source
from symidm.numeric.prevalence.strata import in_each_stratum
from symidm.numeric.results.intervals import normal_quantile
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.mapping import share_columns
from symidm.numeric.tables.population import read_standard
from symidm.numeric.tables.requests import read_years
from symidm.numeric.tables.weights import Weights, with_given_weights
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.enclosure import note_on_digits, require_digits
from symidm.symbolic.progress import Progress, working

_ACCURACY = {"formulas": 1e-9, "data": 1e-6}  # of the largest part or term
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
    weights: Weights = "auto",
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
        weights: The number of people in each row of a register, or its column; or None.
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
        progress: Whether to show it; or a function of the replicates done and their number.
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
    source, weight_column = with_given_weights(as_frame(source), weights)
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
        read = read_source(source, wanted, latest, life_table, population, weight_column, columns)
        if bootstrap and read.cells is None:
            raise InputError("Formulas have no sampling error, so there is nothing to bootstrap.")
        bands, notes = _standard(read, standard, standard_year)
        times, choices = _years(asked, read.window), Choices(spacing, degree, models)
        inputs = _fitted(bands, choices, read)
        rule, doubts = choose_rule(inputs, times, _ACCURACY["data" if read.cells else "formulas"])
        found, gaps = estimates_of(inputs, times, rule)
        check = beside_observed(inputs, read.cells, found.by_year)
        notes += choices.notes + doubts + gaps + misfit_notes(check, models)
        if bootstrap:
            task = partial(replicate, read, partial(_refitted, bands, choices), times, rule)
            (replicates,) = workers.repeat([task], bootstrap, seed, progress, "Bootstrap")
            found, doubts = by_percentiles(found, replicates, level)
            notes += doubts
        elif intervals and inputs.errors:
            found = by_delta_method(found, inputs, times, level)
        (table, period), description = found, _described(read, choices)
        if digits is not None:
            keys = table[["year", "measure", "kind", "name"]].itertuples(index=False, name=None)
            table["estimate"] = exact = precise_estimates(source, last_age, years, [*keys], digits)
            description += note_on_digits(exact)
            period, notes = period[:0], []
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
    with working("Partition", progress=progress):
        if strata is None:
            result = run(**given)
        else:
            result = Partition._joined(strata, in_each_stratum(strata, run, **given))
    return result._announced()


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
) -> tuple[tuple[Array, Array] | None, list[Note]]:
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


def _fitted(bands: tuple[Array, Array] | None, choices: Choices, source: Source) -> Inputs:
    inputs = source.inputs(choices)
    return inputs.with_standard(*bands) if bands else inputs


def _refitted(bands: tuple[Array, Array] | None, first: Choices, source: Source) -> Inputs:
    """With the forms that the `first` fit chose."""
    return _fitted(bands, replace(first, settled=first.splines, notes=[], splines=[]), source)
