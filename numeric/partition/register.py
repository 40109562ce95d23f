"""A register within a window of ages and years, and its person-years by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from symidm.numeric.fitting.blocks import in_threads, reuse_freed_memory
from symidm.numeric.partition.inputs import Window
from symidm.numeric.tables.births import with_mid_year_births
from symidm.numeric.tables.cohort import COLUMNS, TIMES, read_cohort
from symidm.numeric.tables.dates import calendar_years
from symidm.numeric.tables.lexis import Lexis
from symidm.numeric.tables.table import Mask, Table
from symidm.numeric.tables.ties import TOLERANCE, with_ties
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option

SLACK = 0.01  # of a year: a birthday as a date is not quite a whole age
_ALL_BUT_FEW = 0.98
_BLOCK = 65_536


@dataclass(frozen=True)
class Register:
    """Ages, but for `birth`. `onset` is infinite for those never seen ill."""

    birth: Array
    entry: Array
    onset: Array
    exit: Array
    dead: Mask
    weight: Array

    def take(self, rows: Mask | slice) -> "Register":
        chosen = rows if isinstance(rows, slice) else np.flatnonzero(rows)  # quicker than a mask
        return Register(*(column[chosen] for column in vars(self).values()))

    def extent(self) -> Window:
        first = (self.entry.min(), (self.birth + self.entry).min())
        last = (self.exit.max(), (self.birth + self.exit).max())
        (first_age, first_year) = np.floor(np.add(first, SLACK))
        (last_age, last_year) = np.ceil(np.subtract(last, SLACK))
        return Window(*map(float, (first_age, last_age, first_year, last_year)))

    def boundary(self, window: Window) -> Array:
        """The age at which each life meets the first age or the first year, whichever is later."""
        return np.maximum(window.first_age, window.first_year - self.birth)

    def within(self, window: Window) -> "Register":
        """Follow-up cut to the window, without those who have none there."""
        boundary = self.boundary(window)
        end = np.minimum(window.last_age, window.last_year - self.birth)
        entry = np.where(self.entry < boundary + SLACK, boundary, self.entry)
        ill_then = self.onset <= np.maximum(self.entry, entry) + TOLERANCE
        onset = np.where(ill_then, np.minimum(self.onset, entry), self.onset)
        cut = replace(
            self,
            entry=entry,
            onset=np.where(self.onset <= end + TOLERANCE, np.minimum(onset, end), np.inf),
            exit=np.minimum(self.exit, end),
            dead=self.dead & (self.exit <= end + TOLERANCE),
        )
        return cut.take((cut.exit > cut.entry + TOLERANCE) & (cut.weight > 0))

    def from_birth(self) -> "Register":
        """A case is a new one wherever it is listed from its onset, or before."""
        return replace(self, entry=np.where(self.onset >= self.entry - SLACK, 0.0, self.entry))

    def resampled(self, random: np.random.Generator) -> "Register":
        """The Poisson bootstrap of people."""
        weight = random.poisson(self.weight).astype(float)
        return replace(self, weight=weight).take(weight > 0)


@dataclass(frozen=True)
class Starters:
    """People with the age and year at which their group starts."""

    people: Register
    age: Array
    year: Array


def on_boundary(register: Register, window: Window, name: str) -> Starters:
    """Everyone who was observed there, ill or not."""
    boundary = register.boundary(window)
    chosen = (register.entry == boundary) & (
        (boundary == window.first_age) == (name == "first_age")
    )
    people = register.take(chosen)
    return Starters(people, people.entry, people.birth + people.entry)


def ill_groups(register: Register, window: Window) -> dict[str, Starters]:
    """Whoever enters ill later on belongs where their onset puts them, with a late entry."""
    ill = register.take(register.onset < np.inf)
    boundary = ill.boundary(window)
    start, incident = np.maximum(ill.onset, boundary), ill.onset > boundary
    young = boundary == window.first_age
    groups: dict[str, Mask] = {
        "first_age": ~incident & young,
        "first_year": ~incident & ~young,
        "incident": incident,
    }
    return {
        name: Starters(ill.take(mask), start[mask], (ill.birth + start)[mask])
        for name, mask in groups.items()
    }


def read_register(
    frame: pd.DataFrame,
    columns: Mapping[str, str] | None,
    weights: str | None = "auto",
    cases_only: bool = False,
) -> tuple[Register, list[Note]]:
    table, births = with_mid_year_births(Table(frame, columns, ours=COLUMNS), TIMES)
    table = with_ties(table, TIMES)
    birth = calendar_years(table, "birth")
    if cases_only and not table.has("entry"):
        table = Table(table.frame.assign(entry=table.column("onset")), columns, ours=COLUMNS)
    table.column("entry")  # without it, everyone would count from birth
    cohort = read_cohort(table, weights=weights)
    if cases_only:
        remedy = "Remove those rows; or, if the register holds everyone, the population."
        table.refuse(
            ~cohort.ill, "A population goes with a listing of cases, but there is no onset", remedy
        )
    elif cohort.ill.mean() > _ALL_BUT_FEW:
        raise InputError(
            Note(
                "cases_only",
                "Nobody stays well{or_few}: this is a listing of cases, and a register must hold "
                "the well too.",
                "Give the people by age and year as its denominators: {option}.",
                or_few="" if cohort.ill.all() else ", or hardly anybody",
                option=option("population"),
            )
        )
    notes = [note for note in (*births, *cohort.warnings) if note.kind != "no_follow_up"]
    if (instant := cohort.exit == cohort.entry).any() and not cases_only:
        notes.append(
            Note(
                "no_follow_up",
                "'exit' equals 'entry' in {rows}. They have no part in the rates.",
                rows=table.where(instant),
            )
        )
    onset = cohort.onset_right
    if (wide := cohort.onset_left < onset).any():
        notes.append(
            Note(
                "onsets_mid_way",
                "The onset is an interval in {rows}. It is put mid-way.",
                rows=table.where(wide),
            )
        )
        onset = (cohort.onset_left + onset) / 2
    weight = np.ones(len(birth)) if cohort.weight is None else cohort.weight
    return Register(
        birth, cohort.entry, np.where(cohort.ill, onset, np.inf), cohort.exit, cohort.dead, weight
    ), notes


def tabulate(register: Register, window: Window) -> Lexis:
    """Single years of age and calendar time, from a register already cut to the window."""
    shape = (
        int(np.ceil(window.last_age - window.first_age)),
        int(np.ceil(window.last_year - window.first_year)),
    )
    blocks = [
        register.take(slice(at, at + _BLOCK)) for at in range(0, len(register.birth) or 1, _BLOCK)
    ]
    reuse_freed_memory()
    pieces = in_threads(partial(_count, window, shape), blocks)
    counts = {
        name: np.sum([piece[name] for piece in pieces], axis=0, dtype=float) for name in pieces[0]
    }
    counts["years_well"] = counts.pop("years_all") - counts["years_ill"]
    for name in ("years_well", "years_ill"):
        counts[name][counts[name] < 1e-7] = 0.0  # what is left of differences of sums
    age_edges = np.minimum(window.first_age + np.arange(shape[0] + 1), window.last_age)
    return Lexis(
        age_edges, np.minimum(window.first_year + np.arange(shape[1] + 1), window.last_year), counts
    )


def _count(window: Window, shape: tuple[int, int], people: Register) -> dict[str, Array]:
    born = people.birth + window.first_age - window.first_year  # in the cells' coordinates
    entry, onset, exit = (
        ages - window.first_age for ages in (people.entry, people.onset, people.exit)
    )
    ill, weight = onset < np.inf, people.weight
    counts = {
        "years_all": _person_years(born, entry, exit, weight, shape),
        "years_ill": _person_years(
            born[ill], np.maximum(onset, entry)[ill], exit[ill], weight[ill], shape
        ),
    }
    for name, chosen, ages in (
        ("new_cases", ill & (onset > entry), onset),
        ("deaths_well", people.dead & ~ill, exit),
        ("deaths_ill", people.dead & ill, exit),
    ):
        cell = [(at[chosen] + TOLERANCE).astype(np.intp) for at in (ages, born + ages)]
        flat = np.ravel_multi_index(cell, shape, mode="clip")  # an event on the far edge is inside
        counts[name] = (
            np.bincount(flat, weight[chosen], shape[0] * shape[1]).reshape(shape).astype(float)
        )
    return counts


def _person_years(
    born: Array, start: Array, end: Array, weight: Array, shape: tuple[int, int]
) -> Array:
    """Without splitting any life, so the cost does not grow with its length.

    Each year of age is a lower Lexis triangle and then an upper one, in fixed shares for a person.
    The time until some age is all earlier triangles, and part of the current ones.
    """
    ages, cohorts = shape[0] + 1, sum(shape) + 2
    cohort = np.floor(born)
    upper = born - cohort
    triangles = np.zeros((2, cohorts, ages))
    for age, signed in ((end, weight), (start, -weight)):
        whole = np.floor(age)
        cell = ((cohort + ages) * ages + whole).astype(np.intp)
        in_lower = np.minimum(age - whole, 1 - upper)
        for triangle, full, part in zip(
            triangles, (1 - upper, upper), (in_lower, age - whole - in_lower), strict=True
        ):
            completed, begun = (
                np.bincount(cell, signed * time, cohorts * ages).reshape(cohorts, ages)
                for time in (full, part)
            )
            triangle += begun + completed[:, ::-1].cumsum(axis=1)[:, ::-1] - completed
    row, column = np.indices(shape)
    return triangles[0, column - row + ages, row] + triangles[1, column - row - 1 + ages, row]
