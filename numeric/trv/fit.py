"""Fitting the tampered-lifetime model to a cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.cohorts.basis import Basis
from symidm.numeric.cohorts.changes import require_changes_possible
from symidm.numeric.cohorts.combinations import require_compatible
from symidm.numeric.cohorts.conclusion import conclude
from symidm.numeric.cohorts.identifiability import (
    require_effects,
    require_events,
    require_hazard_at_events,
)
from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.people import People, read_people
from symidm.numeric.cohorts.search import Wishes, find_maximum
from symidm.numeric.cohorts.table_options import TableOptions
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.simulation.sampling import generator
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.persons import FIRST_VALUES, Persons
from symidm.numeric.tables.table import Table
from symidm.numeric.tables.weights import Weights
from symidm.numeric.trv.likelihood import Sample, build_likelihood, by_stage
from symidm.numeric.trv.model import Model, lay_out
from symidm.numeric.trv.prior import OnsetPrior
from symidm.numeric.trv.result import TrvFit
from symidm.numeric.trv.start import trv_start
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family, family_named
from symidm.symbolic.models.trv import tampering_named
from symidm.symbolic.notes import Note, Option, Words, for_shell

_MOST_STRATA = 200
TREATMENTS = {
    "midpoint": "at their midpoints",
    "random": "at a random point",
    "integrate": "integrated over a {} prior",
}


def fit_trv(
    data: pd.DataFrame,
    *,
    baseline: str | Family = "gompertz",
    strata: str | None = None,
    gamma_by_stratum: bool = False,
    covariates: str | None = None,
    regression: str = "aft",
    interval: str = "integrate",
    onset_prior: str = "uniform",
    later_onsets: Sequence[str] = (),
    tampering: str = "lifetime",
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
    seed: int | np.random.Generator | None = None,
) -> TrvFit:
    """Fit tampered lifetimes: after an onset at y, a person ages gamma times as fast.

    With the effective age ``e(t) = t + (gamma - 1)*max(t - y, 0)``, each person contributes
    ``S(e(exit)) * (gamma**ill * h(e(exit)))**dead / S(e(entry))``.

    Args:
        data: A cohort: `entry`, `exit`, `dead`, and `onset` or `onset_left` with `onset_right`.
        baseline: exponential, gompertz, weibull, lognormal, loglogistic, or a `hazard`.
        strata: A column. Each of its values gets its own baseline parameters.
        gamma_by_stratum: Give each stratum its own gamma too.
        covariates: A formula such as ``"sex + log(bmi)"``. The clock runs ``exp(x'phi)`` as fast.
        regression: With ph, the covariates multiply the hazard in place of the clock (aft).
        interval: For an onset in an interval: take its midpoint, a random point, or integrate.
        onset_prior: What to integrate over, ``"uniform"`` or ``"weibull:SHAPE,SCALE"``.
        later_onsets: Columns with the ages of further onsets, in order. Each has its own gamma.
        tampering: ``"rate"`` fits a constant hazard ratio in place of gamma, to compare by AIC.
        fixed: Parameters to hold at given values, such as ``{"gamma": 1}``.
        init: Starting values, for some parameters or all.
        starts: How many starts to try. The default suits the model; 1 is a single climb.
        columns: Your names for our columns, such as ``{"entry": "age_in"}``.
        drop_missing: Leave out rows that lack a covariate or stratum, with a warning.
        weights: The numbers of people, or their column. ``"auto"`` takes one named `weight` unless
            it is a covariate, and None or ``"none"`` takes none.
        weight_type: counts, or sampling. ``"auto"`` means sampling if the errors are robust.
        layout: What the rows are: people, visits (`id`, `time`, `state`) or spells (with an `id`).
        stay_ill: Count someone as ill from the first time seen so, even if seen well later.
        first_values: Of a covariate that changes between a person's rows, take the first value.
        same_day: How long a death took that is recorded at the very time of onset or entry.
        robust: Take sandwich standard errors, which hold even if the model does not.
        cluster: A column of groups whose people may be alike. It makes the errors robust.
        seed: For ``interval="random"``.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    family, prior = family_named(baseline), OnsetPrior.parse(onset_prior)
    _require_options(interval, prior, strata, gamma_by_stratum)
    require_compatible([family], [covariates], regression)
    wishes = Wishes.read(init, starts, fixed)
    later = [later_onsets] if isinstance(later_onsets, str) else later_onsets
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

    people = read_people(data, [covariates], options, strata=strata, later_onsets=later)
    require_changes_possible(people, [family], [covariates], regression, remembers_onset=True)
    notes, cohort = _unseen_onsets(people), people.cohort
    treatment = TREATMENTS[interval].format(prior) if cohort.in_interval.any() else ""
    if treatment and interval != "integrate":
        people = replace(people, cohort=_pin_onsets(cohort, interval, seed))
    codes, labels = _read_strata(people.table, strata)
    _require_one_stratum_each(people, strata)

    plan = Layout(people, fixed, regression)
    model = lay_out(plan, family, tampering, covariates, strata, labels, gamma_by_stratum)
    sample = Sample(people.cohort, codes, plan.hazards[0].centred, prior)
    _require_identified(plan, model, sample)

    likelihood = RefinableLikelihood(partial(build_likelihood, model, sample))
    found = find_maximum(plan, likelihood, trv_start(plan, model, sample), wishes)
    description = f"{tampering_named(tampering).title}, {family.name} baseline{plan.in_words}"
    description += "" if strata is None else f", stratified by {strata}"
    description += treatment and f"; onset intervals {treatment}"
    words = {"method": "tampered-lifetime model", "treatment of onset intervals": treatment}
    drawn = {"onsets drawn at random": people.cohort.onset_right} if interval == "random" else {}
    shared = conclude(
        plan, found, description, notes, Basis(words, cohort, drawn if treatment else {})
    )
    return TrvFit(**shared, _model=model, _sample=sample)._announced()


def _require_options(
    interval: str, prior: OnsetPrior, strata: str | None, gamma_by_stratum: bool
) -> None:
    if interval not in TREATMENTS:
        raise InputError(f"Unknown interval {interval!r}. Choose one of: {', '.join(TREATMENTS)}.")
    if prior.weibull and interval != "integrate":
        raise InputError(f"An onset prior is for integrating; the {interval} treatment has none.")
    if gamma_by_stratum and strata is None:
        raise InputError("A gamma for each stratum needs a strata column.")


def _read_strata(
    table: Table, strata: str | None
) -> tuple[NDArray[np.intp] | None, tuple[str, ...]]:
    codes, labels = (None, ("",)) if strata is None else table.levels(strata)
    if len(labels) > _MOST_STRATA:
        raise InputError(
            f"{strata!r} has {len(labels):,} values; the most is {_MOST_STRATA} strata."
        )
    return codes, labels


def _require_one_stratum_each(people: People, strata: str | None) -> None:
    if strata is not None and people.cohort.person is not None:
        remedy = "A stratum sets the baseline of a whole life. Make it a covariate. " + FIRST_VALUES
        Persons(people.table, people.cohort.person).only_value(strata, remedy)


def _unseen_onsets(people: People) -> list[Note]:
    cohort = people.cohort
    if cohort.exact_onsets or not (unseen := ~cohort.ill & (cohort.onset_left < cohort.exit)).any():
        return []
    found = "'onset_left' is before 'exit'"
    if people.options.layout == "visits":
        found = "Follow-up goes on after the last visit in the state well"
    return [
        Note(
            "onsets_unseen",
            "{found} with no onset seen in {rows}. This model has no incidence, so it counts "
            "these people as well until exit.",
            found=found,
            rows=people.table.where(unseen),
        )
    ]


def _pin_onsets(cohort: Cohort, interval: str, seed: int | np.random.Generator | None) -> Cohort:
    share = 0.5 if interval == "midpoint" else generator(seed).random(len(cohort.exit))
    onset = cohort.onset_right - share * (cohort.onset_right - cohort.onset_left)
    return replace(cohort, onset_left=onset, onset_right=onset)


def _require_identified(layout: Layout, model: Model, sample: Sample) -> None:
    cohort, (hazard,) = sample.cohort, layout.hazards
    dead = cohort.dead
    members = [sample.members(stratum) for stratum in range(len(model.strata))]
    where = [
        f" with {model.strata_column} {s}" if model.strata_column else "" for s in model.strata
    ]
    counted = cohort.counted

    def free(positions: Sequence[int]) -> str:
        return ", ".join(layout.free_names(positions).values())

    remedy: Words = "Give the age more exactly, or use the gompertz or exponential baseline."
    family = model.regressions[0].formulas.family
    require_hazard_at_events(layout.people, family, hazard.spells, "a death at age 0", remedy)
    for regression, people, label in zip(model.regressions, members, where, strict=True):
        names = free(regression.baseline) or "the model"
        groups = {f"the people{label}": people}
        require_events(cohort, names, dead, groups, "deaths", "Add data, or merge strata.")
        if not (people & cohort.followed).any():
            raise InputError(
                f"Cannot estimate {names}: none of the people{label} has time at risk."
            )

    for positions in dict.fromkeys(model.gammas):
        sharing = [stratum for stratum, own in enumerate(model.gammas) if own == positions]
        people, label = (
            (members[sharing[0]], where[sharing[0]]) if len(sharing) == 1 else (counted, "")
        )
        stages = dict(by_stage(people, sample.passed))
        for number, position in enumerate(positions, 1):
            if name := free([position]):
                ill = "the ill" if model.onsets == 1 else f"those in stage {number}"
                groups = {ill + label: stages[number]}
                fixing = Option(f"--fix {for_shell(f'{name}=1')}", f"fixed={{{name!r}: 1}}")
                remedy = "To fit without it, fix it: " + fixing + "."
                require_events(cohort, name, dead, groups, "deaths", remedy)

    require_effects(layout, hazard, members)
