"""Cohorts drawn from the illness-death model, and seen at visits."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd

from symidm.numeric.simulation.sampling import age_at, cumulative_hazard, generator, require_people
from symidm.numeric.tables.requests import require_clock
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.baselines import Baselines, families_named
from symidm.symbolic.models.families import WEIBULL, Family, baseline_names
from symidm.symbolic.models.idm import TRANSITIONS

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
_MOST_VISITS = 1000


def simulate_idm(
    people: int = 3000,
    *,
    baseline: Baselines = "weibull",
    parameters: Mapping[str, float] | None = None,
    clock: str = "age",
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
        parameters: Named as in a fit, with `sd` for a shared effect, or `01:sd`, `corr:01,02` and
            so on for correlated ones. With Weibull baselines they update the defaults.
        clock: Whether death after onset runs on age or on duration.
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
    families, random = families_named(baseline, 1), generator(seed)
    if not (0 <= entry_ages[0] <= entry_ages[1] < math.inf and 0 < follow_up < math.inf):
        raise InputError("The entry ages must be a range from 0 up, and the follow-up positive.")
    if not (0 <= jitter < math.inf and 0 <= attendance <= 1):
        raise InputError("The jitter must be from 0 up, and the attendance from 0 to 1.")
    defaults = DEFAULT_PARAMETERS if all(family is WEIBULL for family in families) else {}
    if covariate_table is None:
        covariates = pd.DataFrame({"x": random.integers(0, 2, people)})
    else:
        defaults = {name: value for name, value in defaults.items() if not name.endswith(":x")}
        covariates = covariate_table.iloc[random.integers(0, len(Table(covariate_table)), people)]
    unused = {**defaults, **(parameters or {})}
    if bad := [k for k, v in unused.items() if not (isinstance(v, Real) and math.isfinite(v))]:
        raise InputError(f"The parameters {bad} must be finite numbers.")

    log_stretch, table = _draw_effects(unused, people, random), Table(covariates)
    baselines = [_take_baseline(unused, *each) for each in zip(TRANSITIONS, families, strict=True)]
    for name, value in unused.items():
        transition, _, column = name.partition(":")
        if transition not in TRANSITIONS or column not in covariates:
            raise InputError(f"{name!r} is neither a parameter nor the effect of a covariate.")
        log_stretch[TRANSITIONS.index(transition)] += value * table.numbers(column)
    stretch = np.exp(log_stretch)

    def draw(index: int, survived: Array | None = None) -> Array:
        family, values, targets = families[index], baselines[index], random.exponential(size=people)
        if survived is not None:
            targets += cumulative_hazard(family, values, survived / stretch[index])
        return stretch[index] * age_at(family, values, targets)

    onset, death = draw(0), draw(1)
    falls_ill = onset < death
    onset = np.where(falls_ill, onset, 0.0)
    death = np.where(falls_ill, draw(2, onset) if clock == "age" else onset + draw(2), death)
    onset = np.where(falls_ill, onset, np.inf)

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


def _schedule(visits: float | Sequence[float], follow_up: float) -> Array:
    times = np.asarray(visits, float)
    if not ((times > 0) & np.isfinite(times)).all() or (
        not times.ndim and follow_up / times > _MOST_VISITS
    ):
        raise InputError(f"Visits need positive times, and at most {_MOST_VISITS:,} of them.")
    return times if times.ndim else times * np.arange(1, int(follow_up / times + 1e-9) + 1)


def _take_baseline(
    parameters: dict[str, float], transition: str, family: Family
) -> dict[str, float]:
    names = [(f"{transition}:{name}", sign) for name, sign in baseline_names(family)]
    if family.constants:
        raise InputError("A spline has no knots without data, so it cannot be simulated.")
    if missing := [name for name, _ in names if name not in parameters]:
        raise InputError(f"The {family.name} baseline needs the parameters {', '.join(missing)}.")
    working = (sign * parameters.pop(name) for name, sign in names)
    pairs = zip(family.parameters, working, strict=True)
    return {p.name: float(np.exp(value)) if p.is_positive else value for p, value in pairs}


def _draw_effects(parameters: dict[str, float], people: int, random: np.random.Generator) -> Array:
    """One row a transition."""
    shared = parameters.pop("sd", 0.0)
    sds = np.array([parameters.pop(f"{transition}:sd", 0.0) for transition in TRANSITIONS])
    correlation = np.eye(3)
    for i, j in combinations(range(3), 2):
        correlation[i, j] = correlation[j, i] = parameters.pop(
            f"corr:{TRANSITIONS[i]},{TRANSITIONS[j]}", 0.0
        )
    if min(shared, *sds) < 0 or np.linalg.eigvalsh(correlation)[0] < -1e-12:
        raise InputError("Standard deviations must be from 0 up, and the correlations possible.")
    covariance = correlation * np.outer(sds, sds) + shared**2
    return random.multivariate_normal(np.zeros(3), covariance, people, method="eigh").T.copy()
