"""Where warm fits spend their time, in the units of their targets."""

import statistics
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

import symidm
from symidm.numeric.fitting.likelihood import Likelihood
from symidm.numeric.idm import fit as idm, likelihood as idm_likelihood
from symidm.numeric.trv import fit as trv

from cases.idm import small_cohort
from cases.idm_peers import plain_loglik
from cases.trv import cohort_of
from timing import seconds_of

READING, STARTING = "Reading and checking the table", "Starting values, and sorting into groups"
SUBSAMPLE, FIRST = "Steps on a subsample", "The first pass over all, which gathers their ages"
LATER, FINER = "Later passes", "The check by a finer quadrature rule"
REST, ALL = "Newton's algebra, and the rest", "All"
FUNCTIONS = {
    READING: {trv: "read_people _require_identified", idm: "read_people require_effects"},
    STARTING: {
        trv: "trv_start build_likelihood",
        idm: "rough_hazards _start",
        idm_likelihood: "without_effects",
    },
}


def phases_of(fit):
    spent = Counter()

    def timed(owner, name, phase_of):
        function = getattr(owner, name)

        def run(*arguments, **options):
            phase, start = phase_of(*arguments), time.perf_counter()
            result = function(*arguments, **options)
            spent[phase] += time.perf_counter() - start
            return result

        return patch.object(owner, name, run)

    def evaluation(likelihood, coefficients, order):
        if likelihood.share:
            return SUBSAMPLE
        return FIRST if FIRST not in spent else LATER if order else FINER

    with ExitStack() as patches:
        for phase, owners in FUNCTIONS.items():
            for owner, names in owners.items():
                for name in names.split():
                    patches.enter_context(timed(owner, name, lambda *_, phase=phase: phase))
        patches.enter_context(timed(Likelihood, "__call__", evaluation))
        total = seconds_of(fit)
    return Counter({**spent, REST: total - spent.total(), ALL: total})


def in_units(fit, unit, rounds=61):
    found = [
        (phases_of(fit), seconds_of(lambda: [unit() for _ in range(10)])) for _ in range(rounds)
    ]
    return {
        phase: statistics.median(10 * spent[phase] / ten for spent, ten in found)
        for phase in (READING, STARTING, SUBSAMPLE, FIRST, LATER, FINER, REST, ALL)
    }


def main():
    doubles, columns = np.linspace(-5, 5, 1_000_000), {}
    for people in (100_000, 1_000_000):
        cohort = cohort_of(people)
        columns[f"{people:,} people, in `exp` passes"] = in_units(
            lambda cohort=cohort: symidm.fit_trv(cohort), lambda: np.exp(doubles).size
        )
    name, cohort, covariates = small_cohort()
    loglik, formula = plain_loglik(cohort, covariates), " + ".join(covariates)
    point = symidm.fit_idm(cohort, covariates=formula, starts=1).parameters["estimate"].to_numpy()
    columns[f"{name}, in bare evaluations"] = in_units(
        lambda: symidm.fit_idm(cohort, covariates=formula, starts=1), lambda: loglik(point)
    )
    print(f"| Phase | {' | '.join(columns)} |\n|---|---|---|---|")
    for phase in next(iter(columns.values())):
        cells = (f"{column[phase]:.1f}" if column[phase] else "" for column in columns.values())
        print(f"| {phase} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
