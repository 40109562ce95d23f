"""The likelihood of a cohort: the outcome at exit over the survival at entry (equations 6 and 9).

People are grouped by stratum and by the number of onsets behind them, so that each group gets the
smallest kernel that serves it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.cohorts.weighting import search_weights
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parts import KernelOnColumns, Part
from symidm.numeric.integration.log_integral import integrated
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask, Rows
from symidm.numeric.trv.model import Model, onset_name, outcome_kernel
from symidm.numeric.trv.prior import OnsetPrior
from symidm.symbolic.compiler.kernels import Term
from symidm.symbolic.expressions.stable import Array

_FEWEST_NODES = 8


@dataclass(frozen=True)
class Sample:
    """A cohort with what a model needs to know of each person."""

    cohort: Cohort
    stratum: NDArray[np.intp] | None
    centred: Array
    prior: OnsetPrior

    def members(self, stratum: int) -> Mask:
        counted = self.cohort.counted
        return counted if self.stratum is None else counted & (self.stratum == stratum)

    @property
    def onsets(self) -> tuple[Array, ...]:
        """By stage, the first age known to be in it."""
        return self.cohort.onset_right, *self.cohort.later_onsets

    @property
    def passed(self) -> list[Mask]:
        """By stage, who has reached it by exit."""
        return [self.cohort.ill, *(~np.isnan(ages) for ages in self.cohort.later_onsets)]

    def columns(self, age: Array) -> dict[str, Array]:
        """The kernels' data, by their symbols' names."""
        onsets = {onset_name(stage): ages for stage, ages in enumerate(self.onsets, 1)}
        return {"t": age, **onsets}


@dataclass(frozen=True)
class _OverOnset:
    """A `Part.prepare` that averages a kernel over the first onset."""

    on_columns: KernelOnColumns
    cuts: list[Array]
    prior: OnsetPrior
    count: int

    def __call__(self, rows: Rows) -> Term:
        onsets, log_weights = self.prior.nodes([cut[rows] for cut in self.cuts], self.count)
        data = self.on_columns.take(rows) | {onset_name(1): onsets}
        return integrated(self.on_columns.kernel.bind(data), log_weights)


def by_stage(people: Mask, passed: list[Mask]) -> Iterator[tuple[int, Mask]]:
    """Split `people` by how many onsets they have `passed`."""
    for number, beyond in enumerate(passed):
        yield number, people & ~beyond
        people = people & beyond
    yield len(passed), people


class Observation(NamedTuple):
    """People whose state at some age enters the likelihood in the same way."""

    sign: float
    age: Array
    dead: bool
    people: Mask
    passed: list[Mask]  # by stage, who may have reached it by that age


def outcomes(sample: Sample) -> list[Observation]:
    cohort = sample.cohort
    passed = sample.passed
    return [
        Observation(1.0, cohort.exit, dead, people, passed)
        for dead, people in ((False, ~cohort.dead), (True, cohort.dead))
    ]


def _entries(cohort: Cohort) -> Observation:
    first = cohort.ill & (cohort.onset_left < cohort.entry)
    passed = [first, *(ages < cohort.entry for ages in cohort.later_onsets)]
    return Observation(-1.0, cohort.entry, False, cohort.entry > 0, passed)  # S(0) is 1


def build_likelihood(model: Model, sample: Sample, level: int, _: Array) -> Likelihood:
    cohort, count = sample.cohort, _FEWEST_NODES << level
    left, right = cohort.onset_left, cohort.onset_right
    wide, has_intervals = cohort.in_interval, cohort.in_interval.any()
    parts = []
    for sign, age, dead, people, passed in [*outcomes(sample), _entries(cohort)]:
        rules: list[tuple[Mask, list[Array]]] = []
        if has_intervals:
            # Survival to an age has a kink where the onset passes it, so the rule is split there.
            straddles = wide & (right > age)
            rules = [
                (~wide, []),
                (wide & ~straddles, [left, right]),
                (straddles, [left, age, right]),
            ]
        for stratum in range(len(model.strata)):
            predictors = model.predictors(stratum, sample.centred)
            for number, staged in by_stage(people & sample.members(stratum), passed):
                groups = [(staged & chosen, cuts) for chosen, cuts in rules if number]
                for group, cuts in groups or [(staged, [])]:
                    if not group.any():
                        continue
                    on_columns = KernelOnColumns(
                        outcome_kernel(model.stage(number), dead), sample.columns(age)
                    )
                    prepare = (
                        _OverOnset(on_columns, cuts, sample.prior, count) if cuts else on_columns
                    )
                    nodes = count * (len(cuts) - 1) if cuts else 1
                    # A mask for each of many strata would take more memory than their indices.
                    rows = group if sample.stratum is None else np.flatnonzero(group)
                    parts.append(Part(rows, prepare, predictors, sign, nodes))
    return Likelihood(parts, search_weights(cohort))
