"""Step 4: from starting values to the maximum."""

from collections.abc import Sequence

import numpy as np

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.fitting.estimation import Estimate, RefinableLikelihood, estimate
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import RoughHazard


def starting_values(layout: Layout, roughs: Sequence[RoughHazard]) -> Array:
    """Each baseline matches its rough hazard, in the layout's order. All else is 0."""
    start = np.zeros(len(layout.parameters))
    regressions = [regression for hazard in layout.hazards for regression in hazard.regressions]
    for regression, rough in zip(regressions, roughs, strict=True):
        start[list(regression.baseline)] = regression.formulas.family.start(rough)
    return start


def find_maximum(layout: Layout, likelihood: RefinableLikelihood, start: Array) -> Estimate:
    return estimate(likelihood, start, layout.reported, layout.held)
