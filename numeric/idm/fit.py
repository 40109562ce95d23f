"""Fitting the illness-death model to a cohort."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial
from numbers import Real

import pandas as pd

from symidm.numeric.cohorts.conclusion import conclude
from symidm.numeric.cohorts.identifiability import (
    require_effects,
    require_events,
    require_hazard_at_events,
)
from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.people import People, read_people
from symidm.numeric.cohorts.search import Wishes, find_maximum, starting_values
from symidm.numeric.cohorts.spells import Spells, rough_effects
from symidm.numeric.fitting.estimation import RefinableLikelihood
from symidm.numeric.fitting.parameters import Parameter, working_values
from symidm.numeric.idm.correlated import fit_correlated
from symidm.numeric.idm.effects import EFFECTS, FittedEffects, Search, correlation_name
from symidm.numeric.idm.exposure import crude_spells, rough_hazards
from symidm.numeric.idm.likelihood import Sample, without_effects
from symidm.numeric.idm.model import Model, lay_out
from symidm.numeric.idm.result import IdmFit
from symidm.numeric.idm.shared_effect import fit_shared
from symidm.numeric.idm.weak_prior import PRIORS, fit_coupled
from symidm.numeric.simulation.sampling import require_count
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.requests import require_clock
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.baselines import MOST_KNOTS, Baselines, families_named
from symidm.symbolic.models.effects import PAIRS
from symidm.symbolic.models.families import Family, RoughHazard
from symidm.symbolic.models.idm import TRANSITIONS

_SPLINE_TOLERANCE = 1e-4  # knots are kinks that move with the covariates, so rules converge slowly
_SDS = {"none": [], "shared": ["sd"], "correlated": [f"{k}:sd" for k in TRANSITIONS]}


def fit_idm(
    data: pd.DataFrame,
    *,
    baseline: Baselines = "weibull",
    covariates: str | None = None,
    on01: str | None = None,
    on02: str | None = None,
    on12: str | None = None,
    effects: str = "none",
    effects_prior: str = "none",
    clock: str = "age",
    knots: int = 1,
    fixed: Mapping[str, float] | None = None,
    init: Mapping[str, float] | None = None,
    starts: int | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
    weights: str | None = "auto",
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
        effects_prior: ``"weak"`` adds a penalty that keeps their sds apart from the shapes.
        clock: Whether death after onset runs on age or on duration.
        knots: The number of a spline's inner knots.
        fixed: Parameters to hold at given values, such as ``{"sd": 0.05}``.
        init: Starting values, for some parameters or all.
        starts: How many starts to try. The default suits the model; 1 is a single climb.
        columns: Your names for our columns, such as ``{"entry": "age_in"}``.
        drop_missing: Leave out rows that lack a covariate, with a warning.
        weights: The column of numbers of people. ``"auto"`` takes one named `weight` unless it is a
            covariate, and None or ``"none"`` takes none.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    _require_options(clock, knots, effects, effects_prior)
    families, wishes = families_named(baseline, knots), Wishes.read(init, starts, fixed)
    fixed = dict(fixed or {})
    fixed_sds = _take_fixed_sds(fixed, effects)

    formulas = [covariates if own is None else own for own in (on01, on02, on12)]
    people = read_people(data, formulas, columns, drop_missing, weights=weights)
    spells = crude_spells(people.cohort, clock)
    _require_transitions(people, spells, families, clock)
    roughs = rough_hazards(people.cohort, spells)

    layout = Layout(people, fixed)
    model = lay_out(layout, families, clock, formulas, spells, roughs)
    sample = Sample(people.cohort, tuple(hazard.centred for hazard in layout.hazards))
    for hazard in layout.hazards:
        require_effects(layout, hazard)

    likelihood, start = _plain_likelihood(model, sample), _start(layout, roughs)
    contested, own = _contested(people.cohort), _without_effects(wishes, model, effects)
    fitted = FittedEffects(find_maximum(layout, likelihood, start, own, contested))
    if effects != "none":
        model = model.accelerated()
        search = Search(layout, model, sample, fitted.estimate, wishes, contested)
        fitted = _with_effects(search, effects, fixed_sds, effects_prior == "weak")
    description = _describe(families, clock, effects, effects_prior)
    shared = conclude(layout, fitted.estimate, description, fitted.warnings)
    return IdmFit(
        **shared, effects_test=fitted.test, _model=model, _sample=sample, _effects=fitted.effects
    )._announced()


def _require_options(clock: str, knots: int, effects: str, prior: str) -> None:
    require_clock(clock)
    require_count(knots, "The number of knots", most=MOST_KNOTS)
    if effects not in EFFECTS:
        raise InputError(f"Unknown effects {effects!r}. Choose one of: {', '.join(EFFECTS)}.")
    if prior not in PRIORS:
        raise InputError(f"Unknown effects prior {prior!r}. Choose one of: {', '.join(PRIORS)}.")
    if prior != "none" and effects == "none":
        raise InputError("A prior is for random effects. Choose shared or correlated effects too.")


def _without_effects(wishes: Wishes, model: Model, effects: str) -> Wishes:
    """Check the starting values, and keep those that the model without effects has."""
    if not wishes.init:
        return wishes
    more = [Parameter(name, 0, "log") for name in _SDS[effects]]
    if effects == "correlated":
        more += [Parameter(correlation_name(*pair), 0, "atanh") for pair in PAIRS]
    working_values([*model.parameters, *more], wishes.init, "start")
    return wishes.without([parameter.name for parameter in more])


def _plain_likelihood(model: Model, sample: Sample) -> RefinableLikelihood:
    tolerance = _SPLINE_TOLERANCE if model.constants else RefinableLikelihood.tolerance
    at_level = partial(without_effects, model, sample)
    return RefinableLikelihood(at_level, 7, tolerance, stepping=model.stepping)


def _contested(cohort: Cohort) -> list[int]:
    """A death after a missed onset looks like one without illness."""
    unclear = cohort.dead & ~cohort.ill & (cohort.onset_left < cohort.exit)
    return [TRANSITIONS.index("02")] if unclear.any() else []


def _start(layout: Layout, roughs: Sequence[RoughHazard]) -> Array:
    start, weight = starting_values(layout, roughs), layout.people.cohort.weight
    for hazard, rough in zip(layout.hazards, roughs, strict=True):
        (regression,) = hazard.regressions
        if regression.centre.any():  # or the effects would move the baseline too
            effects = rough_effects(rough, hazard.spells, hazard.centred, weight)
            start[list(regression.effects)] = effects
    return start


def _with_effects(
    search: Search, effects: str, fixed_sds: Mapping[str, float], weak: bool
) -> FittedEffects:
    if effects == "shared":
        return fit_shared(search, fixed_sds.get("sd"), weak)
    rows = [row for row, name in enumerate(_SDS[effects]) if name not in fixed_sds]
    return fit_coupled(search, rows) if weak and rows else fit_correlated(search, rows)


def _take_fixed_sds(fixed: dict[str, float], effects: str) -> dict[str, float]:
    taken = {name: fixed.pop(name) for name in _SDS[effects] if name in fixed}
    for name, value in taken.items():
        if effects == "correlated" and value != 0:
            raise InputError(f"Cannot fix {name} at {value!r}: only at 0, which drops that effect.")
        if not (isinstance(value, Real | Decimal) and 0 <= float(value) < math.inf):
            raise InputError(f"Cannot fix {name} at {value!r}: it must be a number from 0 up.")
    return {name: float(value) for name, value in taken.items()}


def _describe(families: Sequence[Family], clock: str, effects: str, prior: str) -> str:
    names = [family.name for family in families]
    baselines = names[0] if len(set(names)) == 1 else "/".join(names)
    more = {"none": "", "shared": ", a shared effect", "correlated": ", correlated effects"}
    under = "" if prior == "none" else f" under the {prior} prior"
    return f"Illness-death model, {baselines} baselines, {clock} clock{more[effects]}{under}"


def _require_transitions(
    people: People, spells: Sequence[Spells], families: Sequence[Family], clock: str
) -> None:
    cohort = people.cohort
    tally = ", ".join(f"{cohort.count(s.events):,.10g} {s.noun}" for s in spells)
    for transition, spell, family in zip(TRANSITIONS, spells, families, strict=True):
        groups, remedy = {"those at risk": spell.at_risk}, f"In all there are {tally}."
        require_events(cohort, spell.label, spell.events, groups, spell.noun, remedy)
        if not (spell.at_risk & (spell.end > spell.start)).any():
            raise InputError(f"Cannot estimate {spell.label}: nobody has time at risk of it.")
        event, remedy = "an event at age 0", "Give the age more exactly."
        if transition == "12" and clock == "duration":
            event = "a death at the age of onset"
            remedy = "Give the onset as an interval, or use the age clock."
        require_hazard_at_events(people, family, spell, event, remedy)
