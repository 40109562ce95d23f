"""A validated cohort: who was followed over which ages, who fell ill, and who died."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidm.numeric.tables.dates import calendar_years, looks_like_date
from symidm.numeric.tables.table import Mask, Table
from symidm.numeric.tables.weights import read_weights
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

COLUMNS = ("entry", "exit", "dead", "onset", "onset_left", "onset_right", "weight", "birth")
OLDEST = 130  # years


@dataclass(frozen=True)
class Cohort:
    """Ages, one entry a person. An exact onset is an interval without width."""

    entry: Array
    exit: Array
    dead: Mask
    onset_left: Array
    """The last age seen well. For someone never seen ill, NaN means well until exit."""
    onset_right: Array
    """The first age seen ill, or NaN."""
    later_onsets: tuple[Array, ...]
    weight: Array | None
    warnings: tuple[str, ...]

    @cached_property
    def ill(self) -> Mask:
        return ~np.isnan(self.onset_right)

    @property
    def exact_onsets(self) -> bool:
        return self.onset_left is self.onset_right

    @cached_property
    def in_interval(self) -> Mask:
        exact = self.exact_onsets
        return np.zeros_like(self.dead) if exact else self.onset_left < self.onset_right

    @cached_property
    def followed(self) -> Mask:
        return self.exit > self.entry

    @property
    def size(self) -> float:
        total = len(self.exit) if self.weight is None else float(self.weight.sum())
        return int(total) if total == int(total) else total

    @cached_property
    def counted(self) -> Mask:
        """Who contributes: not those without weight, nor those censored as they enter."""
        followed = self.followed | self.dead
        return followed if self.weight is None else followed & (self.weight > 0)

    def count(self, mask: Mask) -> float:
        return float(np.count_nonzero(mask) if self.weight is None else self.weight[mask].sum())

    def doubts_about_years(self, user: str) -> tuple[str, ...]:
        """A fit takes any unit of time, but `user`, such as a life table, takes years."""
        if (oldest := self.exit.max()) <= OLDEST:
            return ()
        return (
            f"The ages reach {oldest:,.6g}, and {user} takes them for years. If they are days or "
            "months, divide them by 365.25 or 12.",
        )


def read_cohort(
    table: Table,
    later_onsets: Sequence[str] = (),
    needs_onset: bool = True,
    weights: str | None = "auto",
    covariates: Collection[str] = (),
) -> Cohort:
    notes = []
    exit = _ages(table, "exit")
    dead = table.indicator("dead")
    if table.has("entry"):
        entry = _ages(table, "entry")
    else:
        entry = np.zeros(len(table))
        notes.append("There is no 'entry' column, so everyone counts as followed from age 0.")

    if not (exit > entry).all():
        backwards, hint = exit < entry, "Correct the ages."
        if 2 * np.count_nonzero(backwards) > len(table):
            hint = "It looks like a duration: 'exit' must be the age at exit, entry plus follow-up."
        table.refuse(backwards, "'exit' is before 'entry'", hint, "entry", "exit")
        notes.append(
            f"'exit' equals 'entry' in {table.where(exit == entry)}. A death there counts with its "
            "hazard; a censoring contributes nothing."
        )

    if table.has("birth") and exit.max() > OLDEST:
        notes.append(
            f"The age at exit is above {OLDEST} in {table.where(exit > OLDEST, 'birth', 'exit')}. "
            "Numbers are taken for calendar years, so a count of days must be formatted as a date."
        )

    if needs_onset or any(table.has(name) for name in COLUMNS if name.startswith("onset")):
        left, right = _onset_interval(table, exit)
    else:
        left = right = np.full(len(table), np.nan)
    later: list[Array] = []
    for name in later_onsets:
        ages, previous = _ages(table, name, blanks=True), later[-1] if later else right
        table.refuse(ages > exit, f"{name!r} is after 'exit'", "Correct the ages.", name, "exit")
        problem = f"{name!r} does not follow the onset before it"
        remedy = "Onsets must come in the order given, with none left out."
        table.refuse(~np.isnan(ages) & ~(ages >= previous), problem, remedy, name)
        later.append(ages)

    weight, doubts = read_weights(table, weights, covariates)
    return Cohort(entry, exit, dead, left, right, tuple(later), weight, (*notes, *doubts))


def _onset_interval(table: Table, exit: Array) -> tuple[Array, Array]:
    exact = None
    has_interval = table.has("onset_left") or table.has("onset_right")
    if table.has("onset") or not has_interval:
        exact = _ages(table, "onset", blanks=True)
        remedy = "Leave it empty for someone who was not ill by then."
        table.refuse(exact > exit, "'onset' is after 'exit'", remedy, "onset", "exit")
        if not has_interval:
            return exact, exact

    names = "onset_left", "onset_right"
    left, right = (_ages(table, name, blanks=True) for name in names)
    for name, ages in zip(names, (left, right), strict=True):
        table.refuse(ages > exit, f"{name!r} is after 'exit'", "Correct the ages.", name, "exit")
    remedy = "They are the last age seen well and the first seen ill."
    table.refuse(left > right, "'onset_left' is after 'onset_right'", remedy, *names)
    remedy = "Give the last age known to be well, or 0."
    table.refuse(np.isnan(left) & ~np.isnan(right), "'onset_left' is missing", remedy, *names)
    if exact is None:
        return left, right
    known = ~np.isnan(exact)
    problem = "Both 'onset' and an onset interval are given"
    table.refuse(known & ~np.isnan(left), problem, "Keep one of them.", "onset", *names)
    return np.where(known, exact, left), np.where(known, exact, right)


def _ages(table: Table, name: str, blanks: bool = False) -> Array:
    """With a `birth` column, times are on the calendar and become ages here."""
    if not table.has("birth"):
        column = table.column(name)
        if column.dtype.kind not in "biuf" and any(map(looks_like_date, column.dropna().head(20))):
            raise InputError(f"Column {name!r} holds dates. Add a 'birth' column, or give ages.")
        return table.kept(name, table.nonnegative(name, blanks=blanks))
    ages = calendar_years(table, name, blanks) - calendar_years(table, "birth")
    remedy = "With a 'birth' column, times are dates or calendar years. For ages, remove 'birth'."
    table.refuse(ages < 0, f"{name!r} is before 'birth'", remedy, name, "birth")
    return ages
