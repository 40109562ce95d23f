"""A covariate formula with the coding that it was fitted with, and its design matrix."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.covariates.bases import BASES
from symidm.numeric.covariates.coding import Coding, level_columns, rounded
from symidm.numeric.covariates.factors import Factor, level_symbol
from symidm.numeric.covariates.terms import MAX_EFFECTS, terms_of
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array


def _factors(formula: str | None) -> dict[str, Factor]:
    return {factor.label: factor for term in terms_of(formula) for factor in term}


def columns_used(formula: str | None) -> list[str]:
    return list(dict.fromkeys(c for factor in _factors(formula).values() for c in factor.columns))


def factors_used(
    formula: str | None, table: Table, among: Collection[str] | None = None
) -> list[str]:
    """The columns whose values are levels: all, or those `among` some."""
    factors = [f for f in _factors(formula).values() if among is None or {*f.columns} & {*among}]
    found = (column for factor in factors for column in level_columns(factor, table))
    return [column for column in found if among is None or column in among]


@dataclass(frozen=True)
class Design:
    """The first level of a factor is the reference."""

    formula: str | None
    codings: dict[str, Coding]
    effects: dict[str, tuple[tuple[str, int], ...]]
    """By its name, each effect's factors, and its place among the names of each."""

    @staticmethod
    def learn(formula: str | None, table: Table, weight: Array | None = None) -> "Design":
        """With `weight`, knots and means are those of so many repeats of each row."""
        factors = _factors(formula).items()
        return Design.of(formula, {k: Coding.learn(f, table, weight) for k, f in factors})

    @staticmethod
    def of(formula: str | None, codings: dict[str, Coding]) -> "Design":
        """From a coding for each of its factors, by label."""
        terms = [[factor.label for factor in term] for term in terms_of(formula)]
        margins = {frozenset(term) for term in [[], *terms]}
        categorical = {label for label, coding in codings.items() if coding.levels}
        earlier: list[frozenset[str]] = []
        effects: dict[str, tuple[tuple[str, int], ...]] = {}
        for labels in terms:
            choices = []
            for label in labels:
                # The reference level is left out if the term without this factor is in, or is
                # the sum of an earlier term over its levels.
                rest = frozenset(labels) - {label}
                first = rest in margins or any(rest < t <= rest | categorical for t in earlier)
                choices.append([*enumerate(codings[label].names)][first and label in categorical :])
            if len(effects) + math.prod(map(len, choices)) > MAX_EFFECTS:
                raise InputError(f"The covariates have over {MAX_EFFECTS} effects. Take fewer.")
            for choice in product(*choices):
                places, names = zip(*choice, strict=True)
                effects[":".join(names)] = tuple(zip(labels, places, strict=True))
            earlier.append(frozenset(labels))
        return Design(formula, codings, effects)

    @property
    def names(self) -> list[str]:
        return list(self.effects)

    @property
    def columns(self) -> list[str]:
        return columns_used(self.formula)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """For each column whose values are levels, those that were fitted."""
        return {k: v for coding in self.codings.values() for k, v in coding.known.items()}

    @property
    def indicators(self) -> dict[sp.Symbol, tuple[str, str]]:
        """The symbols that are 1 where a column has a level and 0 elsewhere, with both names."""
        pairs = ((column, level) for column, levels in self.levels.items() for level in levels)
        return {level_symbol(*pair): pair for pair in pairs}

    def matrix(self, table: Table) -> Array:
        """One row an effect, one column a person."""
        values = {label: coding.values(table) for label, coding in self.codings.items()}
        matrix = np.ones((len(self.effects), len(table)))
        for row, pieces in zip(matrix, self.effects.values(), strict=True):
            for label, place in pieces:
                row *= values[label][place]
        return matrix

    def expressions(self, exact: bool = False) -> dict[str, sp.Expr]:
        """The rows of `matrix` by name, as formulas in the `indicators` and in the other columns.

        A column is a real symbol of its name. Unless `exact`, long fractions are rounded.
        """
        formulas = {
            label: coding.formulas if exact else [*map(rounded, coding.formulas)]
            for label, coding in self.codings.items()
        }
        return {
            name: sp.Mul(*(formulas[label][place] for label, place in pieces))
            for name, pieces in self.effects.items()
        }

    def formulas(self, table: Table) -> tuple[list[sp.Expr], dict[str, Array]]:
        """The exact `expressions`, and the values of their symbols.

        A fit keeps blanks only where a value plays no part, so any other stands in for them.
        """
        own, blanks = np.arange(len(table)), {name: table.missing(name) for name in self.columns}
        table = table.taking(None, {k: np.where(v, v.argmin(), own) for k, v in blanks.items()})
        columns: dict[str, Array] = {}
        for coding in self.codings.values():
            columns |= coding.data(sp.Tuple(*coding.formulas), table)
        return [*self.expressions(exact=True).values()], columns

    def groups(self, matrix: Array) -> Iterator[tuple[str, list[int], dict[str, Mask]]]:
        """Each main effect that splits people into groups: its name, its rows, and their members.

        `matrix` may be centred.
        """
        for label, coding in self.codings.items():
            rows = [
                i for i, p in enumerate(self.effects.values()) if p[0][0] == label and not p[1:]
            ]
            marked = [matrix[row] > matrix[row].min() for row in rows]
            if not (rows and all(members.any() for members in marked)):
                continue
            if coding.levels:
                members = [~np.logical_or.reduce(marked), *marked]
                yield label, rows, dict(zip(coding.levels, members, strict=True))
            elif not rows[1:] and np.ptp(matrix[rows[0]][marked[0]]) == 0:
                yield label, rows, {"at its lower value": ~marked[0], "at its higher": marked[0]}

    def typical(self, table: Table) -> dict[str, object]:
        """A value for each column: the commonest level, or the median."""
        profile: dict[str, object] = {}
        for name in self.columns:
            having = table.without(blank) if (blank := table.missing(name)).any() else table
            if levels := self.levels.get(name):
                profile[name] = levels[np.bincount(having.levels(name, levels)[0]).argmax()]
            else:
                middle = len(having) // 2
                profile[name] = float(np.partition(having.numbers(name), middle)[middle])
        return profile

    def to_data(self) -> dict[str, Any]:
        """What JSON can hold: the formula, and the levels, knots and means that were learnt."""
        codings = {
            label: {
                "levels": {column: [*levels] for column, levels in coding.known.items()},
                "constants": {name: [*values] for name, values in coding.constants.items()},
            }
            for label, coding in self.codings.items()
        }
        return {"formula": self.formula, "codings": codings, "effects": self.names}

    @staticmethod
    def from_data(data: Any) -> "Design":
        """The inverse of `to_data`. Anything else is an InputError, and nothing is evaluated."""
        _require(_has_keys(data, "formula", "codings", "effects"), "its keys")
        factors = _factors(data["formula"])
        _require(_has_keys(data["codings"], *factors), "its factors")
        codings = {k: _stored_coding(f, data["codings"][k]) for k, f in factors.items()}
        design = Design.of(data["formula"], codings)
        design.expressions(exact=True)  # checks the constants
        _require(design.names == data["effects"], "its effects")
        return design


