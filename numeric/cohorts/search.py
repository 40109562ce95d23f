"""Step 4: from starting values to the highest maximum."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from symidm.numeric.cohorts.gauge import Gauge, event_times
from symidm.numeric.cohorts.layout import Hazard, Layout
from symidm.numeric.cohorts.probes import probes
from symidm.numeric.cohorts.risks import probes_owed
from symidm.numeric.cohorts.smoothing import penalised, with_effective_degrees
from symidm.numeric.fitting.climber import approach
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.newton import Stalled
from symidm.numeric.fitting.parameters import Parameter, with_values, working_values
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.fitting.spikes import Spikes
from symidm.numeric.fitting.spline_steps import SplineSteps
from symidm.numeric.fitting.summits import WITHIN_REACH, Summits
from symidm.numeric.fitting.walls import Walls
from symidm.numeric.simulation.sampling import require_count
from symidm.symbolic.errors import FitError, InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard, location
from symidm.symbolic.notes import Phrase, Words, option
from symidm.symbolic.progress import working

_MOST_STARTS, _MOST_BY_DEFAULT = 1000, 45
_THRIFT = 3  # with random effects a climb is dear, so there are this many times fewer
_PLENTY = 2000  # events
_AFTER_A_FAILURE = 4  # probes of each hazard
_AFTER_A_SURPRISE = 5  # further probes of a hazard, once one has led somewhere new
_MORE_STARTS = Phrase(
    "Try more starts ({starts}), or your own ({init}).",
    starts=option("starts"),
    init=option("init"),
)


@dataclass(frozen=True)
class Wishes:
    """What the user asks of a search."""

    init: Mapping[str, float] = field(default_factory=dict)
    starts: int | None = None

    @staticmethod
    def read(
        init: Mapping[str, float] | None, starts: int | None, fixed: Mapping[str, float] | None
    ) -> "Wishes":
        if starts is not None:
            require_count(starts, "The number of starts", most=_MOST_STARTS)
        if not (init is None or hasattr(init, "keys")):
            raise InputError(f"init gives parameters their starting values, not {shown(init)}.")
        values = {} if init is None else dict(init)
        for name, held in (fixed or {}).items():
            # An earlier fit's parameters may be handed back whole, with those that it held.
            if name in values and not _same(values.pop(name), held):
                raise InputError(f"Cannot start {name} at another value than it is fixed at.")
        return Wishes(values, starts)

    def without(self, names: Collection[str]) -> "Wishes":
        return replace(self, init={k: v for k, v in self.init.items() if k not in names})

    def applied(self, start: Array, parameters: Sequence[Parameter]) -> Array:
        with np.errstate(all="ignore"):
            return with_values(start, working_values(parameters, self.init, "start"))


def _same(first: Any, second: Any) -> bool:
    numbers = all(isinstance(value, Real | Decimal) for value in (first, second))
    return numbers and math.isclose(first, second, rel_tol=1e-12)


def starting_values(layout: Layout, roughs: Sequence[RoughHazard]) -> Array:
    """Each baseline matches its rough hazard, in the layout's order. All else is 0."""
    start = np.zeros(len(layout.parameters))
    regressions = [regression for hazard in layout.hazards for regression in hazard.regressions]
    for regression, rough in zip(regressions, roughs, strict=True):
        start[list(regression.baseline)] = regression.start(rough)
    return start


def guided(layout: Layout, likelihood: RefinableLikelihood) -> RefinableLikelihood:
    """With the metric, the walls and the possible spikes of the layout's hazards."""
    pairs = [(h, r) for h in layout.hazards for r in h.regressions if r.is_spline]
    walls = Walls({hazard.spells.label: spline for hazard, spline in pairs}) if pairs else None
    # A spline's log H is linear in its shape, as in its bends. Only a late entry bends the way.
    stepping = replace(
        likelihood.stepping,
        logs=[spline.baseline[1] for hazard, spline in pairs if not hazard.spells.start.any()],
        splines=[_spline_steps(*pair) for pair in pairs if pair[0].spells.start.any()],
    )
    metric, spikes = Gauge(layout.hazards), _spikes(layout)
    return replace(likelihood, metric=metric, walls=walls, spikes=spikes, stepping=stepping)


def _spikes(layout: Layout) -> Spikes:
    logarithms, others = list[int](), list[int]()
    for regression in (each for hazard in layout.hazards for each in hazard.regressions):
        family, baseline = regression.formulas.family, regression.baseline
        if family.own:
            for at, parameter in zip(baseline, family.parameters, strict=True):
                (logarithms if parameter.is_positive else others).append(at)
        elif shifted := location(family):
            place = baseline[shifted[0]]
            if set(baseline) - {place, *layout.held}:  # a width that is held cannot shrink
                logarithms.append(place)
        elif regression.shifted:
            others += regression.effects
    return Spikes(logarithms, others)


