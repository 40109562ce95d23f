"""A simulation study of bias and coverage, with and without a shared effect."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from symidm.numeric.idm.fit import fit_idm
from symidm.numeric.idm.simulate import DEFAULT_PARAMETERS, simulate_idm
from symidm.numeric.results.presentation import Progress
from symidm.numeric.simulation.bias_and_coverage import bias_and_coverage
from symidm.numeric.simulation.replicates import Workers, require_study
from symidm.symbolic.errors import FitError, InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array


def study_idm(
    runs: int = 1000,
    *,
    sds: Sequence[float] = (0, 0.08),
    sizes: Sequence[int] = (3000,),
    seed: int | np.random.Generator | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Bias, mean squared error and coverage over cohorts from `simulate_idm`'s defaults.

    A cohort with a shared effect of standard deviation `sd` is fitted both with and without one.
    Fits that fail are counted in `failed`. An `sd` estimated at zero counts as not covering.
    `jobs` and `scheduler` are as in `study_trv`.
    """
    if not (len(sds) and len(sizes)):
        raise InputError("A study needs at least one sd and one size.")
    require_study(runs, sizes, len(sds))
    scenarios, rows = list(product(sds, sizes)), []
    tasks = [partial(_replicate, *scenario) for scenario in scenarios]
    done = Workers(jobs, scheduler).repeat(tasks, runs, seed, progress)
    for (sd, people), replicates in zip(scenarios, done, strict=True):
        entered, results = (np.array(column) for column in zip(*replicates, strict=True))
        for i, effects in enumerate(_models(sd)):
            truths = DEFAULT_PARAMETERS | ({"sd": sd} if effects == "shared" else {})
            for j, (name, truth) in enumerate(truths.items()):
                scenario = {"sd": sd, "people": people, "effects": effects, "parameter": name}
                measures = bias_and_coverage(results[:, i, j, 0], results[:, i, j, 1], truth)
                rows.append(
                    scenario | {"truth": truth, "median_n": float(np.median(entered))} | measures
                )
    return pd.DataFrame(rows)


def _models(sd: float) -> tuple[str, ...]:
    return ("shared", "none") if sd else ("none",)


def _replicate(sd: float, people: int, random: np.random.Generator) -> tuple[int, Array]:
    """The sample size, and by model and parameter the estimate and its standard error."""
    cohort = simulate_idm(people, parameters={"sd": sd}, seed=random)
    results = np.full((len(_models(sd)), len(DEFAULT_PARAMETERS) + 1, 2), np.nan)
    for result, effects in zip(results, _models(sd), strict=True):
        try:
            with warnings.catch_warnings(action="ignore", category=SymidmWarning):
                table = fit_idm(cohort, covariates="x", effects=effects).parameters
        except (FitError, InputError):
            continue
        result[:] = table.reindex([*DEFAULT_PARAMETERS, "sd"])[["estimate", "se"]]
    return len(cohort), results
