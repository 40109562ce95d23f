"""The parts, terms and groups as tables: in each year, and over the period."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symidm.numeric.fitting.blocks import one_blas_thread
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import MEASURES, Key, at_year, over_period, standard_size
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import GROUPS
from symidm.symbolic.notes import Note
from symidm.symbolic.progress import tracked

_LEVELS = 4
_ROUNDING = 1e-14
_MOST_GAP = 1e-3  # between the terms of a period and its change, as a share of the largest
_COLUMNS = "measure", "kind", "name", "estimate", "share", "lower", "upper"


class Estimates(NamedTuple):
    by_year: pd.DataFrame
    period: pd.DataFrame

    @property
    def values(self) -> Array:
        """Those of the years, and then those of the period."""
        return np.concatenate([table["estimate"].to_numpy(float) for table in self])

    def with_limits(self, lower: Array, upper: Array) -> "Estimates":
        """They run as the `values` do."""
        count = len(self.by_year)
        return Estimates(
            self.by_year.assign(lower=lower[:count], upper=upper[:count]),
            self.period.assign(lower=lower[count:], upper=upper[count:]),
        )


@one_blas_thread()
def estimates_of(inputs: Inputs, years: Array, rule: int) -> tuple[Estimates, list[Note]]:
    """Also what is to be said of them."""
    size = standard_size(inputs)
    rows = [
        (year, *row)
        for year in tracked(years, "Years")
        for row in _rows(at_year(inputs, year, rule), size)
    ]
    by_year = pd.DataFrame(rows, columns=["year", *_COLUMNS])
    changes, notes = _over_period(inputs, by_year, rule) if len(years) > 1 else ({}, [])
    period = pd.DataFrame(
        [(years[0], years[-1], *row) for row in _rows(changes, size)],
        columns=["start", "end", *_COLUMNS],
    )
    found = Estimates(by_year, period.astype({"estimate": float}))
    if not np.isfinite(found.values).all():
        raise FitError(
            "A part or a term is not finite. Check the inputs near duration 0 and the last age."
        )
    return found, notes


def _over_period(
    inputs: Inputs, by_year: pd.DataFrame, rule: int
) -> tuple[dict[Key, float], list[Note]]:
    """The rule over the years is refined until the terms add up to the change in each level."""
    levels = by_year[by_year["kind"] == "level"].groupby("measure")["estimate"]
    change = (levels.last() - levels.first()) * standard_size(inputs)
    rounding = _ROUNDING * levels.max() * standard_size(inputs) / _MOST_GAP
    (start, end), rule = by_year["year"].iloc[[0, -1]], max(rule - 1, 0)
    terms_in = partial(at_year, inputs, level=rule, only="term")
    for level in range(rule, rule + _LEVELS):
        changes = over_period(inputs, terms_in, start, end, level)
        terms = pd.Series(changes)
        largest = terms.abs().groupby(level=0).max() + rounding
        if not (gap := ((terms.groupby(level=0).sum() - change).abs() / largest).max()) > _MOST_GAP:
            return changes, []
    return changes, [
        Note(
            "terms_unsettled",
            "Over the period, the terms miss the change by {gap:.0e} of the largest.",
            "Has an input a sharp bend?",
            gap=gap,
        )
    ]


def levels_in(inputs: Inputs, year: float) -> dict[str, float]:
    """The age-adjusted value of each measure."""
    rows = _rows(at_year(inputs, year, 0, "part"), standard_size(inputs))
    return {measure: value for measure, kind, _, value, *_ in rows if kind == "level"}


def with_sums(values: Mapping[Key, Any]) -> Iterator[tuple[str, str, str, Any, Any]]:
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
    for measure, kind, name, value, total in with_sums(values):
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
def choose_rule(inputs: Inputs, years: Array, accuracy: float) -> tuple[int, list[Note]]:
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
        Note(
            "integrals_unsettled",
            "The integrals have not settled: terms may be off by {error:.0e} of the largest.",
            error=error,
        )
    ]
