"""A validated cohort: who was followed over which ages, who fell ill, and who died."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from symidm.numeric.tables.dates import read_event, read_times
from symidm.numeric.tables.onsets import (
    doubts_about_flags,
    doubts_about_onsets,
    has_onsets,
    read_onsets,
    require_in_order,
)
from symidm.numeric.tables.table import Mask, Rows, Table
from symidm.numeric.tables.ties import tied_to, tied_to_durations
from symidm.numeric.tables.weights import read_weights
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Personal
from symidm.symbolic.progress import working

COLUMNS = ("entry", "exit", "dead", "onset", "onset_left", "onset_right", "weight", "birth")
TIMES = ("birth", "entry", "onset_left", "onset", "onset_right", "exit")  # in their order
OLDEST = 130  # years


@dataclass(frozen=True)
class Cohort:
    """Ages, one entry a person or a stretch of one. An exact onset is an interval without width."""

    entry: Array
    exit: Array
    dead: Mask
    onset_left: Array
    """The last age seen well. For someone never seen ill, NaN means well until exit."""
    onset_right: Array
    """The first age seen ill, or NaN."""
    later_onsets: tuple[Array, ...]
    weight: Array | None = None
    warnings: tuple[Note, ...] = ()
    person: Rows | None = None
    """Whose each entry is, if some people have several. Those are adjacent, and in order."""
    sampled: bool = False
    """Whether the weights are sampling weights, and not numbers of people."""
    cluster: Rows | None = None
    """For robust errors: entries with different codes are independent."""

    @cached_property
    def first(self) -> Mask:
        """Each person's first entry."""
        if self.person is None:
            return np.ones(len(self.exit), bool)
        return np.diff(self.person, prepend=-1) != 0

    def take(self, rows: Mask) -> "Cohort":
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        taken: dict[str, Any] = {k: v[rows] for k, v in values if isinstance(v, np.ndarray)}
        if self.exact_onsets:
            taken["onset_left"] = taken["onset_right"]
        return replace(self, **taken, later_onsets=tuple(ages[rows] for ages in self.later_onsets))

    def tied_to_cuts(self, cuts: Collection[float], origin: Array | None = None) -> "Cohort":
        """An event at a cut but for rounding is in the piece that ends there.

        The cuts are ages, or with an `origin` durations since then.
        """
        if not cuts:
            return self
        if origin is not None:
            entry, exit = (tied_to_durations(t, origin, cuts) for t in (self.entry, self.exit))
            return replace(self, entry=entry, exit=exit)
        ages = self.entry, self.exit, self.onset_left, self.onset_right, *self.later_onsets
        entry, exit, left, right, *later = (tied_to(each, sorted(cuts)) for each in ages)
        left = right if self.exact_onsets else left
        cohort = replace(self, entry=entry, exit=exit, onset_left=left, onset_right=right)
        return replace(cohort, later_onsets=tuple(later))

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
    def weight_or_ones(self) -> Array:
        return np.ones(len(self.exit)) if self.weight is None else self.weight

    @property
    def size(self) -> float:
        """The number of people."""
        if self.weight is None:
            return len(self.exit) if self.person is None else int(self.first.sum())
        weight = self.weight if self.person is None else self.weight[self.first]
        total = float(np.count_nonzero(weight) if self.sampled else weight.sum())
        return int(total) if total == int(total) else total

    @cached_property
    def counted(self) -> Mask:
        """Who contributes: not those without weight, nor those censored as they enter."""
        followed = self.followed | self.dead
        return followed if self.weight is None else followed & (self.weight > 0)

    def count(self, mask: Mask) -> float:
        """How many people have an entry in `mask`."""
        if self.person is not None:
            rows, mask = np.flatnonzero(mask), np.zeros_like(mask)
            mask[rows[np.diff(self.person[rows], prepend=-1) != 0]] = True
        return float(np.count_nonzero(mask) if self.weight is None else self.weight[mask].sum())

    def doubts_about_years(self, user: str) -> tuple[Note, ...]:
        """A fit takes any unit of time, but `user`, such as a life table, takes years."""
        if (oldest := self.exit.max()) <= OLDEST:
            return ()
        return (
            Note(
                "ages_not_years",
                "The ages reach {oldest}, and {user} takes them for years.",
                "If they are days or months, divide them by 365.25 or 12.",
                oldest=Personal(f"{oldest:,.6g}", f"over {OLDEST}"),
                user=user,
            ),
        )


@working("Checking the table")
def read_cohort(
    table: Table,
    later_onsets: Sequence[str] = (),
    needs_onset: bool = True,
    weights: str | None = "auto",
    flagged: bool = False,
) -> Cohort:
    """From one row a person. If `flagged`, the column `ill` says whose time is that of an onset."""
    notes = []
    exit = read_times(table, "exit")
    dead = read_event(table, "dead")
    if table.has("entry"):
        entry = read_times(table, "entry")
    else:
        entry = np.zeros(len(table))
        if table.has("birth") or not _are_durations(exit):
            notes.append(
                Note(
                    "no_entry",
                    "There is no 'entry' column, so everyone counts as followed from age 0.",
                    "If the times are ages and people joined later, add it.",
                )
            )

    if not (followed := exit > entry).all():
        refuse_backwards(table, entry, exit)
        notes.append(
            Note(
                "no_follow_up",
                "'exit' equals 'entry' in {rows}. A death there counts with its hazard; a "
                "censoring contributes nothing.",
                rows=table.where(exit == entry),
            )
        )
    notes += doubts_about_dates(table, exit)

    if needs_onset or flagged or has_onsets(table):
        left, right = read_onsets(table, exit, flagged)
        if flagged:
            notes += doubts_about_flags(table, exit, right)
        else:
            notes += doubts_about_onsets(table, entry, exit, dead, right)
    else:
        left = right = np.full(len(table), np.nan)
    later = [read_times(table, name, blanks=True) for name in later_onsets]
    require_in_order(table, dict(zip(later_onsets, later, strict=True)), right, exit)

    weight, doubts = read_weights(table, weights, covariates=())
    cohort = Cohort(entry, exit, dead, left, right, tuple(later), weight, (*notes, *doubts))
    vars(cohort)["followed"] = followed  # fills the cache, which spares a pass over two columns
    return cohort


def _are_durations(exit: Array) -> bool:
    """As in a trial: too long for years of age, and some too short for days or months of it."""
    return bool(exit.max() > OLDEST and exit.min() < exit.max() / 10)


def refuse_backwards(table: Table, entry: Array, exit: Array) -> None:
    backwards, hint = exit < entry, "Correct the ages."
    if 2 * np.count_nonzero(backwards) > len(table):
        hint = "It looks like a duration: 'exit' must be the age at exit, entry plus follow-up."
    table.refuse(backwards, "'exit' is before 'entry'", hint, "entry", "exit")


def doubts_about_dates(table: Table, ages: Array, name: str = "exit") -> tuple[Note, ...]:
    if not (table.has("birth") and ages.max() > OLDEST):
        return ()
    return (
        Note(
            "ages_from_dates",
            "The age at exit is above {oldest} in {rows}. Numbers are taken for calendar "
            "years, so a count of days must be formatted as a date.",
            oldest=OLDEST,
            rows=table.where(ages > OLDEST, "birth", name),
        ),
    )
