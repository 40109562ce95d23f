"""What the results of all cohort fits share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from symidm.numeric.fitting.parts import Rows
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results.fit import Fit
from symidm.numeric.results.predictions import Contrast, Request
from symidm.numeric.results.presentation import strict_json
from symidm.numeric.results.ratios import effect_ratios
from symidm.numeric.results.standardising import Influence, Standard
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.design import Design
from symidm.numeric.tables.requests import Profiles, read_profiles
from symidm.numeric.tables.table import Table
from symidm.symbolic.expressions.stable import Array


@dataclass(frozen=True, repr=False, eq=False)
class CohortFit(Fit):
    """Every prediction takes these arguments.

    Args:
        at: The groups, as a dict or a DataFrame of covariates. By default there is one, with each
            covariate's median or commonest level.
        level: Of the limits.
        standardised: Give everyone in the cohort the values in `at`, leave them their other
            covariates, and average their predictions.
        contrast: ``"difference"`` or ``"ratio"`` compares each further group with the first.
    """

    _cohort: Cohort
    _designs: tuple[Design, ...]
    _columns: Mapping[str, Any]
    """Those that the covariates use."""
    _basis: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """What the likelihood is of, for `compare`: a word or a digest for each aspect."""
    _people: Rows | None = field(default=None, kw_only=True)
    """The person of each row, if rows are stretches of people."""
    _influence: Influence | None = field(default=None, kw_only=True)
    """Behind robust standard errors."""

    @cached_property
    def _covariates(self) -> Table | None:
        return Table(pd.DataFrame(self._columns)) if self._columns else None

    @cached_property
    def _typical(self) -> dict[str, Any]:
        if (table := self._covariates) is None:
            return {}
        return {k: v for design in self._designs for k, v in design.typical(table).items()}

    @property
    def age_range(self) -> tuple[float, float]:
        """The first and last age at which anyone was observed."""
        counted = self._cohort.counted
        return float(self._cohort.entry[counted].min()), float(self._cohort.exit[counted].max())

    @property
    def starts(self) -> int:
        """How many starts the search took; with random effects, for the model that has them."""
        return self._estimate.starts

    @property
    def rivals(self) -> pd.DataFrame:
        """The lower maxima that the search met, highest first: `loglik`, then the parameters."""
        rows = [{"loglik": each.unpenalised, **each.values()} for each in self._estimate.rivals]
        return pd.DataFrame(rows, range(1, len(rows) + 1), ["loglik", *self._names], dtype=float)

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's ratio of ages and its hazard ratio, where those are constant."""
        raise NotImplementedError

    def _ratios(self, regression: Regression, design: Design, level: float) -> pd.DataFrame:
        fit = self._estimate
        return effect_ratios(regression, design.names, fit.coefficients, fit.covariance, level)

    def to_dict(
        self, level: float = 0.95, limits: Literal["wald", "profile"] = "wald"
    ) -> dict[str, Any]:
        rivals = [
            {"loglik": e.unpenalised, "parameters": e.values()} for e in self._estimate.rivals
        ]
        more = {"starts": self.starts, "rivals": rivals, "ratios": self.ratios(level=level)}
        return super().to_dict(level, limits) | strict_json(more)

    @property
    def _size(self) -> str:
        if self._cohort.weight is None:
            return super()._size
        return f"{len(self._cohort.exit):,} rows, {self.n:,.10g} people"

    def _coded(self, table: Table) -> Array:
        """All that predictions need to know of each person, as one column of numbers."""
        raise NotImplementedError

    @property
    def _predictors(self) -> list[str]:
        """The columns on which predictions depend."""
        return list(self._columns)

    def _everyone(self) -> pd.DataFrame:
        """The `_predictors` of each row of the cohort."""
        return pd.DataFrame(self._columns, range(len(self._cohort.exit)))

    def _weight_of_people(self) -> Array:
        """For each row. Someone with several counts once, as they were at entry."""
        cohort = self._cohort
        weight = np.ones(len(cohort.exit)) if cohort.weight is None else cohort.weight
        if self._people is None:
            return weight
        order = np.argsort(cohort.entry, kind="stable")
        first = order[np.unique(self._people[order], return_index=True)[1]]
        return weight * np.isin(range(len(weight)), first)

    def _profiles(self, at: Profiles | None) -> pd.DataFrame:
        return read_profiles(self._typical if at is None else at, self._typical, self._predictors)

    def _request(
        self, at: Profiles | None, level: float, standardised: bool, contrast: Contrast | None
    ) -> Request:
        if standardised:
            profiles = read_profiles({} if at is None else at, (), self._predictors)
            others = self._everyone().drop(columns=list(profiles))
            standard = Standard.of(others, self._weight_of_people(), self._influence)
        else:
            profiles, standard = self._profiles(at), None
        covariance = self._estimate.covariance
        return Request(profiles, self._coded, covariance, level, contrast, standard)
