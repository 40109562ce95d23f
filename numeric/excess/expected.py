"""The hazard that patients would have as members of the population."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symidm.numeric.excess.likelihood import POPULATION_HAZARD
from symidm.numeric.tables import advice, cells
from symidm.numeric.tables.births import whole_years
from symidm.numeric.tables.cohort import OLDEST, Cohort
from symidm.numeric.tables.dates import calendar_years
from symidm.numeric.tables.life_table import LifeTable, read_life_table, require_units
from symidm.numeric.tables.table import Rows, Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase, option

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_MANY = 0.25  # of the patients
_ROUNDING = 1.5  # years, by which an age in another column may be off


@dataclass(frozen=True)
class Expected:
    """Where each patient finds their rates in a life table."""

    life: LifeTable
    birth: Array | None
    codes: Rows
    origin: Array | None = None
    """The age at time 0, if the times are not ages."""
    unit: str = "years"

    def ages(self, rows: Rows, times: Array) -> Array:
        return times if self.origin is None else self.origin[rows] + times / PER_YEAR[self.unit]

    def rates(self, rows: Rows, times: Array) -> Array:
        """Per unit of the `times`."""
        ages = self.ages(rows, times)
        years = None if self.birth is None else self.birth[rows] + ages
        return self.life.rates(ages, years, self.codes[rows]) / PER_YEAR[self.unit]


def require_lookup(life_table: object, extend: bool, unit: str | None, clock: str) -> None:
    if life_table is None and extend:
        raise InputError(
            Phrase("There is no life table to extend: {option}.", option=option("life_table"))
        )
    if unit is None:
        return
    if not isinstance(unit, str) or unit not in PER_YEAR:
        raise InputError(f"since_diagnosis is one of {', '.join(PER_YEAR)}; not {shown(unit)}.")
    since = option("since_diagnosis")
    if life_table is None:
        raise InputError(
            Phrase(
                "{since} is for finding patients in a life table. Give one: {option}.",
                since=since,
                option=option("life_table"),
            )
        )
    if clock == "age":
        raise InputError(
            Phrase(
                "{since} does not go with the age clock. For that, give the times as ages.",
                since=since,
            )
        )


def read_expected(
    table: Table,
    cohort: Cohort,
    diagnosis: Array,
    life_table: pd.DataFrame,
    extend: bool,
    unit: str | None,
) -> tuple[Expected, tuple[Note, ...]]:
    """And any warnings. With a `unit`, the cohort's times are since the diagnosis."""
    life = read_life_table(life_table, table.has("sex"))
    life = replace(life, beyond="nearest" if extend else "offered")
    if table.has(POPULATION_HAZARD):
        raise InputError(
            f"There is both a life table and a column {POPULATION_HAZARD!r}. Keep one."
        )
    if unit is None:
        birth = calendar_years(table, "birth") if table.has("birth") else None
        notes = (
            *_doubts_about_ages(table, cohort, diagnosis),
            *cohort.doubts_about_years("the life table"),
        )
        origin = None
    else:
        origin, birth, notes = _at_diagnosis(table, life, unit)
    expected = Expected(life, birth, life.codes(table), origin, unit or "years")
    if extend:
        first, last = (expected.ages(np.arange(len(table)), t) for t in (cohort.entry, cohort.exit))
        years = None if birth is None else (birth + first, birth + last)
        if (beyond := life.lies_beyond(last, years)).any():
            notes += (
                Note(
                    "life_table_extended",
                    "{count:,.10g} patients are followed beyond the life table's ages or "
                    "years, and get its nearest rates there: {rows}.",
                    count=cohort.count(beyond),
                    rows=table.where(beyond),
                ),
            )
    return expected, (*life.warnings, *notes)


