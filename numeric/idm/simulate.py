"""Cohorts drawn from the illness-death model, and seen at visits."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from symidm.numeric.idm.lives import draw_lives
from symidm.numeric.simulation.sampling import generator, require_people
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.baselines import DEFAULT_BASELINE, Baselines, Cuts, families_named
from symidm.symbolic.models.families import WEIBULL, Family
from symidm.symbolic.models.idm import present_transitions, read_transitions
from symidm.symbolic.models.regressions import action_of

# A dementia-like disease, with one binary covariate.
DEFAULT_PARAMETERS = {
    "01:Intercept": 4.45,
    "01:x": -0.04,
    "01:log_shape": 2.5,
    "02:Intercept": 4.48,
    "02:x": -0.03,
    "02:log_shape": 2.3,
    "12:Intercept": 4.35,
    "12:x": -0.02,
    "12:log_shape": 2.2,
}
_DEFAULT_LOG_RATIOS = {"01:x": 0.5, "02:x": 0.3, "12:x": 0.2}  # about the same, for ph
_MOST_VISITS = 1000


def simulate_idm(
    people: int = 3000,
    *,
    baseline: Baselines = DEFAULT_BASELINE,
    parameters: Mapping[str, float] | None = None,
    clock: str = "age",
    regression: str = "aft",
    transitions: str | Sequence[str] = "01,02,12",
    cuts: Cuts = None,
    covariate_table: pd.DataFrame | None = None,
    entry_ages: tuple[float, float] = (55, 75),
    follow_up: float = 25,
    visits: float | Sequence[float] | None = 2,
    jitter: float = 0,
    attendance: float = 1,
    enter_ill: bool = False,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw `people` from birth, and return those who are alive and well at entry.

    Args:
        people: How many to draw.
        baseline: One family or three, as in `fit_idm`; not the spline.
        parameters: Named as in a fit, with `sd` for a shared effect, `01:sd`, `corr:01,02` and so
            on for correlated ones, `variance` for a gamma frailty, and `12:onset` for the age at
            onset as a covariate. With Weibull baselines they update the defaults.
        clock: Whether death after onset runs on age or on duration.
        regression: Covariates and normal effects stretch time (aft) or multiply the hazard (ph).
        transitions: Those that can occur.
        cuts: The times at which a piecewise baseline jumps; or a dict of them by transition.
        covariate_table: Numeric columns to resample people from. The default is a fair coin, `x`.
        entry_ages: The range of the uniform age at entry.
        follow_up: The time from entry to censoring.
        visits: The time between visits, or a list of times since entry. None gives exact onsets.
        jitter: Each visit moves by up to this much, either way.
        attendance: The chance of coming to each visit after entry.
        enter_ill: Keep those who are ill at entry too. Their onset lies from birth to entry.
        seed: For repeatable draws.
    """
    require_people(people)
    require_clock(clock)
    action_of(regression)
    present, random = read_transitions(transitions), generator(seed)
    families = families_named(baseline, 1, cuts, transitions=present)
    if not (0 <= entry_ages[0] <= entry_ages[1] < math.inf and 0 < follow_up < math.inf):
        raise InputError("The entry ages must be a range from 0 up, and the follow-up positive.")
    if not (0 <= jitter < math.inf and 0 <= attendance <= 1):
        raise InputError("The jitter must be from 0 up, and the attendance from 0 to 1.")
    defaults = _defaults(families, regression)
    if covariate_table is None:
        covariates = pd.DataFrame({"x": random.integers(0, 2, people)})
    else:
        defaults = {name: value for name, value in defaults.items() if not name.endswith(":x")}
        covariates = covariate_table.iloc[random.integers(0, len(Table(covariate_table)), people)]
    unused = {**defaults, **(parameters or {})}
    if bad := [k for k, v in unused.items() if not (isinstance(v, Real) and math.isfinite(v))]:
        raise InputError(f"The parameters {bad} must be finite numbers.")

    onset, death = draw_lives(families, unused, covariates, clock, regression == "ph", random)

    entry = random.uniform(*entry_ages, people)
    kept = (death > entry) & (enter_ill | (onset > entry))
    entry, onset, death = entry[kept], onset[kept], death[kept]
    exit = np.minimum(death, entry + follow_up)
    if visits is None:
        seen = {"onset": np.where(onset <= exit, onset, np.nan)}
    else:
        left, right = np.where(onset > entry, entry, 0.0), np.where(onset > entry, np.nan, entry)
        for time in _schedule(visits, follow_up):
            age = entry + time + random.uniform(-jitter, jitter, len(entry))
            comes = (random.random(len(entry)) < attendance) & (entry < age) & (age <= exit)
            left = np.where(comes & (age < onset), np.maximum(left, age), left)
            right = np.where(comes & (age >= onset), np.fmin(right, age), right)
        seen = {"onset_left": left, "onset_right": right}
    cohort = pd.DataFrame(
        {"entry": entry, **seen, "exit": exit, "dead": (death == exit).astype(int)}
    )
    if clashes := set(cohort) & set(covariates):
        raise InputError(f"A covariate cannot be named {min(clashes)!r}.")
    return cohort.join(covariates[kept].reset_index(drop=True))


def _defaults(families: Sequence[Family], regression: str) -> dict[str, float]:
    present = present_transitions(families)
    if not all(family is WEIBULL for family in present.values()):
        return {}
    defaults = DEFAULT_PARAMETERS | (_DEFAULT_LOG_RATIOS if regression == "ph" else {})
    return {name: value for name, value in defaults.items() if name[:2] in present}


def _schedule(visits: float | Sequence[float], follow_up: float) -> Array:
    times = np.asarray(visits, float)
    if not ((times > 0) & np.isfinite(times)).all() or (
        not times.ndim and follow_up / times > _MOST_VISITS
    ):
        raise InputError(f"Visits need positive times, and at most {_MOST_VISITS:,} of them.")
    return times if times.ndim else times * np.arange(1, int(follow_up / times + 1e-9) + 1)
