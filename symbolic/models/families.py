"""Hazard families. Each is data: formulas, its parameters' domains and its starting values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.calculus import open_logs
from symidm.symbolic.expressions.primitives import (
    exp_moment,
    normal_cumulative_hazard,
    scaled_e1,
    softplus,
)
from symidm.symbolic.models.lifetimes import Lifetime, T

LOG_SPEED, LOG_RATIO = sp.symbols("log_speed log_ratio", real=True)
_OWN = "#"  # keeps a user's names apart from ours, which is why none of them can hold it


class RoughHazard(NamedTuple):
    """What moments of the data say about the hazard near one typical age."""

    age: float
    log_level: float
    slope: float  # of the log hazard in age


@dataclass(frozen=True)
class Family:
    """A parametric lifetime distribution.

    Fits vary each parameter on its *working scale*: the logarithm if its symbol is positive, and
    otherwise the parameter itself. The built-in claims verify each family's formulas against
    each other.
    """

    name: str
    parameters: tuple[sp.Symbol, ...]
    lifetime: Lifetime
    start: Callable[..., tuple[float, ...]]
    """Starting values on the working scale, from a `RoughHazard` and the `constants`."""
    sped_up: tuple[sp.Expr, ...] | None
    """The parameters that give S(t*exp(LOG_SPEED)). A fit centres its covariates, and needs these
    to report the baseline at covariates of 0. Without them it reports the baseline at the means."""
    constants: tuple[sp.Symbol, ...] = ()
    """Symbols that are set from the data before a fit, such as knots."""
    own: bool = False
    """Whether a user wrote it, so that a fit must check it at the estimates."""
    multiplied: tuple[sp.Expr, ...] | None = None
    """The parameters that give the hazard times exp(LOG_RATIO), if the family has such a member."""
    cuts: tuple[float, ...] = ()
    """The times at which the hazard jumps."""
    penalised: bool = False
    """Whether it has so many parameters that a fit must smooth them."""
    formula: sp.Expr | None = None
    """A user's hazard, as it was read."""

    @property
    def is_spline(self) -> bool:
        """For log H, which must be kept from falling."""
        return bool(self.constants) and not self.penalised

    @cached_property
    def has_hazard_at_zero(self) -> bool:
        return not self.lifetime.log_hazard.subs(T, 0).has(sp.zoo, sp.oo, -sp.oo, sp.nan)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Family({self.name!r})"


@cache
def working_slots(family: Family, prefix: str = "") -> tuple[sp.Symbol, ...]:
    prefix += _OWN if family.own else ""
    return tuple(
        sp.Symbol(prefix + ("log_" if parameter.is_positive else "") + parameter.name, real=True)
        for parameter in family.parameters
    )


def to_working(family: Family, formula: sp.Expr, prefix: str) -> sp.Expr:
    """A formula in the family's parameters, in its `working_slots`."""
    pairs = zip(family.parameters, working_slots(family, prefix), strict=True)
    renamed = {p: sp.exp(slot) if p.is_positive else slot for p, slot in pairs}
    renamed |= {c: sp.Symbol(prefix + c.name, real=True) for c in family.constants}
    return open_logs(formula.xreplace(renamed))


@cache
def working_lifetime(family: Family, prefix: str = "") -> Lifetime:
    """The family's formulas in its `working_slots`."""
    return family.lifetime.map(lambda formula: to_working(family, formula, prefix))


def _multiplied_by_trial(family: Family) -> tuple[sp.Expr, ...] | None:
    """A user's hazard is often linear in some parameters, or in their exponentials."""
    hazard = sp.exp(family.lifetime.log_hazard)
    raised = {p: p * _ratio if p.is_positive else p + LOG_RATIO for p in family.parameters}
    for count in range(1, len(raised) + 1):
        for chosen in combinations(raised, count):
            trial = {p: raised[p] for p in chosen}
            if sp.expand(hazard.xreplace(trial) - _ratio * hazard, multinomial=False) == 0:
                return tuple(trial.get(p, p) for p in family.parameters)
    return None


@cache
def working_moved(family: Family, effect: sp.Symbol = LOG_SPEED) -> tuple[sp.Expr, ...] | None:
    """On the working scale, the member of the family that LOG_SPEED or LOG_RATIO leads to."""
    moved = family.sped_up if effect == LOG_SPEED else family.multiplied
    if effect == LOG_RATIO and family.own:
        moved = _multiplied_by_trial(family)
    return moved and tuple(
        to_working(family, sp.log(new) if parameter.is_positive else new, "")
        for parameter, new in zip(family.parameters, moved, strict=True)
    )


