"""Climbs from several starts, and what they add up to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from symidm.numeric.fitting.climber import subsample_of
from symidm.numeric.fitting.curvature import Curvature
from symidm.numeric.fitting.estimation import Estimate, estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.newton import Objective, Scout, Stalled
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array

_SAME_HEIGHT, _ANOTHER_EDGE = 2e-3, 0.05  # in the log-likelihood
_NEAR, _NEAR_ON_A_SPLINE = 1.0, 0.1  # squared distances from a maximum, in its standard errors
_FAR_HIGHER = 10.0
CLOSE_RIVAL = 3.0  # in the log-likelihood: 20 times less likely
WITHIN_REACH = 8.0  # of the highest maximum; what ends lower is of no interest
_OUT_OF_REACH = 30.0  # the same for a subsample, whose heights are noisy
_SAME_HAZARD = 0.05  # in its logarithm
_ROUGH = 300.0  # its `slack`
_PACE, _HOPE = 4, 6  # a climb may yet gain so many times what it did in its last so many steps


class _Rejoined(Exception):
    """A climb is heading for what is known, or for nothing of interest."""


@dataclass
class Summits:
    """Its first fields are the arguments of `estimate`."""

    refinable: RefinableLikelihood
    parameters: Sequence[Parameter]
    held: Mapping[int, float]
    names: Sequence[str] | None = None
    maxima: list[Estimate] = field(default_factory=list)
    """From the highest down."""
    failures: list[FitError] = field(default_factory=list)
    climbs: int = 0
    is_rehearsal: bool = False
    _first_failed: bool = False
    _basins: list[tuple[Array, Array]] = field(default_factory=list)
    _rehearsal: "Summits | None" = None

    @cached_property
    def prepared(self) -> RefinableLikelihood:
        """All climbs share the coarsest likelihood, unless its rule adapts to each."""
        at, kept = self.refinable.at, dict[int, Likelihood]()

        def kept_at(level: int, point: Array) -> Likelihood:
            if level == 0 and not kept:
                kept[0] = at(level, point)
            return kept.get(level) or at(level, point)

        return self.refinable if self.refinable.outgrown else replace(self.refinable, at=kept_at)

    def under(self, penalty: Objective) -> "Summits":
        """A new search, which maximises the likelihood with this `penalty`."""
        other = Summits(
            replace(self.refinable, penalty=penalty), self.parameters, self.held, self.names
        )
        other.prepared = replace(self.prepared, penalty=penalty)
        return other

    def rehearse(self) -> None:
        """From now on, try each start on a subsample first."""
        if self._rehearsal or not self.maxima or self.refinable.outgrown or self.refinable.penalty:
            return
        best = self.maxima[0].coefficients
        if part := subsample_of(self.prepared.at(0, best)):
            thinned = replace(self.refinable, at=part.at_any_level, slack=_ROUGH)
            self._rehearsal = Summits(
                thinned, self.parameters, self.held, self.names, is_rehearsal=True
            )
            self._rehearsal.climb(best)

    def _promising(self, start: Array) -> Array | None:
        """Where a rehearsal from there ends; None if at what is known, or far below it."""
        height = self.climb(start)
        if height < max(self._heights, default=-math.inf) - _OUT_OF_REACH:
            return None
        ends = [(e.loglik, e.coefficients) for e in self.maxima] + [
            (s.value, s.point) for s in self._stops
        ]
        end = next((point for value, point in ends if value == height), None)
        if end is None:
            return start
        others = (known for known in self.maxima if known.loglik != height)
        return None if any(self._same_hazards(end, known) for known in others) else end

    def _same_hazards(self, point: Array, known: Estimate) -> bool:
        """After a late entry, a spline can give all but the same hazard with another H at entry."""
        apart = (point - known.coefficients) ** 2 > known.covariance.diagonal()
        for spline in self.refinable.stepping.splines:
            gaps = spline.log_hazards(point) - spline.log_hazards(known.coefficients)
            apart[spline.positions] = not np.abs(gaps).max() < _SAME_HAZARD
        return not apart.any()

    def climb(self, start: Array, near: bool = False) -> float:
        """The height at which it ends, if no climb before it did; otherwise minus infinity.

        `near` is as in `estimate`.
        """
        if self._rehearsal:
            if (further := self._rehearsal._promising(start)) is None:
                self.climbs += 1
                return -math.inf
            start, near = further, True
        scout = partial(self._scout, []) if self.climbs else None
        self.climbs += 1
        try:
            found = self._estimate(start, scout, near)
        except _Rejoined:
            return -math.inf
        except FitError as error:
            self._first_failed |= self.climbs == 1
            height = self._confirmed(error).value if isinstance(error, Stalled) else -math.inf
            new = all(abs(height - known) > _ANOTHER_EDGE for known in self._heights)
            self.failures.append(error.with_traceback(None))
            return height if new else -math.inf
        return found.loglik if self.add(replace(found, refinable=self.refinable)) else -math.inf

    def _estimate(self, start: Array, scout: Scout | None, near: bool) -> Estimate:
        """A further start has few steps. If they run out in the lead, it gets as many again."""
        given = self.parameters, self.held, self.names, scout, self._is_no_better, near
        try:
            return estimate(self.prepared, start, *given)
        except Stalled as stop:
            leads = self.maxima and stop.value > max(self._heights) + _ANOTHER_EDGE
            if stop.remedy or stop.point is None or not leads:
                raise
            start = stop.point
        return estimate(self.prepared, start, *given)

    def add(self, found: Estimate) -> bool:
        margin = _SAME_HEIGHT + 2 * found.quadrature_error
        if any(abs(found.loglik - known.loglik) < margin for known in self.maxima):
            return False
        self.maxima = sorted([*self.maxima, found], key=lambda each: -each.loglik)
        self._basins.clear()
        return True

    def conclusion(self) -> Estimate:
        """The highest maximum, with what else was found. Without one, the most telling failure."""
        stops = sorted(self._stops, key=lambda stop: -stop.value)
        if self.maxima:
            best, *rivals = self.maxima
            margin = 2 * (_SAME_HEIGHT + best.quadrature_error)
            higher = stops[0] if stops and stops[0].value > best.loglik + margin else None
            # Far below where the natural start leads, a maximum describes nothing.
            first = self.failures[0] if self._first_failed else None
            if not (isinstance(first, Stalled) and first.value > best.loglik + _FAR_HIGHER):
                return replace(best, rivals=tuple(rivals), higher=higher, starts=self.climbs)
        shown = [stop for stop in stops if stop.remedy]
        raise next(iter([*shown, *stops, *self.failures]))

    @property
    def _stops(self) -> list[Stalled]:
        return [failure for failure in self.failures if isinstance(failure, Stalled)]

    @property
    def _heights(self) -> list[float]:
        return [*(each.loglik for each in self.maxima), *(stop.value for stop in self._stops)]

    def _is_no_better(self, loglik: float, error: float) -> bool:
        """Only the highest maximum needs the finest rule."""
        if not self.maxima:
            return False
        gap = self.maxima[0].loglik - loglik
        return gap > CLOSE_RIVAL + 5 * error or (error < _SAME_HEIGHT and gap > -2 * error)

    def _confirmed(self, stop: Stalled) -> Stalled:
        """A climb can run up the error of a coarse rule, so its height is taken from finer ones."""
        matters = not (self.maxima and -math.inf < stop.value < self.maxima[0].loglik)
        if stop.point is not None and matters:
            fine, finer = (self.refinable.height(level, stop.point) for level in (2, 3))
            error = abs(finer - fine)
            stop.value = finer - error if math.isfinite(error) else -math.inf
        return stop

    def _scout(self, path: list[float], height: float, target: Array | None) -> None:
        path.append(height)
        if len(path) > 2 * _PACE:
            hope = _HOPE * float(np.ptp(path[-_PACE - 1 :]))
            low = self.maxima and height + hope < self.maxima[0].loglik - WITHIN_REACH
            if low or any(abs(height - stop.value) + hope < 0.3 for stop in self._stops):
                raise _Rejoined
        if target is None or not self.maxima:
            return
        if self.is_rehearsal and height > self.maxima[0].loglik - WITHIN_REACH:
            for known in self.maxima:
                point = known.coefficients.copy()
                point[list(known.free)] = target
                if self._same_hazards(point, known):  # it would be dropped at its end
                    raise _Rejoined
        if not self._basins:
            for known in self.maxima:
                free = list(known.free)
                if len(free) == len(target):
                    information = Curvature(-known.covariance[np.ix_(free, free)]).inverse
                    if metric := self.refinable.metric:  # on a plateau, errors reach everywhere
                        information += metric(known.coefficients)[np.ix_(free, free)]
                    self._basins.append((known.coefficients[free], information))
        near = _NEAR_ON_A_SPLINE if self.refinable.walls else _NEAR
        # To aim so well from far below says as much as to aim better from nearby.
        near *= min(max((self.maxima[0].loglik - height) / 5, 1), 4)
        if any((target - top) @ bend @ (target - top) < near for top, bend in self._basins):
            raise _Rejoined
