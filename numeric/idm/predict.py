"""Probabilities and expected years for people of given covariates, with their gradients.

Each is a ratio of the probabilities of two histories, so random effects are averaged over those
who are in the starting state, a selected group. Every array has an entry for each *case*, which is
one person at one age.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from symidm.numeric.fitting.blocks import BLOCK_CELLS
from symidm.numeric.fitting.parts import per_row, slot_values
from symidm.numeric.idm.averaging import Effects, averaged, effect_predictors
from symidm.numeric.idm.histories import AtAPoint, Histories, OverOnset
from symidm.numeric.idm.ladders import (
    ACCURACY,
    BETWEEN_JUMPS,
    FOR_VAST_HAZARDS,
    MIXED,
    QUICK,
    ROUGH,
    THOROUGH,
    Ladder,
    Rules,
)
from symidm.numeric.idm.model import Model, Path
from symidm.numeric.results.graded import Graded, blocks
from symidm.numeric.tables.table import Rows
from symidm.symbolic.compiler.kernels import Term
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option

STATES = ("well", "ill", "dead")
YEARS = "years_well", "years_ill", "life_if_well", "life_if_ill", "years_lost"

_NOBODY = 1e-9  # a probability
_GROWTHS = (1.2,) * 15 + (2.0,) * 17  # of an end, until nobody is left there

Quantities: TypeAlias = Mapping[str, Graded]
Curve: TypeAlias = Callable[["Forecast", Array, Array], Graded]  # of the start, and of later ages


@dataclass(frozen=True)
class Forecast:
    model: Model
    effects: Effects
    coefficients: Array
    centred: tuple[Array, ...]  # by transition, one row an effect and one column a case
    rules: Rules = field(default_factory=lambda: next(THOROUGH.rules()))
    graded: bool = True
    """Without it, gradients have no columns."""
    errors: list[float] = field(default_factory=list)
    """Of what has not settled. All forecasts that derive from this one add to it."""

    def states(
        self, start: float, onset: float | None, ages: Array, rough: bool = False
    ) -> Quantities:
        """For someone who at `start` is well, or ill since `onset`."""

        def shares(forecast: Forecast, cases: Rows) -> Quantities:
            first, later = np.full(len(cases), start), ages[cases]
            if onset is None:
                well, ill = forecast.still_well(first, later), forecast.now_ill(first, later)
            else:
                well = forecast._zeros(len(cases))
                ill = forecast.still_alive(first, later, np.full(len(cases), onset))
            alive = well.plus(ill)
            return {"well": well, "ill": ill, "dead": Graded(1 - alive.values, -alive.gradients)}

        return self._settled(shares, len(ages), [ROUGH, THOROUGH] if rough else [THOROUGH])

    def ahead(self, starts: Array, ends: Array) -> Quantities:
        """The lifetime risk, and the `YEARS`."""

        def integrals(forecast: Forecast, cases: Rows) -> Quantities:
            curves = Forecast.onset_density, *_YEARS_CURVES
            risk, *years = (forecast._integral(c, starts[cases], ends[cases]) for c in curves)
            return {"lifetime_risk": risk, **_years(*years)}

        return self._settled(integrals, len(starts), [QUICK, MIXED, THOROUGH])

    def ahead_without_end(self, starts: Array, oldest: float) -> Quantities:
        """As far as an age beyond which nothing happens. Whoever is left there never dies."""
        base = np.maximum(starts, oldest)
        ends, left = base.copy(), np.zeros((len(_YEARS_CURVES), len(starts)))
        waiting, rough = np.arange(len(starts)), replace(self, graded=False)
        for growth in _GROWTHS:
            ends[waiting] *= growth
            some, first = rough._take(waiting), starts[waiting]
            now, later = (
                np.array([curve(some, first, ages).values for curve in _YEARS_CURVES])
                for ages in (ends[waiting], 2 * ends[waiting])
            )
            left[:, waiting] = now
            # The further out the few who are left, the more years they have ahead.
            gone = now * (ends / base)[waiting] < _NOBODY
            waiting = waiting[~(gone | (np.abs(now - later) < 1e-7 * now)).all(axis=0)]
            if not len(waiting):
                break
        else:
            raise InputError(
                Note(
                    "tail_too_long",
                    "The fitted lifetimes have too long a tail for an infinite end: a few "
                    "would live for a million times the longest follow-up.",
                    "Give a finite end: {option}.",
                    option=option("until"),
                )
            )
        found = self.ahead(starts, ends)
        beyond = np.where(left < _NOBODY, 0.0, np.inf)
        endless = (Graded(each, np.where(each > 0, np.nan, 0.0)[:, None]) for each in beyond)
        return {**found, **{k: found[k].plus(more) for k, more in _years(*endless).items()}}

    def still_well(self, starts: Array, ages: Array) -> Graded:
        return self._given(self._at_a_point("well", ages, 0 * ages), "well", starts, 0 * ages)

    def now_ill(self, starts: Array, ages: Array) -> Graded:
        """Alive and ill at `ages`, having been well at `starts`."""
        later, result = np.flatnonzero(ages > starts), self._zeros(len(ages))
        if len(later):
            some, starts, ages = self._take(later), starts[later], ages[later]
            no, rule = np.zeros(len(later), bool), self.rules.double
            histories = Histories(ages, no, starts, ages, no)
            prepare = OverOnset(self.model, histories, rule, bool(self.effects))
            pieces = 1 + sum(map(len, self.model.jumps))
            logs = some._log_probability(prepare, pieces * len(rule.from_low))
            result.put(later, some._given(logs, "well", starts, 0 * ages))
        return result

    def onset_density(self, starts: Array, ages: Array) -> Graded:
        return self._given(self._at_a_point("onset", ages, ages), "well", starts, 0 * ages)

    def still_alive(self, starts: Array, ages: Array, onsets: Array | None = None) -> Graded:
        """Having fallen ill at `onsets`, by default the `starts`, and been alive at `starts`."""
        if onsets is None:
            starts = onsets = np.maximum(starts, self.model.just_after_birth(bool(self.effects)))
        ages, result = np.maximum(ages, starts), self._zeros(len(ages))
        # An onset tells of the effects, but one at age 0 has no density to weigh them by.
        telling = (onsets > 0) & (bool(self.effects) or self.model.frailty is not None)
        paths: dict[Path, Any] = {"onset": telling, "ill": ~telling}
        for path, chosen in paths.items():
            if len(cases := np.flatnonzero(chosen)):
                some = self._take(cases)
                logs = some._at_a_point(path, ages[cases], onsets[cases])
                result.put(cases, some._given(logs, path, starts[cases], onsets[cases]))
        return result

    def _take(self, cases: Rows) -> "Forecast":
        return replace(self, centred=tuple(each.take(cases, axis=1) for each in self.centred))

    def _zeros(self, count: int) -> Graded:
        return Graded.zeros(count, self.graded * len(self.coefficients))

    def _log_probability(self, given: AtAPoint | OverOnset, nodes: int = 1) -> Graded:
        predictors = self.model.predictors(self.centred)
        prepare: Callable[[Rows], Term] = given
        if self.effects:
            predictors |= effect_predictors(self.effects)
            level = self.rules.effects_level
            prepare = averaged(given, self.effects, predictors, self.coefficients, level)
            nodes *= prepare.nodes

        def block(rows: Rows) -> tuple[Array, Array]:
            if self.graded:
                return per_row(prepare(rows), predictors, self.coefficients, rows)
            jet = prepare(rows)(slot_values(predictors, rows, self.coefficients), 0)
            return np.broadcast_to(jet.value, len(rows)), np.zeros((len(rows), 0))

        size = len(given.histories.age)
        return Graded.joined(map(block, blocks(size, max(BLOCK_CELLS // nodes, 48))))

    def _at_a_point(self, path: Path, ages: Array, onsets: Array) -> Graded:
        no = np.zeros(len(ages), bool)
        histories = Histories(ages, no, onsets, onsets, no)
        return self._log_probability(AtAPoint(self.model, histories, path))

    def _given(self, logs: Graded, path: Path, starts: Array, onsets: Array) -> Graded:
        """Neighbours are mostly one person at several ages, and then share the divisor."""
        new = np.append(True, np.diff(np.vstack([starts, onsets, *self.centred])).any(axis=0))
        first = np.flatnonzero(new)
        divisor = self._take(first)._at_a_point(path, starts[first], onsets[first])
        if np.finfo(float).eps * np.abs(divisor.values).max(initial=0) > ACCURACY:
            self.errors.append(1.0)  # vast cumulative hazards cancel, and no rule is fine enough
        return logs.plus(divisor.take(new.cumsum() - 1), -1).exp()

    def _integral(self, curve: Curve, starts: Array, ends: Array) -> Graded:
        rule = self.rules.double if curve is Forecast.now_ill else self.rules.single
        nodes, (cases, lows, highs) = len(rule.from_low), self._smooth_pieces(curve, starts, ends)

        def block(pieces: Rows) -> tuple[Array, Array]:
            widths, own = (highs - lows)[pieces, None], cases[pieces].repeat(nodes)
            ages = lows[pieces, None] + widths * rule.from_low.T
            found = curve(self._take(own), starts[own], ages.ravel())
            gradients = found.gradients.reshape(*ages.shape, found.gradients.shape[1])
            weights = widths * np.exp(rule.log_weights.T)
            values = (weights * found.values.reshape(ages.shape)).sum(axis=1)
            return values, (weights[:, None] @ gradients)[:, 0]

        found = Graded.joined(map(block, blocks(len(cases), BLOCK_CELLS // 2 // nodes)))
        firsts = np.searchsorted(cases, range(len(starts)))
        return Graded(*(np.add.reduceat(each, firsts) for each in found))

    def _smooth_pieces(self, curve: Curve, starts: Array, ends: Array) -> tuple[Rows, Array, Array]:
        """Each one's case and its two ends. A curve has a kink or a jump where a hazard jumps."""
        ages, durations = self.model.jumps
        if curve is Forecast.now_ill:
            ages = np.union1d(ages, np.add.outer(ages, durations))
        first, last = starts[:, None], ends[:, None]
        edges = np.hstack([first, 0 * first + ages, first + durations, last]).clip(first, last)
        edges.sort()
        cases, pieces = np.nonzero(np.diff(edges))
        return cases, edges[cases, pieces], edges[cases, pieces + 1]

    @np.errstate(invalid="ignore")
    def _settled(
        self,
        compute: Callable[["Forecast", Rows], Quantities],
        count: int,
        ladders: Sequence[Ladder],
    ) -> Quantities:
        """Refine the quadrature of each case until all its values stand still."""

        def values(found: Quantities) -> Array:
            return np.array([each.values for each in found.values()])

        ladders = [BETWEEN_JUMPS] * any(map(len, self.model.jumps)) + [*ladders]
        ladders += [] if self.effects else [FOR_VAST_HAZARDS]
        waiting, result = np.arange(count), dict[str, Graded]()
        for ladder in ladders:
            coarsest, *finer = ladder.rules()
            old = values(
                compute(replace(self._take(waiting), rules=coarsest, graded=False), waiting)
            )
            for rules in finer:
                found = compute(replace(self._take(waiting), rules=rules), waiting)
                for name, each in found.items():
                    result.setdefault(name, self._zeros(count)).put(waiting, each)
                new = values(found)
                errors = (np.abs(new - old) / np.maximum(np.abs(new), ladder.least_size)).max(
                    axis=0
                )
                unsettled = ~(errors < ladder.tolerance)
                if not unsettled.any():
                    return result
                waiting, old = waiting[unsettled], new[:, unsettled]
        self.errors.append(float(errors.max()))
        return result


_YEARS_CURVES: tuple[Curve, ...] = Forecast.still_well, Forecast.now_ill, Forecast.still_alive


def _years(well: Graded, ill: Graded, if_ill: Graded) -> dict[str, Graded]:
    life = well.plus(ill)
    return dict(zip(YEARS, (well, ill, life, if_ill, life.plus(if_ill, -1)), strict=True))
