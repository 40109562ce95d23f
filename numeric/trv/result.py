"""A fitted tampered-lifetime model, and what it predicts."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.results import intervals
from symidm.numeric.results.cohort_fit import CohortFit, group_labels, prediction_table
from symidm.numeric.tables.requests import Profiles, read_ages, read_profiles
from symidm.numeric.tables.table import Table
from symidm.numeric.trv import calibration
from symidm.numeric.trv.likelihood import Sample
from symidm.numeric.trv.model import Model
from symidm.numeric.trv.precise import precise_loglik
from symidm.numeric.trv.predict import Group
from symidm.symbolic.errors import InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.precise.scope import Effort


@dataclass(frozen=True, repr=False, eq=False)
class TrvFit(CohortFit):
    """Predictions are for the groups in `at`, a dict or a DataFrame of covariates and strata.

    A stratum left out means every stratum. Without `at`, covariates take their median or their
    commonest level. The column `group` of a prediction says which values were used.
    """

    _model: Model
    _sample: Sample

    def survival(
        self,
        ages: ArrayLike,
        *,
        onset: float | Sequence[float] | None = None,
        start: float = 0.0,
        at: Profiles | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The probability of reaching `ages`, having reached `start` (equation 2).

        `onset` is the age at onset, a list for several in a row, or None for never.
        """
        points, (first,) = read_ages(ages, "ages"), read_ages([start], "start")
        onsets = [] if onset is None else list(read_ages(onset, "onset"))
        if (points < first).any():
            raise InputError(f"The ages must not lie before the start, {first:g}.")
        if len(onsets) > self._model.onsets or onsets != sorted(onsets):
            raise InputError(f"Give at most {self._model.onsets} ages of onset, in rising order.")
        covariance = self._estimate.covariance
        tables = []
        for group in self._groups(at):
            rows = intervals.probability(
                *group.log_survival(points, onsets, first), covariance, level
            )
            tables.append(prediction_table(group.label, points, None, {"": rows}))
        return pd.concat(tables, ignore_index=True)

    def residual_life(
        self, ages: ArrayLike, *, stage: int = 1, at: Profiles | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The expected time left at each age (equations 4 and 5), as three values of `quantity`.

        `well` is for someone who never falls ill, `ill` for someone who does at that age, and
        `lost` is their difference. With several onsets, `ill` means passing straight to `stage`.
        """
        points, covariance = read_ages(ages, "ages"), self._estimate.covariance
        if stage not in range(1, self._model.onsets + 1):
            raise InputError(f"The stage must be from 1 to {self._model.onsets}, not {stage!r}.")
        tables = []
        for group in self._groups(at):
            lives, slopes, rows = [], [], {}
            for quantity, number in (("well", 0), ("ill", int(stage))):
                logs, gradients, error = group.log_residual_life(points, number)
                _warn_of_tail(f"{quantity}, {group.label}", logs, error)
                rows[quantity] = intervals.exponentiated(
                    intervals.wald(logs, gradients, covariance, level)
                )
                lives.append(rows[quantity][:, 0])
                slopes.append(gradients * lives[-1][:, None])
            with np.errstate(invalid="ignore"):  # two infinite lives have no difference
                rows["lost"] = intervals.wald(
                    lives[0] - lives[1], slopes[0] - slopes[1], covariance, level
                )
            tables.append(prediction_table(group.label, points, "quantity", rows))
        return pd.concat(tables, ignore_index=True)

    def check_fit(self, bands: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Observed against expected deaths, by state and by the age bands with edges `bands`."""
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

    def _groups(self, at: Profiles | None) -> Iterator[Group]:
        model, column = self._model, self._model.strata_column
        allowed = [*self._typical, *([column] if column else [])]
        profiles = read_profiles(self._typical if at is None else at, self._typical, allowed)
        if column and column not in profiles:
            profiles = profiles.merge(pd.DataFrame({column: model.strata}), how="cross")
        table = Table(profiles)
        centred = model.design.matrix(table).T - model.centre
        strata = table.levels(column, model.strata)[0] if column else np.zeros(len(table), int)
        for label, stratum, own in zip(group_labels(profiles), strata, centred, strict=True):
            yield Group(label, model, self._estimate.coefficients, stratum, own)


def _warn_of_tail(who: str, log_lives: Array, error: float) -> None:
    if np.isposinf(log_lives).any():
        message = f"Residual life ({who}) is infinite: the fitted hazard falls too fast with age."
    elif not (error < 1e-6 and np.isfinite(log_lives).all()):
        message = (
            f"Residual life ({who}) is not accurate: its tail is too heavy, or an age too high."
        )
    else:
        return
    warnings.warn(message, SymidmWarning, stacklevel=3)
