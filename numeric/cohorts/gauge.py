"""How far a step in the coefficients moves the hazards.

In this metric a spline's basis is orthonormal, the units of time and of covariates play no part,
and the information along an axis is about the number of events that speak to it.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, cast

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.layout import Hazard
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.regression import Regression
from symidm.symbolic.compiler.kernels import Kernel, Term, compile_kernel
from symidm.symbolic.expressions.calculus import open_logs
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, working_lifetime, working_slots
from symidm.symbolic.models.regressions import Action

_CUMULATIVE = sp.Symbol("cumulative", nonnegative=True)
_EFFECT = sp.Symbol("effect", real=True)
_SHARES = np.linspace(0.05, 0.95, 7)
_CAUTION = 10
_ENOUGH_ROWS = 2000


@cache
def _kernel(family: Family, action: Action) -> Kernel:
    """The log hazard, or where `_CUMULATIVE` is 1 the log of its integral."""
    life = action.apply(working_lifetime(family), _EFFECT)
    logs = _CUMULATIVE * open_logs(sp.log(life.cumulative_hazard))
    slots = frozenset(slot.name for slot in (*working_slots(family), _EFFECT))
    return compile_kernel(logs + (1 - _CUMULATIVE) * life.log_hazard, slots)


def event_times(hazard: Hazard) -> Array:
    """Sorted, and thinned if they are many."""
    times = hazard.spells.end[hazard.spells.events]
    times = times[:: 1 + len(times) // _ENOUGH_ROWS]
    times = times[times > 0]
    return np.sort(times) if len(times) else hazard.spells.end.max(keepdims=True)


def second_moments(hazard: Hazard) -> Array:
    """Of the covariates about their centre."""
    return hazard.centred @ hazard.centred.T / hazard.centred.shape[1]


@dataclass(frozen=True)
class Gauge:
    """A `Guide.metric`: the mean square of the change in log hazard, summed over the hazards."""

    hazards: Sequence[Hazard]

    def __reduce__(self) -> tuple[Any, ...]:
        return Gauge, (self.hazards,)

    @cached_property
    def _pieces(self) -> list[tuple[Regression, Term, int, Array]]:
        pieces = []
        for hazard in self.hazards:
            times, moments = event_times(hazard), second_moments(hazard)
            for regression in hazard.regressions:
                spline, prefix = regression.constants, regression.formulas.prefix
                ages = times[(_SHARES * len(times)).astype(int)]
                cumulative = np.repeat([0, 1], len(ages))
                ages = np.tile(ages, 2)
                if spline:  # where that is one of log H, its log hazard has no bound near a wall
                    ages = regression.between_knots(3)
                    cumulative = np.full(len(ages), regression.is_spline)
                if cuts := regression.formulas.family.cuts:  # one time in each piece
                    ages = np.array([*cuts, 2 * cuts[-1]])
                    cumulative = np.zeros(len(ages))
                knots = {name.removeprefix(prefix): value for name, value in spline.items()}
                data = {**knots, "t": ages, _CUMULATIVE.name: cumulative}
                term = _kernel(regression.formulas.family, regression.formulas.action).bind(data)
                pieces.append((regression, term, len(ages), moments))
        return pieces

    def __call__(self, point: Array) -> Array:
        metric, speeds = np.zeros((len(point), len(point))), [1.0]
        for regression, term, size, moments in self._pieces:
            names = [slot.name for slot in working_slots(regression.formulas.family)]
            own, effects = np.array(regression.baseline), np.array(regression.effects, int)
            jet = term({**dict(zip(names, point[own], strict=True)), _EFFECT.name: 0.0}, 1)
            slopes = np.zeros((len(names) + 1, size))
            for row, name in zip(slopes, (*names, _EFFECT.name), strict=True):
                row[:] = jet.gradient.get(name, 0.0)
            slopes[~(np.abs(slopes) < 1e100)] = 0.0
            gram = slopes @ slopes.T / size
            metric[own[:, None], own] = gram[:-1, :-1]
            metric[effects[:, None], effects] = gram[-1, -1] * moments
            speeds.append(gram[-1, -1])
        # What is left, a gamma or an effect's sd, acts much as a covariate does.
        others = np.flatnonzero(metric.diagonal() == 0)
        metric[others, others] = statistics.median(speeds)
        return metric


def fewest_events(hazards: Sequence[Hazard], found: Estimate) -> list[float]:
    """By hazard, about how many events inform its weakest direction: 1 over its variance."""
    metric, counts = cast(Gauge, found.refinable.metric)(found.coefficients), []
    for hazard in hazards:
        own = sorted({at for r in hazard.regressions for at in (*r.baseline, *r.effects)})
        block = np.ix_(own, own)
        variance = np.linalg.eigvals(found.covariance[block] @ metric[block]).real.max()
        regression = hazard.regressions[0]
        if regression.is_spline and not regression.shifted:
            variance = min(variance, _CAUTION * _variance_of_log_hazard(hazard, found))
        counts.append(1 / variance if variance > 0 else math.inf)
    return counts


def _variance_of_log_hazard(hazard: Hazard, found: Estimate) -> float:
    """Its mean over the events. After a late entry, that of log H is always large."""
    regression, times = hazard.regressions[0], event_times(hazard)
    formulas, own = regression.formulas, list(regression.baseline)
    names = [slot.name for slot in working_slots(formulas.family)]
    named = regression.baseline_values(found.coefficients).items()
    values: dict[str, Any] = {name.removeprefix(formulas.prefix): value for name, value in named}
    values |= {"t": times[:: 1 + len(times) // 50], _EFFECT.name: 0.0, _CUMULATIVE.name: 0.0}
    gradient = _kernel(formulas.family, formulas.action)(values, 1).gradient
    slopes = np.array(np.broadcast_arrays(*(gradient[name] for name in names)))
    return float((found.covariance[np.ix_(own, own)] @ slopes * slopes).sum(axis=0).mean())
