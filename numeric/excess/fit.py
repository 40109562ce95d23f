"""Fitting patients' hazard as the population's plus an excess."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from symidm.numeric.cohorts.basis import Basis
from symidm.numeric.cohorts.changes import require_changes_possible
from symidm.numeric.cohorts.combinations import require_compatible
from symidm.numeric.cohorts.conclusion import conclude
from symidm.numeric.cohorts.identifiability import (
    require_effects,
    require_events,
    require_hazard_at_events,
    require_pieces,
)
from symidm.numeric.cohorts.layout import Hazard, Layout
from symidm.numeric.cohorts.people import People, read_people
from symidm.numeric.cohorts.search import Wishes, find_maximum, starting_values
from symidm.numeric.cohorts.spells import Spells, rough_hazard
from symidm.numeric.cohorts.table_options import TableOptions
from symidm.numeric.cohorts.weighting import search_weights
from symidm.numeric.excess.expected import (
    Expected,
    population_hazard,
    read_expected,
    require_lookup,
)
from symidm.numeric.excess.likelihood import POPULATION_HAZARD, excess_parts
from symidm.numeric.excess.misfit import misfit
from symidm.numeric.excess.net_survival import Patients
from symidm.numeric.excess.result import ExcessFit
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.tables.cohort import OLDEST
from symidm.numeric.tables.frames import as_frame
from symidm.numeric.tables.mapping import has_column, share_columns
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.weights import Weights
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.baselines import DEFAULT_BASELINE, Cuts, one_family
from symidm.symbolic.models.families import Family
from symidm.symbolic.notes import Note

_LABEL = "the excess hazard"


def fit_excess(
    data: pd.DataFrame,
    *,
    baseline: str | Family = DEFAULT_BASELINE,
    clock: str = "duration",
    covariates: str | None = None,
    regression: str = "aft",
    knots: int = 1,
    cuts: Cuts = None,
    smooth: bool = False,
    life_table: pd.DataFrame | None = None,
    extend_life_table: bool = False,
    since_diagnosis: str | None = None,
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
) -> ExcessFit:
    """Fit patients' hazard as the population's plus an excess.

    The log-likelihood leaves out the population's survival, a constant.

    Args:
        data: `entry`, `exit`, `dead`, and `population_hazard` at exit unless there is a life table.
            With an `onset` column, the ill count from their onset, and the others not at all.
        baseline: The family of the excess hazard, which may be spline or piecewise too.
        clock: It runs on the `duration` since the onset, or else since entry; or on `age`.
        covariates: A formula. The excess hazard's clock runs ``exp(x'phi)`` as fast.
        regression: With ph, the covariates multiply the excess hazard in place of its clock (aft).
        knots: The number of a spline's inner knots.
        cuts: The times at which a piecewise baseline jumps.
        smooth: Take a spline with many knots, and a penalty that is chosen from the data.
        life_table: `age`, `rate`, perhaps `year`, and any columns of `data` that split it.
        extend_life_table: Beyond its last age, and outside its years, take its nearest rates.
        since_diagnosis: The times are no ages, but `years`, `months`, `weeks` or `days` since the
            diagnosis. The columns `age` and `year` are then those of the diagnosis.
        fixed: Parameters to hold at given values.
        init: Starting values, for some parameters or all.
        starts: How many starts to try. The default suits the model; 1 is a single climb.
        columns: Your names for our columns.
        drop_missing: Leave out rows that lack a covariate, with a warning.
        weights: The numbers of people, or their column. ``"auto"`` takes one named `weight` unless
            it is a covariate, and None or ``"none"`` takes none.
        weight_type: counts, or sampling. ``"auto"`` means sampling if the errors are robust.
        layout: What the rows are: people, or spells (with an `id`).
        stay_ill: Count someone as ill from the first time seen so, even if seen well later.
        first_values: Of a covariate that changes between a person's rows, take the first value.
        same_day: How long a death took that is recorded at the very time of onset or entry.
        robust: Take sandwich standard errors, which hold even if the model does not.
        cluster: A column of groups whose people may be alike. It makes the errors robust.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    require_clock(clock)
    require_lookup(life_table, extend_life_table, since_diagnosis, clock)
    family, wishes = one_family(baseline, knots, cuts, smooth), Wishes.read(init, starts, fixed)
    require_compatible([family], [covariates], regression)
    if layout == "visits":
        raise InputError("The excess hazard does not go with visits, which give no exact onset.")
    data = as_frame(data)
    columns, life_table = share_columns(columns, data, life_table=life_table)
    # A life table may be split by further columns, which the patients have under other names.
    optional = POPULATION_HAZARD, "sex", *(k for k in columns or () if has_column(life_table, k))
    at_diagnosis = ("age", "year") if since_diagnosis else ()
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

    people = read_people(
        data,
        [covariates],
        options,
        optional=(*optional, *at_diagnosis),
        of_a_person=at_diagnosis,
        needs_onset=False,
        select=_patients_among,
    )
    require_changes_possible(people, [family], [covariates], regression)
    table, cohort = people.table, people.cohort
    first_entry = cohort.entry[cohort.first][cohort.first.cumsum() - 1]
    diagnosis = np.where(cohort.ill, cohort.onset_right, 0.0 if since_diagnosis else first_entry)
    in_ages = replace(cohort, entry=np.maximum(cohort.entry, diagnosis))
    expected: Expected | None = None
    notes: tuple[Note, ...] = ()
    if life_table is not None:
        expected, notes = read_expected(
            table, in_ages, diagnosis, life_table, extend_life_table, since_diagnosis
        )
    try:
        usual = population_hazard(table, in_ages, expected)
    except InputError as error:  # times that are no ages find the wrong rates, or none
        for doubt in (note for note in notes if note.kind == "times_as_ages"):
            raise InputError(error.note.advising(doubt)) from None
        raise
    shift = diagnosis if clock == "duration" else 0.0
    cohort = in_ages.tied_to_cuts(family.cuts, diagnosis if clock == "duration" else None)
    times = {"entry": cohort.entry, "exit": cohort.exit, "origin": shift, POPULATION_HAZARD: usual}
    cohort = replace(cohort, entry=cohort.entry - shift, exit=cohort.exit - shift)
    if since_diagnosis:  # follow-up then starts at 0 as a matter of course
        cohort = replace(cohort, warnings=tuple(n for n in cohort.warnings if n.kind != "no_entry"))
    people = replace(people, cohort=cohort).noting(*notes)

    plan = Layout(people, fixed, regression, smooth)
    spells = Spells(cohort.counted, cohort.entry, cohort.exit, cohort.dead, "deaths", _LABEL)
    _require_estimable(people, family, spells, plan.fixed)
    positions = plan.add_baseline(family, [parameter.name for parameter in family.parameters])
    hazard = plan.add_hazard(family, [positions], covariates, spells)
    remedy = "Give the time more exactly, or use the age clock."
    require_hazard_at_events(people, family, spells, "a death at time 0", remedy)
    require_effects(plan, hazard)

    found = _search(plan, hazard, usual, wishes)
    description = f"Excess hazard, {family.name} baseline{plan.in_words}, {clock} clock"
    description += f", in {since_diagnosis}" if since_diagnosis else ""
    basis = Basis({"method": "excess-hazard model"}, in_ages, {"population's hazard": usual})
    # With ages in the wrong unit, that is the warning to heed.
    in_years = expected is None or since_diagnosis or in_ages.exit.max() <= OLDEST
    doubts = misfit(cohort, hazard, usual, found) if in_years else ()
    shared = conclude(plan, found, description, doubts, basis)
    patients = Patients(in_ages, diagnosis, expected, hazard, clock)
    return ExcessFit(
        **shared, _regression=hazard.regressions[0], _times=times, _patients=patients
    )._announced()


