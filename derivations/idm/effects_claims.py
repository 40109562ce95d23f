"""The claims on three correlated effects, and on the weak prior."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import effects
from symidm.symbolic.models.families import FAMILIES, WEIBULL, meanlog, rate, scale, sdlog, shape
from symidm.symbolic.models.idm import IllnessDeath
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.proofs.claims import Claim

_COUPLINGS = sp.symbols("c_01 c_02 c_12", real=True)
_FACTORS = sp.symbols("z_0:3", real=True)
_LOADINGS = sp.symbols("a_0:3", positive=True)
variance, residual = sp.symbols("v w", positive=True)
s = sp.Symbol("s", real=True)

# The mean of age**s, whose logarithm generates the cumulants of log age.
_MOMENTS = {
    "exponential": sp.gamma(1 + s) / rate**s,
    "weibull": scale**s * sp.gamma(1 + s / shape),
    "lognormal": sp.exp(s * meanlog + (s * sdlog) ** 2 / 2),
    "loglogistic": scale**s * sp.gamma(1 + s / shape) * sp.gamma(1 - s / shape),
}

_claim = partial(
    Claim, topic="idm", source="the random effects", domain=dict.fromkeys(_COUPLINGS, (-0.4, 0.4))
)


def _products() -> Iterator[Claim]:
    onset, death_well, death_ill = (
        Lifetime(sp.Function(f"H_{k}", real=True)(T), sp.Function(f"l_{k}", real=True)(T))
        for k in ("01", "02", "12")
    )
    for clock in ("age", "duration"):
        model = IllnessDeath(onset, death_well, death_ill, clock)
        yield _claim(
            id=f"idm.effects.product.{clock}",
            statement=f"On the {clock} clock, a path is a product of one factor a transition.",
            derived=sum(model.only(index).log_path() for index in range(3)),
            stated=model.log_path(),
        )


def _normal() -> Iterator[Claim]:
    covariance = effects.effects_covariance(_LOADINGS, _COUPLINGS)
    log_density = effects.log_factor_density(_FACTORS, _COUPLINGS)
    # For a normal distribution, the covariance times the slope of the log density is -z.
    slopes = sp.Matrix([sp.Derivative(log_density, z) for z in _FACTORS])
    yield _claim(
        id="idm.effects.covariance",
        statement="The covariance that a fit reports is that of the density which it integrates.",
        derived=sum(covariance[0, k] * slopes[k] / _LOADINGS[k] for k in range(3)),
        stated=-_LOADINGS[0] * _FACTORS[0],
    )
    yield _claim(
        id="idm.effects.constant",
        statement="At 0, that density is the normal one.",
        derived=sp.exp(-2 * effects.log_factor_density([sp.S.Zero] * 3, _COUPLINGS)),
        stated=(2 * sp.pi) ** 3 * _determinant(effects.effects_covariance([1] * 3, _COUPLINGS)),
    )
    yield _claim(
        id="idm.prior.correlation",
        source="our weak prior",
        statement="The penalty on the couplings is the log determinant of the correlation matrix.",
        derived=_determinant(covariance) / sp.prod(covariance.diagonal()),
        stated=sp.exp(effects.log_det_correlation(_COUPLINGS)),
    )


def _determinant(matrix: sp.Matrix) -> sp.Expr:
    """Left as it is written, as `det` would spend long on simplifying."""
    return matrix.row(0).dot(matrix.row(1).cross(matrix.row(2)))


def _prior() -> Iterator[Claim]:
    share = variance / (variance + residual)
    yield _claim(
        id="idm.prior.share",
        source="our weak prior",
        statement="The penalty is log r + 3 log(1 - r), with r the effect's share of the variance.",
        derived=share * (1 - share) ** 3,
        stated=sp.exp(effects.weak_prior(variance, residual)),
    )
    yield _claim(
        id="idm.prior.steepness",
        source="our weak prior",
        statement="The steepness of a Weibull is its shape.",
        derived=WEIBULL.lifetime.steepness,
        stated=shape,
    )
    for name, moment in _MOMENTS.items():
        yield _claim(
            id=f"idm.prior.variance.{name}",
            source="our weak prior",
            statement=f"The variance of log age follows from the textbook's {name} moments.",
            derived=sp.log(moment).diff(s, 2).subs(s, 0),
            stated=effects.log_age_variance(FAMILIES[name]),
        )


def claims() -> Iterator[Claim]:
    yield from _products()
    yield from _normal()
    yield from _prior()
