"""The check of fit: the Pohar Perme estimate of net survival, beside the model's.

Each patient at risk counts with the inverse of their survival in the population, to stand in for
those like them who have died of other causes. The estimate assumes no form of the excess hazard.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from symidm.numeric.cohorts.layout import Hazard
from symidm.numeric.excess.expected import PER_YEAR, Expected
from symidm.numeric.excess.likelihood import log_survival_of
from symidm.numeric.results import intervals
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.requests import read_ages
from symidm.numeric.tables.ties import among_themselves, tied_to
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option

_STEP = 1 / 24  # years, over which a patient's rate in the population is taken for constant
_INSTANT = 1e-9  # years: whoever dies as they enter was at risk for that long
_ROUND_TIMES = np.array([0.25, 0.5, 1, 2, 3, *range(5, 101, 5)])
_FEWEST_AT_RISK = 10


@dataclass(frozen=True)
class Patients:
    cohort: Cohort
    """In ages, unless `expected` has an origin."""
    diagnosis: Array
    expected: Expected | None
    hazard: Hazard
    clock: str

    def check_fit(self, coefficients: Array, times: ArrayLike | None, level: float) -> pd.DataFrame:
        cohort = self.cohort
        if self.expected is None:
            raise InputError(
                Note(
                    "no_life_table",
                    "The Pohar Perme estimate needs the population's hazard at all times.",
                    "Give a life table ({option}) in place of the column 'population_hazard'.",
                    option=option("life_table"),
                )
            )
        centred = self.hazard.centred
        if (centred != np.roll(centred, 1, axis=1))[:, ~cohort.first].any():
            raise InputError("The check of fit needs covariates that do not change.")
        unit = self.expected.unit
        round_times = _ROUND_TIMES * PER_YEAR[unit]
        anchors = round_times if times is None else read_ages(times, "times")
        start, end = _since(cohort, self.diagnosis, anchors)

        def at_risk(time: float) -> float:
            return cohort.count(cohort.counted & (start < time) & (time <= end))

        if times is None:
            enough = round_times[[at_risk(time) >= _FEWEST_AT_RISK for time in round_times]]
            times = enough if enough.size else np.median(end[cohort.counted])
        points = read_ages(times, "times")
        if points.max() > (last := end[cohort.counted].max()):
            raise InputError(f"Nobody is followed beyond {last:.6g} {unit} after diagnosis.")
        logs, variances = pohar_perme(cohort, self.diagnosis, self.expected, points)
        observed = intervals.exponentiated(intervals.around(logs, np.sqrt(variances), level))
        table = {"time": points, "at_risk": [*map(at_risk, points)]}
        table |= dict(zip(("observed", "se", "lower", "upper"), observed.T, strict=True))
        return pd.DataFrame(table | {"expected": [self._mean(coefficients, t) for t in points]})

    def _mean(self, coefficients: Array, time: float) -> float:
        """Of the patients' relative survival, from their diagnosis on."""
        rows = np.flatnonzero(self.cohort.first)
        origin = self.diagnosis[rows] * (self.clock == "age")
        log_survival = log_survival_of(self.hazard, coefficients, rows)
        before, after = log_survival(origin), log_survival(origin + time)
        return float(np.average(np.exp(after - before), weights=self.cohort.weight_or_ones[rows]))


def _since(cohort: Cohort, diagnosis: Array, times: Array) -> list[Array]:
    """Entry and exit from the diagnosis on. Differences of ages have lost their ties."""
    durations = among_themselves(cohort.entry - diagnosis, cohort.exit - diagnosis)
    return [tied_to(each, np.unique(times)) for each in durations]


@np.errstate(all="ignore")
def pohar_perme(
    cohort: Cohort, diagnosis: Array, expected: Expected, times: Array
) -> tuple[Array, Array]:
    """The log of net survival at `times` after `diagnosis`, and its variance."""
    rows = np.flatnonzero(cohort.counted)
    start, end = (each[rows] for each in _since(cohort, diagnosis, times))
    end = np.maximum(end, start + _INSTANT)
    inverse = cohort.weight_or_ones[rows]
    copies = np.ones(len(diagnosis)) if cohort.sampled else cohort.weight_or_ones
    grid = np.union1d(np.arange(0, times.max(), _STEP * PER_YEAR[expected.unit]), times)
    steps = [(0.0, 0.0)]
    for low, high in pairwise(grid):
        rows, start, end, inverse = (each[end > low] for each in (rows, start, end, inverse))
        middle = diagnosis[rows] + (low + np.minimum(high, end)) / 2
        grown = inverse * np.exp(expected.rates(rows, middle) * (high - low))
        slope, dies = (grown - inverse) / (high - low), cohort.dead[rows] & (end <= high)
        spans = start.clip(low, high) - low, end.clip(low, high) - low
        steps.append(_one_step(*spans, inverse, slope, dies, copies[rows]))
        inverse = grown
    logs, variances = np.cumsum(steps, axis=0)[np.searchsorted(grid, times)].T
    return logs, variances


def _one_step(
    start: Array, end: Array, level: Array, slope: Array, dies: Array, copies: Array
) -> tuple[float, float]:
    """What a short stretch adds, in which a patient counts as ``level + slope * time``.

    While those at risk stay the same, the population's hazard is the growth of their total.
    """
    points = np.union1d([0.0], np.concatenate([start[start > 0], np.unique(end)]))
    first, last = np.searchsorted(points, start), np.searchsorted(points, end)

    def at_risk(values: Array | None) -> Array:
        """Their sum, from each point to the next."""
        changes = np.bincount(first, values, len(points)) - np.bincount(last, values, len(points))
        return changes.cumsum()[:-1]

    anyone, levels, slopes = at_risk(None) > 0, at_risk(level), at_risk(slope)
    before, after = levels + slopes * points[:-1], levels + slopes * points[1:]
    dying = (level + slope * end) * dies
    deaths, squares = (np.bincount(last, x, len(points))[1:] for x in (dying, dying**2 / copies))
    logs = np.log((after - deaths).clip(0) / before)
    return logs[anyone].sum(), (squares / after**2)[anyone].sum()
