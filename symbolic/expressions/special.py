"""Special functions in terms of simpler ones, or of integrals, for languages that lack them."""

from collections.abc import Callable

import sympy as sp

from symidm.symbolic.expressions.primitives import exp_moment, scaled_e1


def _over(integrand: Callable[[sp.Expr], sp.Expr], low: sp.Expr, high: sp.Expr) -> sp.Expr:
    s = sp.Dummy("s", real=True)
    return sp.Integral(integrand(s), (s, low, high))


def _gammas(above: list[sp.Expr], below: list[sp.Expr]) -> sp.Expr:
    """Their ratio, through logarithms where it could overflow on the way."""
    logs = sp.Add(*map(sp.loggamma, above)) - sp.Add(*map(sp.loggamma, below))
    at_pole = sp.Or(*((x <= 0) & sp.Eq(x, sp.floor(x)) for x in below))
    is_finite = sp.And(*((x > 0) | sp.Ne(x, sp.floor(x)) for x in above))
    return sp.Piecewise(
        (sp.exp(logs), sp.And(*(x > 0 for x in above + below))),
        (0, at_pole & is_finite),
        (sp.Mul(*map(sp.gamma, above)) / sp.Mul(*map(sp.gamma, below)), True),
    )


def _lower_gamma(a: sp.Expr, x: sp.Expr) -> sp.Expr:
    # By parts once, as for a small shape nearly all of it lies closer to 0 than float64 reaches.
    return (x**a * sp.exp(-x) + _over(lambda s: sp.exp(a * sp.log(s) - s), sp.S.Zero, x)) / a


def _exponential_integral(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    if n == 1:
        return sp.exp(-x) * scaled_e1(0, 1 / x) / x
    return _over(lambda s: sp.exp(-x * s - n * sp.log(s)), sp.S.One, sp.oo)


def _ei(x: sp.Expr) -> sp.Expr:
    regular = _over(lambda s: exp_moment(0, s, 1), sp.S.Zero, x)
    return sp.Piecewise(
        (-_exponential_integral(sp.S.One, -x), x < 0), (sp.EulerGamma + sp.log(x) + regular, True)
    )


def _bessel_i(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    """For an order above -1/2."""
    half = sp.S.Half
    mean = _over(lambda s: (1 - s**2) ** (n - half) * sp.exp(x * s), sp.S.NegativeOne, sp.S.One)
    return (x / 2) ** n * mean / (sp.sqrt(sp.pi) * sp.gamma(n + half))


def _bessel_k(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    # Not through cosh, whose overflow in the tails would spoil Stan's gradient.
    return _over(lambda s: sp.exp((n - 1) * sp.log(s) - x * (s + 1 / s) / 2), sp.S.Zero, sp.oo) / 2


def _beta_part(a: sp.Expr, b: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return _over(lambda s: s ** (a - 1) * (1 - s) ** (b - 1), low, high)


DEFINITIONS: dict[type[sp.Function], Callable[..., sp.Expr]] = {
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.binomial: lambda n, k: _gammas([n + 1], [k + 1, n - k + 1]),
    sp.RisingFactorial: lambda x, n: _gammas([x + n], [x]),
    sp.FallingFactorial: lambda x, n: _gammas([x + 1], [x - n + 1]),
    sp.beta: lambda a, b: _gammas([a, b], [a + b]),
    sp.lowergamma: _lower_gamma,
    sp.uppergamma: lambda a, x: _over(lambda s: sp.exp((a - 1) * sp.log(s) - s), x, sp.oo),
    sp.betainc: _beta_part,
    sp.betainc_regularized: lambda a, b, *ends: _beta_part(a, b, *ends) * _gammas([a + b], [a, b]),
    sp.expint: _exponential_integral,
    sp.Ei: _ei,
    sp.erfi: lambda x: 2 / sp.sqrt(sp.pi) * _over(lambda s: sp.exp(s**2), sp.S.Zero, x),
    sp.besseli: _bessel_i,
    sp.besselk: _bessel_k,
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.Mod: lambda x, y: x - y * sp.floor(x / y),
    sp.frac: lambda x: x - sp.floor(x),
    sp.KroneckerDelta: lambda i, j: sp.Piecewise((1, sp.Eq(i, j)), (0, True)),
}


def in_simpler_terms(expression: sp.Expr, is_kept: Callable[[sp.Expr], bool]) -> sp.Expr:
    if not expression.has(*DEFINITIONS):
        return expression
    return expression.replace(
        lambda node: node.func in DEFINITIONS and not is_kept(node),
        lambda node: DEFINITIONS[node.func](*node.args),
    )