def _spline_steps(hazard: Hazard, spline: Regression) -> SplineSteps:
    """It takes the hazard at the middle event between each knot and the next."""
    logs, knots = np.log(event_times(hazard)), spline.knots
    inside = [logs[(low < logs) & (logs < high)] for low, high in pairwise(knots)]
    middles = [
        np.median(each if len(each) else ends)
        for each, ends in zip(inside, pairwise(knots), strict=True)
    ]
    curves, slopes = spline.spline_bases(np.exp([*middles, knots[0]]))
    slopes[-1] = 0.0
    return SplineSteps(list(spline.baseline), curves, slopes)


@working("Fitting")
def find_maximum(
    layout: Layout,
    likelihood: RefinableLikelihood,
    start: Array,
    wishes: Wishes,
    contested: Collection[int] = (),
) -> Estimate:
    """Climb from `start`, and then from as many further starts as the model and the data call for.

    `contested` are the indices of the hazards whose events may have had another cause.
    """
    summits = Summits(guided(layout, likelihood), layout.reported, layout.held)
    start[list(layout.held)] = list(layout.held.values())
    wished = wishes.applied(start, layout.reported)
    if layout.smooth or not (wishes.init and wishes.starts == 1):
        start = _from_nested_fit(layout, summits.prepared, start)
    if layout.smooth:
        penalty, start = penalised(layout, summits.prepared, start, layout.held)
        summits = summits.under(penalty)
    if wishes.init:
        climb_from_init(summits, wished)
    if summits.climbs != wishes.starts:
        summits.climb(start)
    explore(layout, summits, start, wishes.starts, contested)
    return with_effective_degrees(concluded(summits))


def climb_from_init(summits: Summits, start: Array) -> None:
    summits.climb(start)
    if summits.failures and not np.isfinite(summits.refinable.height(0, start)):
        raise InputError(
            "The log-likelihood is not finite at the starting values given. Give others, or none."
        )


def concluded(summits: Summits, advice: Words = _MORE_STARTS) -> Estimate:
    """`advice` is for a search that has not shown there to be no maximum."""
    try:
        return summits.conclusion()
    except Stalled as stop:
        message = stop.note
        if summits.climbs > 1:
            message = message.advising(
                f"None of {summits.climbs} starts led to a maximum that high."
            )
        if not stop.remedy or (summits.climbs == 1 and not summits.refinable.outgrown):
            message = message.advising(advice)
        raise FitError(message) from None


def _from_nested_fit(layout: Layout, likelihood: RefinableLikelihood, start: Array) -> Array:
    """A spline starts from the Weibull that it contains."""
    splines = [r for hazard in layout.hazards for r in hazard.regressions if r.is_spline]
    bends = {at for spline in splines for at in spline.baseline[2:]} - set(layout.held)
    return approach(likelihood, start, {*bends, *layout.held}) if bends else start


def rehearse(layout: Layout, summits: Summits) -> None:
    """A subsample can stand for everyone only if it has enough events of each kind."""
    if all(np.count_nonzero(hazard.spells.events) > _PLENTY for hazard in layout.hazards):
        summits.rehearse()


def explore(
    layout: Layout,
    summits: Summits,
    start: Array,
    starts: int | None,
    contested: Collection[int],
    dear: bool = False,
) -> None:
    """The hazard that is owed the most probes goes next, and a surprise adds to what it is owed.

    A model whose climbs are `dear` starts from the maxima of a simpler one, and gets fewer probes.
    """
    thrift = _THRIFT if dear else 1
    hazards, weight = layout.hazards, layout.people.cohort.weight
    if summits.climbs == starts:
        return
    owed = [_AFTER_A_FAILURE] * len(hazards)
    if summits.maxima:
        owed = probes_owed(hazards, summits.maxima[0], contested)
    owed = [count // thrift for count in owed]
    if starts or max(owed) > 0:
        rehearse(layout, summits)
    sources = [probes(hazard, weight, i in contested) for i, hazard in enumerate(hazards)]
    with working("Further starts") as step:
        while summits.climbs < (starts or _MOST_BY_DEFAULT // thrift**2) and (
            starts or max(owed) > 0
        ):
            index = int(np.argmax(owed))
            owed[index] -= 1
            best = summits.maxima[0].coefficients if summits.maxima else start
            before = summits.maxima[0].loglik if summits.maxima else -np.inf
            with np.errstate(all="ignore"):
                height = summits.climb(next(sources[index])(best))
            better = bool(summits.maxima) and summits.maxima[0].loglik == height
            if summits.maxima and height > before - WITHIN_REACH:
                owed[index] = max(owed[index], _AFTER_A_SURPRISE * (1 + better) // thrift)
            if better and contested:  # the others now have other events to explain
                owed = [max(count, 2 // thrift) for count in owed]
            step()
