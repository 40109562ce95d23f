"""Claims that tie each built-in family's formulas to its textbook survival function."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import families
from symidm.symbolic.models.families import (
    LOG_SPEED,
    beta,
    log_alpha,
    meanlog,
    rate,
    scale,
    sdlog,
    shape,
)
from symidm.symbolic.models.lifetimes import T
from symidm.symbolic.proofs.claims import Claim

_SURVIVAL = {
    "exponential": sp.exp(-rate * T),
    "gompertz": sp.exp(-sp.exp(log_alpha) / beta * (sp.exp(beta * T) - 1)),
    "weibull": sp.exp(-((T / scale) ** shape)),
    "lognormal": sp.erfc((sp.log(T) - meanlog) / (sdlog * sp.sqrt(2))) / 2,
    "loglogistic": 1 / (1 + (T / scale) ** shape),
}


def claims() -> Iterator[Claim]:
    for name, family in families.FAMILIES.items():
        claim = partial(Claim, topic="families", source=f"definition of the {name} family")
        life, survival = family.lifetime, _SURVIVAL[name]
        yield claim(
            id=f"{name}.survival",
            statement="The cumulative hazard gives the textbook survival function.",
            derived=life.survival,
            stated=survival,
        )
        yield claim(
            id=f"{name}.hazard",
            statement="The hazard is the slope of the cumulative hazard.",
            derived=sp.Derivative(life.cumulative_hazard, T),
            stated=sp.exp(life.log_hazard),
        )
        sped_up = dict(zip(family.parameters, family.sped_up or (), strict=True))
        yield claim(
            id=f"{name}.sped-up",
            statement="A faster clock gives another member of the family.",
            derived=life.accelerated(LOG_SPEED).cumulative_hazard,
            stated=life.cumulative_hazard.subs(sped_up, simultaneous=True),
        )
