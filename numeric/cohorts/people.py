"""Step 1: the people of a fit, from a user's table."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.cohorts.ill_only import Lacking, find_lacking
from symidm.numeric.cohorts.same_day import settled
from symidm.numeric.cohorts.table_options import TableOptions
from symidm.numeric.covariates.design import columns_used, factors_used
from symidm.numeric.fitting.blocks import reuse_freed_memory
from symidm.numeric.tables import advice, visits
from symidm.numeric.tables.births import with_mid_year_births
from symidm.numeric.tables.cohort import TIMES, Cohort, read_cohort
from symidm.numeric.tables.persons import FIRST_VALUES
from symidm.numeric.tables.stretches import doubts_about_spells, read_stretches
from symidm.numeric.tables.table import Mask, Table
from symidm.numeric.tables.ties import with_ties
from symidm.numeric.tables.weights import (
    NO_WEIGHTS,
    read_weights,
    weight_column,
    with_given_weights,
)
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, Words, option


@dataclass(frozen=True)
class People:
    table: Table
    """A row for each entry of the cohort. Cells that are `lacking` hold a stand-in."""
    cohort: Cohort
    covariates: tuple[str, ...]
    """The columns that the formulas use."""
    notes: tuple[Note, ...]
    """On rows that were left out, and on side tables."""
    options: TableOptions
    lacking: Lacking = field(default_factory=dict)

    def noting(self, *notes: Note) -> "People":
        return replace(self, notes=(*self.notes, *notes))

    def without(self, mask: Mask) -> "People":
        lacking = {name: rows[~mask] for name, rows in self.lacking.items()}
        table, cohort = self.table.without(mask), self.cohort.take(~mask)
        if cohort.person is not None and cohort.first.all():
            cohort = replace(cohort, person=None)
        return replace(self, table=table, cohort=cohort, lacking=lacking)

    def coding_weight(self, formula: str | None) -> Array | None:
        """How often each row counts in the knots and means of a formula's coding."""
        weight = self.cohort.weight
        if weight is not None and self.cohort.sampled:
            weight = np.sign(weight)
        for name in set(columns_used(formula)) & set(self.lacking):
            weight = np.where(self.lacking[name], 0.0, 1.0 if weight is None else weight)
        return weight

    def means(self, formula: str | None, matrix: Array) -> Array:
        """Of the rows of the formula's design, over the people who have its columns.

        They are part of the model, if the covariates stretch a spline whose knots stay put.
        """
        cohort, coding = self.cohort, self.coding_weight(formula)
        if not len(matrix) or (coding is None and cohort.person is None):
            return matrix.mean(axis=1)
        weight = cohort.weight_or_ones * (coding is None or coding > 0)
        if cohort.person is not None:
            weight /= np.maximum(np.bincount(cohort.person, weight > 0), 1)[cohort.person]
        return np.average(matrix, axis=1, weights=weight)

    def covariate_values(self) -> dict[str, Any]:
        """A copy of them, with blanks in the place of stand-ins."""
        values = self.table.copy_of(self.covariates)
        for name, rows in self.lacking.items():
            values[name] = pd.Series(values[name]).mask(rows).array
        return values


