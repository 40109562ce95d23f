"""The PAQUID covariate fit beside plain NumPy under BFGS, and the cost of a shared effect.

PAQUID is not ours to ship. SYMIDM_REFERENCE_DATA must name a folder with paquid.csv (`Paq1000` of
R's SmoothHazard, in our columns); without it a simulated cohort of the same size stands in.
"""

import os
import sys
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import symidm

from timing import machine, median_seconds, report

NODES = 10


def plain_loglik(cohort, covariates):
    """The Weibull likelihood as one would type it, for people who enter well."""
    entry, left, right, exit, dead = (
        cohort[name].to_numpy(float)
        for name in ("entry", "onset_left", "onset_right", "exit", "dead")
    )
    design = np.column_stack([np.ones(len(cohort)), cohort[covariates]])
    never = np.isnan(right)
    width = np.where(never, exit, right) - left
    points, weights = np.polynomial.legendre.leggauss(NODES)
    onset = left + width * (points[:, None] + 1) / 2

    def loglik(theta):
        blocks = theta.reshape(3, -1)
        scale, shape = np.exp(blocks[:, :-1] @ design.T), np.exp(blocks[:, -1])

        def cumulative(k, age):
            return (age / scale[k]) ** shape[k]

        h01, h02, h12 = (cumulative(k, onset) for k in range(3))
        e01, e02, e12 = (cumulative(k, exit) for k in range(3))
        paths = np.exp(-h01 - h02 + h12 - e12) * shape[0] * h01 / onset
        ill = width / 2 * (weights @ paths) * (shape[2] * e12 / exit) ** dead
        well = never * np.exp(-e01 - e02) * (shape[1] * e02 / exit) ** dead
        return np.sum(np.log(ill + well) + cumulative(0, entry) + cumulative(1, entry))

    return loglik


@np.errstate(all="ignore")
def plain_fit(cohort, covariates):
    """Returns the log-likelihood and the standard errors."""
    loglik = plain_loglik(cohort, covariates)
    start = np.tile([4.5, *[0.0] * len(covariates), 2.0], 3)
    found = minimize(lambda theta: -loglik(theta), start, method="BFGS")
    steps, hessian = 1e-4 * np.eye(len(start)), np.zeros((len(start), len(start)))
    for i, j in combinations_with_replacement(range(len(start)), 2):
        corners = (
            a * b * loglik(found.x + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        )
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-8
    return -found.fun, np.sqrt(np.diag(np.linalg.inv(-hessian)))


def against_plain_numpy():
    path = Path(os.environ.get("SYMIDM_REFERENCE_DATA", ".")) / "paquid.csv"
    if path.is_file():
        name, cohort, covariates = "PAQUID", symidm.load(path), ["certif", "gender"]
    else:
        name, cohort, covariates = "Simulated", symidm.simulate_idm(1200, seed=1), ["x"]

    def ours():
        fit = symidm.fit_idm(cohort, covariates=" + ".join(covariates))
        return fit.loglik, fit.parameters["se"].to_numpy()

    contenders = {"symidm": ours, "plain": lambda: plain_fit(cohort, covariates)}
    (loglik, errors), (plain, plain_errors) = (run() for run in contenders.values())
    gap, spread = abs(loglik - plain), np.abs(plain_errors / errors - 1).max()
    seconds = median_seconds(contenders, 9)
    ratio = seconds["plain"] / seconds["symidm"]
    print(f"{name}: symidm {seconds['symidm']:.4f} s, plain NumPy {seconds['plain']:.3f} s")
    figures = f"{gap:.1e} in the log-likelihood, {spread:.1e} in the standard errors"
    same = report("Gap", figures, gap < 1e-6 and spread < 1e-3, "1e-6 and 1e-3")
    return report("Speed", f"{ratio:.1f} times plain NumPy", ratio >= 20, "20") and same


def cost_of_a_shared_effect(people, rounds):
    cohort = symidm.simulate_idm(2 * people, parameters={"sd": 0.08}, seed=1).head(people)
    seconds = median_seconds(
        {
            effects: lambda effects=effects: symidm.fit_idm(cohort, covariates="x", effects=effects)
            for effects in ("none", "shared")
        },
        rounds,
    )
    ratio = seconds["shared"] / seconds["none"]
    print(f"{people:,} people: without {seconds['none']:.3f} s, with {seconds['shared']:.2f} s")
    return report(
        "A shared effect", f"{ratio:.1f} times the fit without", ratio <= 30, "at most 30"
    )


if __name__ == "__main__":
    print(machine())
    met = [
        against_plain_numpy(),
        cost_of_a_shared_effect(2000, 5),
        cost_of_a_shared_effect(100_000, 1),
    ]
    sys.exit(0 if all(met) else 1)
