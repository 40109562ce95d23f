"""A fitted tampered-lifetime model, and what it predicts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.results import intervals
from symidm.numeric.results.calculator import Calculator
from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.graded import Graded
from symidm.numeric.results.predictions import Contrast, Prediction, Scale
from symidm.numeric.results.saved.absent import ABSENT
from symidm.numeric.results.saved.coefficients import Names
from symidm.numeric.results.saved.document import Reading
from symidm.numeric.results.table_result import stacked
from symidm.numeric.tables.requests import Profiles, read_ages, read_ages_from
from symidm.numeric.tables.table import Table
from symidm.numeric.trv import calibration, saved
from symidm.numeric.trv.calculator import calculator
from symidm.numeric.trv.likelihood import Sample
from symidm.numeric.trv.model import Model
from symidm.numeric.trv.precise import precise_loglik
from symidm.numeric.trv.predict import Forecast
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note
from symidm.symbolic.precise.scope import Effort


@dataclass(frozen=True, repr=False, eq=False)
class TrvFit(CohortFit):
    """Predictions are for the groups in `at`, a dict or a DataFrame of covariates and strata.

    A stratum left out means every stratum. Without `at`, covariates take their median or their
    commonest level. The column `group` of a prediction says which values were used.
    """

    _model: Model
    _sample: Sample
    _kind = "trv"

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's ratio of ages and its hazard ratio, where those are constant."""
        model = self._model
        tables = [self._ratios(regression, model.design, level) for regression in model.regressions]
        if model.strata_column is None:
            return tables[0]
        # A ratio of ages gives each stratum a hazard ratio of its own, through its shape.
        return stacked("stratum", dict(zip(model.strata, tables, strict=True)))

    def survival(
        self,
        ages: ArrayLike,
        *,
        onset: float | Sequence[float] | None = None,
        start: float = 0.0,
        at: Profiles | None = None,
        level: float = 0.95,
        standardised: bool = False,
        contrast: Contrast | None = None,
    ) -> pd.DataFrame:
        """The probability of reaching `ages`, having reached `start` (equation 2).

        `onset` is the age at onset, a list for several in a row, or None for never.
        """
        first, points = read_ages_from(start, ages)
        onsets = [] if onset is None else list(read_ages(onset, "onset"))
        if len(onsets) > self._model.onsets or onsets != sorted(onsets):
            raise InputError(f"Give at most {self._model.onsets} ages of onset, in rising order.")

        def compute(coded: Array, ages: Array) -> dict[str, Graded]:
            return {"": self._forecast(coded).survival(ages, onsets, first)}

        request = self._request(at, level, standardised, contrast)
        return request.table(Prediction(compute, points, {"": "probability"}))

    def residual_life(
        self,
        ages: ArrayLike,
        *,
        stage: int = 1,
        at: Profiles | None = None,
        level: float = 0.95,
        standardised: bool = False,
        contrast: Contrast | None = None,
    ) -> pd.DataFrame:
        """The expected time left at each age (equations 4 and 5), as three values of `quantity`.

        `well` is for someone who never falls ill, `ill` for someone who does at that age, and
        `lost` is their difference. With several onsets, `ill` means passing straight to `stage`.
        """
        points = read_ages(ages, "ages")
        if stage not in range(1, self._model.onsets + 1):
            raise InputError(f"The stage must be from 1 to {self._model.onsets}, not {stage!r}.")
        doubts: dict[Note, None] = {}

        def compute(coded: Array, ages: Array) -> dict[str, Graded]:
            lives = {}
            for quantity, number in (("well", 0), ("ill", int(stage))):
                lives[quantity], doubt = self._forecast(coded).residual_life(ages, number)
                doubts.update(
                    {
                        Note(
                            "residual_life",
                            "Residual life ({quantity}) {each}.",
                            quantity=quantity,
                            each=each,
                        ): None
                        for each in doubt
                    }
                )
            return lives | {"lost": lives["well"].plus(lives["ill"], -1)}

        scales: dict[str, Scale] = {"well": "positive", "ill": "positive", "lost": "any"}
        request = self._request(at, level, standardised, contrast)
        table = request.table(Prediction(compute, points, scales, "quantity"))
        for message in doubts:
            warnings.warn(message, SymidmWarning, stacklevel=2)
        return table

    def check_fit(self, bands: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Observed against expected deaths, by state and by the age bands with edges `bands`."""
        self._require_data("The check of fit")
        intervals.normal_quantile(level)
        low, high = self.age_range
        edges = calibration.default_bands(low, high) if bands is None else read_ages(bands, "bands")
        if bands is not None and (
            (np.diff(edges) <= 0).any() or edges[0] > low or edges[-1] < high
        ):
            raise InputError(f"The band edges must rise, and cover the ages {low:g} to {high:g}.")
        counts = calibration.deaths_by_age(
            self._model, self._sample, self._estimate.coefficients, edges
        )
        return calibration.with_ratios(counts, level)

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        return precise_loglik(self._model, self._sample, self._covariates, parameters, effort)

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        return super()._written(names, defaults) | {
            "model": saved.written_model(self._model, names)
        }

    @classmethod
    def _read(cls, file: Reading) -> dict[str, Any]:
        model = saved.read_model(file.root["model"], file.coefficients, file.parameters)
        return cls._read_cohort(file, [model.design]) | {"_model": model, "_sample": ABSENT}

    def _calculator(self, prefix: str) -> Calculator:
        return calculator(self._model, self._estimate.coefficients, prefix)

    @property
    def _predictors(self) -> list[str]:
        column = self._model.strata_column
        return list(dict.fromkeys([*super()._predictors, *([column] if column else [])]))

    def _everyone(self) -> pd.DataFrame:
        everyone, column = super()._everyone(), self._model.strata_column
        if column and column not in everyone:
            everyone[column] = pd.Categorical.from_codes(self._sample.stratum, self._model.strata)
        return everyone

    def _profiles(self, at: Profiles | None) -> pd.DataFrame:
        profiles, column = super()._profiles(at), self._model.strata_column
        if column and column not in profiles:
            return profiles.merge(pd.DataFrame({column: self._model.strata}), how="cross")
        return profiles

    def _coded(self, table: Table) -> Array:
        """The stratum, then the centred covariates."""
        model, column = self._model, self._model.strata_column
        strata = table.levels(column, model.strata)[0] if column else np.zeros(len(table))
        return np.vstack([strata, model.design.matrix(table) - model.centre[:, None]])

    def _forecast(self, coded: Array) -> Forecast:
        return Forecast(self._model, self._estimate.coefficients, coded[0].astype(int), coded[1:])
