"""Numbers that carry their error: Arb's balls, and exact fractions for as long as they last.

Where `analytic` is set, Arb's integrator is asking for a bound off the real line. A function must
then answer `UNKNOWN` unless it is holomorphic on the whole ball.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symidm.symbolic.expressions import primitives

Number: TypeAlias = Any  # an fmpq, an acb, or a float: an infinity, or NaN where two of them meet

ZERO, ONE, UNKNOWN = fmpq(0), fmpq(1), acb(arb.nan())
_LARGEST_EXACT = 20_000  # bits


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with ctx.workprec(bits), mpmath.workprec(bits):
        yield


def ball(x: Number) -> Any:
    return x if type(x) is acb else UNKNOWN if type(x) is float else acb(arb(x))


def is_known(x: Number) -> bool:
    return type(x) is not acb or bool(x.is_finite())


def is_zero(x: Number) -> bool:
    return bool(x.is_zero() if type(x) is acb else x == 0)


def sign_of(x: Number) -> int | None:
    """Of the real part."""
    real = x.real if type(x) is acb else x
    return 1 if real > 0 else -1 if real < 0 else 0 if is_zero(x) else None


def up_to(bound: Number) -> Any:
    """The ball from 0 to `bound`."""
    return ball(bound).union(acb(0))


def from_mpmath(x: Any) -> Any:
    x = mpmath.mpmathify(x)
    return acb(arb(x.real), arb(x.imag)) if mpmath.isfinite(x) else UNKNOWN


def to_mpmath(x: Number) -> Any:
    """The midpoint."""
    if type(x) is float:
        return mpmath.mpf(x)
    real, imaginary = (
        mpmath.mpf(tuple(map(int, part.mid().man_exp()))) for part in (ball(x).real, ball(x).imag)
    )
    return real if ball(x).imag.contains(0) else mpmath.mpc(real, imaginary)


def add(terms: Sequence[Number]) -> Number:
    exact, rest, infinite = ZERO, None, 0.0
    for term in terms:
        if type(term) is acb:
            rest = term if rest is None else rest + term
        elif type(term) is float:
            infinite += term
        else:
            exact += term
    if infinite:
        return infinite if is_known(rest) else UNKNOWN
    return exact if rest is None else rest + exact if exact else rest


def multiply(factors: Sequence[Number]) -> Number:
    exact, rest, infinite = ONE, None, 1.0
    for factor in factors:
        if type(factor) is acb:
            rest = factor if rest is None else rest * factor
        elif type(factor) is float:
            infinite *= factor
        else:
            exact *= factor
    finite = exact if rest is None or (not exact and rest.is_finite()) else rest * exact
    if infinite == 1.0:
        return finite
    return infinite * side if (side := sign_of(finite)) else UNKNOWN


def power(base: Number, exponent: Number, analytic: bool = False) -> Number:
    if type(exponent) is float:
        return exp(multiply([exponent, log(base)]))
    if type(base) is not acb and (base == 0 or type(base) is float):
        if (side := sign_of(exponent)) == -1 and base == 0:
            raise ZeroDivisionError
        if side is None or (side > 0 > base) or base != base:
            return UNKNOWN
        return ONE if side == 0 else base if side > 0 else ZERO
    if type(exponent) is fmpq and exponent.q == 1:
        if type(base) is fmpq and base.height_bits() * abs(exponent.p) < _LARGEST_EXACT:
            return base ** int(exponent.p)
        if exponent == 2 and type(base) is acb and base.imag.is_zero() and base.real.contains(0):
            return up_to(base.abs_upper() ** 2)  # a product of balls would dip below 0
        return ball(base) ** exponent.p
    return ONE if type(base) is fmpq and base == 1 else ball(base).pow(ball(exponent), analytic)


def exp(x: Number, analytic: bool = False) -> Number:
    if type(x) is acb:
        return x.exp()
    if type(x) is float:
        return ZERO if x < 0 else x
    return ball(x).exp() if x else ONE


def log(x: Number, analytic: bool = False) -> Number:
    if type(x) is not acb and (x in (0, 1) or x == math.inf):
        return -math.inf if x == 0 else ZERO if x == 1 else math.inf
    return ball(x).log(analytic)


def _exp_moment(n: Any, b: Any, t: Any) -> Any:
    if (b * t).abs_lower() > 1 and n == 0:
        return (b * t).expm1() / b
    if not (b * t).rad() < 1e-3:  # a mean value is tighter than a series in a wide ball
        return t ** (n + 1) / (n + 1) * up_to(b * t).exp()
    return t ** (n + 1) / (n + 1) * (b * t).hypgeom_1f1(n + 1, n + 2)


def _exp_between(m: Any, n: Any, a: Any, b: Any) -> Any:
    weight = (m + 1).gamma() * (n + 1).gamma() / (m + n + 2).gamma()
    if (a - b).rad() < 1e-3:
        return weight * b.exp() * (a - b).hypgeom_1f1(m + 1, m + n + 2)
    if m == n == 0 and (a - b).abs_lower() > 1:
        return (a.exp() - b.exp()) / (a - b)
    return weight * a.union(b).exp()


def _log_moment(n: Any, b: Any, t: Any) -> Any:
    x, order = b * t, int(n.unique_fmpz())
    if not x.real > -1:
        return UNKNOWN
    y = x / (1 + x)
    if x.abs_lower() > 1e-3 or (order == 0 and x.rel_accuracy_bits() > 8 and not x.contains(0)):
        return (x.log1p() - sum(y**k / k for k in range(1, order + 1))) / b ** (n + 1)
    if not x.rad() < 1e-3:  # a mean value, as above
        return t ** (n + 1) / (n + 1) / (1 + up_to(x)) ** (n + 1)
    return t ** (n + 1) / (n + 1) * (-x).hypgeom_2f1(n + 1, n + 1, n + 2)


def _scaled_e1(n: Any, w: Any) -> Any:
    factorial = (n + 1).gamma()
    return factorial if w.is_zero() else factorial * (1 / w).hypgeom_u(n + 1, 1) / w ** (n + 1)


def _softplus(x: Any) -> Any:
    if not x.imag.abs_upper() < 3:
        return UNKNOWN
    return x + (-x).exp().log1p() if x.real > 0 else x.exp().log1p()


def _normal_cumulative_hazard(z: Any) -> Any:
    left, right = ((side * z / arb(2).sqrt()).erfc() / 2 for side in (-1, 1))
    return -(-left).log1p() if left.abs_upper() < 0.5 else -right.log(analytic=True)


def _normal_hazard(z: Any) -> Any:
    return (2 / arb.pi()).sqrt() * (-z * z / 2).exp() / (z / arb(2).sqrt()).erfc()


def _beta_part(a: Any, b: Any, low: Any, high: Any, regularized: int) -> Any:
    return high.beta_lower(a, b, regularized) - low.beta_lower(a, b, regularized)


def _within_unit_range(a: Any, b: Any, *ends: Any) -> bool:
    return all(end == 0 or end == 1 or 0 < end.real < 1 for end in ends)


def _anywhere(*_: Any) -> bool:
    return True


def _right_half(*args: Any) -> bool:
    return bool(args[-1].real > 0)


def _within_one(z: Any) -> bool:
    return bool(z.real.abs_upper() < 1)


def _off_imaginary_cuts(z: Any) -> bool:
    return bool(z.imag.abs_upper() < 1 or not z.real.contains(0))


# Each function, and where it has no branch cut. A pole gives an infinite ball by itself.
_FUNCTIONS: dict[Any, tuple[Callable[..., Any], Callable[..., bool]]] = {
    **{
        getattr(sp, name): (getattr(acb, name), _anywhere)
        for name in "sin cos tan cot sec csc sinh cosh tanh coth sech csch sinc".split()  # noqa: SIM905
    },
    **{f: (getattr(acb, f.__name__), _anywhere) for f in (sp.erf, sp.erfc, sp.erfi, sp.gamma)},
    **{f: (getattr(acb, f.__name__), _within_one) for f in (sp.asin, sp.acos, sp.atanh)},
    **{f: (getattr(acb, f.__name__), _off_imaginary_cuts) for f in (sp.atan, sp.asinh)},
    sp.acosh: (acb.acosh, lambda z: z.real > 1),
    sp.Si: (acb.si, _anywhere),
    sp.Ci: (acb.ci, _right_half),
    sp.Ei: (acb.ei, _right_half),
    sp.expint: (lambda n, z: z.expint(n), _right_half),
    sp.factorial: (lambda n: (n + 1).gamma(), _anywhere),
    sp.binomial: (lambda n, k: (n - k + 1).rising(k) * (k + 1).rgamma(), _anywhere),
    sp.RisingFactorial: (acb.rising, _anywhere),
    sp.beta: (lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(), _anywhere),
    # SymPy would hand the second to mpmath as if it were the first.
    sp.betainc: (partial(_beta_part, regularized=0), _within_unit_range),
    sp.betainc_regularized: (partial(_beta_part, regularized=1), _within_unit_range),
    sp.loggamma: (acb.lgamma, _right_half),
    sp.polygamma: (lambda n, z: z.polygamma(n), _right_half),
    sp.uppergamma: (lambda a, z: z.gamma_upper(a), _right_half),
    sp.lowergamma: (lambda a, z: z.gamma_lower(a), _right_half),
    sp.besseli: (lambda n, z: z.bessel_i(n), _right_half),
    sp.besselj: (lambda n, z: z.bessel_j(n), _right_half),
    sp.besselk: (lambda n, z: z.bessel_k(n), _right_half),
    sp.LambertW: (
        lambda z, k=0: z.lambertw(k and int(k.unique_fmpz())),
        lambda z, k=0: k == 0 and z.real > -0.36,
    ),
    sp.polylog: (lambda s, z: z.polylog(s), lambda _, z: z.real < 1),
    sp.zeta: (acb.zeta, lambda _, a=None: a is None or a.real > 0),
    primitives.exp_moment: (_exp_moment, _anywhere),
    primitives.exp_between: (_exp_between, _anywhere),
    primitives.log_moment: (_log_moment, _anywhere),
    primitives.expm1: (acb.expm1, _anywhere),
    primitives.log1p: (acb.log1p, lambda x: x.real > -1),
    primitives.scaled_e1: (_scaled_e1, _right_half),
    primitives.softplus: (_softplus, _anywhere),
    primitives.sigmoid: (lambda x: 1 / (1 + (-x).exp()), _anywhere),
    primitives.normal_cumulative_hazard: (_normal_cumulative_hazard, _anywhere),
    primitives.normal_hazard: (_normal_hazard, _anywhere),
}
ENCLOSED = frozenset({*_FUNCTIONS, sp.exp, sp.log, sp.floor, sp.ceiling})


def call(function: Any, arguments: Sequence[Number], analytic: bool = False) -> Number:
    """One of the `ENCLOSED`."""
    if function in (sp.exp, sp.log):
        return (exp if function is sp.exp else log)(arguments[0], analytic)
    if function in (sp.floor, sp.ceiling):
        (x,), name = arguments, "floor" if function is sp.floor else "ceil"
        exact = type(x) is fmpq
        return fmpq(getattr(x, name)()) if exact else getattr(ball(x), f"real_{name}")(analytic)
    enclose, is_holomorphic = _FUNCTIONS[function]
    balls = [ball(argument) for argument in arguments]
    return UNKNOWN if analytic and not is_holomorphic(*balls) else enclose(*balls)
