"""Fitting the illness-death model to a cohort."""

import math
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from symidm.numeric.cohorts.identifiability import require_effects, require_events
from symidm.numeric.fitting.estimation import Estimate, RefinableLikelihood, estimate
from symidm.numeric.fitting.parameters import fixed_coefficients
from symidm.numeric.idm.correlated import fit_correlated
from symidm.numeric.idm.effects import EFFECTS, FittedEffects, Search, fit_shared
from symidm.numeric.idm.exposure import (
    Spells,
    crude_spells,
    rough_effects,
    rough_hazards,
    spline_knots,
)
from symidm.numeric.idm.likelihood import Sample, without_effects
from symidm.numeric.idm.model import Model, lay_out
from symidm.numeric.idm.result import IdmFit
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.cohort import Cohort, cohort_table, read_cohort
from symidm.numeric.tables.design import Design, columns_used
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.models.baselines import MOST_KNOTS, Baselines, families_named
from symidm.symbolic.models.families import Family, RoughHazard
from symidm.symbolic.models.idm import TRANSITIONS

_SPLINE_TOLERANCE = 1e-4  # knots are kinks that move with the covariates, so rules converge slowly


def fit_idm(
    data: pd.DataFrame,
    *,
    baseline: Baselines = "weibull",
    covariates: str | None = None,
    on01: str | None = None,
    on02: str | None = None,
    on12: str | None = None,
    effects: str = "none",
    clock: str = "age",
    knots: int = 1,
    fixed: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
) -> IdmFit:
    """Fit the illness-death model, with states 0 (well), 1 (ill) and 2 (dead).

    Each transition k has the cumulative hazard ``H_k(t / exp(x'b_k + u_k))``, so that ``exp(b)``
    is a ratio of ages. Onsets may be exact, in an interval, or missed after the last visit.

    Args:
        data: A cohort: `entry`, `exit`, `dead`, and `onset` or `onset_left` with `onset_right`.
        baseline: weibull, exponential, gompertz, lognormal, loglogistic, spline or a `hazard`; or
            three of them, for the transitions 01, 02 and 12.
        covariates: A formula such as ``"sex + log(bmi)"``, for all three transitions.
        on01: A formula that takes its place for onset; ``"1"`` means no covariates.
        on02: The same for death without illness.
        on12: The same for death after onset.
        effects: Normal random effects u: none, shared or correlated.
        clock: Whether death after onset runs on age or on duration.
        knots: The number of a spline's inner knots.
        fixed: Parameters to hold at given values, such as ``{"sd": 0.05}``.
        columns: Your names for our columns, such as ``{"entry": "age_in"}``.
        drop_missing: Leave out rows that lack a covariate, with a warning.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    require_clock(clock)
    require_count(knots, "The number of knots", most=MOST_KNOTS)
    if effects not in EFFECTS:
        raise InputError(f"Unknown effects {effects!r}. Choose one of: {', '.join(EFFECTS)}.")
    families, fixed = families_named(baseline, knots), dict(fixed or {})
    fixed_sds = _take_fixed_sds(fixed, effects)

    formulas = [covariates if own is None else own for own in (on01, on02, on12)]
    needed = list(dict.fromkeys(name for formula in formulas for name in columns_used(formula)))
    table, notes = cohort_table(data, columns, needed, drop_missing)
    cohort = read_cohort(table)
    spells = crude_spells(cohort, clock)
    _require_transitions(cohort, table, spells, families, clock)
    roughs = rough_hazards(cohort, spells)

    learnt = {formula: Design.learn(formula, table) for formula in dict.fromkeys(formulas)}
    matrices = {formula: design.matrix(table) for formula, design in learnt.items()}
    means = [matrices[formula].mean(axis=1) for formula in formulas]
    constants = [
        _constants(*each, cohort)
        for each in zip(families, spells, roughs, TRANSITIONS, strict=True)
    ]
    model = lay_out(families, clock, [learnt[f] for f in formulas], means, constants, fixed)
    # Transitions with one formula and one centre share one matrix.
    keys = [(f, r.centre.tobytes()) for f, r in zip(formulas, model.regressions, strict=True)]
    centred = {key: matrices[key[0]] - np.frombuffer(key[1])[:, None] for key in set(keys)}
    sample = Sample(cohort, tuple(centred[key] for key in keys))
    held = fixed_coefficients(model.parameters, fixed)
    _require_covariates(model, sample, spells, held)

    start = np.zeros(len(model.parameters))
    for regression, rough, spell, matrix in zip(
        model.regressions, roughs, spells, sample.centred, strict=True
    ):
        start[list(regression.baseline)] = regression.formulas.family.start(rough)
        if regression.centre.any():  # or the effects would move the baseline too
            start[list(regression.effects)] = rough_effects(rough, spell, matrix, cohort.weight)
    tolerance = _SPLINE_TOLERANCE if model.constants else RefinableLikelihood.tolerance
    refinable = RefinableLikelihood(
        partial(without_effects, model, sample), 7, tolerance, stepping=model.stepping
    )
    fitted = FittedEffects(estimate(refinable, start, model.parameters, held))
    if effects != "none":
        model = model.accelerated()
        search = Search(model, sample, fitted.estimate, tuple(rough.age for rough in roughs))
        if effects == "shared":
            fitted = fit_shared(search, fixed_sds.get("sd"))
        else:
            rows = [row for row, name in enumerate(TRANSITIONS) if f"{name}:sd" not in fixed_sds]
            fitted = fit_correlated(search, rows)
    _require_rising_splines(model, fitted.estimate)
    for regression, spell in zip(model.regressions, spells, strict=True):
        notes += regression.doubts(fitted.estimate.coefficients, spell.start, spell.end)

    warnings = (*notes, *cohort.warnings, *fitted.estimate.warnings(), *fitted.warnings)
    description = _describe(families, clock, effects)
    return IdmFit(
        description,
        cohort.size,
        warnings,
        fitted.estimate,
        cohort,
        tuple(learnt.values()),
        table.copy_of(needed),
        fitted.test,
        model,
        sample,
        fitted.loadings,
        _fixed=fixed,
    )._announced()


def _take_fixed_sds(fixed: dict[str, float], effects: str) -> dict[str, float]:
    names = {"none": [], "shared": ["sd"], "correlated": [f"{k}:sd" for k in TRANSITIONS]}[effects]
    taken = {name: fixed.pop(name) for name in names if name in fixed}
    for name, value in taken.items():
        if effects == "correlated" and value != 0:
            raise InputError(f"Cannot fix {name} at {value!r}: only at 0, which drops that effect.")
        if not (isinstance(value, Real | Decimal) and 0 <= float(value) < math.inf):
            raise InputError(f"Cannot fix {name} at {value!r}: it must be a number from 0 up.")
    return {name: float(value) for name, value in taken.items()}


def _describe(families: Sequence[Family], clock: str, effects: str) -> str:
    names = [family.name for family in families]
    baselines = names[0] if len(set(names)) == 1 else "/".join(names)
    more = {"none": "", "shared": ", a shared effect", "correlated": ", correlated effects"}
    return f"Illness-death model, {baselines} baselines, {clock} clock{more[effects]}"


def _constants(
    family: Family, spells: Spells, rough: RoughHazard, transition: str, cohort: Cohort
) -> dict[str, float]:
    if not family.constants:
        return {}
    knots = spline_knots(spells, cohort.weight, len(family.constants) - 3, transition)
    return dict(zip(map(str, family.constants), [math.log(rough.age), *knots], strict=True))


def _require_transitions(
    cohort: Cohort, table: Table, spells: Sequence[Spells], families: Sequence[Family], clock: str
) -> None:
    tally = ", ".join(f"{cohort.count(s.events):,.10g} {s.noun}" for s in spells)
    for transition, spell, family in zip(TRANSITIONS, spells, families, strict=True):
        name, groups = f"transition {transition}", {"those at risk": spell.at_risk}
        require_events(cohort, name, spell.events, groups, spell.noun, f"In all there are {tally}.")
        if not (spell.at_risk & (spell.end > spell.start)).any():
            raise InputError(f"Cannot estimate {name}: nobody has time at risk of it.")
        if not family.has_hazard_at_zero:
            on_duration = transition == "12" and clock == "duration"
            problem = f"The {family.name} baseline has no finite hazard for "
            problem += "a death at the age of onset" if on_duration else "an event at age 0"
            remedy = (
                "Give the onset as an interval, or use the age clock."
                if on_duration
                else "Give the age more exactly."
            )
            table.refuse(spell.events & (spell.end == 0), problem, remedy, "exit")


def _require_covariates(
    model: Model, sample: Sample, spells: Sequence[Spells], held: Collection[int]
) -> None:
    for index, (design, spell) in enumerate(zip(model.designs, spells, strict=True)):
        effects = zip(design.names, model.regressions[index].effects, strict=True)
        free = {
            i: f"{TRANSITIONS[index]}:{name}"
            for i, (name, at) in enumerate(effects)
            if at not in held
        }
        require_effects(
            sample.cohort,
            design,
            sample.centred[index],
            free,
            [spell.at_risk],
            spell.events,
            spell.noun,
        )


def _require_rising_splines(model: Model, found: Estimate) -> None:
    for transition, regression in zip(TRANSITIONS, model.regressions, strict=True):
        if regression.constants:
            _, first, *_, last = regression.constants.values()
            ages = np.exp(np.linspace(first, last, 500))
            if not (regression.steepness(found.coefficients, ages) > 0).all():
                raise FitError(
                    f"The spline of transition {transition} has a negative hazard at some ages. "
                    "Take fewer knots, or another baseline."
                )
