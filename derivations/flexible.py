"""Claims on proportional hazards, and on the piecewise and the smooth baseline."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.named import named, symbols_of
from symidm.symbolic.models import families
from symidm.symbolic.models.families import LOG_RATIO
from symidm.symbolic.models.lifetimes import T
from symidm.symbolic.models.own_hazard import hazard
from symidm.symbolic.models.piecewise import piecewise_family
from symidm.symbolic.models.smooth_spline import second_differences, smooth_family
from symidm.symbolic.models.spline import spline_family
from symidm.symbolic.proofs.claims import Claim

s, width = sp.symbols("s w", positive=True)
_PIECEWISE, _SMOOTH = piecewise_family((1.0, 2.5)), smooth_family(1)

_claim = partial(Claim, topic="families", source="ours")


def _proportional() -> Iterator[Claim]:
    claim = partial(_claim, source="proportional hazards")
    life = families.LOGLOGISTIC.lifetime
    yield claim(
        id="proportional.hazard",
        statement="Covariates multiply the hazard, which stays the slope of its integral.",
        derived=sp.Derivative(life.proportional(LOG_RATIO).cumulative_hazard, T),
        stated=sp.exp(life.proportional(LOG_RATIO).log_hazard),
    )
    *_, log_ratio = symbols_of("lifetime.survival", proportional=True)
    yield claim(
        id="formula.lifetime.survival.proportional",
        statement="With a log ratio, a formula's survival is raised to the power of that ratio.",
        derived=named("lifetime.survival", proportional=True),
        stated=named("lifetime.survival") ** sp.exp(log_ratio),
    )
    own = hazard("a*exp(b*t) + c", {"a": "positive", "b": "real", "c": "positive"}, name="makeham")
    for family in (*families.FAMILIES.values(), spline_family(1), _PIECEWISE, _SMOOTH, own):
        if moved := families.working_moved(family, LOG_RATIO):
            cumulative = families.working_lifetime(family).cumulative_hazard
            slots = families.working_slots(family)
            yield claim(
                id=f"{family.name.partition('(')[0]}.multiplied",
                statement="The member of the family that a fit reports for covariates of 0 is a "
                "multiple of the one that it fitted.",
                derived=cumulative.xreplace(dict(zip(slots, moved, strict=True))),
                stated=sp.exp(LOG_RATIO) * cumulative,
            )


def _piecewise() -> Iterator[Claim]:
    first, second, third = _PIECEWISE.parameters
    rate = sp.Piecewise((first, s <= 1), (second, s <= sp.Rational(5, 2)), (third, True))
    yield _claim(
        id="piecewise.hazard",
        statement="The hazard is constant up to and including each cut.",
        derived=sp.exp(_PIECEWISE.lifetime.log_hazard),
        stated=rate.subs(s, T),
    )
    yield _claim(
        id="piecewise.cumulative-hazard",
        statement="The cumulative hazard is its integral.",
        derived=sp.Integral(rate, (s, 0, T)),
        stated=_PIECEWISE.lifetime.cumulative_hazard,
    )


def _smooth() -> Iterator[Claim]:
    first, last, log_shape = _SMOOTH.constants
    life, x, levels = _SMOOTH.lifetime, sp.log(T), _SMOOTH.parameters
    claim = partial(_claim, source="the smooth spline")
    on_knots = {first: -1, last: 3}
    for name, where in (
        ("early", [x < -1]),
        ("first", [x > -1, x < 1]),
        ("second", [x > 1, x < 3]),
        ("late", [x > 3]),
    ):
        yield claim(
            id=f"smooth.hazard.{name}",
            statement="Before, between and beyond its knots, its hazard is the slope of its H.",
            derived=sp.Derivative(life.cumulative_hazard.subs(on_knots), T)
            / sp.exp(life.log_hazard.subs(on_knots)),
            stated=sp.S.One,
            given=where,
        )
    cubics = (sp.bspline_basis(3, range(-3, 6), index, s) for index in range(len(levels)))
    yield claim(
        id="smooth.b-splines",
        statement="Between its outer knots, t*h(t) is a sum of cubic B-splines in log time.",
        derived=(T * sp.exp(life.log_hazard.subs(on_knots))).subs(T, sp.exp(2 * s - 1)),
        stated=sp.Add(*(level * cubic for level, cubic in zip(levels, cubics, strict=True))),
        given=[s < 2],
    )
    yield claim(
        id="smooth.from-zero",
        statement="Before its first knot it is a Weibull, so that H starts from 0.",
        derived=life.cumulative_hazard,
        stated=(levels[0] + 4 * levels[1] + levels[2])
        / (6 * sp.exp(log_shape))
        * sp.exp(sp.exp(log_shape) * (x - first)),
        given=[x < first, first < last],
    )
    line = tuple(first + index * width + s * index**2 for index in range(4))
    yield claim(
        id="smooth.penalty",
        statement="The penalty sees the bend of the log levels, and not the line of a Weibull.",
        derived=second_differences(line).dot(second_differences(line)),
        stated=8 * s**2,
    )


def claims() -> Iterator[Claim]:
    yield from _proportional()
    yield from _piecewise()
    yield from _smooth()
