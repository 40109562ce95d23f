"""A fitted excess hazard, and the relative survival that it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.excess.likelihood import outcome_kernel
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.graded import Graded, log_survival
from symidm.numeric.results.precise_loglik import effect_values, exact_column, summed, with_effect
from symidm.numeric.results.predictions import Contrast, Prediction
from symidm.numeric.tables.requests import Profiles, read_ages
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.terms import excess_term, natural_baseline
from symidm.symbolic.precise.scope import Effort


@dataclass(frozen=True, repr=False, eq=False)
class ExcessFit(CohortFit):
    """Its times, `age_range` too, are on the clock of the fit."""

    _regression: Regression
    _times: Mapping[str, Any]
    """Each patient's ages, the `origin` of the clock, and the population's hazard."""

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's ratio of ages and its hazard ratio, where those are constant."""
        return self._ratios(self._regression, self._designs[0], level)

    def relative_survival(
        self,
        times: ArrayLike,
        *,
        start: float = 0.0,
        at: Profiles | None = None,
        level: float = 0.95,
        standardised: bool = False,
        contrast: Contrast | None = None,
    ) -> pd.DataFrame:
        """Survival from `start` to `times`, over that of the population."""
        points, (first,) = read_ages(times, "times"), read_ages([start], "start")
        if (points < first).any():
            raise InputError(f"The times must not lie before the start, {first:g}.")
        formulas, coefficients = self._regression.formulas, self._estimate.coefficients
        constants = self._regression.constants
        kernel = outcome_kernel(formulas.lifetime(), formulas.slots, 0)

        def compute(coded: Array, times: Array) -> dict[str, Graded]:
            predictors = self._regression.predictors(coded)
            later, before = (
                log_survival(kernel, {"t": each, **constants}, predictors, coefficients)
                for each in (times, np.full(len(times), first))
            )
            return {"": later.plus(before, -1).exp()}

        request = self._request(at, level, standardised, contrast)
        table = request.table(Prediction(compute, points, {"": "probability"}))
        return table.rename(columns={"age": "time"})

    def _coded(self, table: Table) -> Array:
        return self._designs[0].matrix(table) - self._regression.centre[:, None]

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], effort: Effort) -> Any:
        cohort, regression, (design,) = self._cohort, self._regression, self._designs
        entry, exit, origin = (exact_column(self._times[k]) for k in ("entry", "exit", "origin"))
        effects = [parameters[f"phi:{name}"] for name in design.names]
        values = {**parameters, **self._times, "entry": entry - origin, "exit": exit - origin}
        values |= effect_values(regression, design, self._covariates, effects, effort)
        baseline = with_effect(natural_baseline(regression.formulas.family), regression)
        values |= {"dead": cohort.dead, **regression.constants}
        return summed(excess_term(baseline), values, cohort.counted, cohort.weight, effort)
