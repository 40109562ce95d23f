"""Claims that tie each baseline's formulas, as the fits compile them, to its definition."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.named import named, symbols_of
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
from symidm.symbolic.models.lifetimes import T, constant_hazard
from symidm.symbolic.models.own_hazard import hazard
from symidm.symbolic.models.spline import spline_family
from symidm.symbolic.proofs.claims import Claim

_SURVIVAL = {
    "exponential": sp.exp(-rate * T),
    "gompertz": sp.exp(-sp.exp(log_alpha) / beta * (sp.exp(beta * T) - 1)),
    "weibull": sp.exp(-((T / scale) ** shape)),
    "lognormal": sp.erfc((sp.log(T) - meanlog) / (sdlog * sp.sqrt(2))) / 2,
    "loglogistic": 1 / (1 + (T / scale) ** shape),
}


_claim = partial(Claim, topic="families", source="ours")


def _built_in() -> Iterator[Claim]:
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
        working = families.working_lifetime(family)
        slots, moved = families.working_slots(family), families.working_moved(family) or ()
        natural = {
            p: sp.exp(s) if p.is_positive else s
            for p, s in zip(family.parameters, slots, strict=True)
        }
        yield claim(
            id=f"{name}.working-scale",
            statement="In the coefficients that a fit varies, and on a faster clock, the term of a "
            "death is the textbook density.",
            derived=sp.exp(working.log_outcome(1)).xreplace(dict(zip(slots, moved, strict=True))),
            stated=-sp.Derivative(survival.xreplace({**natural, T: T * sp.exp(LOG_SPEED)}), T),
        )


def _spline() -> Iterator[Claim]:
    family = spline_family(1)
    (level, slope, bend), (centre, first, knot, last) = family.parameters, family.constants
    life, x = family.lifetime, sp.log(T)
    claim = partial(_claim, source="the restricted cubic spline", given=[first < knot, knot < last])

    def cube(place: sp.Expr) -> sp.Expr:
        return sp.Max(x - place, 0) ** 3

    outer = ((last - knot) * cube(first) + (knot - first) * cube(last)) / (last - first)
    yield claim(
        id="spline.cumulative-hazard",
        statement="The log cumulative hazard is a line in log age, plus a restricted cubic.",
        derived=sp.log(life.cumulative_hazard),
        stated=level + slope * (x - centre) + bend * (cube(knot) - outer),
    )
    yield claim(
        id="spline.hazard",
        statement="Its hazard is the slope of its cumulative hazard, between any two knots.",
        derived=sp.Derivative(life.cumulative_hazard, T),
        stated=sp.exp(life.log_hazard),
    )
    yield claim(
        id="spline.straight-tail",
        statement="Beyond the last knot it is a Weibull again: its steepness no longer changes.",
        derived=life.steepness,
        stated=slope - 3 * bend * (knot - first) * (last - knot),
        given=[first < knot, knot < last, x > last],
    )


def _others() -> Iterator[Claim]:
    t, alpha, slope = symbols_of("lifetime.survival")
    s, width, share = sp.symbols("s w q", positive=True)
    cumulative = sp.Integral(alpha * sp.exp(slope * s), (s, 0, t))
    stated = {
        "hazard": alpha * sp.exp(slope * t),
        "cumulative_hazard": cumulative,
        "survival": sp.exp(-cumulative),
    }
    for name, value in stated.items():
        yield _claim(
            id=f"formula.lifetime.{name}",
            statement=f"The formula lifetime.{name} is that of the Gompertz hazard.",
            derived=named(f"lifetime.{name}"),
            stated=value,
        )
    *_, log_speed = symbols_of("lifetime.cumulative_hazard", accelerated=True)
    yield _claim(
        id="formula.lifetime.cumulative_hazard.accelerated",
        statement="With a log speed, a formula's clock runs that much faster.",
        derived=named("lifetime.cumulative_hazard", accelerated=True),
        stated=cumulative.subs(t, t * sp.exp(log_speed)),
    )
    own = hazard("a*t*exp(b*t) + c*t^p + a/(1 + t)", dict.fromkeys("abcp", "positive")).lifetime
    yield _claim(
        id="own-hazard.integral",
        statement="For a user's hazard, the closed forms and the rest add up to its integral.",
        derived=own.cumulative_hazard,
        stated=sp.Integral(sp.exp(own.log_hazard).xreplace({T: s}), (s, 0, T)),
    )
    yield _claim(
        id="life-table.rate",
        statement="Under the rate that is taken for a band of a life table, its share q dies.",
        derived=1 - sp.exp(-sp.Integral(constant_hazard(share, width), (s, 0, width))),
        stated=share,
        given=[share < 1],
    )


def claims() -> Iterator[Claim]:
    yield from _built_in()
    yield from _spline()
    yield from _others()
