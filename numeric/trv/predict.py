"""Survival and residual life with their gradients. A *case* is one person at one age."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.fitting.parts import Predictor, per_row, slot_values
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.integration.quadrature import half_line
from symidm.numeric.results.graded import Graded, blocks, log_survival
from symidm.numeric.tables.table import Rows
from symidm.numeric.trv.model import START, Model, Stage, onset_name, outcome_kernel
from symidm.symbolic.compiler.kernels import Kernel, Term
from symidm.symbolic.expressions.stable import Array

_AHEAD = sp.Symbol("ahead", positive=True)
_NOBODY = -750  # a log survival that the rule's largest weight cannot make up for
_STEP, _ACCURACY = 1 / 64, 1e-6
_INTEGRALS = 64  # in a block
_SCALES = 2.0 ** np.arange(-60, 61)[:, None]


@cache
def _residual_kernels(stage: Stage) -> tuple[Kernel, Kernel | None, Kernel]:
    """For someone who enters `stage` at START: the tail index, any closed form, the integrand."""
    life = stage.lifetime([START] * stage.number)
    now, later = life.at(START), life.at(START + _AHEAD)
    closed = None if now.residual_life is None else stage.compile(sp.log(now.residual_life))
    integrand = stage.compile(now.cumulative_hazard - later.cumulative_hazard)
    return stage.compile(life.tail_index), closed, integrand


@dataclass(frozen=True)
class Forecast:
    model: Model
    coefficients: Array
    strata: Rows
    centred: Array  # one row an effect, one column a case

    def survival(self, ages: Array, onsets: Sequence[float], start: float) -> Graded:
        data = {onset_name(stage): age for stage, age in enumerate(onsets, 1)}
        kernel = outcome_kernel(self.model.stage(len(onsets)), False)
        logs = Graded.zeros(len(ages), len(self.coefficients))
        for cases, predictors in self._in_blocks(len(ages)):
            later, before = (
                log_survival(kernel, {"t": each, **data}, predictors, self.coefficients)
                for each in (ages[cases], np.full(len(cases), start))
            )
            logs.put(cases, later.plus(before, -1))
        return logs.exp()

    def residual_life(self, ages: Array, stage: int) -> tuple[Graded, list[str]]:
        """With what is wrong with it, if anything is."""
        tail_index, closed_form, integrand = _residual_kernels(self.model.stage(stage))
        logs, errors = Graded.zeros(len(ages), len(self.coefficients)), np.zeros(len(ages))
        endless = np.zeros(len(ages), bool)
        for cases, predictors in self._in_blocks(len(ages) if closed_form else _INTEGRALS):
            rows = np.arange(len(cases))
            slots = slot_values(predictors, rows, self.coefficients)
            endless[cases] = ~(np.asarray(tail_index(slots).value) > 1)
            if closed_form:
                term = closed_form.bind({"start": ages[cases]})
                logs.put(cases, Graded(*per_row(term, predictors, self.coefficients, rows)))
            elif not endless[cases].all():
                found, errors[cases] = self._integral(integrand, ages[cases], predictors)
                logs.put(cases, found)
        logs.values[endless], logs.gradients[endless] = np.inf, np.nan
        doubts = ["is infinite: the fitted hazard falls too fast with age"] * bool(endless.any())
        if not ((errors < _ACCURACY) & np.isfinite(logs.values))[~endless].all():
            doubts.append("is not accurate: its tail is too heavy, or an age too high")
        return logs.exp(), doubts

    def _in_blocks(self, most: int) -> Iterator[tuple[Rows, Mapping[str, Predictor]]]:
        for stratum in np.unique(self.strata):
            members = np.flatnonzero(self.strata == stratum)
            for cases in (members[some] for some in blocks(len(members), most)):
                yield cases, self.model.predictors(stratum, self.centred[:, cases])

    @np.errstate(invalid="ignore")
    def _integral(
        self, integrand: Kernel, ages: Array, predictors: Mapping[str, Predictor]
    ) -> tuple[Graded, Array]:
        """Its logarithm, and its relative error."""
        rows = np.arange(len(ages))
        slots = slot_values(predictors, rows, self.coefficients)
        scanned = integrand({**slots, "start": ages, "ahead": _SCALES}).value
        scanned = np.broadcast_to(scanned, (len(_SCALES), len(ages)))
        scale = _SCALES[(scanned > -1).sum(axis=0) - 1, 0]
        # Once nobody is left, going further can only make a user's formula overflow.
        far = np.append(_SCALES, np.inf)[(scanned > _NOBODY).sum(axis=0)]

        def term(step: float) -> Term:
            ahead, log_weights = half_line(scale, step)
            needed = 1 + (ahead < far).any(axis=1).sum()
            data = {"start": ages, "ahead": np.minimum(ahead[:needed], far)}
            return integrated(integrand.bind(data), log_weights[:needed])

        fine = Graded(*per_row(term(_STEP), predictors, self.coefficients, rows))
        return fine, np.abs(fine.values - term(2 * _STEP)(slots, 0).value)
