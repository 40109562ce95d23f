"""A cohort from visits: one row for each time at which a person's state was seen."""

import re
from collections.abc import Mapping

import numpy as np

from symidm.numeric.tables import advice, cells
from symidm.numeric.tables.cohort import Cohort, doubts_about_dates
from symidm.numeric.tables.dates import read_event, read_times
from symidm.numeric.tables.persons import Persons, with_births
from symidm.numeric.tables.table import Mask, Rows, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Phrase, Words, option
from symidm.symbolic.progress import working

COLUMNS = ("id", "time", "state", "exit", "dead", "weight", "birth")
TIMES = ("birth", "time", "exit")
STAY_ILL = Phrase(
    "The model has no recovery. To count people as ill from the first time that they are "
    "seen so, add {option}.",
    option=option("stay_ill", True),
)

# At one time, visits come in this order.
_WELL, _ILL, _ALIVE, _DEAD = range(4)
_WORDS = ("well healthy", "ill sick diseased", "alive censored unknown", "dead died death deceased")
_STATES = {word: state for state, words in enumerate(_WORDS) for word in words.split()}
_NEGATIONS = {"no", "not", "non", "never", "free", "without"}
_MOST_CODES = 20


@working("Checking the table")
def read_visits(
    table: Table, constants: Mapping[str, Words | None], stay_ill: bool
) -> tuple[Table, Cohort]:
    """One row a person: that of their last visit. `constants` are as `Persons.filled`'s."""
    table = with_births(table)
    time = read_times(table, "time")
    state, notes = _states(table, time)
    persons, order = Persons.sort(table, time, state)
    time, state = time[order], state[order]
    _require_a_course(persons, time, state)

    right = persons.each(np.fmin, np.where(state == _ILL, time, np.nan))
    recovered = (state == _WELL) & (time > right[persons.code])
    if recovered.any():
        problem = "Someone is well after being ill"
        if not stay_ill:
            persons.refuse(recovered, problem, STAY_ILL, "time", "state")
        count = len(np.unique(persons.code[recovered]))
        notes += (
            Note(
                "recoveries_ignored",
                "{count:,} people count as still ill in {rows}.",
                count=count,
                rows=persons.table.where(recovered),
            ),
        )
    # Everyone is well at time 0, which bounds the onset of someone who was never seen well.
    left = persons.each(np.maximum, np.where((state == _WELL) & ~recovered, time, 0.0))

    entry, exit, dead = time[persons.first], time[persons.last], state[persons.last] == _DEAD
    if _has_ends(table, dead.any()):
        exit, dead = _ends(persons, exit, dead)
    elif table.has("exit") and "exit" not in constants:
        notes += (
            Note(
                "exit_unused",
                "The column 'exit' plays no part without a column 'dead', so follow-up ends "
                "with each person's last row.",
                "To use it, map both.",
            ),
        )
    if table.has("entry") and "entry" not in constants:
        notes += (
            Note(
                "entry_unused",
                "The column 'entry' plays no part, as people enter at their first visit.",
            ),
        )
    notes += doubts_about_dates(persons.table, time, "time") + table.lookalikes("id")
    people = persons.filled(constants).table.taking(np.flatnonzero(persons.last))
    if (once := entry == exit).any():
        notes += (
            Note(
                "seen_once",
                "{count:,} people were seen at one time only, in {rows}. A death then counts "
                "with its hazard; anyone else contributes nothing.",
                count=once.sum(),
                rows=people.where(once, "id"),
            ),
        )
    return people, Cohort(entry, exit, dead, left, right, (), warnings=notes)


