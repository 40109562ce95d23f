"""How an estimator did over simulated data sets, each measure with its Monte Carlo error."""

import numpy as np

from symidm.numeric.results.intervals import normal_quantile
from symidm.symbolic.expressions.stable import Array


def bias_and_coverage(
    estimates: Array, errors: Array, truth: float, limits: Array | None = None
) -> dict[str, float]:
    """Bias, mean squared error and the coverage of 95% Wald intervals. NaN marks a failed fit.

    `limits`, a row for each estimate, take the place of Wald's.
    """
    fitted = ~np.isnan(estimates)
    miss, runs = estimates[fitted] - truth, int(fitted.sum())
    covered = np.abs(miss) <= normal_quantile(0.95) * errors[fitted]
    if limits is not None:
        covered = (limits[fitted, 0] <= truth) & (truth <= limits[fitted, 1])
    measures: dict[str, float] = {"runs": runs, "failed": len(estimates) - runs}
    for name, values in (("bias", miss), ("mse", miss**2), ("coverage", covered)):
        measures[name] = float(values.mean()) if runs else np.nan
        measures[f"{name}_mcse"] = float(values.std(ddof=1) / runs**0.5) if runs > 1 else np.nan
    return measures
