"""A rate table, from the settings of a model's table or from a Lexis table."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells
from symidm.numeric.tables.advice import loading
from symidm.numeric.tables.bands import band_columns, read_bands
from symidm.numeric.tables.lexis import Lexis
from symidm.numeric.tables.life_table import PROBABILITIES, RATES, read_life_table
from symidm.numeric.tables.rate_table import RateTable
from symidm.numeric.tables.strata import refuse_doubled
from symidm.numeric.tables.survey import stated_errors
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.uncertain import Uncertain
from symidm.numeric.tables.wide import years_to_rows
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option

LEXIS_RATES = {  # events, and person-years
    "incidence": (("new_cases",), ("years_well",)),
    "mortality_well": (("deaths_well",), ("years_well",)),
    "mortality_ill": (("deaths_ill",), ("years_ill",)),
    "mortality": (("deaths_well", "deaths_ill"), ("years_well", "years_ill")),
}
_OF_LIFE_TABLES = (*RATES, *PROBABILITIES)


def _value_column(table: Table, name: str) -> str | None:
    """None for what only the reader of life tables understands, such as qx."""
    rates = [column for column in _OF_LIFE_TABLES if table.has(column)]
    if table.has(name) and rates and name not in rates:
        raise InputError(
            f'It has {name!r} and {rates[0]!r}. Say which to use, as in column = "{rates[0]}".'
        )
    if found := next(filter(table.has, (name, "rate")), None):
        return found
    if any(map(table.has, (*_OF_LIFE_TABLES, *cells.SEXES))):
        return None
    known = {*band_columns(table), "year", "sex", "se", "lower", "upper", "", "unnamed:_0"}
    others = [str(label) for label in table.frame if cells.plain_name(label) not in known]
    if len(others) != 1:
        raise InputError(f'Say which of the columns {others} to use, as in column = "rate".')
    return others[0]


def _from_life_table(name: str, frame: pd.DataFrame, between: str) -> RateTable:
    life = read_life_table(frame)
    if life.levels:
        split = min(life.levels)
        raise InputError(
            Note(
                "life_table_split",
                "It is split by {split!r}.",
                "Pick {sex}, or run each: {strata}.",
                split=split,
                sex=loading("sex"),
                strata=option("strata", split),
            )
        )
    ages, open_ended = life.edges["age"].copy(), bool(np.isinf(life.edges["age"][-1]))
    if open_ended:
        ages[-1] = ages[-2] + (ages[-2] - ages[-3] if len(ages) > 2 else 1)
    values = Uncertain(life.grid.ravel())
    notes = life.warnings
    if any(map(Table(frame).has, ("se", "lower", "upper"))):
        notes += (
            Note(
                "errors_unused",
                "The errors in {name!r} are in no limits.",
                "They need a column 'rate' beside them.",
                name=name,
            ),
        )
    return RateTable(name, ages, life.edges.get("year"), values, between, open_ended, notes)


def _per_person_year(events: Array, exposure: Array) -> Uncertain:
    """Events are Poisson, and person-years are taken as known."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Uncertain.independent(events / exposure, np.sqrt(events) / exposure)


def from_lexis(name: str, lexis: Lexis, rate: str, between: str) -> RateTable:
    """Where a state has no person-years, it takes the other's mortality, and has no onsets."""

    def summed(rate: str) -> list[Array]:
        return [
            np.sum([lexis.counts[n] for n in names], axis=0).ravel() for names in LEXIS_RATES[rate]
        ]

    (events, exposure), (deaths, everyone) = summed(rate), summed("mortality")
    unseen = exposure == 0
    events = np.where(unseen, 0 if rate == "incidence" else deaths, events)
    values = _per_person_year(events, np.where(unseen, everyone, exposure))
    return RateTable(
        name, lexis.age_edges, lexis.year_edges, values, between, lexis.open_ended, (), unseen
    )


def read_rate_table(name: str, settings: Mapping[str, Any]) -> RateTable:
    """`per` is the column of person-years, or a number such as 100,000."""
    column, per, between = settings.get("column"), settings.get("per", 1), settings["between"]
    table = Table(years_to_rows(settings["data"], str(column or "rate")))
    if (column := str(column or _value_column(table, name) or "qx")).casefold() in PROBABILITIES:
        if per != 1:
            raise InputError("With 'per', name the column too, and let it hold rates or counts.")
        if "column" in settings:
            table.column(column)  # and no other of the life table's may be taken for it
            others = {*_OF_LIFE_TABLES} - {column.casefold()}
            table = Table(
                table.frame[[k for k in table.frame if cells.plain_name(k) not in others]]
            )
        return _from_life_table(name, table.frame, between)
    values, errors = table.nonnegative(column, blanks=True), stated_errors(table, column)
    if isinstance(per, str):
        exposure = table.nonnegative(per, blanks=True)
        remedy = "Correct the cell."
        table.refuse((values > 0) & (exposure == 0), f"{per!r} is 0", remedy, column, per)
    elif isinstance(per, Real | Decimal) and 0 < float(per) < np.inf:
        exposure = np.full(len(table), float(per))
    else:
        raise InputError("'per' must name a column of person-years, or be a number such as 1000.")

    bands = [read_bands(table), *([read_bands(table, "year")] if table.has("year") else [])]
    edges, places = zip(*(each.around_points().grid(closed=True) for each in bands), strict=True)
    refuse_doubled(table, "A cell is doubled", *places)
    shape = [len(each) - 1 for each in edges]
    if missing := np.prod(shape, dtype=float) - len(table):
        filled = np.bincount(places[1])
        raise InputError(
            f"It lacks {missing:,.0f} cells, as in the year {edges[1][filled.argmin()]:g}. Every "
            "age needs every year."
        )
    order = np.ravel_multi_index(places, shape).argsort()
    if between == "smooth":
        table.require(column, np.isnan(values) | ~(exposure > 0))
    if isinstance(per, str):
        found = _per_person_year(values[order], exposure[order])
    else:
        errors = 0 * values if errors is None else errors
        found = Uncertain.independent((values / exposure)[order], (errors / exposure)[order])
    notes = (note.about(f"In {name!r}") for each in bands for note in each.warnings)
    years = edges[1] if len(edges) > 1 else None
    open_ended = bool(np.isinf(bands[0].high).any())
    return RateTable(name, edges[0], years, found, between, open_ended, tuple(notes))
