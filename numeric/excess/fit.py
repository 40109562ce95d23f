"""Patients' hazard beyond the population's (likelihood 16 of Akushevich et al., 2017)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from symidm.numeric.cohorts.identifiability import require_effects, require_events
from symidm.numeric.fitting.estimation import RefinableLikelihood, estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.parameters import Parameter, fixed_coefficients
from symidm.numeric.fitting.parts import KernelOnColumns, Part, Predictor, per_row
from symidm.numeric.fitting.regression import Formulas, Regression, centre_for, rough_hazard
from symidm.numeric.results import intervals
from symidm.numeric.results.cohort_fit import CohortFit, group_labels, prediction_table
from symidm.numeric.results.precise_loglik import log_speed, summed, with_speed
from symidm.numeric.tables.cohort import Cohort, cohort_table, read_cohort
from symidm.numeric.tables.dates import calendar_years
from symidm.numeric.tables.design import Design, columns_used
from symidm.numeric.tables.life_table import LifeTable, read_life_table, require_units
from symidm.numeric.tables.requests import Profiles, read_ages, read_profiles, require_clock
from symidm.numeric.tables.table import Mask, Table
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.terms import excess_term, natural_baseline
from symidm.symbolic.models.families import Family, family_named
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.partition import excess_log_outcome
from symidm.symbolic.precise.arrays import Evaluator, numbers

_HAZARD = "population_hazard"


@cache
def _kernel(excess: Lifetime, slots: frozenset[str], dead: int) -> Kernel:
    return compile_kernel(
        excess_log_outcome(excess, sp.Symbol(_HAZARD, nonnegative=True), dead), slots
    )


def excess_parts(
    excess: Lifetime,
    slots: frozenset[str],
    predictors: Mapping[str, Predictor],
    start: Array,
    end: Array,
    dead: Mask,
    population_hazard: Array,
) -> list[Part]:
    return [
        Part(
            people,
            KernelOnColumns(_kernel(excess, slots, died), {"t": time, _HAZARD: population_hazard}),
            predictors,
            sign,
        )
        for people, time, died, sign in (
            (dead, end, 1, 1.0),
            (~dead & (end > 0), end, 0, 1.0),
            (start > 0, start, 0, -1.0),
        )
    ]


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
        term = _kernel(formulas.lifetime(), formulas.slots, 0).bind({"t": points})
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

    def _precise_loglik(self, parameters: Mapping[str, sp.Expr], evaluator: Evaluator) -> Any:
        cohort, regression, (design,) = self._cohort, self._regression, self._designs
        entry, exit, origin = (numbers(self._times[k]) for k in ("entry", "exit", "origin"))
        effects = [parameters[f"phi:{name}"] for name in design.names]
        values = {**parameters, **self._times, "entry": entry - origin, "exit": exit - origin}
        values["log_speed"] = log_speed(regression, design, self._covariates, effects, evaluator)
        baseline = with_speed(natural_baseline(regression.formulas.family), regression)
        values["dead"] = cohort.dead
        return summed(excess_term(baseline), values, cohort.counted, cohort.weight, evaluator)


def fit_excess(
    data: pd.DataFrame,
    *,
    baseline: str | Family = "weibull",
    clock: str = "duration",
    covariates: str | None = None,
    life_table: pd.DataFrame | None = None,
    fixed: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
) -> ExcessFit:
    """Fit patients' hazard as the population's plus an excess.

    The log-likelihood leaves out the population's survival, a constant.

    Args:
        data: `entry`, `exit`, `dead`, and `population_hazard` at exit unless there is a life table.
            With an `onset` column, the ill count from their onset, and the others not at all.
        baseline: The family of the excess hazard.
        clock: It runs on the `duration` since the onset, or else since entry; or on `age`.
        covariates: A formula. The excess hazard's clock runs ``exp(x'phi)`` as fast.
        life_table: `age`, `rate`, perhaps `year`, and any columns of `data` that split it.
        fixed: Parameters to hold at given values.
        columns: Your names for our columns.
        drop_missing: Leave out rows that lack a covariate, with a warning.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    require_clock(clock)
    family, fixed = family_named(baseline), fixed or {}
    table, notes = cohort_table(
        data, columns, columns_used(covariates), drop_missing, more=(_HAZARD, "sex")
    )
    cohort = read_cohort(table, needs_onset=False)
    if table.has("onset") or table.has("onset_right"):
        table.refuse(
            cohort.in_interval,
            "The onset is an interval",
            "Give a column 'onset'.",
        )
        if not cohort.ill.any():
            raise InputError(
                f"Cannot estimate the excess hazard: nobody is ill (0 onsets in {len(table):,} "
                "rows). If all are patients from their entry on, remove the column 'onset'."
            )
        if not cohort.ill.all():
            notes.append(f"Left out {np.count_nonzero(~cohort.ill):,} people who were never ill.")
            table = table.without(~cohort.ill)
            cohort = read_cohort(table)
    origin = np.where(cohort.ill, cohort.onset_right, cohort.entry)
    entry = np.maximum(cohort.entry, origin)
    life = None if life_table is None else read_life_table(life_table, table.has("sex"))
    hazard = _population_hazard(table, cohort, entry, life)
    notes += life.warnings if life else ()
    shift = origin if clock == "duration" else 0.0
    times = {"entry": entry, "exit": cohort.exit, "origin": shift, _HAZARD: hazard}
    cohort = replace(cohort, entry=entry - shift, exit=cohort.exit - shift)

    design = Design.learn(covariates, table)
    centred, size = design.matrix(table), len(family.parameters)
    centre = centre_for(
        family, centred.mean(axis=1), any(p.name in fixed for p in family.parameters)
    )
    centred -= centre[:, None]
    effects = tuple(range(size, size + len(centred)))
    regression = Regression(Formulas(family, bool(effects)), tuple(range(size)), effects, centre)
    parameters = [
        regression.baseline_parameter(i, p.name, "log" if p.is_positive else "identity")
        for i, p in enumerate(family.parameters)
    ]
    parameters += [
        Parameter(f"phi:{name}", at) for name, at in zip(design.names, effects, strict=True)
    ]
    held = fixed_coefficients(parameters, fixed)
    _require_estimable(cohort, table, family)
    free = {i: parameters[at].name for i, at in enumerate(effects) if at not in held}
    require_effects(cohort, design, centred, free, [cohort.counted], cohort.dead, "deaths")

    rough = rough_hazard(cohort.entry, cohort.exit, cohort.dead, cohort.weight)
    start = np.append(
        family.start(rough._replace(log_level=rough.log_level - 1, slope=rough.slope / 2)),
        0 * centre,
    )
    formulas = regression.formulas
    parts = excess_parts(
        formulas.lifetime(),
        formulas.slots,
        regression.predictors(centred),
        cohort.entry,
        cohort.exit,
        cohort.dead,
        hazard,
    )
    try:
        found = estimate(
            RefinableLikelihood(Likelihood(parts, cohort.weight).at_any_level),
            start,
            parameters,
            held,
        )
    except FitError as error:
        raise FitError(
            f"{error} Patients who die no faster than the population have no excess hazard to fit."
        ) from None
    notes += regression.doubts(found.coefficients, cohort.entry, cohort.exit)
    description = f"Excess hazard, {family.name} baseline, {clock} clock"
    return ExcessFit(
        description,
        cohort.size,
        (*notes, *cohort.warnings),
        found,
        cohort,
        (design,),
        table.copy_of(columns_used(covariates)),
        regression,
        times,
        _fixed=dict(fixed),
    )._announced()


