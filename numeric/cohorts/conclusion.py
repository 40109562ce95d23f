"""Step 5: checks of the fitted hazards, and what every cohort fit's result holds."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.regression import Regression
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array


def conclude(
    layout: Layout, found: Estimate, description: str, notes: Iterable[str] = ()
) -> dict[str, Any]:
    """The fields of a `CohortFit`. `notes` are the method's own warnings."""
    people, doubts = layout.people, []
    for hazard in layout.hazards:
        for regression in hazard.regressions:
            _require_rising(regression, found.coefficients, hazard.spells.label)
            doubts += regression.doubts(found.coefficients, hazard.spells.start, hazard.spells.end)
    return {
        "description": description,
        "n": people.cohort.size,
        "warnings": (*people.notes, *people.cohort.warnings, *doubts, *found.warnings(), *notes),
        "_estimate": found,
        "_cohort": people.cohort,
        "_designs": layout.designs,
        "_columns": people.table.copy_of(people.covariates),
        "_fixed": layout.fixed,
    }


def _require_rising(regression: Regression, coefficients: Array, label: str) -> None:
    if regression.constants:
        _, first, *_, last = regression.constants.values()
        ages = np.exp(np.linspace(first, last, 500))
        if not (regression.steepness(coefficients, ages) > 0).all():
            raise FitError(
                f"The spline of {label} has a negative hazard at some ages. "
                "Take fewer knots, or another baseline."
            )
