"""The illness-death model as others fit it: in plain NumPy, and from a table of visits."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.optimize import minimize

WELL, ILL, DEAD, WELL_OR_ILL = 1, 2, 3, 4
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


def visits_of(cohort):
    """One row for each age at which a person's state is known."""
    rows = []
    for person, (entry, left, right, exit, dead) in enumerate(
        cohort[["entry", "onset_left", "onset_right", "exit", "dead"]].to_numpy()
    ):
        ill = not np.isnan(right)
        states = {exit: ILL if ill else WELL_OR_ILL, entry: WELL, left: WELL}
        states |= {right: ILL} if ill else {}
        # Seen on the day of death: the peers need the visit to come first.
        if dead and exit in (left, right):
            states[exit - 1e-9] = states[exit]
        states |= {exit: DEAD} if dead else {}
        rows += [(person, age, states[age]) for age in sorted(states) if len(states) > 1]
    return pd.DataFrame(rows, columns=["person", "age", "state"])