def _stored_coding(factor: Factor, data: Any) -> Coding:
    _require(_has_keys(data, "levels", "constants"), factor.label)
    known, constants = data["levels"], data["constants"]
    _require(_are_lists(known, str) and _are_lists(constants, int, float), factor.label)
    coded = factor.kind == "factor" or (factor.kind == "column" and known)
    columns = factor.columns if coded else [column for column, _ in factor.compared]
    distinct = all(len(set(levels)) == len(levels) for levels in known.values())
    _require(_has_keys(known, *columns) and distinct, f"the levels of {factor.label}")
    in_range = all(abs(value) < 1e300 for values in constants.values() for value in values)
    _require(in_range and (factor.kind in BASES or not constants), f"the numbers of {factor.label}")
    numbers = {name: [*map(float, values)] for name, values in constants.items()}
    return Coding(factor, {column: tuple(levels) for column, levels in known.items()}, numbers)


def _has_keys(data: Any, *keys: str) -> bool:
    return isinstance(data, dict) and set(data) == set(keys)


def _are_lists(data: Any, *types: type) -> bool:
    return isinstance(data, dict) and all(
        isinstance(values, list) and all(type(value) in types for value in values)
        for values in data.values()
    )


def _require(sound: bool, part: str) -> None:
    if not sound:
        raise InputError(f"The stored coding of the covariates is damaged, in {part}.")