def _at_diagnosis(
    table: Table, life: LifeTable, unit: str
) -> tuple[Array, Array | None, tuple[Note, ...]]:
    """The age, the birth that goes with it if the life table has years, and any warnings."""
    if table.has("birth"):
        raise InputError(
            Phrase(
                "With a column 'birth', the times are on the calendar. Remove it, or {option}.",
                option=option("since_diagnosis"),
            )
        )
    at = {"age": table.nonnegative("age")}
    remedy = f"It is in years, though the times are in {unit}."
    table.refuse(at["age"] > OLDEST, f"'age' is above {OLDEST}", remedy, "age")
    if "year" in life.edges and (table.has("year") or life.changes_over_years):
        at["year"] = calendar_years(table, "year")
    whole = [name for name in at if whole_years(table, name) is not None]
    at |= {name: at[name] + 0.5 for name in whole}
    notes = tuple(
        Note(
            "diagnosis_years",
            "{name!r} has only whole years, so a diagnosis counts as in the middle of its year.",
            name=name,
        )
        for name in whole
    )
    return at["age"], at["year"] - at["age"] if "year" in at else None, notes


def _other_ages(table: Table) -> tuple[str, Array] | tuple[None, None]:
    """A column of numbers that is named like an age, and plays no other part."""
    mapped = {*map(cells.plain_name, table.columns.values())}
    plain = {name: cells.plain_name(name) for name in table.frame}
    alike = [k for k, v in plain.items() if re.search(r"(^|_)age(?!n)", v) and v not in mapped]
    for name in ["age"] * table.has("age") + alike:
        with suppress(InputError):  # the fit does not use it, so it may hold anything
            return name, table.floats(name)
    return None, None


def _doubts_about_ages(table: Table, cohort: Cohort, diagnosis: Array) -> Iterator[Note]:
    """Times since the diagnosis would be looked up as ages, and give the rates of children."""
    if table.has("birth"):
        return
    at_birth = (diagnosis == 0).mean() > _MANY
    name, ages = _other_ages(table)
    since = option("since_diagnosis", "months")
    remedy = Phrase(
        "If they are times since the diagnosis, name their unit (years, months, weeks or days), as "
        "in {since}. The age at diagnosis is then the column 'age'{mapping}.",
        since=since,
        mapping=""
        if name == "age"
        else ": " + advice.mappings(table.frame, {"age": name or "NAME"}),
    )
    if at_birth and ages is not None and (ages[diagnosis == 0] > _ROUNDING).mean() > _MANY:
        raise InputError(
            Note(
                "times_not_ages",
                "The life table would take 'entry' and 'exit' for ages, but follow-up starts at 0 "
                "where {name!r} has another age.",
                "{remedy} If they are ages, remove or rename that column.",
                name=name,
                remedy=remedy,
            )
        )
    if at_birth or (ages is not None and (ages > cohort.exit + _ROUNDING).mean() > _MANY):
        yield Note(
            "times_as_ages",
            "The life table takes 'entry' and 'exit' for ages, but many patients {doubt}.",
            "{remedy}",
            doubt="are followed from 0" if at_birth else f"have {name!r} above their exit",
            remedy=remedy,
        )


def population_hazard(table: Table, cohort: Cohort, expected: Expected | None) -> Array:
    if expected is not None:
        hazard = expected.rates(np.arange(len(table)), cohort.exit)
    elif table.has(POPULATION_HAZARD):
        hazard = table.kept(POPULATION_HAZARD, table.nonnegative(POPULATION_HAZARD))
    else:
        raise InputError(
            Phrase(
                "The population's mortality is needed: a life table ({option}), or a column "
                "{population_hazard!r} with its hazard at each exit.",
                population_hazard=POPULATION_HAZARD,
                option=option("life_table"),
            )
        )
    # The hazard at exit overstates that on the way, but not by the factor that a wrong unit does.
    weight = cohort.weight_or_ones
    require_units(
        float((weight * hazard * (cohort.exit - cohort.entry)).sum()), cohort.count(cohort.dead)
    )
    return hazard
