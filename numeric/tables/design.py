"""Covariate formulas and their design matrices.

Formulaic expands a formula into terms, but would run a factor such as ``log(x)`` as Python. So the
factors are read by our own parser, and the columns are built here.
"""

import keyword
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.parser import MAX_LENGTH, names_in, parse_formula
from symidm.symbolic.expressions.stable import Array

MAX_LEVELS = 200
_MAX_EFFECTS = 500
# Formulaic reads I(lambda^2) with Python's grammar, so keywords pass through it in disguise.
_KEYWORD, _DISGUISE = re.compile(rf"(?<!%)\b({'|'.join(keyword.kwlist)})\b"), "_keyword_"


@dataclass(frozen=True)
class _Factor:
    label: str
    columns: tuple[str, ...]
    expression: sp.Expr | None = None  # None for a column as it stands
    categorical: bool = False
    levels: tuple[str, ...] = ()

    def has_levels(self, table: Table) -> bool:
        plain = self.expression is None
        return plain and (self.categorical or not table.is_numeric(self.columns[0]))

    def learn(self, table: Table) -> "_Factor":
        if not self.has_levels(table):
            return self
        _, levels = table.levels(self.columns[0])
        if not 1 < len(levels) <= MAX_LEVELS:
            raise InputError(
                f"The covariate {self.label!r} has {len(levels):,} levels, and needs from 2 to "
                f"{MAX_LEVELS}. Remove it, or group its values."
            )
        return replace(self, categorical=True, levels=levels)

    def values(self, table: Table) -> Array:
        """The numbers, or the codes of the levels."""
        if self.categorical:
            return table.levels(self.columns[0], self.levels)[0].astype(float)
        if self.expression is None:
            name = self.label if self.label.isidentifier() else f"`{self.label}`"
            remedy = f"If its values are levels, write C({name}). If not, correct those cells."
            return table.numbers(self.label, remedy=remedy)
        data = {name: table.numbers(name) for name in self.columns}
        values = np.broadcast_to(compile_kernel(self.expression)(data).value, len(table))
        remedy = "Change the formula or the values."
        table.refuse(~np.isfinite(values), f"{self.label} is not finite", remedy, *self.columns)
        return values


def _read_factor(text: str, is_code: bool) -> _Factor:
    text = text.replace(_DISGUISE, "")
    if not is_code:
        return _Factor(text, (text,))
    if match := re.fullmatch(r"C\(\s*(?:`([^`]+)`|(\w+))\s*\)", text):
        return _Factor(text, (match[1] or match[2],), categorical=True)
    inner = text[1:] if text.startswith("I(") else text
    names = {name: sp.Symbol(name, real=True) for name in names_in(inner)}
    return _Factor(text, tuple(names), parse_formula(inner, names))


def _most_terms(formula: str) -> int:
    """A bound on the terms that a formula expands to, worked out from the inside."""

    def bound(flat: str) -> int:
        products = (
            re.findall(r"(?:#(\d+)|[^*:/^#\s]+)\s*(?:\^\s*(\d))?", term)
            for term in re.split(r"[-+]", flat)
        )
        sizes = (
            math.prod((int(n or 1) + 1) ** int(power or 1) for n, power in p) - 1 for p in products
        )
        return min(sum(sizes), 10**6)

    formula, found = formula.replace("**", "^").replace("#", "x"), 1
    while found:
        formula, found = re.subn(r"\(([^()]*)\)", lambda inner: f" #{bound(inner[1])} ", formula)
    return bound(formula)


