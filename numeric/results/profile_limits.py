"""A fit's limits from the profile likelihood. They are dear, so each is worked out only once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from symidm.numeric.fitting.estimation import Estimate, estimate
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.profile import HigherPoint, profile_limit
from symidm.numeric.results.intervals import normal_quantile
from symidm.symbolic.errors import FitError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note
from symidm.symbolic.progress import working

Limits = tuple[list[float], Note | None]
"""The lower and the upper one on the working scale, and any warning."""
KnownLimits = dict[tuple[str, float], Limits]
"""By a parameter's name and the level."""


@dataclass(frozen=True)
class ProfileLimits:
    fit: Estimate
    known: KnownLimits
    has_data: bool

    def of(self, parameter: Parameter, level: float) -> Limits:
        if (key := (parameter.name, level)) in self.known:
            return self.known[key]
        if not self.has_data:
            levels = " and ".join(f"{own:g}" for name, own in self.known if name == parameter.name)
            return [math.nan] * 2, (
                Note(
                    "profile_not_saved",
                    "The limits of {name} come from the profile likelihood, which needs the "
                    "data. This saved fit has them only at the level {levels}.",
                    name=parameter.name,
                    levels=levels,
                )
            )
        with working(f"Profile of {parameter.name}"):
            return self.known.setdefault(key, _profiled(self.fit, parameter, level))


def _profiled(fit: Estimate, parameter: Parameter, level: float) -> Limits:
    z = normal_quantile(level)
    try:
        lower, upper = (profile_limit(fit, parameter, side) for side in (-z, z))
    except HigherPoint as found:
        return [math.nan] * 2, (
            Note(
                "profile_higher",
                "The profile of {name} found a log-likelihood {gain:.2g} higher than this "
                "fit's, so it gives no limits.",
                "{remedy}",
                name=parameter.name,
                gain=found.gain,
                remedy=_remedy(fit, found.coefficients),
            )
        )
    ends = [lower.value, upper.value]
    sides = {"lower": lower.doubt, "upper": upper.doubt}
    doubts = [f"The {side} limit of {parameter.name} {why}." for side, why in sides.items() if why]
    # An sd may well be 0, which on the working scale is no limit.
    reaches_zero = parameter.profiled and ends[0] == -math.inf
    if not np.isfinite(ends[reaches_zero:]).all():
        doubts.append(f"The profile likelihood of {parameter.name} gives no limit on a side.")
    return ends, Note("profile_doubtful", "{doubts}", doubts=" ".join(doubts)) if doubts else None


def _remedy(fit: Estimate, higher: Array) -> str:
    """Another fit is advised only if a climb from the `higher` point finds a maximum."""
    held = {at: value for at, value in enumerate(higher) if at not in fit.free}
    try:
        estimate(fit.refinable, higher, fit.parameters, held, [""] * len(higher), near=True)
    except FitError:
        return "No maximum was found that way, so the data may not bound it. Simplify the model."
    there = replace(fit, coefficients=higher).values()
    free = [p.name for p in fit.parameters if p.position in fit.free]
    init = ", ".join(f"{name!r}: {there[name]:.8g}" for name in free)
    return f"Fit again with init={{{init}}}."
