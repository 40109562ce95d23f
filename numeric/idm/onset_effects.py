"""The age at onset as a covariate of death after it.

Where an onset is known only to an interval, this covariate changes under the integral. So each
effect is split into a formula in the onset, which the kernels hold, and a row of a design matrix.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.cohorts.people import People
from symidm.numeric.covariates.coding import Coding, rounded
from symidm.numeric.covariates.design import Design
from symidm.numeric.covariates.factors import column_symbol
from symidm.numeric.covariates.terms import terms_of
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import ONSET
from symidm.symbolic.notes import Note, option


class OnsetDesign(Design):
    """Its matrix, columns and formulas leave the onset out, as if each factor in it were 1."""

    @cached_property
    def _of_others(self) -> Design:
        codings = {k: c for k, c in self.codings.items() if ONSET.name not in c.factor.columns}
        effects = {
            name: tuple(piece for piece in pieces if piece[0] in codings)
            for name, pieces in self.effects.items()
        }
        return Design(self.formula, codings, effects)

    @property
    def columns(self) -> list[str]:
        return [name for name in super().columns if name != ONSET.name]

    def matrix(self, table: Table) -> Array:
        return self._of_others.matrix(table)

    def formulas(self, table: Table) -> tuple[list[sp.Expr], dict[str, Array]]:
        others = self._of_others
        if not self.columns:  # then there is no table either
            return [*others.expressions().values()], {}
        return Design.formulas(replace(self, codings=others.codings, effects=others.effects), table)


def over_onset(design: Design) -> Design:
    """The design of transition 12, as an `OnsetDesign` if it has the onset."""
    uses = ONSET.name in design.columns
    return OnsetDesign(design.formula, design.codings, design.effects) if uses else design


def onset_factors(design: Design, exact: bool = False) -> list[sp.Expr]:
    """For each effect, what the onset multiplies its row of the matrix by."""
    factors = [sp.S.One] * len(design.effects)
    if not isinstance(design, OnsetDesign):
        return factors
    for index, pieces in enumerate(design.effects.values()):
        for coding, place in ((design.codings[label], place) for label, place in pieces):
            if ONSET.name in coding.factor.columns:
                formula = coding.formulas[place] if exact else rounded(coding.formulas[place])
                factors[index] *= formula.xreplace({column_symbol(ONSET.name): ONSET})
    return factors


def require_onset_usable(formulas: list[str | None]) -> None:
    """`formulas` are those of 01, 02 and 12."""
    *before, after = ([f for term in terms_of(each) for f in term] for each in formulas)
    if any(ONSET.name in factor.columns for factors in before for factor in factors):
        raise InputError(
            Note(
                "onset_too_early",
                "The age at onset can act only on death after it.",
                "Put it in {option} alone.",
                option=option("on12"),
            )
        )
    for factor in (factor for factor in after if ONSET.name in factor.columns):
        if len(factor.columns) > 1:
            raise InputError(
                f"Cannot use the covariate {shown(factor.label)}: the onset must have a factor to "
                "itself, as in onset + age or onset:sex."
            )
        if factor.kind == "factor" or factor.compared:
            raise factor.refusal("an age has no levels; band it, as in cut(onset, c(0, 70, Inf))")


def learn_with_onset(people: People, formula: str | None, onset: Array) -> tuple[Design, Array]:
    """The design, and its full matrix at each person's rough `onset`, which may be NaN for none."""
    ill = ~np.isnan(onset) & people.cohort.counted
    counts = people.cohort.weight_or_ones[ill]
    usual = np.quantile(onset[ill], 0.5, weights=counts, method="inverted_cdf")
    ages = pd.DataFrame({ONSET.name: np.where(ill, onset, usual)})
    onsets, weight = Table(ages.set_axis(people.table.frame.index)), people.coding_weight(formula)
    codings, values = {}, {}
    for factor in (factor for term in terms_of(formula) for factor in term):
        table, own = people.table, weight
        if ONSET.name in factor.columns:
            table, own = onsets, np.where(ill, 1.0 if weight is None else weight, 0.0)
        codings[factor.label] = Coding.learn(factor, table, own)
        values[factor.label] = codings[factor.label].values(table)
    design = over_onset(Design.of(formula, codings))
    rows = ([values[label][place] for label, place in each] for each in design.effects.values())
    return design, np.array([np.prod(row, axis=0) for row in rows], float)
