"""The two ways in which covariates can act on a hazard."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.models.families import LOG_RATIO, LOG_SPEED
from symidm.symbolic.models.lifetimes import Lifetime


class Action(NamedTuple):
    effect: sp.Symbol
    """What the covariates add up to."""
    apply: Callable[[Lifetime, sp.Expr], Lifetime]
    meaning: str


REGRESSIONS = {
    "aft": Action(LOG_SPEED, Lifetime.accelerated, "what covariates add to log speed"),
    "ph": Action(LOG_RATIO, Lifetime.proportional, "what covariates add to the log hazard"),
}


def action_of(regression: str) -> Action:
    if not (isinstance(regression, str) and regression in REGRESSIONS):
        raise InputError(
            f"Unknown regression {shown(regression)}. Choose aft, in which covariates stretch the "
            "time, or ph, in which they multiply the hazard."
        )
    return REGRESSIONS[regression]
