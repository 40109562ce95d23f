"""Which hazards can have rival maxima, and how many further starts each is worth."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from symidm.numeric.cohorts.gauge import fewest_events
from symidm.numeric.cohorts.layout import Hazard
from symidm.numeric.fitting.estimation import Estimate
from symidm.symbolic.models.families import GOMPERTZ, LOGLOGISTIC, LOGNORMAL


class _Risk(NamedTuple):
    """A hazard gets `events` probes over the events that inform its weakest direction."""

    events: float
    fewest: int
    most: int


_SHIFTED_SPLINE = _Risk(150, 2, 10)  # covariates move its bends, which can fit in several places
_UNRULY = _Risk(150, 0, 8)  # a user's hazard, or a Gompertz whose slope covariates stretch
_CONTESTED = _Risk(20, 2, 6)
_ENTANGLED = _Risk(10, 0, 4)  # with a contested hazard; or by late entry, if it can turn down


def probes_owed(
    hazards: Sequence[Hazard], found: Estimate, contested: Collection[int]
) -> list[int]:
    """By hazard: the fewer events pin it down at the first maximum `found`, the more."""
    risks = [_risks(h, index in contested, bool(contested)) for index, h in enumerate(hazards)]
    events = fewest_events(hazards, found) if any(risks) else [math.inf] * len(risks)
    return [
        max((min(max(int(risk.events / count), risk.fewest), risk.most) for risk in own), default=0)
        for own, count in zip(risks, events, strict=True)
    ]


def _risks(hazard: Hazard, is_contested: bool, any_contested: bool) -> list[_Risk]:
    regression = hazard.regressions[0]
    family, shifted = regression.formulas.family, regression.shifted
    turns = bool(regression.constants) or family is LOGNORMAL or family is LOGLOGISTIC
    applies = {
        _SHIFTED_SPLINE: shifted and bool(regression.constants),
        _UNRULY: family.own or (shifted and family is GOMPERTZ),
        _CONTESTED: is_contested,
        _ENTANGLED: any_contested or (turns and hazard.spells.start.any()),
    }
    if family.penalised:  # its weakest direction is always weak, but the penalty holds it
        return [_CONTESTED._replace(most=_CONTESTED.fewest)] * is_contested
    return [risk for risk, holds in applies.items() if holds]
