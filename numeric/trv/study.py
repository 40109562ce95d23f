"""The simulation study of the paper's section 3, with Monte Carlo errors."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from symidm.numeric.simulation.bias_and_coverage import bias_and_coverage
from symidm.numeric.simulation.replicates import Workers, require_study
from symidm.numeric.trv.fit import fit_trv
from symidm.numeric.trv.simulate import PAPER_BASELINE, hide_onsets, simulate_trv
from symidm.symbolic.errors import FitError, InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.progress import Progress

# The paper calls the last three PO1, PO2 and PO3.
TREATMENTS: dict[str, dict[str, Any]] = {
    "exact": {},
    "midpoint": {"interval": "midpoint"},
    "random": {"interval": "random"},
    "integrate": {"onset_prior": "weibull:5,67"},
}
# Each gets a Wald interval on its own scale.
_ESTIMANDS = ("alpha", "log_alpha", "beta", "gamma", "log_gamma")
_ONSET_WINDOW = 8


def study_trv(
    runs: int = 1000,
    *,
    gammas: Sequence[float] = (1.0, 1.2, 1.6),
    sizes: Sequence[int] = (3000, 1000),
    treatments: Sequence[str] = tuple(TREATMENTS),
    seed: int | np.random.Generator | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Bias, mean squared error and coverage, by gamma, people drawn, treatment and parameter.

    The defaults are the paper's study. In each run all treatments see the same people. Fits that
    fail are counted in `failed`, and left out of the other columns. `jobs` is the number of
    processes, or -1 for one a core; `scheduler` is the address of a Dask cluster to use instead.
    The results depend on neither.
    """
    if not (len(gammas) and len(sizes) and len(treatments)) or set(treatments) - set(TREATMENTS):
        raise InputError(f"A study needs gammas, sizes, and treatments from {list(TREATMENTS)}.")
    require_study(runs, sizes, len(gammas))
    scenarios, rows = list(product(gammas, sizes)), []
    tasks = [partial(_replicate, *scenario, treatments) for scenario in scenarios]
    done = Workers(jobs, scheduler).repeat(tasks, runs, seed, progress)
    for (gamma, people), replicates in zip(scenarios, done, strict=True):
        entered, results = (np.array(column) for column in zip(*replicates, strict=True))
        log_alpha, beta = PAPER_BASELINE.values()
        truths = math.exp(log_alpha), log_alpha, beta, gamma, math.log(gamma)
        for (i, treatment), (j, name) in product(enumerate(treatments), enumerate(_ESTIMANDS)):
            scenario = {"gamma": gamma, "people": people, "treatment": treatment, "parameter": name}
            measures = bias_and_coverage(results[:, i, 0, j], results[:, i, 1, j], truths[j])
            rows.append(scenario | {"median_n": float(np.median(entered))} | measures)
    return pd.DataFrame(rows)


def _replicate(
    gamma: float, people: int, treatments: Sequence[str], random: np.random.Generator
) -> tuple[int, Array]:
    """The sample size, and by treatment the estimates and standard errors of the estimands."""
    exact = simulate_trv(people, gamma=gamma, seed=random)
    hidden = hide_onsets(exact, _ONSET_WINDOW, random)
    results = np.full((len(treatments), 2, len(_ESTIMANDS)), np.nan)
    for result, treatment in zip(results, treatments, strict=True):
        cohort = exact if treatment == "exact" else hidden
        try:
            fit = fit_trv(cohort, seed=random, **TREATMENTS[treatment])
        except (FitError, InputError):
            continue
        (log_alpha, beta, speed), (se_log_alpha, se_beta, se_speed) = fit.parameters.to_numpy().T[
            :2
        ]
        alpha = np.exp(log_alpha)
        result[0] = alpha, log_alpha, beta, speed, np.log(speed)
        result[1] = alpha * se_log_alpha, se_log_alpha, se_beta, se_speed, se_speed / speed
    return len(exact), results