def _states(table: Table, time: Array) -> tuple[Rows, tuple[Note, ...]]:
    codes, found = table.distinct("state")
    labels = [cells.label(value) for value in found]
    blank = advice.recoding(table.frame, table.column("state").name, {"NA": "alive"})
    remedy = Phrase("If those people were known only to be alive, say so: {blank}.", blank=blank)
    table.refuse(np.array([not label for label in labels])[codes], "'state' is missing", remedy)
    if set(labels) == {"0", "1", "2", ""}:
        meant = [{"0": _WELL, "1": _ILL, "2": _DEAD}.get(label, -1) for label in labels]
        return np.array(meant)[codes], (
            Note("states_assumed", "The states 0, 1 and 2 are taken for well, ill and dead."),
        )
    state = np.array([_STATES.get(label.casefold(), -1) for label in labels])[codes]
    if (state < 0).any():
        example = advice.recoding(table.frame, table.column("state").name, _guess(table, time))
        remedy = Phrase(
            "Say which codes mean well, ill, dead, or alive in an unknown state. Check "
            "this guess: {example}.",
            example=example,
        )
        table.refuse(state < 0, "'state' is not well, ill or dead", remedy, "state")
    return state, ()


def _guess(table: Table, time: Array) -> dict[str, str]:
    """Most people start well, and the lowest code that no visit follows is death."""
    codes, labels = table.levels("state")
    persons, order = Persons.sort(table, time)
    codes, hints = codes[order], [*map(_hint, labels)]
    followed = set(codes[~persons.last & (np.roll(time[order], -1) > time[order])].tolist())
    guess = {at: "ill" if at in followed else "alive" for at in range(len(labels))}
    final = [at for at in guess if at not in followed and not hints[at]]
    if final and "dead" not in hints and not table.has("dead"):
        guess[min(final, key=lambda at: (len(labels[at]), labels[at]))] = "dead"
    if "well" not in hints:
        guess[int(np.bincount(codes[persons.first]).argmax())] = "well"
    unknown = [at for at in guess if labels[at].casefold() not in _STATES]
    return {labels[at]: hints[at] or guess[at] for at in unknown[:_MOST_CODES]}


def _hint(label: str) -> str | None:
    """The state that a label such as "well." or "Dead (cancer)" names."""
    words = {*re.findall(r"[^\W\d_]+", label.casefold())}
    meant = {_STATES[word] for word in words & {*_STATES}}
    return _WORDS[meant.pop()].split()[0] if len(meant) == 1 and not words & _NEGATIONS else None


def _require_a_course(persons: Persons, time: Array, state: Rows) -> None:
    before, at_once, shown = np.roll(state, 1), time == np.roll(time, 1), ("time", "state")
    problem, remedy = "Someone is both well and ill at one time", "Keep one of the visits."
    persons.refuse_pairs(at_once & (before == _WELL) & (state == _ILL), problem, remedy, *shown)
    remedy = "A death is a person's last row, and has the time of death. Correct it, or the id."
    persons.refuse_pairs((before == _DEAD) & ~at_once, "A visit follows a death", remedy, *shown)
    remedy = "Add the visit at which their follow-up began, or remove them."
    persons.refuse(persons.first & (state == _DEAD), "Someone is only seen dead", remedy, *shown)


def _has_ends(table: Table, any_dead: bool) -> bool:
    if table.has("exit") and table.has("dead"):
        return True
    if {"exit", "dead"} & {*table.columns} or (table.has("dead") and not any_dead):
        raise InputError(
            "Beside visits, 'exit' and 'dead' go together: the time at which follow-up ended, and "
            "whether by death. Map both, or give each death a row with the state dead."
        )
    return False


def _ends(persons: Persons, last_visit: Array, seen_dead: Mask) -> tuple[Array, Mask]:
    """From the columns `exit` and `dead`, which tell how follow-up ended after the visits."""
    remedy = "Beside visits, 'exit' and 'dead' tell how a person's whole follow-up ended."
    filled = persons.filled({"exit": remedy, "dead": remedy}).table
    people = filled.taking(np.flatnonzero(persons.last))
    exit, dead = read_times(people, "exit"), read_event(people, "dead")
    names = "id", "time", "state", "exit", "dead"
    people.refuse(exit < last_visit, "A visit is after 'exit'", "Correct the times.", *names)
    problem = "A death among the visits is not that of 'exit' and 'dead'"
    people.refuse(seen_dead & ~(dead & (exit == last_visit)), problem, "Correct one.", *names)
    return exit, dead