def _patients_among(people: People) -> People:
    table, cohort, ill = people.table, people.cohort, people.cohort.ill
    if not (table.has("onset") or table.has("onset_right")):
        return people
    table.refuse(cohort.in_interval, "The onset is an interval", "Give a column 'onset'.")
    if not ill.any():
        raise InputError(
            f"Cannot estimate the excess hazard: nobody is ill (0 onsets in {len(table):,} "
            "rows). If all are patients from their entry on, remove the column 'onset'."
        )
    # A spell that ends with the diagnosis has the covariates from before it.
    ill = ill & ~((cohort.onset_right == cohort.exit) & ~np.roll(cohort.first, -1))
    if ill.all():
        return people
    patients = people.without(~ill)
    never = np.count_nonzero(cohort.first) - np.count_nonzero(patients.cohort.first)
    return patients.noting(
        *[Note("never_ill", "Left out {never:,} people who were never ill.", never=never)]
        * bool(never)
    )


def _search(layout: Layout, hazard: Hazard, usual: Array, wishes: Wishes) -> Estimate:
    cohort, (regression,) = layout.people.cohort, hazard.regressions
    times, formulas = (cohort.entry, cohort.exit, cohort.dead), regression.formulas
    predictors = regression.predictors(hazard.centred)
    parts = excess_parts(
        formulas.lifetime(), formulas.slots, predictors, *times, usual, regression.constants
    )
    likelihood = RefinableLikelihood(Likelihood(parts, search_weights(cohort)).at_any_level)
    # Part of the patients' hazard is the population's, and so is part of its rise.
    total = rough_hazard(*times, cohort.weight)
    excess = total._replace(log_level=total.log_level - 1, slope=total.slope / 2)
    try:
        return find_maximum(
            layout, likelihood, starting_values(layout, [excess]), wishes, contested=[0]
        )
    except FitError as error:
        hint = "Patients who die no faster than the population have no excess hazard to fit."
        raise FitError(error.note.advising(hint)) from None


def _require_estimable(
    people: People, family: Family, spells: Spells, fixed: Collection[str]
) -> None:
    cohort, groups = people.cohort, {"the patients": spells.at_risk}
    require_events(cohort, _LABEL, spells.events, groups, spells.noun, "Add data.")
    if not (cohort.counted & cohort.followed).any():
        raise InputError(f"Cannot estimate {_LABEL}: nobody has time at risk.")
    held = [i for i, parameter in enumerate(family.parameters) if parameter.name in fixed]
    require_pieces(family, spells, held=held)
