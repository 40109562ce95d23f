"""The claims on the illness-death model.

Transition probabilities are typed from their definitions, for arbitrary cumulative hazards.
Likelihood terms come from `symidm.symbolic.models.idm`, the formulas that the fits compile.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from operator import methodcaller

import sympy as sp

from symidm.symbolic.models import families
from symidm.symbolic.models.idm import DURATION, ONSET, IllnessDeath, log_hazard_ratio
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.rules import FundamentalTheorem, Integrate, LHopital

s, t0, left, right, v, w, x, y = sp.symbols("s t_0 l r v w x y", positive=True)
q01, q02, q12, k = sp.symbols("q_01 q_02 q_12 k", positive=True)
b, z, sigma = sp.symbols("b z sigma", real=True)
H01, H02, H12 = (sp.Function(f"H_{name}", real=True) for name in ("01", "02", "12"))
h01, h02, h12 = (sp.Function(f"h_{name}", positive=True) for name in ("01", "02", "12"))
_PAIRS = ((H01, h01, 90), (H02, h02, 85), (H12, h12, 70))


def _model(lives: Iterable[Lifetime]) -> IllnessDeath:
    onset, death_well, death_ill = lives
    return IllnessDeath(onset, death_well, death_ill)


ANY = _model(Lifetime(H(T), sp.log(h(T))) for H, h, _ in _PAIRS)

EXAMPLES = {H: sp.Lambda(x, (x / scale) ** 4) for H, _, scale in _PAIRS}
EXAMPLES |= {h: sp.Lambda(x, 4 * x**3 / scale**4) for _, h, scale in _PAIRS}

_claim = partial(
    Claim,
    topic="idm",
    domain={
        **dict.fromkeys((s, t0), (55, 60)),
        **dict.fromkeys((left, y), (61, 65)),
        right: (66, 69),
        T: (70, 80),
        **dict.fromkeys((q01, q02, q12), (0.01, 0.2)),
    },
    examples=EXAMPLES,
)


def _p00(start: sp.Expr, end: sp.Expr) -> sp.Expr:
    return sp.exp(H01(start) + H02(start) - H01(end) - H02(end))


def _p11(start: sp.Expr, end: sp.Expr) -> sp.Expr:
    return sp.exp(H12(start) - H12(end))


def _p01(start: sp.Expr, end: sp.Expr) -> sp.Expr:
    return sp.Integral(_p00(start, v) * h01(v) * _p11(v, end), (v, start, end))


def _slopes(expression: sp.Expr) -> sp.Expr:
    """Write each hazard as the derivative that it is."""
    for H, h, _ in _PAIRS:
        expression = expression.replace(h, lambda age, H=H: H(age).diff(age))
    return expression


def _path(model: IllnessDeath, onset: sp.Expr, age: sp.Expr, dead: int) -> sp.Expr:
    at = {ONSET: onset, DURATION: age - onset, T: age}
    return sp.exp(model.log_path(1, dead).subs(at, simultaneous=True))


def _stays_well(model: IllnessDeath, age: sp.Expr, dead: int) -> sp.Expr:
    """As the fits have it: the last node of the sum over onsets."""
    return sp.exp(model.log_path(0, dead).subs(ONSET, age))


def _over(model: IllnessDeath, low: sp.Expr, high: sp.Expr, age: sp.Expr, dead: int) -> sp.Expr:
    return sp.Integral(_path(model, v, age, dead), (v, low, high))


def _entered(model: IllnessDeath, age: sp.Expr) -> sp.Expr:
    return sp.exp(model.log_well(age, 0))


def _kolmogorov() -> Iterator[Claim]:
    well, ill = _entered(ANY, T) / _entered(ANY, s), _over(ANY, s, T, T, 0) / _entered(ANY, s)
    for name, derived, stated in (
        ("well", well, -(h01(T) + h02(T)) * _p00(s, T)),
        ("ill", ill, _p00(s, T) * h01(T) - _p01(s, T) * h12(T)),
    ):
        yield _claim(
            id=f"idm.forward.{name}",
            source="Kolmogorov's forward equations",
            statement=f"For someone well at s, the predicted probability of being {name} at t "
            "solves its forward equation.",
            derived=sp.Derivative(_slopes(derived), T),
            stated=_slopes(stated),
        )
    yield _claim(
        id="idm.forward.stay-ill",
        source="Kolmogorov's forward equations",
        statement="So does the probability of surviving from an onset at s.",
        derived=sp.Derivative(sp.exp(ANY.log_ill(0).subs(ONSET, s)), T),
        stated=_slopes(-h12(T) * _p11(s, T)),
    )
    dead = sp.Integral(_p00(s, x) * h02(x) + _p01(s, x) * h12(x), (x, s, T))
    yield _claim(
        id="idm.sum-to-one",
        source="Kolmogorov's forward equations",
        statement="Whoever is neither well nor ill has died by one of the two routes: the three "
        "probabilities sum to 1.",
        derived=_slopes(1 - well - ill),
        stated=_slopes(dead),
        rules=(FundamentalTheorem(T, s),),
    )


def _contributions() -> Iterator[Claim]:
    entered = _entered(ANY, t0)
    for dead, fate in ((1, "dead"), (0, "censored")):
        for name, words, derived, stated in (
            (
                "interval",
                "Well at l and ill at r",
                _over(ANY, left, right, T, dead) / entered,
                _p00(t0, left) * _p01(left, right) * _p11(right, T) * h12(T) ** dead,
            ),
            (
                "exact",
                "An onset at y",
                _path(ANY, y, T, dead) / entered,
                _p00(t0, y) * h01(y) * _p11(y, T) * h12(T) ** dead,
            ),
            (
                "never-ill",
                "Last seen well at l, perhaps with a missed onset",
                (_stays_well(ANY, T, dead) + _over(ANY, left, T, T, dead)) / entered,
                _p00(t0, left) * (_p00(left, T) * h02(T) ** dead + _p01(left, T) * h12(T) ** dead),
            ),
        ):
            yield _claim(
                id=f"idm.{name}.{fate}",
                source="the likelihood",
                statement=f"{words}, and {fate} at t. The term is a product of transition "
                "probabilities from the entry at t0.",
                derived=derived,
                stated=stated,
            )
    yield _claim(
        id="idm.entered-ill",
        source="the likelihood",
        statement="For someone ill at the entry t0, the way there cancels, and survival in the ill "
        "state remains.",
        derived=_over(ANY, left, right, T, 1) / _over(ANY, left, right, t0, 0),
        stated=_p11(t0, T) * h12(T),
        given=[left < right],
        domain={left: (40, 45), right: (46, 50), t0: (55, 60), T: (70, 80)},
    )
    yield _claim(
        id="idm.interval.limit",
        source="the likelihood",
        statement="Per unit of width, a shrinking interval gives the density of an exact onset.",
        derived=sp.Limit(_over(ANY, y, y + w, T, 1) / w, w, 0),
        stated=sp.exp(-H01(y) - H02(y)) * h01(y) * _p11(y, T) * h12(T),
        rules=(LHopital(),),
    )
    by_duration = Lifetime(H12(T) - H12(0), sp.log(h12(T)))
    renewal = IllnessDeath(ANY.onset, ANY.death_well, by_duration, "duration")
    alive, dying = (
        (_stays_well(renewal, T, dead) + _over(renewal, s, T, T, dead)).replace(
            h12, lambda duration: sp.Subs(H12(x).diff(x), x, duration)
        )
        for dead in (0, 1)
    )
    yield _claim(
        id="idm.duration-clock",
        source="the likelihood",
        statement="On the duration clock too, the term of a death is minus the slope of the term "
        "of a censoring.",
        derived=-sp.Derivative(_slopes(alive), T),
        stated=_slopes(dying),
    )


def _special_cases() -> Iterator[Claim]:
    weibull = families.WEIBULL.lifetime.map(lambda formula: formula.subs(families.shape, k))
    yield _claim(
        id="idm.weibull.hazard-ratio",
        source="the model",
        statement="Stretching Weibull ages by exp(b) multiplies the hazard by exp(-shape b).",
        derived=sp.Derivative(weibull.accelerated(-b).cumulative_hazard, T)
        / sp.Derivative(weibull.cumulative_hazard, T),
        stated=sp.exp(-k * b),
    )
    yield _claim(
        id="idm.weibull.reported-ratio",
        source="the model",
        statement="The log hazard ratio that a fit reports is that exponent.",
        derived=log_hazard_ratio(weibull, b),
        stated=sp.log(sp.exp(-b) ** k),
    )

    def constant_rates(after_onset: sp.Expr) -> sp.Expr:
        exponential = families.EXPONENTIAL.lifetime
        lives = (
            exponential.map(methodcaller("subs", families.rate, q)) for q in (q01, q02, after_onset)
        )
        return _over(_model(lives), 0, T, T, 0)

    def closed_form(after_onset: sp.Expr) -> sp.Expr:
        return (
            q01 * (sp.exp(-(q01 + q02) * T) - sp.exp(-after_onset * T)) / (after_onset - q01 - q02)
        )

    equal = q01 * T * sp.exp(-(q01 + q02) * T)
    for name, words, derived, stated, rule in (
        ("closed-form", "With constant rates", constant_rates(q12), closed_form(q12), Integrate()),
        ("equal", "If q12 = q01 + q02", constant_rates(q01 + q02), equal, Integrate()),
        (
            "limit",
            "As q12 nears q01 + q02",
            sp.Limit(closed_form(q01 + q02 + w), w, 0),
            equal,
            LHopital(),
        ),
    ):
        yield _claim(
            id=f"idm.constant-rates.{name}",
            source="the model",
            statement=f"{words}, this is the probability of being ill at t.",
            derived=derived,
            stated=stated,
            rules=(rule,),
        )

    stretched = _model(
        life.accelerated(-sigma * z) for life in (ANY.onset, ANY.death_well, ANY.death_ill)
    )

    def mean(probability: sp.Expr) -> sp.Expr:
        return sp.Integral(
            probability * sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi), (z, -sp.oo, sp.oo)
        )

    yield _claim(
        id="idm.zero-variance",
        source="the random effects",
        statement="With a standard deviation of 0, the ratio of integrals over a shared effect is "
        "the term without effects.",
        derived=sp.Subs(mean(_path(stretched, y, T, 1)) / mean(_entered(stretched, t0)), sigma, 0),
        stated=_p00(t0, y) * h01(y) * _p11(y, T) * h12(T),
        rules=(Integrate(),),
    )


def claims() -> Iterator[Claim]:
    yield from _kolmogorov()
    yield from _contributions()
    yield from _special_cases()
