"""The pseudo-convolution paper's Table 2 beside ours."""

from itertools import product

import numpy as np
import pandas as pd

from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.results.intervals import normal_quantile

SURVEY_YEAR = 100
# Estimate and 95% limits, from Table 2 of Mohammadi Saem and Brinks (2024).
_PRINTED = {"g1": (0.0330, -0.0127, 0.0787), "g2": (3.06, -5.70, 11.8), "g3": (1.01, 0.625, 1.39)}
DIFFERENCE_STEP = 0.001


def beside_table_2(fit: PrevalenceFit) -> tuple[pd.DataFrame, float]:
    """Also returns how far the paper's point lies below the maximum log-likelihood."""
    found = fit._estimate
    likelihood = found.refinable.at(found.level, found.coefficients)
    point, lower, upper = np.array(list(_PRINTED.values())).T
    steps, hessian = DIFFERENCE_STEP * np.eye(3), np.zeros((3, 3))
    for i, j, a, b in product(range(3), range(3), (1, -1), (1, -1)):
        value = likelihood(point + a * steps[i] + b * steps[j], 0).value
        hessian[i, j] += a * b * value / (2 * DIFFERENCE_STEP) ** 2
    table = pd.DataFrame(
        {
            "parameter": list(_PRINTED),
            "paper": point,
            "ours": fit.parameters["estimate"].to_numpy(),
            "se_paper": (upper - lower) / (2 * normal_quantile(0.95)),
            "se_ours": fit.parameters["se"].to_numpy(),
            "se_differenced": np.sqrt(np.diag(np.linalg.inv(-hessian))),
        }
    )
    return table, fit.loglik - likelihood(point, 0).value
