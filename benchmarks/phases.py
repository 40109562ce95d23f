"""Where a warm tampered-lifetime fit spends its time, in passes of `numpy.exp` over a million."""

import statistics
import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

import symidm
from symidm.numeric.likelihood import Likelihood
from symidm.numeric.trv import fit

from cases.trv import cohort_of
from timing import seconds_of

PHASES = {
    "Reading and checking the table": [(fit, "read_cohort"), (fit, "_require_identified")],
    "Starting values and groups": [(fit, "starting_values"), (fit, "build_likelihood")],
}
SUBSAMPLE = "Steps on the subsample"
PASSES = "First pass over all, which gathers each group's ages", "Second pass"
REST = "Newton's algebra, and the rest"


def one_fit(cohort):
    spent = Counter()

    def timed(function, phase_of):
        def run(*arguments):
            phase, start = phase_of(*arguments), time.perf_counter()
            result = function(*arguments)
            spent[phase] += time.perf_counter() - start
            return result

        return run

    def evaluation(likelihood, *_):
        return SUBSAMPLE if likelihood.share else PASSES[PASSES[0] in spent]

    with ExitStack() as patches:
        for phase, places in PHASES.items():
            for owner, name in places:
                wrapped = timed(getattr(owner, name), lambda *_, phase=phase: phase)
                patches.enter_context(patch.object(owner, name, wrapped))
        wrapped = timed(Likelihood.__call__, evaluation)
        patches.enter_context(patch.object(Likelihood, "__call__", wrapped))
        total = seconds_of(lambda: symidm.fit_trv(cohort))
    return {**spent, REST: total - spent.total(), "All": total}


def in_passes(people, rounds=41):
    cohort, doubles, found = cohort_of(people), np.linspace(-5, 5, 1_000_000), []
    for _ in range(rounds):
        unit = seconds_of(lambda: [np.exp(doubles).size for _ in range(10)]) / 10
        found.append({phase: seconds / unit for phase, seconds in one_fit(cohort).items()})
    return {phase: statistics.median(each[phase] for each in found) for phase in found[0]}


if __name__ == "__main__":
    small, large = in_passes(100_000), in_passes(1_000_000)
    print("| Phase | 100,000 people | A million |\n|---|---|---|")
    for phase in small:
        print(f"| {phase} | {small[phase]:.1f} | {large[phase]:.1f} |")
