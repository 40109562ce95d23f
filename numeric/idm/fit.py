"""Fitting the illness-death model to a cohort."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import pandas as pd

from symidm.numeric.cohorts.basis import Basis
from symidm.numeric.cohorts.changes import require_changes_possible
from symidm.numeric.cohorts.combinations import require_compatible
from symidm.numeric.cohorts.conclusion import conclude
from symidm.numeric.cohorts.identifiability import require_effects
from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.people import read_people
from symidm.numeric.cohorts.search import Wishes, find_maximum, starting_values
from symidm.numeric.cohorts.spells import rough_effects
from symidm.numeric.cohorts.table_options import TableOptions
from symidm.numeric.covariates.design import columns_used
from symidm.numeric.fitting.parameters import Parameter, working_values
from symidm.numeric.idm.correlated import fit_correlated
from symidm.numeric.idm.effects import EFFECTS, FittedEffects, Search
from symidm.numeric.idm.exposure import (
    crude_spells,
    may_have_missed_onset,
    rough_hazards,
)
from symidm.numeric.idm.gamma_frailty import fit_gamma
from symidm.numeric.idm.likelihood import Sample, refinable_likelihood
from symidm.numeric.idm.model import Model, lay_out
from symidm.numeric.idm.onset_effects import require_onset_usable
from symidm.numeric.idm.requirements import require_transitions
from symidm.numeric.idm.result import IdmFit
from symidm.numeric.idm.shared_effect import fit_shared
from symidm.numeric.idm.weak_prior import PRIORS, fit_coupled
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.weights import Weights
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.baselines import DEFAULT_BASELINE, Baselines, Cuts, families_named
from symidm.symbolic.models.effects import PAIRS
from symidm.symbolic.models.families import Family, RoughHazard
from symidm.symbolic.models.idm import (
    TRANSITIONS,
    correlation_name,
    present_transitions,
    read_transitions,
)
from symidm.symbolic.progress import working

_SPREADS = {
    "none": [],
    "shared": ["sd"],
    "correlated": [f"{k}:sd" for k in TRANSITIONS],
    "gamma": ["variance"],
}
_EFFECTS_IN_WORDS = {
    "none": "",
    "shared": ", a shared effect",
    "correlated": ", correlated effects",
    "gamma": ", a gamma frailty",
}


def fit_idm(
    data: pd.DataFrame,
    *,
    baseline: Baselines = DEFAULT_BASELINE,
    covariates: str | None = None,
    on01: str | None = None,
    on02: str | None = None,
    on12: str | None = None,
    regression: str = "aft",
    effects: str = "none",
    effects_prior: str = "none",
    clock: str = "age",
    transitions: str | Sequence[str] = "01,02,12",
    knots: int = 1,
    cuts: Cuts = None,
    smooth: bool = False,
    fixed: Mapping[str, float] | None = None,
    init: Mapping[str, float] | None = None,
    starts: int | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
    weights: Weights = "auto",
    weight_type: str = "auto",
    layout: str = "people",
    stay_ill: bool = False,
    first_values: bool = False,
    same_day: float | None = None,
    robust: bool = False,
    cluster: str | None = None,
) -> IdmFit:
    """Fit the illness-death model, with states 0 (well), 1 (ill) and 2 (dead).

    Each transition k has the cumulative hazard ``H_k(t / exp(x'b_k + u_k))``, so that ``exp(b)``
    is a ratio of ages; or under proportional hazards ``H_k(t) * exp(x'b_k + u_k)``, so that it is
    a hazard ratio. Onsets may be exact, in an interval, or missed after the last visit.

    Args:
        data: A cohort: `entry`, `exit`, `dead`, and `onset` or `onset_left` with `onset_right`.
        baseline: weibull, exponential, gompertz, lognormal, loglogistic, spline, piecewise or a
            `hazard`; or three of them, for the transitions 01, 02 and 12.
        covariates: A formula such as ``"sex + log(bmi)"``, for all three transitions.
        on01: A formula that takes its place for onset; ``"1"`` means no covariates.
        on02: The same for death without illness.
        on12: The same for death after onset. It may use `onset`, the age at onset.
        regression: Covariates and normal effects stretch time (aft) or multiply the hazard (ph).
        effects: none; normal random effects u, shared or correlated; or one gamma frailty.
        effects_prior: ``"weak"`` adds a penalty that keeps their sds apart from the shapes.
        clock: Whether death after onset runs on age or on duration.
        transitions: Those that can occur, such as ``"01,12"`` if nobody dies without the illness.
        knots: The number of a spline's inner knots.
        cuts: The times at which a piecewise baseline jumps; or a dict of them by transition.
        smooth: Take a spline with many knots, and a penalty that is chosen from the data.
        fixed: Parameters to hold at given values, such as ``{"sd": 0.05}``.
        init: Starting values, for some parameters or all.
        starts: How many starts to try. The default suits the model; 1 is a single climb.
        columns: Your names for our columns, such as ``{"entry": "age_in"}``.
        drop_missing: Leave out rows that lack a covariate, with a warning.
        weights: The numbers of people, or their column. ``"auto"`` takes one named `weight` unless
            it is a covariate, and None or ``"none"`` takes none.
        weight_type: counts, or sampling. ``"auto"`` means sampling if the errors are robust.
        layout: What the rows are: people, visits (`id`, `time`, `state`) or spells (with an `id`).
        stay_ill: Count someone as ill from the first time seen so, even if seen well later.
        first_values: Of a covariate that changes between a person's rows, take the first value.
        same_day: How long a death took that is recorded at the very time of onset or entry.
        robust: Take sandwich standard errors, which hold even if the model does not.
        cluster: A column of groups whose people may be alike. It makes the errors robust.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    _require_options(clock, effects, effects_prior)
    present, fixed = read_transitions(transitions), dict(fixed or {})
    families = families_named(baseline, knots, cuts, smooth, present)
    formulas = _formulas(covariates, (on01, on02, on12), present)
    normal, weak = effects in ("shared", "correlated"), effects_prior == "weak"
    require_onset_usable(formulas)
    require_compatible(
        families, formulas, regression, normal=normal, gamma=effects == "gamma", weak=weak
    )
    wishes, spreads = Wishes.read(init, starts, fixed), _take_fixed_spreads(fixed, effects)

    options = TableOptions(
        columns=columns,
        drop_missing=drop_missing,
        weights=weights,
        weight_type=weight_type,
        layout=layout,
        stay_ill=stay_ill,
        first_values=first_values,
        same_day=same_day,
        robust=robust,
        cluster=cluster,
    )
    people = read_people(data, formulas[:2], options, of_the_ill=formulas[2])
    remembers = clock == "duration" or "onset" in columns_used(formulas[2])
    require_changes_possible(
        people, families, formulas, regression, effects=effects != "none", remembers_onset=remembers
    )
    basis = Basis({"method": "illness-death model"}, people.cohort, {})
    people = replace(people, cohort=_tied_to_cuts(people.cohort, families, clock))
    spells = crude_spells(people.cohort, clock, "02" in present)
    require_transitions(people, spells, families, clock, fixed)
    roughs = rough_hazards(people.cohort, spells)

    plan = Layout(people, fixed, regression, smooth)
    model, centred = lay_out(plan, families, clock, formulas, spells, roughs)
    sample = Sample(people.cohort, centred)
    for hazard in plan.hazards:
        require_effects(plan, hazard)

    likelihood, start = refinable_likelihood(model, sample), _start(plan, roughs)
    # A death after a missed onset looks like one without illness.
    contested = [1] if "02" in present and may_have_missed_onset(people.cohort).any() else []
    own = _without_effects(wishes, model, effects)
    fitted = FittedEffects(find_maximum(plan, likelihood, start, own, contested))
    if effects != "none":
        search = Search(plan, model, sample, fitted.estimate, wishes, contested)
        model, fitted = _with_effects(search, effects, spreads, weak)
    description = _describe(families, plan, clock, effects, effects_prior)
    shared = conclude(plan, fitted.estimate, description, fitted.warnings, basis)
    test = None if options.is_robust else fitted.test  # a likelihood ratio needs the likelihood
    return IdmFit(
        **shared, effects_test=test, _model=model, _sample=sample, _effects=fitted.effects
    )._announced()


def _tied_to_cuts(cohort: Cohort, families: Sequence[Family], clock: str) -> Cohort:
    by_age = families if clock == "age" else families[:2]
    cohort = cohort.tied_to_cuts({cut for family in by_age for cut in family.cuts})
    return cohort if clock == "age" else cohort.tied_to_cuts(families[2].cuts, cohort.onset_right)


def _formulas(
    shared: str | None, own: Sequence[str | None], present: Sequence[str]
) -> list[str | None]:
    pairs = list(zip(TRANSITIONS, own, strict=True))
    for name in (name for name, formula in pairs if formula and name not in present):
        raise InputError(f"Transition {name} is left out, so it takes no covariates (on{name}).")
    return [shared if formula is None and name in present else formula for name, formula in pairs]


def _require_options(clock: str, effects: str, prior: str) -> None:
    require_clock(clock)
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
    more = [Parameter(name, 0, "log") for name in _SPREADS[effects]]
    if effects == "correlated":
        more += [Parameter(correlation_name(*pair), 0, "atanh") for pair in PAIRS]
    working_values([*model.parameters, *more], wishes.init, "start")
    return wishes.without([parameter.name for parameter in more])


def _start(layout: Layout, roughs: Sequence[RoughHazard | None]) -> Array:
    known = [rough for rough in roughs if rough]
    start, weight = starting_values(layout, known), layout.people.cohort.weight
    for hazard, rough in zip(layout.hazards, known, strict=True):
        (regression,) = hazard.regressions
        if regression.centre.any():  # or the effects would move the baseline too
            proportional = regression.formulas.proportional
            effects = rough_effects(rough, hazard.spells, hazard.centred, weight, proportional)
            start[list(regression.effects)] = effects
    return start


@working("Fitting the random effects")
def _with_effects(
    search: Search, effects: str, spreads: Mapping[str, float], weak: bool
) -> tuple[Model, FittedEffects]:
    plain = search.model
    if effects == "gamma":
        fitted = fit_gamma(search, spreads.get("variance"))
        return replace(plain, frailty=fitted.frailty), fitted
    rows = [row for row in plain.present if f"{TRANSITIONS[row]}:sd" not in spreads]
    search = replace(search, model=plain.with_effect_slots(rows))
    if effects == "shared":
        fitted = fit_shared(search, spreads.get("sd"), weak)
    else:
        fitted = fit_coupled(search, rows) if weak and rows else fit_correlated(search, rows)
    return search.model if fitted.effects else plain, fitted


def _take_fixed_spreads(fixed: dict[str, float], effects: str) -> dict[str, float]:
    taken = {name: fixed.pop(name) for name in _SPREADS[effects] if name in fixed}
    for name, value in taken.items():
        if effects == "correlated" and value != 0:
            raise InputError(f"Cannot fix {name} at {value!r}: only at 0, which drops that effect.")
        if not (isinstance(value, Real | Decimal) and 0 <= float(value) < math.inf):
            raise InputError(f"Cannot fix {name} at {value!r}: it must be a number from 0 up.")
    return {name: float(value) for name, value in taken.items()}


def _describe(
    families: Sequence[Family], layout: Layout, clock: str, effects: str, prior: str
) -> str:
    present = present_transitions(families)
    names = [family.name for family in present.values()]
    baselines = names[0] if len(set(names)) == 1 else "/".join(names)
    absent = [name for name in TRANSITIONS if name not in present]
    without = f" without {' and '.join(absent)}" if absent else ""
    under = "" if prior == "none" else f" under the {prior} prior"
    return (
        f"Illness-death model{without}, {baselines} baselines{layout.in_words}, {clock} clock"
        f"{_EFFECTS_IN_WORDS[effects]}{under}"
    )
