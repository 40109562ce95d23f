"""A survey's age groups under a model: their odds, and their binomial likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from symidm.numeric.fitting.parts import Part, Predictor
from symidm.numeric.integration.quadrature import legendre
from symidm.numeric.prevalence.convolution import Convolution
from symidm.numeric.prevalence.counts import count_kernel
from symidm.numeric.prevalence.factors import levels_of
from symidm.numeric.prevalence.kinks import moving_parameters
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.numeric.prevalence.ode import Patience
from symidm.numeric.prevalence.pde import Pde
from symidm.numeric.prevalence.start import Start
from symidm.numeric.prevalence.valid_rates import check_rates
from symidm.numeric.tables.survey import Survey
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Jet, Term, Values, compose
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import CASES, LOG_ODDS, PEOPLE
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.notes import Note


@dataclass(frozen=True)
class Groups:
    """The survey's age groups under a model."""

    model: RateModel
    survey: Survey
    averaged: bool
    free: frozenset[str]
    solver: str
    known: Start | None
    positions: Mapping[str, int]
    """Of the parameters that the rates use, among the coefficients of a fit."""

    @property
    def rows(self) -> Rows:
        return np.arange(len(self.survey.cases))

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {name: Predictor(at) for name, at in self.positions.items()}

    def part(self, level: int) -> Part:
        # The PDE controls its own error, and costs much the same for many rows as for one.
        by_rule = (self.averaged and not self.model._grids) or self.model._factors
        nodes = 2000 if self.solver != "pde" else 20 if by_rule else 1
        return Part(self.rows, partial(self.loglik, level), self.predictors, nodes=nodes)

    @property
    def year(self) -> Array:
        return np.zeros(len(self.survey.cases)) if self.survey.year is None else self.survey.year

    def start(self, birth: Array, ages: Array) -> tuple[Array, Array, list[Note]]:
        """Each life's first age, the prevalence there, and what is to be said of that."""
        if self.known is None:
            return 0 * ages + self.model.start_age, 0 * ages, []
        first, initial, notes = self.known.of(birth, ages, self.model.start_age)
        return first, initial.values, notes

    def log_odds(self, level: int, rows: Rows) -> Term:
        # Tables bend the odds at every edge, so that no rule settles; one serves for all levels.
        count = 1 if not self.averaged else 8 if self.model._grids else 3 + 3 * level
        ages, log_weights = legendre(self.survey.age_from[rows], self.survey.age_to[rows], count)
        age, birth = ages.ravel(), (self.year[rows] - ages).ravel()
        levels, (first, initial, _) = levels_of(self.model, level), self.start(birth, age)
        if self.known:
            log_weights = log_weights + self.known.log_survivors(self.model, first).reshape(
                ages.shape
            )

        patience = Patience()

        def in_groups(entry: Array) -> Array:
            return np.broadcast_to(entry, birth.shape).reshape(ages.shape)

        @np.errstate(invalid="ignore")
        def term(slots: Values, order: int) -> Jet:
            values = {**self.model.parameters, **slots}
            if self.solver == "pde":
                pde = Pde(self.model, levels, slots=self.free, order=order, patience=patience)
                try:
                    numbers = pde.log_numbers(values, birth, first, age, initial)
                except InputError:  # a search tries wild points
                    return Jet(np.full(len(rows), np.nan))
            else:
                convolution = Convolution(self.model, levels, level)
                numbers = convolution.log_numbers(values, birth, age, self.free, order)
            grouped = LogNumbers(*(jet.map(in_groups) for jet in numbers))
            return grouped.mixed(log_weights, order).log_odds(order)

        return term

    def loglik(self, level: int, rows: Rows) -> Term:
        log_odds, cases = self.log_odds(level, rows), self.survey.cases[rows]
        binomial = count_kernel("logit").bind(
            {CASES.name: cases, PEOPLE.name: self.survey.people[rows]}
        )

        def term(slots: Values, order: int) -> Jet:
            inner = log_odds(slots, order)
            jet = compose(
                binomial({LOG_ODDS.name: inner.value}, order), {LOG_ODDS.name: inner}, order
            )
            certain = np.isneginf(inner.value) & (cases == 0)  # nobody can be ill, and nobody is
            return jet.map(lambda entry: np.where(certain, 0.0, entry))

        moves_kink = self.free & moving_parameters(self.model.rates.values())
        return partial(_with_differenced_hessian, term) if moves_kink else term


def _with_differenced_hessian(term: Term, slots: Values, order: int) -> Jet:
    """A kink that moves adds a point mass to second derivatives, which no node would see."""
    jet = term(slots, min(order, 1))
    if order < 2:
        return jet
    changes = {}
    for name in jet.gradient:
        step = 1e-5 * (abs(slots[name]) or 1e-3)
        up, down = (term({**slots, name: slots[name] + h}, 1).gradient for h in (step, -step))
        changes[name] = {other: (up[other] - down[other]) / (2 * step) for other in up}
    pairs = combinations_with_replacement(sorted(changes), 2)
    return Jet(
        jet.value, jet.gradient, {(a, b): (changes[a][b] + changes[b][a]) / 2 for a, b in pairs}
    )


def require_valid(groups: Groups, model: RateModel) -> list[Note]:
    """Returns what is to be said of the start and the rates."""
    survey = groups.survey
    ages = np.concatenate(
        [survey.age_from, survey.age_to] if groups.averaged else [survey.midpoints]
    )
    birth = np.resize(groups.year, len(ages)) - ages
    first, _, notes = groups.start(birth, ages)
    return notes + check_rates(model, birth, first, ages)
