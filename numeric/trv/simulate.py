"""Cohorts drawn from the tampered-lifetime model. The defaults are the paper's (section 3.1)."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from symidm.numeric.simulation.sampling import draw_ages, generator, require_people
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import GOMPERTZ, WEIBULL, Family, family_named
from symidm.symbolic.models.trv import TAMPERED_DEATH

PAPER_BASELINE = {"log_alpha": math.log(1e-5), "beta": 0.105}


def simulate_trv(
    people: int = 3000,
    *,
    gamma: float = 1.2,
    baseline: str | Family = "gompertz",
    parameters: Mapping[str, float] | None = None,
    entry_ages: tuple[float, float] = (45, 83),
    onset_weibull: tuple[float, float] = (5, 95),
    censoring_gompertz: tuple[float, float] = (1.2e-5, 0.125),
    onset_window: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw `people` from birth, and return those who are alive and uncensored at entry.

    Args:
        people: How many to draw. With the defaults, about 60% of them enter.
        gamma: The speed of ageing after the onset.
        baseline: The family of the lifetime without disease.
        parameters: Its parameters, named as in a fit.
        entry_ages: The range of the uniform age at entry.
        onset_weibull: Shape and scale of the age at onset.
        censoring_gompertz: Alpha and beta of the age at censoring.
        onset_window: If given, each onset is hidden in an interval whose ends are uniform up to
            this far from it, within birth and exit. The paper has 8 years. A seed gives the same
            people with and without it.
        seed: For repeatable draws.
    """
    require_people(people)
    family, random = family_named(baseline), generator(seed)
    if not 0 < gamma < math.inf:
        raise InputError(f"Gamma must be positive, not {gamma!r}.")
    if not 0 <= entry_ages[0] <= entry_ages[1] < math.inf:
        raise InputError(f"The entry ages must be a range from 0 up, not {entry_ages!r}.")
    if not (0 < censoring_gompertz[0] < math.inf and censoring_gompertz[1] >= 0):
        raise InputError(
            "Censoring needs a positive alpha, and a beta from 0 up, so that it comes."
        )
    if onset_window is not None and not 0 <= onset_window < math.inf:
        raise InputError(f"The onset window must be a width from 0 up, not {onset_window!r}.")
    if parameters is None:
        parameters = PAPER_BASELINE if family is GOMPERTZ else {}

    entry = random.uniform(*entry_ages, people)
    untampered = draw_ages(family, parameters, people, random)
    shape, scale = onset_weibull
    onset = draw_ages(WEIBULL, {"shape": shape, "scale": scale}, people, random)
    alpha, beta = censoring_gompertz
    censoring = draw_ages(GOMPERTZ, {"log_alpha": math.log(alpha), "beta": beta}, people, random)
    death = compile_kernel(TAMPERED_DEATH)({"T*": untampered, "y": onset, "gamma": gamma}).value

    exit = np.minimum(death, censoring)
    kept = exit > entry
    entry, exit, dead = entry[kept], exit[kept], (death <= censoring)[kept].astype(int)
    onset = np.where(onset[kept] <= exit, onset[kept], np.nan)
    cohort = pd.DataFrame({"entry": entry, "onset": onset, "exit": exit, "dead": dead})
    return cohort if onset_window is None else hide_onsets(cohort, onset_window, random)


def hide_onsets(cohort: pd.DataFrame, window: float, random: np.random.Generator) -> pd.DataFrame:
    """Equation 11, with its bounds kept within birth and exit."""
    entry, onset, exit, dead = (cohort[name].to_numpy() for name in cohort)
    left = onset - random.random(len(exit)) * np.minimum(window, onset)
    right = onset + random.random(len(exit)) * np.minimum(window, exit - onset)
    return pd.DataFrame(
        {"entry": entry, "onset_left": left, "onset_right": right, "exit": exit, "dead": dead}
    )
