"""Fitting patients' hazard as the population's plus an excess."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from symidm.numeric.cohorts.conclusion import conclude
from symidm.numeric.cohorts.identifiability import (
    require_effects,
    require_events,
    require_hazard_at_events,
)
from symidm.numeric.cohorts.layout import Hazard, Layout
from symidm.numeric.cohorts.people import People, read_people
from symidm.numeric.cohorts.search import Wishes, find_maximum, starting_values
from symidm.numeric.cohorts.spells import Spells, rough_hazard
from symidm.numeric.excess.likelihood import POPULATION_HAZARD, excess_parts
from symidm.numeric.excess.result import ExcessFit
from symidm.numeric.fitting.estimation import Estimate, RefinableLikelihood
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.dates import calendar_years
from symidm.numeric.tables.life_table import LifeTable, read_life_table, require_units
from symidm.numeric.tables.mapping import has_column, share_columns
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, family_named

_LABEL = "the excess hazard"


def fit_excess(
    data: pd.DataFrame,
    *,
    baseline: str | Family = "weibull",
    clock: str = "duration",
    covariates: str | None = None,
    life_table: pd.DataFrame | None = None,
    fixed: Mapping[str, float] | None = None,
    init: Mapping[str, float] | None = None,
    starts: int | None = None,
    columns: Mapping[str, str] | None = None,
    drop_missing: bool = False,
    weights: str | None = "auto",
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
        init: Starting values, for some parameters or all.
        starts: How many starts to try. The default suits the model; 1 is a single climb.
        columns: Your names for our columns.
        drop_missing: Leave out rows that lack a covariate, with a warning.
        weights: The column of numbers of people. ``"auto"`` takes one named `weight` unless it is a
            covariate, and None or ``"none"`` takes none.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: No maximum was found.
    """
    require_clock(clock)
    family, wishes = family_named(baseline), Wishes.read(init, starts, fixed)
    columns, life_table = share_columns(columns, data, life_table=life_table)
    # A life table may be split by further columns, which the patients have under other names.
    optional = POPULATION_HAZARD, "sex", *(k for k in columns or () if has_column(life_table, k))

    read = partial(read_people, weights=weights, optional=optional, needs_onset=False)
    people = _patients_among(read(data, [covariates], columns, drop_missing))
    table, cohort = people.table, people.cohort
    origin = np.where(cohort.ill, cohort.onset_right, cohort.entry)
    entry = np.maximum(cohort.entry, origin)
    life = None if life_table is None else read_life_table(life_table, table.has("sex"))
    usual = _population_hazard(table, cohort, entry, life)
    notes = (*life.warnings, *cohort.doubts_about_years("the life table")) if life else ()
    shift = origin if clock == "duration" else 0.0
    times = {"entry": entry, "exit": cohort.exit, "origin": shift, POPULATION_HAZARD: usual}
    cohort = replace(cohort, entry=entry - shift, exit=cohort.exit - shift)
    people = replace(people, cohort=cohort).noting(*notes)

    layout = Layout(people, fixed)
    spells = Spells(cohort.counted, cohort.entry, cohort.exit, cohort.dead, "deaths", _LABEL)
    positions = layout.add_baseline(family, [parameter.name for parameter in family.parameters])
    hazard = layout.add_hazard(family, [positions], covariates, spells)
    _require_estimable(people, family, spells)
    require_effects(layout, hazard)

    found = _search(layout, hazard, usual, wishes)
    shared = conclude(layout, found, f"Excess hazard, {family.name} baseline, {clock} clock")
    return ExcessFit(**shared, _regression=hazard.regressions[0], _times=times)._announced()


def _patients_among(people: People) -> People:
    table, ill = people.table, people.cohort.ill
    if not (table.has("onset") or table.has("onset_right")):
        return people
    table.refuse(people.cohort.in_interval, "The onset is an interval", "Give a column 'onset'.")
    if not ill.any():
        raise InputError(
            f"Cannot estimate the excess hazard: nobody is ill (0 onsets in {len(table):,} "
            "rows). If all are patients from their entry on, remove the column 'onset'."
        )
    if ill.all():
        return people
    note = f"Left out {np.count_nonzero(~ill):,} people who were never ill."
    return people.without(~ill).noting(note)


def _search(layout: Layout, hazard: Hazard, usual: Array, wishes: Wishes) -> Estimate:
    cohort, (regression,) = layout.people.cohort, hazard.regressions
    times, formulas = (cohort.entry, cohort.exit, cohort.dead), regression.formulas
    predictors = regression.predictors(hazard.centred)
    parts = excess_parts(formulas.lifetime(), formulas.slots, predictors, *times, usual)
    likelihood = RefinableLikelihood(Likelihood(parts, cohort.weight).at_any_level)
    # Part of the patients' hazard is the population's, and so is part of its rise.
    total = rough_hazard(*times, cohort.weight)
    excess = total._replace(log_level=total.log_level - 1, slope=total.slope / 2)
    try:
        return find_maximum(
            layout, likelihood, starting_values(layout, [excess]), wishes, contested=[0]
        )
    except FitError as error:
        raise FitError(
            f"{error} Patients who die no faster than the population have no excess hazard to fit."
        ) from None


def _population_hazard(table: Table, cohort: Cohort, entry: Array, life: LifeTable | None) -> Array:
    if life is None and not table.has(POPULATION_HAZARD):
        raise InputError(
            "The population's mortality is needed: a life table (--life-table, or life_table=), "
            f"or a column {POPULATION_HAZARD!r} with its hazard at each exit."
        )
    if life is None:
        hazard = table.kept(POPULATION_HAZARD, table.nonnegative(POPULATION_HAZARD))
    elif table.has(POPULATION_HAZARD):
        raise InputError(
            f"There is both a life table and a column {POPULATION_HAZARD!r}. Keep one."
        )
    else:
        years = calendar_years(table, "birth") + cohort.exit if table.has("birth") else None
        hazard = life.rates(cohort.exit, years, life.codes(table))
    # The hazard at exit overstates that on the way, but not by the factor that a wrong unit does.
    weight = 1.0 if cohort.weight is None else cohort.weight
    require_units(float((weight * hazard * (cohort.exit - entry)).sum()), cohort.count(cohort.dead))
    return hazard


def _require_estimable(people: People, family: Family, spells: Spells) -> None:
    cohort, groups = people.cohort, {"the patients": spells.at_risk}
    require_events(cohort, _LABEL, spells.events, groups, spells.noun, "Add data.")
    if not (cohort.counted & cohort.followed).any():
        raise InputError(f"Cannot estimate {_LABEL}: nobody has time at risk.")
    remedy = "Give it half a day, or use the age clock."
    require_hazard_at_events(people, family, spells, "a death at time 0", remedy)