def read_people(
    data: pd.DataFrame,
    formulas: Sequence[str | None],
    options: TableOptions,
    *,
    of_the_ill: str | None = None,
    strata: str | None = None,
    optional: Sequence[str] = (),
    of_a_person: Sequence[str] = (),
    later_onsets: Sequence[str] = (),
    needs_onset: bool = True,
    select: Callable[[People], People] | None = None,
) -> People:
    """`optional` are further columns that the method knows by name.

    Those `of_a_person` may not change between spells.
    `of_the_ill` is a further formula, which acts only after an onset. Its `onset` is no column.
    `select` keeps the rows that the method uses, so that the others need no covariates.
    """
    reuse_freed_memory()
    data, weights = with_given_weights(data, options.weights)
    options = replace(options, weights=weights)
    of_all = [name for each in formulas for name in columns_used(each)]
    ill_only = [name for name in columns_used(of_the_ill) if name not in (*of_all, "onset")]
    covariates = tuple(dict.fromkeys([*of_all, *ill_only]))
    strata_, cluster = ([] if name is None else [name] for name in (strata, options.cluster))
    modelled, needed = [*covariates, *strata_], [*dict.fromkeys([*of_all, *strata_, *cluster])]
    ours = *options.known_columns, *modelled, *cluster, *later_onsets, *optional
    _require_layout(options, ours, later_onsets)
    table = Table(data, options.columns, ours, droppable=[*needed, *ill_only])

    times = visits.TIMES if options.layout == "visits" else (*TIMES[:-1], *later_onsets, "exit")
    person = None if options.layout == "people" else table.identifiers("id")
    table, notes = with_mid_year_births(table, times, person)
    table = with_ties(table, times, person)
    flagged = "ill" in table.columns and "ill" not in modelled
    if options.layout == "people":
        if options.drop_missing and (incomplete := _incomplete(table, needed)).any():
            table, notes = table.without(incomplete), (*notes, _dropped(table, incomplete))
        if table.has("state") and not table.has("exit"):
            raise InputError(
                Note(
                    "rows_like_visits",
                    "There is a column 'state', and no 'exit'.",
                    "If the rows are visits, add {layout}. If not, map it: {mapping}.",
                    layout=option("layout", "visits"),
                    mapping=advice.mapping(table.frame, "exit"),
                )
            )
        cohort = read_cohort(table, later_onsets, needs_onset, None, flagged=flagged)
        notes += doubts_about_spells(table, cohort) if options.cluster is None else ()
    elif options.layout == "visits":
        constants = _constants(table, options, modelled)
        with _doubting_ids(table):
            table, cohort = visits.read_visits(table, constants, options.stay_ill)
    else:
        remedy = "Give the value at the diagnosis in every row."
        constants = dict.fromkeys(filter(table.has, of_a_person), remedy) | _constants(
            table, options, modelled
        )
        weight = weight_column(table, options.weights, modelled)
        with _doubting_ids(table):
            table, cohort = read_stretches(
                table,
                constants,
                [name for name in (*modelled, weight) if name and name not in constants],
                ill_only,
                later_onsets=later_onsets,
                needs_onset=needs_onset,
                flagged=flagged,
                stay_ill=options.stay_ill,
            )
    people = People(table, cohort, covariates, notes, options)
    if select:
        people = select(people)
    if options.layout != "people":
        people = _complete(people, needed)
    ids = cluster if options.layout == "people" else ["id", *cluster]
    people = people.noting(*_doubts_about_times(people), *_doubts_about_ids(people.table, *ids))
    people = _with_stand_ins(people, ill_only, of_the_ill)
    people = _with_clusters(_with_weights(people, modelled))
    if options.same_day is not None:
        cohort, doubts = settled(people.table, people.cohort, float(options.same_day))
        people = replace(people, cohort=cohort).noting(*doubts)

    factors = [name for each in formulas for name in factors_used(each, people.table)]
    factors += [*factors_used(of_the_ill, people.table, ill_only), *strata_]
    people = _without_empty_levels(people, factors)
    coded = dict.fromkeys([*factors, *cluster])
    return people.noting(*(n for f in coded for n in people.table.lookalikes(f)))


def _require_layout(
    options: TableOptions, ours: Collection[str], later_onsets: Sequence[str]
) -> None:
    mapped = set(options.columns or ()) - set(ours)
    if options.layout == "people" and mapped & {"id", "time", "state"}:
        wanted = "visits" if mapped & {"time", "state"} else "spells"
        raise InputError(
            Note(
                "several_rows",
                "Cannot map {names}: a row is taken for a person.",
                "If people have several rows, add {option}.",
                names=sorted(mapped),
                option=option("layout", wanted),
            )
        )
    if options.layout == "visits" and later_onsets:
        raise InputError("Later onsets do not go with visits, which have one state of illness.")


def _doubts_about_times(people: People) -> Iterator[Note]:
    """A formula may use a column that also tells of the follow-up."""
    table = people.table
    used = {table.column(name).name: name for name in people.covariates}
    roles = {r: used.get(table.column(r).name) for r in ("entry", "exit") if table.has(r)}
    if name := roles.get("exit"):
        yield (
            Note(
                "covariate_is_exit",
                "The covariate {name!r} is the end of follow-up, which is not known in "
                "advance. Its effect means nothing, and it distorts the other estimates.",
                name=name,
            )
        )
    changing = people.cohort.person is not None and not people.options.first_values
    if changing and (name := roles.get("entry")):
        yield (
            Note(
                "covariate_is_entry",
                "The covariate {name!r} is the start of each spell, so it changes within a "
                "person, and the fit depends on where the rows were split.",
                "{first_values}",
                name=name,
                first_values=FIRST_VALUES,
            )
        )


def _doubts_about_ids(table: Table, *names: str) -> Iterator[Note]:
    for column in map(table.column, names):
        ids = column.dropna()
        if ids.dtype.kind == "f" and ((ids % 1 != 0) | (ids.abs() > 2**53)).any():
            yield Note(
                "ids_as_numbers",
                "{name!r} was read as decimal numbers, so that codes such as 7.1 and 7.10, "
                "or very long ones, may count as one.",
                "If they differ, read the file with {option}.",
                name=column.name,
                option=advice.loading("text", str(column.name)),
            )


