"""The claims on the gamma frailty, on transitions left out, and on the onset as a covariate."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.idm.claims import ANY, EXAMPLES, H01, H02, H12, h01, h02, h12
from symidm.derivations.named import named, symbols_of
from symidm.symbolic.formulas import terms
from symidm.symbolic.models import effects, frailty
from symidm.symbolic.models.families import EXPONENTIAL, GOMPERTZ
from symidm.symbolic.models.frailty import VARIANCE, Frail
from symidm.symbolic.models.idm import DURATION, NO_TRANSITION, ONSET, IllnessDeath
from symidm.symbolic.models.lifetimes import T
from symidm.symbolic.proofs.claims import Claim

s, z, v, k = sp.symbols("s z v k", positive=True)

_claim = partial(Claim, topic="idm", source="the gamma frailty", examples=EXAMPLES)


def _moment(events: int, cumulative: sp.Expr) -> sp.Expr:
    """As textbooks have it, for a gamma distribution with a mean of 1."""
    rising = sp.prod(1 + j * VARIANCE for j in range(events))
    return rising * (1 + VARIANCE * cumulative) ** (-1 / VARIANCE - events)


def _transform() -> Iterator[Claim]:
    density = k**k * z ** (k - 1) * sp.exp(-k * z) / sp.gamma(k)
    yield _claim(
        id="idm.gamma.laplace",
        statement="It is the Laplace transform of a gamma density of shape and rate 1/variance.",
        derived=sp.Integral(sp.exp(-z * s) * density, (z, 0, sp.oo)),
        stated=frailty.gamma_laplace(s, 1 / k),
    )
    for events in range(3):
        yield _claim(
            id=f"idm.gamma.moment.{events}",
            statement=f"With {('no event', 'one event', 'two events')[events]}, the mean over the "
            f"frailty is the Laplace transform's derivative of order {events}, but for its sign.",
            derived=(-1) ** events * sp.Derivative(frailty.gamma_laplace(s), (s, events)),
            stated=sp.exp(frailty.log_gamma_moment(sp.Integer(events), s, VARIANCE)),
        )
    yield _claim(
        id="idm.gamma.zero-variance",
        statement="As the variance falls to 0, a path has the probability that it has without one.",
        derived=sp.Limit(frailty.log_gamma_moment(sp.Integer(2), s, VARIANCE), VARIANCE, 0),
        stated=-s,
    )


def _paths() -> Iterator[Claim]:
    well = H01(ONSET) + H02(ONSET)
    for clock, time, before in (("age", T, H12(ONSET)), ("duration", DURATION, 0)):
        model = Frail(IllnessDeath(ANY.onset, ANY.death_well, ANY.death_ill, clock), VARIANCE)
        whole = well + H12(time) - before
        yield _claim(
            id=f"idm.gamma.path.{clock}",
            statement=f"On the {clock} clock, an onset and a death have their hazards times the "
            "second moment at the whole cumulative hazard.",
            derived=model.log_path(sp.S.One, sp.S.One),
            stated=sp.log(h01(ONSET) * h12(time) * (1 + VARIANCE))
            - (1 / VARIANCE + 2) * sp.log(1 + VARIANCE * whole),
            given=[whole > 0],
        )
    model = Frail(ANY, VARIANCE)
    for name, derived, hazard, cumulative in (
        ("well", model.log_well(ONSET, sp.S.One), h02(ONSET), well),
        ("last-node", model.log_path(sp.S.Zero, sp.S.One), h02(ONSET), well),
        ("born-ill", model.log_ill(sp.S.One), h12(T), H12(T) - H12(ONSET)),
    ):
        yield _claim(
            id=f"idm.gamma.path.{name}",
            statement="A path whose one event is a death has its hazard times the first moment.",
            derived=sp.exp(derived),
            stated=hazard * _moment(1, cumulative),
            given=[cumulative > 0],
        )


def _formulas() -> Iterator[Claim]:
    options = {"baseline": EXPONENTIAL, "effects": "gamma"}
    t, rate, variance = symbols_of("lifetime.hazard", **options)
    yield _claim(
        id="formula.lifetime.survival.gamma",
        statement="A population's survival is the Laplace transform at the cumulative hazard.",
        derived=named("lifetime.survival", **options),
        stated=(1 + variance * rate * t) ** (-1 / variance),
    )
    yield _claim(
        id="formula.lifetime.hazard.gamma",
        statement="Its hazard is the slope of its cumulative hazard, and falls as the frail die.",
        derived=sp.Derivative(named("lifetime.cumulative_hazard", **options), t),
        stated=named("lifetime.hazard", **options),
    )
    entry, exit, _, left, right, *logs, _ = arguments = symbols_of("idm.loglik", **options)
    q01, q02, q12 = (sp.exp(-each) for each in logs)
    yield _claim(
        id="formula.idm.loglik.gamma",
        statement="With a frailty and a late entry, the term of an onset between two visits and a "
        "death is a ratio of two means.",
        derived=sp.exp(named("idm.loglik", **options).subs(arguments[2], 1)),
        stated=sp.Integral(
            q01 * q12 * _moment(2, (q01 + q02) * v + q12 * (exit - v)), (v, left, right)
        )
        / _moment(0, (q01 + q02) * entry),
        given=[entry > 0, entry < left, left < right, right < exit],
    )


def _variants() -> Iterator[Claim]:
    claim = partial(_claim, source="the model")
    without = IllnessDeath(ANY.onset, NO_TRANSITION.lifetime, ANY.death_ill)
    yield claim(
        id="idm.without-02",
        statement="Without transition 02, the well are lost to the onset alone.",
        derived=sp.exp(without.log_path(sp.S.One, sp.S.One)),
        stated=sp.exp(-H01(ONSET)) * h01(ONSET) * sp.exp(H12(ONSET) - H12(T)) * h12(T),
    )
    baseline = terms.natural_baseline(GOMPERTZ).with_covariates("ph").with_onset({"c": ONSET})
    log_alpha, beta, log_ratio, c = (argument.symbol for argument in baseline.parameters)
    yield claim(
        id="idm.onset-as-covariate",
        statement="The age at onset multiplies the hazard after it, as any covariate does.",
        derived=sp.Derivative(baseline.life.cumulative_hazard, T),
        stated=sp.exp(log_alpha + beta * T) * sp.exp(log_ratio + c * ONSET),
    )
    yield claim(
        id="idm.prior.variance.proportional",
        source="our weak prior",
        statement="H at an event is exponential, so log H has this variance for any hazard.",
        derived=sp.log(sp.gamma(1 + s)).diff(s, 2).subs(s, 0),
        stated=effects.residual_variance(GOMPERTZ, proportional=True),
    )


def claims() -> Iterator[Claim]:
    yield from _transform()
    yield from _paths()
    yield from _formulas()
    yield from _variants()
