"""Probabilities and expected years for people of given covariates, with their gradients.

Each is a ratio of the probabilities of two histories, so random effects are averaged over those
who are in the starting state, a selected group. Every array has an entry for each *case*, which is
one person at one age.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from symidm.numeric.fitting.blocks import BLOCK_CELLS
from symidm.numeric.fitting.parts import Rows, per_row, slot_values
from symidm.numeric.idm.averaging import Effects, averaged, effect_predictors
from symidm.numeric.idm.histories import AtAPoint, Histories, OverOnset
from symidm.numeric.idm.model import Model, Path
from symidm.numeric.integration.quadrature import UnitRule, unit_legendre, unit_panels
from symidm.numeric.results.graded import Graded, blocks
from symidm.symbolic.compiler.kernels import Term
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

STATES = ("well", "ill", "dead")
YEARS = "years_well", "years_ill", "life_if_well", "life_if_ill", "years_lost"
ACCURACY = 1e-5

Quantities: TypeAlias = Mapping[str, Graded]
Curve: TypeAlias = Callable[["Forecast", Array, Array], Graded]  # of the start, and of later ages


class Rules(NamedTuple):
    single: UnitRule
    double: UnitRule
    """For years ill, which are an integral over ages of one over onsets."""
    effects_level: int


class Ladder(NamedTuple):
    """Ever finer rules. A case has settled once two in a row agree within the `tolerance`."""

    rungs: Sequence[Rules]
    tolerance: float
    least_size: float
    """Above it, the tolerance is relative."""


def _crowded_at_the_ends(count: int) -> UnitRule:
    """Gauss-Legendre under a map that is cubic at both ends, which softens a singularity there."""
    low, high, log_weights = unit_legendre(count)
    from_low, from_high = (
        a**3 * (a**2 + 5 * a * b + 10 * b**2) for a, b in ((low, high), (high, low))
    )
    return UnitRule(from_low, from_high, log_weights + np.log(30 * (low * high) ** 2))


def _ladder(singles: Iterable[UnitRule], doubles: Iterable[UnitRule], *limits: float) -> Ladder:
    return Ladder(list(map(Rules, singles, doubles, (2, 3, 4))), *limits)


_LONG = [unit_panels(panels) for panels in (6, 12, 24)]
_SHORT = [_crowded_at_the_ends(count) for count in (20, 28, 40, 56)]
# Short rules more often agree by chance, so they are held to more.
_QUICK = _ladder(_SHORT[:2], _SHORT, ACCURACY / 10, 1e-3)
# A double integral smooths a spline's knots, and is by far the dearer.
_MIXED = _ladder(_LONG, _SHORT[1:], ACCURACY, 1.0)
_THOROUGH = _ladder(_LONG, _LONG, ACCURACY, 1.0)


@dataclass(frozen=True)
class Forecast:
    model: Model
    effects: Effects
    coefficients: Array
    centred: tuple[Array, ...]  # by transition, one row an effect and one column a case
    rules: Rules = _THOROUGH.rungs[0]
    graded: bool = True
    """Without it, gradients have no columns."""
    errors: list[float] = field(default_factory=list)
    """Of what has not settled. All forecasts that derive from this one add to it."""

    def states(self, start: float, onset: float | None, ages: Array) -> Quantities:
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

        return self._settled(shares, len(ages), [_THOROUGH])

    def ahead(self, starts: Array, ends: Array) -> Quantities:
        """The lifetime risk, and the `YEARS`."""

        def integrals(forecast: Forecast, cases: Rows) -> Quantities:
            curves = Forecast.onset_density, *_YEARS_CURVES
            risk, *years = (forecast._integral(c, starts[cases], ends[cases]) for c in curves)
            return {"lifetime_risk": risk, **_years(*years)}

        return self._settled(integrals, len(starts), [_QUICK, _MIXED, _THOROUGH])

    def ahead_without_end(self, starts: Array, oldest: float) -> Quantities:
        """As far as an age beyond which nothing happens. Whoever is left there never dies."""
        ends, left = np.maximum(starts, oldest), np.zeros((len(_YEARS_CURVES), len(starts)))
        waiting, rough = np.arange(len(starts)), replace(self, graded=False)
        for _ in range(15):
            ends[waiting] *= 1.2
            some, first = rough._take(waiting), starts[waiting]
            now, later = (
                np.array([curve(some, first, ages).values for curve in _YEARS_CURVES])
                for ages in (ends[waiting], 2 * ends[waiting])
            )
            left[:, waiting] = now
            waiting = waiting[~((now < 1e-9) | (np.abs(now - later) < 1e-7 * now)).all(axis=0)]
            if not len(waiting):
                break
        else:
            raise InputError(
                "The fitted lifetimes have too long a tail for an infinite end. Give 'until'."
            )
        found = self.ahead(starts, ends)
        beyond = np.where(left < 1e-9, 0.0, np.inf)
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
            logs = some._log_probability(prepare, len(rule.from_low))
            result.put(later, some._given(logs, "well", starts, 0 * ages))
        return result

    def onset_density(self, starts: Array, ages: Array) -> Graded:
        return self._given(self._at_a_point("onset", ages, ages), "well", starts, 0 * ages)

    def still_alive(self, starts: Array, ages: Array, onsets: Array | None = None) -> Graded:
        """Having fallen ill at `onsets`, by default the `starts`, and been alive at `starts`."""
        onsets, result = starts if onsets is None else onsets, self._zeros(len(ages))
        # An onset tells of the effects, but one at age 0 has no density to weigh them by.
        telling = (onsets > 0) & bool(self.effects)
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
        return logs.plus(divisor.take(new.cumsum() - 1), -1).exp()

    def _integral(self, curve: Curve, starts: Array, ends: Array) -> Graded:
        rule = self.rules.double if curve is Forecast.now_ill else self.rules.single
        nodes = len(rule.from_low)

        def block(cases: Rows) -> tuple[Array, Array]:
            first, widths = starts[cases, None], (ends - starts)[cases, None]
            ages, weights = first + widths * rule.from_low.T, widths * np.exp(rule.log_weights.T)
            found = curve(self._take(cases.repeat(nodes)), first.repeat(nodes), ages.ravel())
            gradients = found.gradients.reshape(*ages.shape, found.gradients.shape[1])
            values = (weights * found.values.reshape(ages.shape)).sum(axis=1)
            return values, (weights[:, None] @ gradients)[:, 0]

        return Graded.joined(map(block, blocks(len(starts), BLOCK_CELLS // 2 // nodes)))

    def _settled(
        self,
        compute: Callable[["Forecast", Rows], Quantities],
        count: int,
        ladders: Sequence[Ladder],
    ) -> Quantities:
        """Refine the quadrature of each case until all its values stand still."""

        def values(found: Quantities) -> Array:
            return np.array([each.values for each in found.values()])

        waiting, result = np.arange(count), dict[str, Graded]()
        for (coarsest, *finer), tolerance, least_size in ladders:
            old = values(
                compute(replace(self._take(waiting), rules=coarsest, graded=False), waiting)
            )
            for rules in finer:
                found = compute(replace(self._take(waiting), rules=rules), waiting)
                for name, each in found.items():
                    result.setdefault(name, self._zeros(count)).put(waiting, each)
                new = values(found)
                errors = (np.abs(new - old) / np.maximum(np.abs(new), least_size)).max(axis=0)
                unsettled = ~(errors < tolerance)
                if not unsettled.any():
                    return result
                waiting, old = waiting[unsettled], new[:, unsettled]
        self.errors.append(float(errors.max()))
        return result


_YEARS_CURVES: tuple[Curve, ...] = Forecast.still_well, Forecast.now_ill, Forecast.still_alive


def _years(well: Graded, ill: Graded, if_ill: Graded) -> dict[str, Graded]:
    life = well.plus(ill)
    return dict(zip(YEARS, (well, ill, life, if_ill, life.plus(if_ill, -1)), strict=True))
