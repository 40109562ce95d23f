"""A validated cohort: who was followed over which ages, who fell ill, and who died."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from symidm.numeric.tables.advice import for_shell
from symidm.numeric.tables.dates import calendar_years, looks_like_date
from symidm.numeric.tables.table import Mask, Rows, Table
from symidm.numeric.tables.weights import read_weights
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

COLUMNS = ("entry", "exit", "dead", "onset", "onset_left", "onset_right", "weight", "birth")
OLDEST = 130  # years
AT_ENTRY = "'exit' equals 'entry'"
UNFLAGGED = (
    "Everyone has an 'onset', and many leave alive at that very time. If another column says whose "
    "time is an onset, name it: --column ill=NAME, or columns={'ill': 'NAME'}."
)
_MANY_AT_EXIT = 0.1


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
    warnings: tuple[str, ...] = ()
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
    flagged: bool = False,
) -> Cohort:
    """From one row a person. If `flagged`, the column `ill` says whose time is that of an onset."""
    notes = []
    exit = read_times(table, "exit")
    dead = table.indicator("dead")
    if table.has("entry"):
        entry = read_times(table, "entry")
    else:
        entry = np.zeros(len(table))
        notes.append("There is no 'entry' column, so everyone counts as followed from age 0.")

    if not (followed := exit > entry).all():
        refuse_backwards(table, entry, exit)
        notes.append(
            f"{AT_ENTRY} in {table.where(exit == entry)}. A death there counts with its "
            "hazard; a censoring contributes nothing."
        )
    notes += doubts_about_dates(table, exit)

    if needs_onset or flagged or has_onsets(table):
        left, right = read_onsets(table, exit, flagged)
        notes += _doubts_about_flags(table, exit, dead, right, flagged)
    else:
        left = right = np.full(len(table), np.nan)
    later = [read_times(table, name, blanks=True) for name in later_onsets]
    require_in_order(table, dict(zip(later_onsets, later, strict=True)), right, exit)

    weight, doubts = read_weights(table, weights, covariates=())
    cohort = Cohort(entry, exit, dead, left, right, tuple(later), weight, (*notes, *doubts))
    vars(cohort)["followed"] = followed  # fills the cache, which spares a pass over two columns
    return cohort


def has_onsets(table: Table) -> bool:
    return any(table.has(name) for name in COLUMNS if name.startswith("onset"))


def refuse_backwards(table: Table, entry: Array, exit: Array) -> None:
    backwards, hint = exit < entry, "Correct the ages."
    if 2 * np.count_nonzero(backwards) > len(table):
        hint = "It looks like a duration: 'exit' must be the age at exit, entry plus follow-up."
    table.refuse(backwards, "'exit' is before 'entry'", hint, "entry", "exit")


def doubts_about_dates(table: Table, ages: Array, name: str = "exit") -> tuple[str, ...]:
    if not (table.has("birth") and ages.max() > OLDEST):
        return ()
    return (
        f"The age at exit is above {OLDEST} in {table.where(ages > OLDEST, 'birth', name)}. "
        "Numbers are taken for calendar years, so a count of days must be formatted as a date.",
    )


def require_in_order(table: Table, later: Mapping[str, Array], first: Array, exit: Array) -> None:
    previous = first
    for name, ages in later.items():
        table.refuse(ages > exit, f"{name!r} is after 'exit'", "Correct the ages.", name, "exit")
        problem = f"{name!r} does not follow the onset before it"
        remedy = "Onsets must come in the order given, with none left out."
        table.refuse(~np.isnan(ages) & ~(ages >= previous), problem, remedy, name)
        previous = ages


def read_onsets(table: Table, exit: Array, flagged: bool) -> tuple[Array, Array]:
    """A `Cohort`'s `onset_left` and `onset_right`."""
    ill = table.indicator("ill") if flagged else None
    if table.has("onset_left") or table.has("onset_right"):
        left, right = _interval(table, exit, ill)
    else:
        left = right = _exact_onset(table, exit, ill)
    if ill is not None:
        problem, remedy = "The time of an onset is missing", "Fill it in, or remove the rows."
        table.refuse(ill & np.isnan(right), problem, remedy, "ill", "onset", "onset_right")
    return left, right


def _exact_onset(table: Table, exit: Array, ill: Mask | None) -> Array:
    if ill is None and (column := table.column("onset")).dtype == float and not table.has("birth"):
        # Infinity is after exit too, so two passes clear a clean column.
        exact = column.to_numpy()
        if not (np.fmin.reduce(exact) < 0 or (exact > exit).any()):
            return table.kept("onset", exact)
    exact = _first_seen_ill(table, "onset", ill)
    remedy = "Leave it empty for someone who was not ill by then."
    table.refuse(exact > exit, "'onset' is after 'exit'", remedy, "onset", "exit")
    return exact


def _interval(table: Table, exit: Array, ill: Mask | None) -> tuple[Array, Array]:
    exact = _exact_onset(table, exit, ill) if table.has("onset") else None
    names = "onset_left", "onset_right"
    left, right = read_times(table, names[0], blanks=True), _first_seen_ill(table, names[1], ill)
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


def _first_seen_ill(table: Table, name: str, ill: Mask | None) -> Array:
    """NaN for those who are not `ill`, and for an infinite time."""
    never = table.infinite(name) if ill is None else table.infinite(name) | ~ill
    if not never.any():
        return read_times(table, name, blanks=True)
    ages = np.full(len(table), np.nan)
    if not never.all():
        ages[~never] = read_times(table.without(never), name, blanks=True)
    return ages


def _doubts_about_flags(
    table: Table, exit: Array, dead: Mask, onset: Array, flagged: bool
) -> tuple[str, ...]:
    if not flagged:
        everyone = table.has("onset") and not (np.isnan(onset[:64]).any() or np.isnan(onset).any())
        return (UNFLAGGED,) * bool(everyone and ((onset == exit) & ~dead).mean() > _MANY_AT_EXIT)
    if not table.has("onset") or table.has("onset_left"):
        return ()
    try:
        stopped = np.isnan(onset) & (_first_seen_ill(table, "onset", None) < exit)
    except InputError:  # those who are not ill need no time
        return ()
    if not stopped.any():
        return ()
    theirs = table.column("onset").name
    flags = " ".join(f"--column {for_shell(f'onset_{end}={theirs}')}" for end in ("left", "right"))
    return (
        f"A time that is no onset lies before 'exit' in {table.where(stopped, 'onset', 'exit')}. "
        "These people count as well until exit. If they were last seen well at that time, map it "
        f"as both ends of an interval, in place of 'onset': {flags}.",
    )


def read_times(table: Table, name: str, blanks: bool = False) -> Array:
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
