"""A fitted illness-death model, and what it predicts."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.idm import saved
from symidm.numeric.idm.aalen_johansen import aalen_johansen
from symidm.numeric.idm.averaging import Effects
from symidm.numeric.idm.calculator import calculator
from symidm.numeric.idm.effects import EffectsTest
from symidm.numeric.idm.likelihood import Sample
from symidm.numeric.idm.model import Model
from symidm.numeric.idm.precise import precise_loglik
from symidm.numeric.idm.predict import STATES, YEARS, Forecast, Quantities
from symidm.numeric.idm.weak_prior import mostly_prior
from symidm.numeric.results.calculator import Calculator
from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.predictions import Contrast, Prediction, Scale
from symidm.numeric.results.presentation import Text, strict_json
from symidm.numeric.results.saved.absent import ABSENT
from symidm.numeric.results.saved.coefficients import Names
from symidm.numeric.results.saved.document import Reading, read_notes, written_notes
from symidm.numeric.results.standardising import distinct_columns
from symidm.numeric.results.table_result import stacked
from symidm.numeric.tables.requests import Profiles, read_ages, read_ages_from
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import TRANSITIONS
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.scope import Effort

_MOST_CHECKED = 1000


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
    _kind = "idm"

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """By transition, each covariate's ratio of ages and hazard ratio, where those are constant.

        With random effects they compare people who have the same effects.
        """
        parts = zip(TRANSITIONS, self._model.regressions, self._model.designs, strict=True)
        table = stacked("transition", {name: self._ratios(r, d, level) for name, r, d in parts})
        return table if len(table) else table.reindex(columns=["transition", *table])

    def probabilities(
        self,
        ages: ArrayLike,
        *,
        start: float,
        onset: float | None = None,
        at: Profiles | None = None,
        level: float = 0.95,
        standardised: bool = False,
        contrast: Contrast | None = None,
    ) -> pd.DataFrame:
        """The probability of each state at `ages`, for someone who is well at `start`.

        With an `onset` at or before `start`, it is for someone who is alive and ill there.
        """
        first, points = read_ages_from(start, ages)
        onset = None if onset is None else read_ages([onset], "onset")[0]
        if onset is not None and onset > first:
            raise InputError(f"The onset must not lie after the start, {first:g}.")
        errors = list[float]()

        def compute(coded: Array, ages: Array) -> Quantities:
            return self._forecast(coded, errors).states(first, onset, ages)

        scales: dict[str, Scale] = dict.fromkeys(STATES, "probability")
        request = self._request(at, level, standardised, contrast)
        table = request.table(Prediction(compute, points, scales, "state"))
        _warn_if_unsettled(errors)
        return table

    def expectancies(
        self,
        ages: ArrayLike,
        *,
        until: float | None = None,
        at: Profiles | None = None,
        level: float = 0.95,
        standardised: bool = False,
        contrast: Contrast | None = None,
    ) -> pd.DataFrame:
        """What lies ahead, from each of `ages` to `until`: by default the last age observed.

        For someone well: `lifetime_risk`, `years_well`, `years_ill`, and their sum `life_if_well`.
        For someone who falls ill at that age: `life_if_ill`. The difference is `years_lost`.
        `until` may be infinite.
        """
        points = read_ages(ages, "ages")
        if until is None and not self._has_defaults:
            self._default("age_range", "the last age observed", "Give 'until' (--until).")
        end = self.age_range[1] if until is None else until
        oldest = self.age_range[1] if self._has_defaults else 3 * max(self._model.typical_times)
        if end != math.inf and (points >= read_ages([end], "until")).any():
            raise InputError(f"The ages must lie before the end, {end:g}. Set it with 'until'.")
        errors = list[float]()

        def compute(coded: Array, ages: Array) -> Quantities:
            forecast = self._forecast(coded, errors)
            if end == math.inf:
                return forecast.ahead_without_end(ages, oldest)
            return forecast.ahead(ages, np.full(len(ages), float(end)))

        scales: dict[str, Scale] = {"lifetime_risk": "probability"}
        scales |= {name: "any" if name == "years_lost" else "positive" for name in YEARS}
        request = self._request(at, level, standardised, contrast)
        table = request.table(Prediction(compute, points, scales, "quantity"))
        _warn_if_unsettled(errors)
        if end == math.inf and not np.isfinite(table["estimate"]).all():
            message = Note(
                "never_die",
                "The fitted hazards fall so fast that some never die: their years are infinite.",
            )
            warnings.warn(message, SymidmWarning, stacklevel=2)
        for doubt in self._doubts_about_years:
            warnings.warn(doubt, SymidmWarning, stacklevel=2)
        table.insert(list(table).index("age") + 1, "until", float(end))
        return table

    def check_fit(
        self, ages: ArrayLike | None = None, *, start: float | None = None
    ) -> pd.DataFrame:
        """The share in each state, of those well at `start`: by Aalen-Johansen, and by the model.

        The model is averaged over the cohort's covariates. Aalen-Johansen puts onsets mid-interval
        and misses those after the last visit, so with rare visits it finds too few ill.
        """
        self._require_data("The check of fit")
        if obstacle := self._obstacle_to_check:
            raise InputError(f"The check of fit averages over people, so needs {obstacle}.")
        cohort = self._cohort
        weight = np.where(cohort.counted, cohort.weight_or_ones, 0.0)
        quantile = partial(np.quantile, weights=weight, method="inverted_cdf")
        (first,) = read_ages([quantile(cohort.entry, 0.2) if start is None else start], "start")
        usual = np.linspace(first, quantile(cohort.exit, 0.99), 12)
        _, points = read_ages_from(first, usual if ages is None else ages)
        expected, errors = np.zeros((len(points), len(STATES))), list[float]()
        coded, shares = self._cohort_profiles(self._weight_of_people())

        def compute(coded: Array, ages: Array) -> Quantities:
            forecast = replace(self._forecast(coded, errors), graded=False)
            return forecast.states(first, None, ages, rough=True)

        prediction = Prediction(compute, points, dict.fromkeys(STATES, "probability"))
        for people, found in prediction.in_blocks(coded, points):
            expected += np.tensordot(shares[people], found.values, 1)
        _warn_if_unsettled(errors)
        return pd.DataFrame(
            {
                "start": first,
                "age": points.repeat(len(STATES)),
                "state": STATES * len(points),
                "observed": aalen_johansen(cohort, first, points, 1 in self._model.present).ravel(),
                "expected": expected.clip(0, 1).ravel(),  # sums of shares round
            }
        )

    def summary(self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald") -> Text:
        text = super().summary(level, limits)
        if self.penalised_loglik is not None and not self._estimate.smoothing:
            names = ", ".join(self._mostly_prior) or "none"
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
            "effects_test": self.effects_test and self.effects_test._asdict(),
            "mostly_prior": self._mostly_prior,
            "spline_ages": {
                name: math.exp(log)
                for name, log in self._model.constants.items()
                if "shape" not in name
            },
        }
        return super().to_dict(level, limits) | strict_json(more)

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        if len(set(parameters) - {"variance"}) > len(self._model.parameters):
            raise InputError(
                "With normal random effects there is no log-likelihood to any precision."
            )
        return precise_loglik(self._model, self._cohort, self._covariates, parameters, effort)

    @cached_property
    def _obstacle_to_check(self) -> str | None:
        if lacking := self._lacking(self._used):
            return f"covariates that everyone has, and some lack {lacking[0]!r}"
        if self._people is not None:
            kinds = distinct_columns(np.vstack([self._people, *self._sample.centred]))[0]
            if kinds.shape[1] > len(np.unique(self._people)):
                return "covariates that do not change"
        return None

    @property
    def _can_check(self) -> bool:
        return super()._can_check and not self._obstacle_to_check

    @property
    def _used(self) -> list[str]:
        return list(dict.fromkeys(name for each in self._model.designs for name in each.columns))

    @property
    def _mostly_prior(self) -> list[str]:
        if self._kept:
            return list(self._kept["mostly_prior"])
        return [] if self._estimate.smoothing else mostly_prior(self._estimate)

    @property
    def _doubts_about_years(self) -> list[Note]:
        if self._kept:
            return list(self._kept["doubts_about_years"])
        if not self._cohort.entry[self._cohort.first].any():  # a trial has a unit of its own
            return []
        return [*self._cohort.doubts_about_years("the table of years well and ill")]

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        entries = super()._written(names, defaults)
        if entries["defaults"]:  # they name the last age
            entries["defaults"]["warnings_of_years"] = written_notes(self._doubts_about_years)
        return entries | {
            "effects_test": strict_json(self.effects_test and self.effects_test._asdict()),
            "mostly_prior": self._mostly_prior,
            "model": saved.written_model(self._model, self._effects, names),
        }

    @classmethod
    def _read(cls, file: Reading) -> dict[str, Any]:
        root, test = file.root, None
        model, effects = saved.read_model(root["model"], file.coefficients, file.parameters)
        if node := root["effects_test"]:
            figures = node["statistic"].number(0), node["p_value"].number(0)
            test = EffectsTest(*figures, node["distribution"].text())
        file.kept["mostly_prior"], defaults = root["mostly_prior"].texts(), root["defaults"]
        file.kept["doubts_about_years"] = (
            read_notes(defaults["warnings_of_years"]) if defaults else []
        )
        own = {"effects_test": test, "_model": model, "_sample": ABSENT, "_effects": effects}
        return cls._read_cohort(file, model.designs) | own

    def _calculator(self, prefix: str) -> Calculator:
        return calculator(self._model, self._effects, self._estimate.coefficients, prefix)

    def _coded(self, table: Table) -> Array:
        pairs = zip(self._model.designs, self._model.regressions, strict=True)
        return np.vstack([design.matrix(table) - r.centre[:, None] for design, r in pairs])

    def _forecast(self, coded: Array, errors: list[float]) -> Forecast:
        ends = np.cumsum([len(design.names) for design in self._model.designs])
        centred, coefficients = tuple(np.split(coded, ends[:-1])), self._estimate.coefficients
        return Forecast(self._model, self._effects, coefficients, centred, errors=errors)

    def _cohort_profiles(self, weight: Array) -> tuple[Array, Array]:
        """The cohort's distinct covariates with their shares, or evenly spaced ones if many."""
        coded, kinds = distinct_columns(np.vstack(self._sample.centred))
        shares = np.bincount(kinds, weight) / weight.sum()
        most = _MOST_CHECKED // (20 if self._effects else 1)
        if len(shares) <= most:
            return coded, shares
        # Ranked by their effect on death, evenly spaced people stand for the rest.
        effects = self._estimate.coefficients[list(self._model.regressions[1].effects)]
        order = np.lexsort([*coded, effects @ self._forecast(coded, []).centred[1]])
        chosen = np.searchsorted(shares[order].cumsum(), (np.arange(most) + 0.5) / most)
        return coded[:, order[chosen]], np.full(most, 1 / most)


def _warn_if_unsettled(errors: list[float]) -> None:
    if errors:
        message = Note(
            "prediction_unsettled",
            "A prediction may be off by {error:.0e}: its integrals have not settled, or "
            "next to nobody reaches its start.",
            error=max(errors),
        )
        warnings.warn(message, SymidmWarning, stacklevel=3)
