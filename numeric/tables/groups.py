"""The columns that split a table of rates, such as sex, and the group of each person."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.tables import advice, cells
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.notes import Note, Phrase, Words

Codes = NDArray[np.intp]


@dataclass(frozen=True)
class Groups:
    labels: Mapping[str, tuple[str, ...]]
    """For each column that is constant within the groups, its label in each of them."""
    keys: tuple[str, ...]
    """Enough of those columns to tell the groups apart."""
    _naming_sexes: Words  # the advice for a table whose sexes are codes

    def __len__(self) -> int:
        return len(self.labels[self.keys[0]]) if self.keys else 1

    @property
    def splitting(self) -> dict[str, tuple[str, ...]]:
        return {name: tuple(dict.fromkeys(self.labels[name])) for name in self.keys}

    def only(self) -> int:
        """The group of people of whom nothing more is known."""
        if self.keys:
            raise self._split_by(self.keys[0], "")
        return 0

    def of(self, people: Table) -> Codes:
        """People are matched on all the columns that they have."""
        theirs, ours = np.zeros(len(people), np.intp), np.zeros(len(self), np.intp)
        shared = [name for name in self.labels if people.has(name)]
        for name in shared:
            if len(known := {*self.labels[name]}) == 1 and _is_incidental(name, known.pop()):
                continue
            pair = self._codes(people, name)
            joint = np.append(theirs, ours) * (len(self) + len(cells.SEXES)) + np.append(*pair)
            theirs, ours = np.split(pd.factorize(joint)[0], [len(people)])
        if len({*ours.tolist()}) < len(self):
            name = next(key for key in self.keys if key not in shared)
            mapping = advice.mapping(people.frame, name)
            raise self._split_by(
                name, Phrase(" If the people have another name for it: {mapping}.", mapping=mapping)
            )
        places = pd.Index(ours).get_indexer(theirs)
        people.refuse(places < 0, "The life table has no rates for those", "Add them.", *shared)
        return places

    def _codes(self, people: Table, name: str) -> tuple[Codes, Codes]:
        """Of the people and of the groups. Female matches F."""
        labels = self.labels[name]
        present = people.levels(name)[1]
        if cells.plain_name(name) == "sex" and not {*present} <= {*labels}:
            if all(meant := [cells.sex_of(label) or "" for label in labels]):
                return people.sexes(), np.array([*map(cells.SEXES.index, meant)])
            problem = f"The life table's sexes are {', '.join(dict.fromkeys(labels))}"
            raise InputError(
                Note(
                    "sexes_unmatched",
                    "{problem}, and the people's {theirs}.",
                    "{remedy}",
                    problem=problem,
                    theirs=", ".join(present),
                    remedy=self._naming_sexes,
                )
            )
        spelt = people.spelt_as(name, dict.fromkeys(labels))
        places = [labels.index(label) if label in labels else -1 for label in spelt]
        remedy = f"It has {', '.join(dict.fromkeys(labels))}."
        codes = np.array(places)[people.distinct(name)[0]]
        people.refuse(codes < 0, f"The life table lacks the {name!r}", remedy, name)
        return codes, np.array([*map(labels.index, labels)])

    def _split_by(self, name: str, more: Words) -> InputError:
        remedy: Words = f"Keep the rows of one {name}."
        if cells.plain_name(name) == "sex":
            remedy = Phrase(
                "Pick one: {option}.", option=advice.loading("sex", "male", table="life_table")
            )
        return InputError(
            Note(
                "life_table_split",
                "The life table is split by {name!r}.",
                "{remedy}{more}",
                name=name,
                remedy=remedy,
                more=more,
            )
        )


def _is_incidental(name: str, label: str) -> bool:
    """A table of one country is not for people of another, but one of both sexes is for all."""
    is_sex = cells.plain_name(name) == "sex"
    return cells.sex_of(label) == "total" if is_sex else not label


def find_groups(table: Table, cell: Codes, used: Collection[str]) -> tuple[Groups, Codes]:
    """And each row's group. `cell` numbers the ages and years; `used` are the columns read.

    Counts, limits and flags beside a rate are not needed to tell rows apart, so they split nothing.
    """
    taken = {"", "unnamed:_0", *map(cells.plain_name, used)}
    most, further = np.bincount(pd.factorize(cell)[0]).max(), {}
    for name, column in table.frame.items():
        codes, found = cells.distinct(column)
        if cells.plain_name(name) not in taken and len(found) <= 2 * most + 2:
            places, labels = pd.factorize(np.array([*map(cells.label, found)], object)[codes])
            further[str(name)] = places, labels

    def joint(names: Collection[str], start: Codes) -> Codes:
        for name in names:
            start = pd.factorize(start * len(further[name][1]) + further[name][0])[0]
        return start

    def spread(name: str) -> tuple[float, bool]:
        """A column that splits the table has each of its levels in every cell."""
        share = (joint([name], cell).max() + 1) / len(further[name][1])
        return share, cells.plain_name(name) == "sex"

    keys, finest = [*further], len(pd.unique(joint(further, cell)))
    for name in sorted(further, key=spread):
        if len(pd.unique(joint(rest := [key for key in keys if key != name], cell))) == finest:
            keys = rest
    group = joint(keys, np.zeros_like(cell))
    first = np.unique(group, return_index=True)[1]
    constant = {
        name: tuple(labels[places[first]])
        for name, (places, labels) in further.items()
        if (places == places[first][group]).all()
    }
    remedy = advice.naming_sexes(table.frame, table.column("sex")) if table.has("sex") else ""
    return Groups(constant, tuple(keys), remedy), group
