"""Tampered lifetimes.

No peer has this model, so they fit a Gompertz to the same people: two parameters, no onsets, and
the true values to start from. Their answer is compared with ours at gamma = 1.
"""

from importlib.metadata import version

import numpy as np
import pandas as pd

import symidm

from timing import Gap, cost, faster, memory as peak_memory, race

TASK = "Tampered lifetimes, 100,000 people"


def cohort_of(people, **options):
    """In batches, so that the simulation does not set the peak of memory."""
    size = min(people, 200_000)
    batches = (
        symidm.simulate_trv(int(1.7 * size), seed=seed, **options).head(size)
        for seed in range(1, 1 + people // size)
    )
    cohort = pd.concat(batches, ignore_index=True)
    assert len(cohort) == people
    return cohort


def beside(peer, cohort, theirs, least):
    gap = abs(symidm.fit_trv(cohort, fixed={"gamma": 1}).loglik - theirs())
    symidm.fit_trv(cohort)
    timed = race(lambda: symidm.fit_trv(cohort), theirs, 15)
    return faster(TASK, f"{peer} {version(peer)}, Gompertz", *timed, Gap(gap, 1e-2), least)


def lifelines():
    import autograd.numpy as anp
    from lifelines.fitters import ParametricUnivariateFitter

    class Gompertz(ParametricUnivariateFitter):
        _fitted_parameter_names = ("log_alpha_", "beta_")
        _bounds = ((None, None), (1e-6, None))

        def _cumulative_hazard(self, parameters, ages):
            log_alpha, beta = parameters
            return anp.exp(log_alpha) / beta * anp.expm1(beta * ages)

        def _log_hazard(self, parameters, ages):
            return parameters[0] + parameters[1] * ages

    def theirs():
        # A short timeline spares lifelines its curves at every distinct age.
        options = {"initial_point": np.array([np.log(1e-5), 0.105]), "timeline": [60, 70, 80]}
        fit = Gompertz().fit(cohort["exit"], cohort["dead"], entry=cohort["entry"], **options)
        return fit.log_likelihood_

    cohort = cohort_of(100_000)
    yield beside("lifelines", cohort, theirs, 40)


def surpyval():
    from surpyval import Gompertz

    cohort = cohort_of(100_000)
    entry, exit, dead = (cohort[name].to_numpy() for name in ("entry", "exit", "dead"))

    def theirs():
        return -Gompertz.fit(exit, 1 - dead, tl=entry, init=[0.105, 1e-5]).neg_ll()

    yield beside("surpyval", cohort, theirs, 1)


def million():
    cohort, doubles = cohort_of(1_000_000), np.linspace(-5, 5, 1_000_000)

    def passes():
        for _ in range(30):
            np.exp(doubles)

    symidm.fit_trv(cohort), passes()
    share, seconds = race(lambda: symidm.fit_trv(cohort), passes, 61)
    yield cost("A million people", "`numpy.exp` of a million doubles", 30 * share, seconds, 30)


def memory():
    symidm.fit_trv(cohort_of(10_000_000))
    yield peak_memory("10 million people")


def memory_with_intervals():
    symidm.fit_trv(cohort_of(10_000_000, onset_window=8))
    yield peak_memory("The same, with onsets in intervals")
