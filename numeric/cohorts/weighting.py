"""The weights that a search sees.

Its every judgement, of a rival or of a step, is in units of the log-likelihood. So sampling
weights, whose scale means nothing, are brought to a mean of 1 for it.
"""

from symidm.numeric.tables.cohort import Cohort
from symidm.symbolic.expressions.stable import Array


def weight_unit(cohort: Cohort) -> float:
    """The weight that counts as one person."""
    if cohort.weight is None or not cohort.sampled:
        return 1.0
    # Each person's first, so that it does not matter where their rows are split.
    weights = cohort.weight[cohort.first]
    return float(weights[weights > 0].mean()) if weights.any() else float(cohort.weight.max())


def search_weights(cohort: Cohort) -> Array | None:
    if cohort.weight is None or not cohort.sampled:
        return cohort.weight
    return cohort.weight / weight_unit(cohort)
