"""A fitted excess hazard, and the relative survival that it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.excess.likelihood import outcome_kernel
from symidm.numeric.fitting.parts import per_row
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results import intervals
from symidm.numeric.results.cohort_fit import CohortFit, group_labels, prediction_table
from symidm.numeric.results.precise_loglik import exact_column, log_speed, summed, with_speed
from symidm.numeric.tables.requests import Profiles, read_ages, read_profiles
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas.terms import excess_term, natural_baseline
from symidm.symbolic.precise.scope import Effort


@dataclass(frozen=True, repr=False, eq=False)
class ExcessFit(CohortFit):
    """Its times, `age_range` too, are on the clock of the fit."""

    _regression: Regression
    _times: Mapping[str, Any]
    """Each patient's ages, the `origin` of the clock, and the population's hazard."""

    def relative_survival(
        self,
        times: ArrayLike,
        *,
        start: float = 0.0,
        at: Profiles | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Survival from `start` to `times`, over that of the population."""
        points = np.append(read_ages(times, "times"), read_ages([start], "start"))
        if (points < start).any():
            raise InputError(f"The times must not lie before the start, {start:g}.")
        profiles = read_profiles(self._typical if at is None else at, self._typical, self._typical)
        formulas, found, tables = self._regression.formulas, self._estimate, []
        term = outcome_kernel(formulas.lifetime(), formulas.slots, 0).bind({"t": points})
        for label, centred in zip(
            group_labels(profiles),
            self._designs[0].matrix(Table(profiles)).T - self._regression.centre,
            strict=True,
        ):
            predictors = self._regression.predictors(np.tile(centred[:, None], len(points)))
            logs, slopes = (
                each[:-1] - each[-1]
                for each in per_row(term, predictors, found.coefficients, np.arange(len(points)))
            )
            tables.append(
                prediction_table(
                    label,
                    points[:-1],
                    None,
                    {"": intervals.probability(logs, slopes, found.covariance, level)},
                )
            )
        return pd.concat(tables, ignore_index=True).rename(columns={"age": "time"})

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        cohort, regression, (design,) = self._cohort, self._regression, self._designs
        entry, exit, origin = (exact_column(self._times[k]) for k in ("entry", "exit", "origin"))
        effects = [parameters[f"phi:{name}"] for name in design.names]
        values = {**parameters, **self._times, "entry": entry - origin, "exit": exit - origin}
        values["log_speed"] = log_speed(regression, design, self._covariates, effects, effort)
        baseline = with_speed(natural_baseline(regression.formulas.family), regression)
        values["dead"] = cohort.dead
        return summed(excess_term(baseline), values, cohort.counted, cohort.weight, effort)
