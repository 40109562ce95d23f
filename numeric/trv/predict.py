"""Survival and residual life of one group of people, on the log scale and with gradients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.fitting.parts import Predictor, per_row, slot_values
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.integration.quadrature import half_line
from symidm.numeric.trv.model import START, Model, Stage, onset_name, outcome_kernel
from symidm.symbolic.compiler.kernels import Kernel, Term
from symidm.symbolic.expressions.stable import Array

_AHEAD = sp.Symbol("ahead", positive=True)
_NOBODY = -750  # a log survival that the rule's largest weight cannot make up for
_STEP = 1 / 64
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
class Group:
    """People of one stratum with the same covariates."""

    label: str
    model: Model
    coefficients: Array
    stratum: int
    centred: Array  # one value an effect

    def _evaluate(self, term: Term, count: int) -> tuple[Array, Array]:
        return per_row(term, self._predictors(count), self.coefficients, np.arange(count))

    def _predictors(self, count: int) -> Mapping[str, Predictor]:
        return self.model.predictors(self.stratum, np.tile(self.centred[:, None], count))

    def log_survival(
        self, ages: Array, onsets: Sequence[float], start: float
    ) -> tuple[Array, Array]:
        data = {onset_name(stage): age for stage, age in enumerate(onsets, 1)}
        ages = np.append(ages, start)
        term = outcome_kernel(self.model.stage(len(onsets)), False).bind({"t": ages, **data})
        values, gradients = self._evaluate(term, len(ages))
        born = (
            ages > 0
        )  # at age 0 survival is 1, but the logarithm of an effective age is not finite
        values, gradients = np.where(born, values, 0.0), np.where(born[:, None], gradients, 0.0)
        return values[:-1] - values[-1], gradients[:-1] - gradients[-1]

    def log_residual_life(self, ages: Array, stage: int) -> tuple[Array, Array, float]:
        """The third result is the largest relative quadrature error."""
        tail_index, closed_form, integrand = _residual_kernels(self.model.stage(stage))
        slots = slot_values(self._predictors(1), np.arange(1), self.coefficients)
        if not np.all(tail_index(slots).value > 1):
            shape = len(ages), len(self.coefficients)
            return np.full(len(ages), np.inf), np.full(shape, np.nan), 0.0
        if closed_form is not None:
            return *self._evaluate(closed_form.bind({"start": ages}), len(ages)), 0.0

        scanned = integrand({**slots, "start": ages, "ahead": _SCALES}).value
        scanned = np.broadcast_to(scanned, (len(_SCALES), len(ages)))
        scale = _SCALES[(scanned > -1).sum(axis=0) - 1, 0]
        # Once nobody is left, going further can only make a user's formula overflow.
        far = np.append(_SCALES, np.inf)[(scanned > _NOBODY).sum(axis=0)]
        results = []
        for step in (2 * _STEP, _STEP):
            ahead, log_weights = half_line(scale, step)
            term = integrated(
                integrand.bind({"start": ages, "ahead": np.minimum(ahead, far)}), log_weights
            )
            results.append(self._evaluate(term, len(ages)))
        return *results[1], float(np.abs(results[1][0] - results[0][0]).max())
