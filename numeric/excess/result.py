"""A fitted excess hazard, and the relative survival that it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.excess.calculator import calculator
from symidm.numeric.excess.likelihood import outcome_kernel
from symidm.numeric.excess.net_survival import Patients
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results.calculator import Calculator
from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.graded import Graded, log_survival
from symidm.numeric.results.precise_loglik import effect_values, exact_column, summed, with_effect
from symidm.numeric.results.predictions import Contrast, Prediction
from symidm.numeric.results.saved.absent import ABSENT, needs_data
from symidm.numeric.results.saved.coefficients import Names
from symidm.numeric.results.saved.document import Reading
from symidm.numeric.results.saved.hazards import read_hazard, written_hazard
from symidm.numeric.tables.requests import Profiles, read_ages_from
from symidm.numeric.tables.table import Table
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.terms import excess_term, natural_baseline
from symidm.symbolic.precise.scope import Effort


@dataclass(frozen=True, repr=False, eq=False)
class ExcessFit(CohortFit):
    """Its times, `age_range` too, are on the clock of the fit."""

    _regression: Regression
    _times: Mapping[str, Any]
    """Each patient's ages, the `origin` of the clock, and the population's hazard."""
    _patients: Patients | None = field(default=None, kw_only=True)
    _kind = "excess"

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
        first, points = read_ages_from(start, times, "times")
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

    def check_fit(self, times: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Net survival at `times` after diagnosis: by Pohar Perme, and by the model.

        The model is averaged over the patients' covariates. It needs a life table.
        """
        if self._patients is None:
            raise needs_data("The check of fit")
        return self._patients.check_fit(self._estimate.coefficients, times, level)

    @property
    def _can_check(self) -> bool:
        return bool(self._patients and self._patients.expected and self._people is None)

    @property
    def _unit(self) -> str:
        return (
            self._patients.expected.unit if self._patients and self._patients.expected else "years"
        )

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        hazard = written_hazard([self._regression], self._designs[0], names)
        return super()._written(names, defaults) | {"model": {"hazard": hazard}}

    @classmethod
    def _read(cls, file: Reading) -> dict[str, Any]:
        (regression,), design = read_hazard(file.root["model"]["hazard"], file.coefficients)
        return cls._read_cohort(file, [design]) | {"_regression": regression, "_times": ABSENT}

    def _calculator(self, prefix: str) -> Calculator:
        return calculator(self._regression, self._designs[0], self._estimate.coefficients, prefix)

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
