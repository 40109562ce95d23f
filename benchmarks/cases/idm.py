"""The illness-death model.

PAQUID is not ours to ship. SYMIDM_REFERENCE_DATA must name a folder with paquid.csv (`Paq1000` of
R's SmoothHazard, in our columns); without it a simulated cohort of about that size stands in.
"""

import os
import shutil
import statistics
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

import symidm

from cases.idm_peers import DEAD, ILL, WELL, WELL_OR_ILL, plain_fit, plain_loglik, visits_of
from timing import Gap, Unavailable, cost, faster, memory, race, seconds_of


def small_cohort():
    """Its name, its table, and its covariates."""
    path = Path(os.environ.get("SYMIDM_REFERENCE_DATA", ".")) / "paquid.csv"
    if path.is_file():
        return "PAQUID", symidm.load(path), ["certif", "gender"]
    return "a stand-in for PAQUID", symidm.simulate_idm(1200, seed=1), ["x"]


def bare_evaluations():
    name, cohort, covariates = small_cohort()
    loglik, formula = plain_loglik(cohort, covariates), " + ".join(covariates)
    fit = symidm.fit_idm(cohort, covariates=formula)
    point = fit.parameters["estimate"].to_numpy()
    share, seconds = race(
        lambda: symidm.fit_idm(cohort, covariates=formula, starts=1),
        lambda: [loglik(point) for _ in range(40)],
        201,
    )
    task, gap = f"Illness-death, {name} with covariates, one climb", abs(loglik(point) - fit.loglik)
    beside = "One log-likelihood in plain NumPy, 10 nodes"
    yield cost(task, beside, 40 * share, seconds, 40, Gap(gap, 1e-6))


def plain_numpy():
    _, cohort, covariates = small_cohort()

    def ours():
        return symidm.fit_idm(cohort, covariates=" + ".join(covariates), starts=1).parameters["se"]

    gap = np.abs(plain_fit(cohort, covariates)[1] / ours() - 1).max()
    timed = race(ours, lambda: plain_fit(cohort, covariates), 15)
    beside = "That under BFGS, with a finite-difference Hessian"
    yield faster("The same", beside, *timed, Gap(gap, 1e-3, "of a standard error"), 20)


def default_starts():
    _, cohort, covariates = small_cohort()

    def fit(starts):
        return symidm.fit_idm(cohort, covariates=" + ".join(covariates), starts=starts).loglik

    gap, timed = Gap(abs(fit(None) - fit(1)), 1e-6), race(lambda: fit(None), lambda: fit(1), 101)
    yield cost("The same, with the default starts", "One climb", *timed, 3, gap)


def surpyval():
    """It takes too long for more than one round."""
    from surpyval.multistate import ParametricPanelMultiState

    name, cohort, _ = small_cohort()
    visits, fits = visits_of(cohort), []
    options = {
        "transitions": [(WELL, ILL), (WELL, DEAD), (ILL, DEAD)],
        "censored": {WELL_OR_ILL: [WELL, ILL]},
        "exact_entry": [DEAD],
    }
    columns = [visits[column].to_numpy() for column in ("age", "state", "person")]
    theirs = seconds_of(lambda: fits.append(ParametricPanelMultiState.fit(*columns, **options)))
    gap = abs(symidm.fit_idm(cohort).loglik - fits[0].log_likelihood)
    ours = statistics.median(seconds_of(lambda: symidm.fit_idm(cohort)) for _ in range(15))
    beside = f"surpyval {version('surpyval')}"
    yield faster(f"{name}, without covariates", beside, ours / theirs, ours, Gap(gap, 1e-3))


def msm():
    """R times its own fits, so that its start is left out."""
    ask = ["Rscript", "-e", 'cat(format(packageVersion("msm")))']
    if not (shutil.which("Rscript") and (found := subprocess.run(ask, capture_output=True).stdout)):
        raise Unavailable("no R with msm (Debian's r-cran-msm)")
    name, cohort, _ = small_cohort()

    def ours():
        return symidm.fit_idm(cohort, baseline="exponential").loglik

    with tempfile.TemporaryDirectory() as folder:
        visits_of(cohort).to_csv(path := Path(folder) / "visits.csv")
        command = ["Rscript", Path(__file__).with_name("msm.R"), path]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as r:

            def theirs():
                r.stdin.write(b"\n"), r.stdin.flush()
                return [float(word) for word in r.stdout.readline().split()]

            gap = abs(theirs()[1] - ours())
            times = [(seconds_of(ours), theirs()[0]) for _ in range(9)]
    share, seconds = (
        statistics.median(each) for each in zip(*((a / b, a) for a, b in times), strict=True)
    )
    yield faster(f"{name}, constant rates", f"msm {found.decode()}", share, seconds, Gap(gap, 1e-5))


def shared_effect(people=2000, rounds=9):
    cohort = symidm.simulate_idm(2 * people, parameters={"sd": 0.08}, seed=1).head(people)

    def fit(effects, table=cohort):
        return symidm.fit_idm(table, covariates="x", effects=effects)

    fit("shared", cohort.head(2000))
    timed = race(lambda: fit("shared"), lambda: fit("none"), rounds)
    yield cost(f"A shared effect, {people:,} people", "Our fit without", *timed, 30)


def large_shared_effect():
    yield from shared_effect(100_000, 3)
    yield memory("The same")