def _parser() -> Any:
    """Formulaic's, but for ``a %in% b``. It would read that as ``b/a``, and so add ``b``."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator, OrderedSet

    def within(nested: Any, parents: Any) -> Any:
        return OrderedSet(reduce(mul, parents, term) for term in nested)

    class AsInR(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            ours = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
            return [ours if each.symbol == "in" else each for each in super().operators]

    return DefaultFormulaParser(operator_resolver=AsInR())


@lru_cache(maxsize=256)
def _read_terms(formula: str) -> tuple[tuple[_Factor, ...], ...]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    def refusal(reason: str) -> InputError:
        return InputError(f"Cannot use the covariate formula {formula[:80]!r}: {reason}.")

    # Formulaic would expand these without bound.
    outer = re.sub(r"`[^`]*`|\w\([^()]*\)|\{[^{}]*\}", "x", formula)
    if len(formula) > MAX_LENGTH or re.search(r"(\*\*|\^)(?!\s*[1-3]\s*(?:$|[-+)]))", outer):
        raise refusal("it is too long, or crosses terms beyond order 3; write a power as I(x^2)")
    if re.search(r"\w\s*(\*\*|\^)", outer):
        raise refusal("a power of one column is written I(x^2)")
    if _most_terms(outer) > 10 * _MAX_EFFECTS:
        raise refusal("it crosses too many factors")
    try:
        disguised = _KEYWORD.sub(rf"\1{_DISGUISE}", formula).strip().removeprefix("~")
        parsed = Formula(disguised, _parser=_parser())
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise refusal(str(error).splitlines()[0].rstrip(".")) from None
    if not isinstance(parsed, SimpleFormula):
        raise refusal("give only the right-hand side, such as 'sex + bmi'")
    terms = [term.factors for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise refusal("the baseline is the intercept, which cannot be removed")
    if any(factor.eval_method.value == "literal" for term in terms for factor in term):
        raise refusal("a number goes inside I(...)")
    return tuple(
        tuple(_read_factor(f.expr, f.eval_method.value == "python") for f in term) for term in terms
    )


def _terms_of(formula: str | None) -> tuple[tuple[_Factor, ...], ...]:
    if formula is not None and not isinstance(formula, str):
        raise InputError(f"Covariates are a formula such as 'sex + bmi', not {formula!r}.")
    return _read_terms(formula) if formula and formula.strip() else ()


def columns_used(formula: str | None) -> list[str]:
    return list(dict.fromkeys(c for term in _terms_of(formula) for f in term for c in f.columns))


def factors_used(formula: str | None, table: Table) -> list[str]:
    """The columns whose values are levels."""
    return [f.columns[0] for term in _terms_of(formula) for f in term if f.has_levels(table)]


@dataclass(frozen=True)
class Design:
    """A formula with the coding that it was fitted with. The first level is the reference."""

    factors: dict[str, _Factor]
    effects: dict[str, tuple[tuple[str, int | None], ...]]  # name -> its (factor, level) pairs

    @staticmethod
    def learn(formula: str | None, table: Table) -> "Design":
        terms = _terms_of(formula)
        distinct = {factor.label: factor for term in terms for factor in term}
        factors = {label: factor.learn(table) for label, factor in distinct.items()}
        margins = {frozenset(factor.label for factor in term) for term in [(), *terms]}
        categorical = {label for label, factor in factors.items() if factor.categorical}
        earlier: list[frozenset[str]] = []
        effects: dict[str, tuple[tuple[str, int | None], ...]] = {}
        for term in terms:
            labels = [factor.label for factor in term]
            choices = []
            for factor in (factors[label] for label in labels):
                # The reference level is left out if the term without this factor is in, or is
                # the sum of an earlier term over its levels.
                rest = frozenset(labels) - {factor.label}
                first = rest in margins or any(rest < t <= rest | categorical for t in earlier)
                levels = [(f"{factor.label}[{s}]", i) for i, s in enumerate(factor.levels)][first:]
                choices.append(levels if factor.categorical else [(factor.label, None)])
            if len(effects) + math.prod(map(len, choices)) > _MAX_EFFECTS:
                raise InputError(f"The covariates have over {_MAX_EFFECTS} effects. Take fewer.")
            for choice in product(*choices):
                names, codes = zip(*choice, strict=True)
                effects[":".join(names)] = tuple(zip(labels, codes, strict=True))
            earlier.append(frozenset(labels))
        return Design(factors, effects)

    @property
    def names(self) -> list[str]:
        return list(self.effects)

    def matrix(self, table: Table) -> Array:
        """One row an effect, one column a person."""
        values = {label: factor.values(table) for label, factor in self.factors.items()}
        matrix = np.ones((len(self.effects), len(table)))
        for row, pieces in zip(matrix, self.effects.values(), strict=True):
            for label, level in pieces:
                row *= values[label] if level is None else values[label] == level
        return matrix

    def formulas(self, table: Table) -> tuple[list[sp.Expr], dict[str, Array]]:
        """The rows of `matrix` as formulas, and the columns that they use."""
        columns: dict[str, Array] = {}
        formulas = []
        for pieces in self.effects.values():
            formulas.append(sp.S.One)
            for label, level in pieces:
                factor = self.factors[label]
                if level is None:
                    columns |= {name: table.numbers(name) for name in factor.columns}
                else:
                    label = f"#{label}#{level}"
                    columns[label] = (factor.values(table) == level).astype(float)
                plain = factor.expression is None
                formulas[-1] *= sp.Symbol(label, real=True) if plain else factor.expression
        return formulas, columns

    def groups(self, matrix: Array) -> Iterator[tuple[str, list[int], dict[str, Mask]]]:
        """Each main effect that splits people into groups: its name, its rows, and their members.

        `matrix` may be centred.
        """
        for label, factor in self.factors.items():
            rows = [
                i for i, p in enumerate(self.effects.values()) if p[0][0] == label and not p[1:]
            ]
            marked = [matrix[row] > matrix[row].min() for row in rows]
            if rows and factor.categorical:
                members = [~np.logical_or.reduce(marked), *marked]
                yield label, rows, dict(zip(factor.levels, members, strict=True))
            elif rows and marked[0].any() and np.ptp(matrix[rows[0]][marked[0]]) == 0:
                yield label, rows, {"at its lower value": ~marked[0], "at its higher": marked[0]}

    def typical(self, table: Table) -> dict[str, object]:
        """A value for each column: the commonest level, or the median."""
        profile: dict[str, object] = {}
        for factor in self.factors.values():
            if factor.categorical:
                codes = factor.values(table).astype(np.intp)
                profile[factor.columns[0]] = factor.levels[np.bincount(codes).argmax()]
            for name in factor.columns:
                if name not in profile:
                    profile[name] = float(
                        np.partition(table.numbers(name), len(table) // 2)[len(table) // 2]
                    )
        return profile
