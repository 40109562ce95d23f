"""A simulation study of bias and coverage, with and without random effects."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from symidm.numeric.idm.fit import fit_idm
from symidm.numeric.idm.simulate import DEFAULT_PARAMETERS, simulate_idm
from symidm.numeric.simulation.bias_and_coverage import bias_and_coverage
from symidm.numeric.simulation.replicates import Workers, require_study
from symidm.symbolic.errors import FitError, InputError, SymidmWarning
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.effects import PAIRS
from symidm.symbolic.models.idm import TRANSITIONS, correlation_name
from symidm.symbolic.progress import Progress

_CORRELATION = 0.5


def study_idm(
    runs: int = 1000,
    *,
    sds: Sequence[float] = (0, 0.08),
    sizes: Sequence[int] = (3000,),
    effects: str = "shared",
    seed: int | np.random.Generator | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Bias, mean squared error and coverage over cohorts from `simulate_idm`'s defaults.

    A cohort with a shared effect of standard deviation `sd` is fitted both with and without one.
    With ``effects="correlated"`` each transition has an effect of that sd, their correlations are
    0.5, and the fit takes the weak prior. Coverage is that of the limits in `parameters`.
    Fits that fail are counted in `failed`. An `sd` estimated at zero counts as not covering.
    `jobs` and `scheduler` are as in `study_trv`.
    """
    if not (len(sds) and len(sizes)):
        raise InputError("A study needs at least one sd and one size.")
    if effects not in ("shared", "correlated"):
        raise InputError(f"Unknown effects {effects!r}. Choose shared or correlated.")
    require_study(runs, sizes, len(sds))
    scenarios, rows = list(product(sds, sizes)), []
    tasks = [partial(_replicate, effects, *scenario) for scenario in scenarios]
    done = Workers(jobs, scheduler).repeat(tasks, runs, seed, progress)
    for (sd, people), replicates in zip(scenarios, done, strict=True):
        entered, results = (np.array(column) for column in zip(*replicates, strict=True))
        for i, fitted in enumerate(_models(effects, sd)):
            for j, (name, truth) in enumerate(_truths(fitted, sd).items()):
                scenario = {"sd": sd, "people": people, "effects": fitted, "parameter": name}
                own = results[:, i, j]
                measures = bias_and_coverage(own[:, 0], own[:, 1], truth, own[:, 2:])
                rows.append(
                    scenario | {"truth": truth, "median_n": float(np.median(entered))} | measures
                )
    return pd.DataFrame(rows)


def _models(effects: str, sd: float) -> tuple[str, ...]:
    return (effects, "none") if sd else ("none",)


def _truths(effects: str, sd: float) -> dict[str, float]:
    if effects != "correlated":
        return DEFAULT_PARAMETERS | ({"sd": sd} if effects == "shared" else {})
    correlations = {correlation_name(*pair): _CORRELATION for pair in PAIRS}
    return DEFAULT_PARAMETERS | {f"{k}:sd": sd for k in TRANSITIONS} | correlations


def _replicate(
    effects: str, sd: float, people: int, random: np.random.Generator
) -> tuple[int, Array]:
    """The sample size, and by model and parameter the estimate, its error and its limits."""
    truths, models = _truths(effects, sd), _models(effects, sd)
    cohort = simulate_idm(people, parameters=truths, seed=random)
    results = np.full((len(models), len(truths), 4), np.nan)
    for result, fitted in zip(results, models, strict=True):
        prior = "weak" if fitted == "correlated" else "none"
        try:
            with warnings.catch_warnings(action="ignore", category=SymidmWarning):
                fit = fit_idm(cohort, covariates="x", effects=fitted, effects_prior=prior)
                result[:] = fit.parameters.reindex(list(truths))
        except (FitError, InputError):
            continue
    return len(cohort), results
