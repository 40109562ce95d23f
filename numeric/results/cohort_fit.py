"""What the results of all cohort fits share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, cast

import pandas as pd

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.regression import Regression
from symidm.numeric.results.fit import Fit
from symidm.numeric.results.predictions import Contrast, Request
from symidm.numeric.results.presentation import strict_json
from symidm.numeric.results.ratios import effect_ratios
from symidm.numeric.results.saved.absent import ABSENT
from symidm.numeric.results.saved.coefficients import Names
from symidm.numeric.results.saved.document import Reading
from symidm.numeric.results.standardising import Influence, Standard
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.requests import Profiles, read_profiles
from symidm.numeric.tables.table import Rows, Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note, option

_TRUTHS = {"False": False, "True": True}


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
        if self._kept and self._used:
            return dict(self._default("covariates", "the typical covariates", "Give 'at' (--at)."))
        if (table := self._covariates) is None:
            return {}
        typical: dict[str, Any] = {}
        for design in self._designs:
            # A column may be a factor in one hazard and a number in another. A level suits both.
            own = design.typical(table).items()
            typical |= {k: v for k, v in own if k in design.levels or k not in typical}
        return typical

    @property
    def age_range(self) -> tuple[float, float]:
        """The first and last age at which anyone was observed."""
        if self._kept:
            first, last = self._default(
                "age_range", "the ages observed", "Plots need them, but predictions do not."
            )
            return first, last
        counted = self._cohort.counted
        return float(self._cohort.entry[counted].min()), float(self._cohort.exit[counted].max())

    @property
    def penalised_loglik(self) -> float | None:
        """What was maximised under a prior or a smoothing penalty: `loglik` plus the penalty."""
        return self._estimate.penalised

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
        more = {
            "starts": self.starts,
            "rivals": rivals,
            "ratios": self.ratios(level=level),
            "penalised_loglik": self.penalised_loglik,
        }
        return super().to_dict(level, limits) | strict_json(more)

    @property
    def _rows(self) -> int | None:
        """Their number, if they have weights."""
        if self._kept:
            return cast(int | None, self._kept["rows"])
        return None if self._cohort.weight is None else len(self._cohort.exit)

    @property
    def _size(self) -> str:
        return f"{self._rows:,} rows, {self.n:,.10g} people" if self._rows else super()._size

    def _default(self, key: str, meaning: str, remedy: str) -> Any:
        if self._kept is None or key not in self._kept:
            raise InputError(
                Note(
                    "no_defaults",
                    "This fit was saved without its defaults, so lacks {meaning}.",
                    "{remedy}",
                    meaning=meaning,
                    remedy=remedy,
                )
            )
        return self._kept[key]

    @property
    def _can_check(self) -> bool:
        """Whether `check_fit` has what it needs."""
        return not self._kept

    @property
    def _has_defaults(self) -> bool:
        return self._kept is None or "age_range" in self._kept

    def _written(self, names: Names, defaults: bool) -> dict[str, Any]:
        summaries = None
        if defaults and self._has_defaults:
            typical = {name: self._typical[name] for name in self._used}
            summaries = {"covariates": typical, "age_range": [*self.age_range]}
        return {"rows": self._rows, "likelihood_of": dict(self._basis), "defaults": summaries}

    @staticmethod
    def _read_cohort(file: Reading, designs: Sequence[Design]) -> dict[str, Any]:
        root, kept = file.root, file.kept
        kept["rows"] = root["rows"].whole(1) if root["rows"] else None
        if defaults := root["defaults"]:
            first, last = kept["age_range"] = defaults["age_range"].numbers(2).tolist()
            defaults["age_range"].require(0 <= first <= last, "two ages in order")
            given = defaults["covariates"]
            levels = {name: own for design in designs for name, own in design.levels.items()}
            kept["covariates"] = {
                name: given[name].choice(levels[name]) if name in levels else given[name].number()
                for design in designs
                for name in design.columns
            }
        basis = {aspect: each.text() for aspect, each in root["likelihood_of"].entries().items()}
        return {"_cohort": ABSENT, "_designs": tuple(designs), "_columns": {}, "_basis": basis}

    @property
    def _used(self) -> list[str]:
        """The columns that the covariates use."""
        return list(dict.fromkeys(name for design in self._designs for name in design.columns))

    def _coded(self, table: Table) -> Array:
        """All that predictions need to know of each person, as one column of numbers."""
        raise NotImplementedError

    @property
    def _predictors(self) -> list[str]:
        """The columns on which predictions depend."""
        return self._used

    @property
    def _factors(self) -> list[str]:
        """Those of them whose values are levels."""
        levels = [name for design in self._designs for name in design.levels]
        return [name for name in self._predictors if name in levels or name not in self._used]

    def _everyone(self) -> pd.DataFrame:
        """The `_predictors` of each row of the cohort."""
        return pd.DataFrame(self._columns, range(len(self._cohort.exit)))

    def _weight_of_people(self) -> Array:
        """For each row. Someone with several counts once, as they were at entry."""
        return self._cohort.weight_or_ones * self._cohort.first

    def _lacking(self, names: Sequence[str]) -> list[str]:
        """A covariate of death after the onset may be blank for those who were never ill."""
        return [name for name in names if self._covariates and self._covariates.missing(name).any()]

    def _profiles(self, at: Profiles | None) -> pd.DataFrame:
        if at is None:  # as truths, which unlike their labels are numbers too
            at = {name: _TRUTHS.get(value, value) for name, value in self._typical.items()}
        return read_profiles(at, self._used, self._predictors)

    def _request(
        self, at: Profiles | None, level: float, standardised: bool, contrast: Contrast | None
    ) -> Request:
        if standardised:
            self._require_data("Standardising")
            profiles = read_profiles({} if at is None else at, (), self._predictors)
            others = self._everyone().drop(columns=list(profiles))
            if lacking := self._lacking([name for name in self._used if name in others]):
                raise InputError(
                    Note(
                        "cannot_standardise",
                        "Cannot standardise over {name!r}, which some people lack.",
                        "Give it a value: {option}.",
                        name=lacking[0],
                        option=option("at"),
                    )
                )
            standard = Standard.of(others, self._weight_of_people(), self._influence)
        else:
            profiles, standard = self._profiles(at), None
        covariance = self._estimate.covariance
        return Request(profiles, self._coded, covariance, level, contrast, standard)