@contextmanager
def _doubting_ids(table: Table) -> Iterator[None]:
    """Two people who became one look like one person whose rows do not fit together."""
    try:
        yield
    except InputError as error:
        for doubt in _doubts_about_ids(table, "id"):
            raise InputError(error.note.advising(doubt)) from None
        raise


def _constants(
    table: Table, options: TableOptions, modelled: Sequence[str]
) -> dict[str, Words | None]:
    """The columns that have one value a person, as `Persons.filled` takes them."""
    constants: dict[str, Words | None] = {}
    if options.first_values:
        constants |= dict.fromkeys(modelled)
    elif options.layout == "visits":
        remedy = "Between visits, the time of a change is unknown. " + FIRST_VALUES
        constants |= dict.fromkeys(modelled, remedy)
    weight = weight_column(table, options.weights, modelled)
    if weight and not (options.is_sampled and options.layout == "spells"):
        constants[weight] = "A weight is that of a whole person. " + NO_WEIGHTS
    if options.cluster is not None:
        constants[options.cluster] = "A person belongs to one cluster. Correct it, or the id."
    return constants


def _incomplete(table: Table, needed: Sequence[str]) -> Mask:
    incomplete = np.zeros(len(table), bool)
    for name in needed:
        incomplete |= table.missing(name)
    return incomplete


def _dropped(table: Table, incomplete: Mask, count: int | None = None) -> Note:
    if incomplete.all():
        raise InputError(f"Every row lacks one of the covariates {', '.join(table.droppable)}.")
    count = count or int(incomplete.sum())
    return Note(
        "rows_dropped",
        "Dropped {count:,} with a missing covariate: {rows}.",
        count=count,
        rows=table.where(incomplete),
    )


def _complete(people: People, needed: Sequence[str]) -> People:
    """Refuse those who lack one of the columns, or leave them out with all of their rows."""
    table, person = people.table, people.cohort.person
    if not people.options.drop_missing:
        for name in needed:
            table.require(name, table.missing(name))
        return people
    if not (incomplete := _incomplete(table, needed)).any():
        return people
    person = np.arange(len(table)) if person is None else person
    whose = np.unique(person[incomplete])
    incomplete = np.isin(person, whose)
    note = _dropped(table, incomplete, len(whose))
    return people.without(incomplete).noting(note)


def _with_stand_ins(people: People, ill_only: Sequence[str], formula: str | None) -> People:
    if not ill_only:
        return people
    factors, options = factors_used(formula, people.table, ill_only), people.options
    lacking, of_all = find_lacking(
        people.table,
        people.cohort,
        ill_only,
        factors,
        dropping=options.drop_missing,
        visits=options.layout == "visits",
    )
    people = _complete(replace(people, lacking=lacking), of_all)
    own = np.arange(len(people.table))
    sources = {name: np.where(rows, rows.argmin(), own) for name, rows in people.lacking.items()}
    return replace(people, table=people.table.taking(None, sources)) if sources else people


def _with_weights(people: People, modelled: Sequence[str]) -> People:
    options, cohort = people.options, people.cohort
    weight, doubts = read_weights(people.table, options.weights, modelled, options.weight_kind)
    if weight is None:
        if options.weight_type != "auto":
            raise InputError(
                Note(
                    "no_weights",
                    "A weight type needs weights.",
                    "Name them: {option}.",
                    option=option("weights"),
                )
            )
        return people
    warnings = (*cohort.warnings, *doubts)
    cohort = replace(cohort, weight=weight, sampled=options.is_sampled, warnings=warnings)
    return replace(people, cohort=cohort)


def _without_empty_levels(people: People, factors: Sequence[str]) -> People:
    """A level whose rows all weigh 0 has nobody, as if those rows were not there."""
    if (weight := people.cohort.weight) is None or weight.all() or not weight.any():
        return people
    empty = np.zeros(len(weight), bool)
    for name in factors:
        codes = people.table.levels(name)[0]
        empty |= np.bincount(codes, weight)[codes] == 0
    return people.without(empty) if empty.any() else people


def _with_clusters(people: People) -> People:
    if (name := people.options.cluster) is None:
        return people
    cohort = replace(people.cohort, cluster=people.table.identifiers(name))
    if len(np.unique(cohort.cluster[cohort.counted])) < 2:  # type: ignore[index]
        raise InputError(f"Robust errors need several clusters, and {name!r} has one value.")
    return replace(people, cohort=cohort)