@cache
def location(family: Family, effect: sp.Symbol = LOG_SPEED) -> tuple[int, float] | None:
    """The one parameter that the `effect` merely shifts, if there is one, and by how much."""
    slots = working_slots(family)
    pairs = zip(working_moved(family, effect) or slots, slots, strict=True)
    shifts = [sp.expand((new - old) / effect) for new, old in pairs]
    moved = [(index, shift) for index, shift in enumerate(shifts) if shift != 0]
    return (moved[0][0], float(moved[0][1])) if len(moved) == 1 and moved[0][1].is_number else None


def baseline_names(family: Family) -> list[tuple[str, float]]:
    """Each parameter's name, and its sign against the working scale.

    A location parameter becomes the Intercept, the logarithm of a typical age.
    """
    names = [(slot.name.removeprefix(_OWN), 1.0) for slot in working_slots(family)]
    if shifted := location(family):
        names[shifted[0]] = "Intercept", -shifted[1]
    return names


rate, shape, scale, sdlog = sp.symbols("rate shape scale sdlog", positive=True)
log_alpha, beta, meanlog = sp.symbols("log_alpha beta meanlog", real=True)
_speed, _ratio = sp.exp(LOG_SPEED), sp.exp(LOG_RATIO)


def _exponential_start(rough: RoughHazard) -> tuple[float, ...]:
    return (rough.log_level,)


def _gompertz_start(rough: RoughHazard) -> tuple[float, ...]:
    return rough.log_level - rough.slope * rough.age, rough.slope


def weibull_start(rough: RoughHazard) -> tuple[float, ...]:
    # The elasticity of the hazard is shape - 1. Below 0 a curve keeps the shape positive.
    elasticity = rough.slope * rough.age
    power = 1 + elasticity if elasticity > 0 else 1 / (1 - elasticity)
    log_cumulative = rough.log_level + math.log(rough.age / power)
    return math.log(power), math.log(rough.age) - log_cumulative / power


def _lognormal_start(rough: RoughHazard) -> tuple[float, ...]:
    log_shape, log_scale = weibull_start(rough)
    return log_scale, -log_shape


EXPONENTIAL = Family(
    "exponential",
    (rate,),
    Lifetime(rate * T, sp.log(rate), residual_life=1 / rate),
    _exponential_start,
    (rate * _speed,),
    multiplied=(rate * _ratio,),
)

_gompertz_log_hazard = log_alpha + beta * T
GOMPERTZ = Family(
    "gompertz",
    (log_alpha, beta),
    Lifetime(
        sp.exp(log_alpha) * exp_moment(0, beta, T),
        _gompertz_log_hazard,
        tail_index=sp.Piecewise((sp.oo, beta >= 0), (0, True)),
        residual_life=sp.exp(-_gompertz_log_hazard)
        * scaled_e1(0, beta * sp.exp(-_gompertz_log_hazard)),
    ),
    _gompertz_start,
    (log_alpha + LOG_SPEED, beta * _speed),
    multiplied=(log_alpha + LOG_RATIO, beta),
)

# Powers of age are written through log(T), which a kernel computes once per data set.
_log_power = shape * (sp.log(T) - sp.log(scale))
WEIBULL = Family(
    "weibull",
    (shape, scale),
    Lifetime(sp.exp(_log_power), sp.log(shape) - sp.log(T) + _log_power),
    weibull_start,
    (shape, scale / _speed),
    multiplied=(shape, scale * sp.exp(-LOG_RATIO / shape)),
)

LOGLOGISTIC = Family(
    "loglogistic",
    (shape, scale),
    Lifetime(
        softplus(_log_power), sp.log(shape) - sp.log(T) - softplus(-_log_power), tail_index=shape
    ),
    weibull_start,
    (shape, scale / _speed),
)

_z = (sp.log(T) - meanlog) / sdlog
_log_density = -(_z**2) / 2 - sp.log(2 * sp.pi) / 2 - sp.log(sdlog) - sp.log(T)
LOGNORMAL = Family(
    "lognormal",
    (meanlog, sdlog),
    Lifetime(normal_cumulative_hazard(_z), _log_density + normal_cumulative_hazard(_z)),
    _lognormal_start,
    (meanlog - LOG_SPEED, sdlog),
)

FAMILIES = {f.name: f for f in (EXPONENTIAL, GOMPERTZ, WEIBULL, LOGNORMAL, LOGLOGISTIC)}


def family_named(name: str | Family, others: Sequence[str] = ()) -> Family:
    """`others` are further names that the caller takes, for the message."""
    if isinstance(name, Family):
        return name
    key = str(name).lower().replace("-", "").replace("_", "")
    if key not in FAMILIES:
        raise InputError(
            f"Unknown baseline {name!r}. Choose one of: {', '.join([*FAMILIES, *others])}; or "
            "give a hazard of your own, from `hazard` or a model file such as the bundled makeham."
        )
    return FAMILIES[key]
