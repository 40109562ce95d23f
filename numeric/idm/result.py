"""A fitted illness-death model, and what it predicts."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.idm.aalen_johansen import aalen_johansen
from symidm.numeric.idm.averaging import Effects
from symidm.numeric.idm.effects import EffectsTest
from symidm.numeric.idm.likelihood import Sample
from symidm.numeric.idm.model import Model
from symidm.numeric.idm.precise import precise_loglik
from symidm.numeric.idm.predict import Forecast, Graded
from symidm.numeric.idm.weak_prior import mostly_prior
from symidm.numeric.results import intervals
from symidm.numeric.results.cohort_fit import CohortFit, group_labels, prediction_table
from symidm.numeric.results.presentation import Text, strict_json
from symidm.numeric.tables.requests import Profiles, read_ages, read_profiles
from symidm.numeric.tables.table import Table
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, working_lifetime, working_slots
from symidm.symbolic.models.idm import TRANSITIONS, log_hazard_ratio
from symidm.symbolic.precise.scope import Effort

STATES = ("well", "ill", "dead")
_YEARS = "years_well", "years_ill", "life_if_well", "life_if_ill", "years_lost"
_PROFILES_AVERAGED = 24
_ACCURACY = 1e-5
_EFFECT = sp.Symbol("effect", real=True)


@cache
def _ratio_kernels(family: Family) -> dict[str, Kernel]:
    formulas = {
        "age_ratio": _EFFECT,
        "hazard_ratio": log_hazard_ratio(working_lifetime(family), _EFFECT),
    }
    slots = frozenset(slot.name for slot in (_EFFECT, *working_slots(family)))
    return {name: compile_kernel(f, slots) for name, f in formulas.items() if f is not None}


@dataclass(frozen=True, repr=False, eq=False)
class IdmFit(CohortFit):
    """Predictions are for the groups in `at`, a dict or a DataFrame of covariates.

    Without `at`, covariates take their median or their commonest level. Random effects are
    averaged over the people who are in the starting state.
    """

    effects_test: EffectsTest | None
    """The likelihood ratio test of the random effects, if there are any."""
    _model: Model
    _sample: Sample
    _effects: Effects

    @property
    def penalised_loglik(self) -> float | None:
        """What was maximised under a prior on the effects: `loglik` plus the penalty."""
        return float(self._estimate.loglik) if self._estimate.refinable.penalty else None

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's ratio of ages, and its hazard ratio if the baseline has one.

        With random effects they compare people who have the same effects.
        """
        fit, rows = self._estimate, []
        for transition, design, regression in zip(
            TRANSITIONS, self._model.designs, self._model.regressions, strict=True
        ):
            family = regression.formulas.family
            slots = zip(working_slots(family), regression.baseline, strict=True)
            baseline = {slot.name: Predictor(at) for slot, at in slots}
            for name, position in zip(design.names, regression.effects, strict=True):
                for kind, kernel in _ratio_kernels(family).items():
                    function = function_of_coefficients(
                        kernel, baseline | {_EFFECT.name: Predictor(position)}
                    )
                    value, gradient, *_ = function(fit.coefficients, 1)
                    row = intervals.wald(np.asarray(value), gradient, fit.covariance, level)
                    rows.append((transition, name, kind, *intervals.exponentiated(row)))
        return pd.DataFrame(
            rows, columns=["transition", "covariate", "quantity", *intervals.COLUMNS]
        )

    def probabilities(
        self,
        ages: ArrayLike,
        *,
        start: float,
        onset: float | None = None,
        at: Profiles | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The probability of each state at `ages`, for someone who is well at `start`.

        With an `onset` at or before `start`, it is for someone who is alive and ill there.
        """
        points, (first,) = read_ages(ages, "ages"), read_ages([start], "start")
        if (points < first).any() or (onset is not None and read_ages([onset], "onset")[0] > first):
            raise InputError(
                f"The ages must not lie before the start, {first:g}, nor an onset after it."
            )
        tables = []
        for label, forecast in self._groups(at):
            shares = _checked(
                partial(_state_shares, start=first, onset=onset, ages=points), forecast
            )
            rows = {state: self._probability(share, level) for state, share in shares.items()}
            tables.append(prediction_table(label, points, "state", rows))
        return pd.concat(tables, ignore_index=True)

    def expectancies(
        self,
        ages: ArrayLike,
        *,
        until: float | None = None,
        at: Profiles | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """What lies ahead, from each of `ages` to `until`: by default the last age observed.

        For someone well: `lifetime_risk`, `years_well`, `years_ill`, and their sum `life_if_well`.
        For someone who falls ill at that age: `life_if_ill`. The difference is `years_lost`.
        `until` may be infinite.
        """
        points = read_ages(ages, "ages")
        end = self.age_range[1] if until is None else until
        if end != math.inf and (points >= read_ages([end], "until")).any():
            raise InputError(f"The ages must lie before the end, {end:g}. Set it with 'until'.")
        covariance, tables = self._estimate.covariance, []
        for label, forecast in self._groups(at):
            for age in points:
                last, beyond = (
                    (end, {}) if end < math.inf else _last_age(forecast, age, self.age_range[1])
                )
                found = _checked(partial(_ahead, start=age, end=last), forecast)
                rows = {
                    name: intervals.exponentiated(intervals.wald(*each.log(), covariance, level))
                    for name, each in found.items()
                }
                rows["lifetime_risk"] = self._probability(found["lifetime_risk"], level)
                rows["years_lost"] = intervals.wald(*found["years_lost"], covariance, level)
                rows |= {k: np.array([[v, *[np.nan] * 3]]) for k, v in beyond.items() if v != 0}
                tables.append(prediction_table(label, np.array([age]), "quantity", rows))
        table = pd.concat(tables, ignore_index=True)
        if np.isinf(table["estimate"]).any():
            message = (
                "The fitted hazards fall so fast that some never die: their years are infinite."
            )
            warnings.warn(message, SymidmWarning, stacklevel=2)
        for doubt in self._cohort.doubts_about_years("the table of years well and ill"):
            warnings.warn(doubt, SymidmWarning, stacklevel=2)
        table.insert(2, "until", float(end))
        return table

    def check_fit(
        self, ages: ArrayLike | None = None, *, start: float | None = None
    ) -> pd.DataFrame:
        """The share in each state, of those well at `start`: by Aalen-Johansen, and by the model.

        The model is averaged over the cohort's covariates. Aalen-Johansen puts onsets mid-interval
        and misses those after the last visit, so with rare visits it finds too few ill.
        """
        cohort = self._cohort
        weight = np.where(cohort.counted, 1.0 if cohort.weight is None else cohort.weight, 0.0)
        quantile = partial(np.quantile, weights=weight, method="inverted_cdf")
        (first,) = read_ages([quantile(cohort.entry, 0.2) if start is None else start], "start")
        points = (
            np.linspace(first, quantile(cohort.exit, 0.99), 12)
            if ages is None
            else read_ages(ages, "ages")
        )
        if (points < first).any():
            raise InputError(f"The ages must not lie before the start, {first:g}.")
        expected = np.zeros((len(points), len(STATES)))
        for share, forecast in self._cohort_profiles(weight):
            states = _state_shares(forecast, first, None, points).values()
            expected += share * np.column_stack([state.values for state in states])
        return pd.DataFrame(
            {
                "start": first,
                "age": points.repeat(len(STATES)),
                "state": STATES * len(points),
                "observed": aalen_johansen(cohort, first, points).ravel(),
                "expected": expected.ravel(),
            }
        )

    def summary(self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald") -> Text:
        text = super().summary(level, limits)
        if self.penalised_loglik is not None:
            names = ", ".join(mostly_prior(self._estimate)) or "none"
            return Text(
                *text.blocks,
                f"Penalised log-likelihood = {self.penalised_loglik:.6f}. Parameters that reflect "
                f"the prior more than the data: {names}.",
            )
        if (test := self.effects_test) is None:
            return text
        return Text(
            *text.blocks,
            f"Against no effects: likelihood ratio statistic {test.statistic:.4g}, "
            f"p = {test.p_value:.3g} ({test.distribution}).",
        )

    def to_dict(
        self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald"
    ) -> dict[str, Any]:
        more = {
            "ratios": self.ratios(level=level),
            "effects_test": self.effects_test and self.effects_test._asdict(),
            "penalised_loglik": self.penalised_loglik,
            "mostly_prior": mostly_prior(self._estimate),
            "spline_ages": {name: math.exp(log) for name, log in self._model.constants.items()},
        }
        return super().to_dict(level, limits) | strict_json(more)

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        if len(parameters) > len(self._model.parameters):
            raise InputError("With random effects there is no log-likelihood to any precision.")
        return precise_loglik(self._model, self._cohort, self._covariates, parameters, effort)

    def _probability(self, share: Graded, level: float) -> Array:
        # Rounding can take a sum of shares a hair past 0 or 1; `_checked` bounds the true error.
        logs = Graded(share.values.clip(0, 1), share.gradients).log()
        return intervals.probability(*logs, self._estimate.covariance, level)

    def _forecast(self, centred: tuple[Array, ...]) -> Forecast:
        return Forecast(self._model, self._effects, self._estimate.coefficients, centred)

    def _groups(self, at: Profiles | None) -> Iterator[tuple[str, Forecast]]:
        profiles = read_profiles(self._typical if at is None else at, self._typical, self._typical)
        table = Table(profiles)
        pairs = zip(self._model.designs, self._model.regressions, strict=True)
        matrices = [design.matrix(table).T - regression.centre for design, regression in pairs]
        for row, label in enumerate(group_labels(profiles)):
            yield label, self._forecast(tuple(matrix[row] for matrix in matrices))

    def _cohort_profiles(self, weight: Array) -> Iterator[tuple[float, Forecast]]:
        """The cohort's distinct covariates with their shares, or evenly spaced ones if many."""
        centred = self._sample.centred
        # Ranked by their effect on death, evenly spaced people stand for the rest.
        order = np.lexsort(
            [
                *np.vstack(centred),
                self._estimate.coefficients[list(self._model.regressions[1].effects)] @ centred[1],
            ]
        )
        cumulative = weight[order].cumsum() / weight.sum()
        ends = np.flatnonzero(np.append(np.diff(np.vstack(centred)[:, order]).any(axis=0), True))
        shares = np.diff(cumulative[ends], prepend=0)
        if len(ends) > _PROFILES_AVERAGED:
            shares = np.full(_PROFILES_AVERAGED, 1 / _PROFILES_AVERAGED)
            ends = np.searchsorted(cumulative, shares.cumsum() - shares / 2)
        for share, person in zip(shares, order[ends], strict=True):
            yield share, self._forecast(tuple(matrix[:, person] for matrix in centred))


def _state_shares(
    forecast: Forecast, start: float, onset: float | None, ages: Array
) -> dict[str, Graded]:
    none = Graded(np.zeros(len(ages)), np.zeros((len(ages), len(forecast.coefficients))))
    if onset is None:
        well, ill = forecast.still_well(start, ages), forecast.now_ill(start, ages)
    else:
        well, ill = none, forecast.still_alive(onset, start, ages)
    everyone = Graded(none.values + 1, none.gradients)
    return {"well": well, "ill": ill, "dead": everyone.plus(well.plus(ill), -1)}


def _ahead(forecast: Forecast, start: float, end: float) -> dict[str, Graded]:
    well, ill = (
        forecast.integral(curve, start, end) for curve in (forecast.still_well, forecast.now_ill)
    )
    if_ill = forecast.integral(partial(forecast.still_alive, start), start, end)
    years = well, ill, well.plus(ill), if_ill, well.plus(ill).plus(if_ill, -1)
    risk = forecast.integral(forecast.onset_density, start, end)
    return {"lifetime_risk": risk, **dict(zip(_YEARS, years, strict=True))}


def _last_age(forecast: Forecast, start: float, oldest: float) -> tuple[float, dict[str, float]]:
    """An age beyond which nothing happens, and the years that come after it: 0 or infinite."""
    curves = forecast.still_well, forecast.now_ill, partial(forecast.still_alive, start)
    for end in max(start, oldest) * 1.2 ** np.arange(1, 16):
        left, later = np.array(
            [curve(start, np.array([end, 2 * end])).values for curve in curves]
        ).T
        if ((left < 1e-9) | (np.abs(left - later) < 1e-7 * left)).all():
            well, ill, if_ill = np.where(left < 1e-9, 0.0, np.inf).tolist()
            beyond = well, ill, well + ill, if_ill, well + ill - if_ill
            return float(end), dict(zip(_YEARS, beyond, strict=True))
    raise InputError("The fitted lifetimes have too long a tail for an infinite end. Give 'until'.")


def _checked(
    compute: Callable[[Forecast], dict[str, Graded]], forecast: Forecast
) -> dict[str, Graded]:
    """Refine the quadrature until the values stand still."""
    coarse = compute(forecast)
    for level in (1, 2):
        fine = compute(replace(forecast, level=level))
        new, old = (
            np.concatenate([each.values for each in found.values()]) for found in (fine, coarse)
        )
        if (error := np.max(np.abs(new - old) / np.maximum(np.abs(new), 1))) < _ACCURACY:
            return fine
        coarse = fine
    message = f"A prediction may be off by {error:.0e}: its integrals have not settled."
    warnings.warn(message, SymidmWarning, stacklevel=3)
    return fine