def _population_hazard(table: Table, cohort: Cohort, entry: Array, life: LifeTable | None) -> Array:
    if life is None and not table.has(_HAZARD):
        raise InputError(
            "The population's mortality is needed: a life table (--life-table, or life_table=), "
            f"or a column {_HAZARD!r} with its hazard at each exit."
        )
    if life is None:
        hazard = table.kept(_HAZARD, table.nonnegative(_HAZARD))
    elif table.has(_HAZARD):
        raise InputError(f"There is both a life table and a column {_HAZARD!r}. Keep one.")
    else:
        years = calendar_years(table, "birth") + cohort.exit if table.has("birth") else None
        hazard = life.rates(cohort.exit, years, life.codes(table))
    # The hazard at exit overstates that on the way, but not by the factor that a wrong unit does.
    weight = 1.0 if cohort.weight is None else cohort.weight
    require_units(float((weight * hazard * (cohort.exit - entry)).sum()), cohort.count(cohort.dead))
    return hazard


def _require_estimable(cohort: Cohort, table: Table, family: Family) -> None:
    require_events(
        cohort,
        "the excess hazard",
        cohort.dead,
        {"the patients": cohort.counted},
        "deaths",
        "Add data.",
    )
    if not (cohort.counted & cohort.followed).any():
        raise InputError("Cannot estimate the excess hazard: nobody has time at risk.")
    if not family.has_hazard_at_zero:
        problem = f"The {family.name} baseline has no finite hazard for a death at time 0"
        table.refuse(
            cohort.dead & (cohort.exit == 0),
            problem,
            "Give it half a day, or use the age clock.",
            "exit",
        )
