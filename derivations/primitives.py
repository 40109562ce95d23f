"""The stable special functions against their definitions, and the slopes that kernels take."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.expressions import primitives
from symidm.symbolic.expressions.closed_forms import closed_form
from symidm.symbolic.expressions.primitives import (
    exp_between,
    exp_moment,
    log_moment,
    ramp,
    scaled_e1,
    textbook,
)
from symidm.symbolic.expressions.rewriting import stabilised
from symidm.symbolic.expressions.special import DEFINITIONS
from symidm.symbolic.proofs.claims import Claim

b, x = sp.symbols("b x", real=True)
t, w, s = sp.symbols("t w s", positive=True)

_claim = partial(Claim, topic="families", source="ours")


# One form for each rule of `rewriting`.
CANCELLING = {
    "exp-less-one": 1 - sp.exp(-x),
    "exp-over-slope": (sp.exp(b * t) - 1) / b,
    "two-exps": (sp.exp(b * t) - sp.exp(x * t)) / (b - x),
    "exp-ratio": (1 - sp.exp(-b * t)) / (1 - sp.exp(-b * w)),
    "exp-without-2-terms": sp.exp(x) - 1 - x,
    "exp-without-3-terms": sp.exp(x) - 1 - x - x**2 / 2,
    "first-moment": 1 - (1 + x) * sp.exp(-x),
    "second-moment": 2 - (2 + 2 * x + x**2) * sp.exp(-x),
    "moment-less-start": exp_moment(0, b, t) - t,
    "two-poles": 1 / w - 1 / (sp.exp(w) - 1),
    "log-over-slope": sp.log(1 + w * t) / w,
    "log-without-1-term": w - sp.log(1 + w),
    "log-moment": sp.log(1 + w) - w / (1 + w),
    "log-near-one": sp.log(w) / (w - 1),
    "two-logs": sp.log(t + w) - sp.log(t),
    "log-mean": (sp.log(t) - sp.log(w)) / (t - w),
    "log-of-mixture": sp.log((2 + sp.exp(x)) / 3),
    "log-of-ratio": sp.log(t / (t + w)),
    "log-of-one-less-exp": sp.log(1 - sp.exp(-w)),
    "softplus": sp.log(1 + w * sp.exp(x)),
    "softplus-less-line": sp.log(1 + sp.exp(x)) - x,
    "log-of-two-exps": sp.log(sp.exp(b) + sp.exp(x)),
    "sigmoid": sp.exp(x) / (1 + sp.exp(x)),
    "one-less-sigmoid": 1 - 1 / (1 + sp.exp(x)),
    "log-sigmoid": sp.log(1 / (1 + sp.exp(x))),
    "box-cox": (t**b - 1) / b,
    "compounding": (1 + w * t) ** (-1 / w),
    "root": (sp.sqrt(1 + w) - 1) / w,
    "sinh": sp.sinh(x) / x,
    "tanh": sp.tanh(w) / w,
    "cosh": sp.cosh(x) - 1,
    "cos": 1 - sp.cos(x),
    "erf": 1 - sp.erf(x),
}


def claims() -> Iterator[Claim]:
    yield from _of_primitives()
    yield from _of_special_functions()
    for name, form in CANCELLING.items():
        yield _claim(
            id=f"rewriting.{name}",
            statement="A user's form, which cancels or overflows, equals the one that is computed.",
            derived=form,
            stated=stabilised(form),
            expected="checked" if name == "log-of-two-exps" else "proved",
        )
    yield _claim(
        id="rewriting.integral-of-moment",
        statement="The closed form that fits take for the integral of (exp(b t) - 1)/b is right.",
        derived=sp.Integral((sp.exp(b * (w + 2 * s)) - 1) / b, (s, 0, t)),
        stated=closed_form(exp_moment(0, b, w + 2 * t), t),
    )


# The checker finds no quick proof for these, and compares their sides at points.
_ONLY_CHECKED = (
    *("lowergamma", "betainc", "betainc_regularized", "expint", "Ei", "besseli"),
    *("coth", "sech", "csch", "Mod", "frac", "KroneckerDelta"),
)


def _of_special_functions() -> Iterator[Claim]:
    part = sp.Rational(7, 4), sp.Rational(5, 2), sp.Rational(1, 5), sp.Rational(2, 3)
    arguments: dict[type, tuple[sp.Expr, ...]] = {sp.betainc: part, sp.betainc_regularized: part}
    arguments |= {
        sp.Ei: (x,),
        sp.besseli: (sp.Rational(5, 2), w),
        sp.KroneckerDelta: sp.symbols("i j", integer=True),
    }
    arguments |= dict.fromkeys([sp.binomial, sp.FallingFactorial], (t + w, w))
    cases = [
        (function.__name__, function, arguments.get(function, (t, w)[-max(function.nargs) :]))
        for function in DEFINITIONS
    ]
    for name, function, given in (*cases, ("E1", sp.expint, (sp.S.One, w))):
        yield _claim(
            id=f"special.{name}",
            statement=f"What generated code computes for {name}, where it has no such function.",
            derived=function(*given),
            stated=DEFINITIONS[function](*map(sp.S, given)),
            expected="checked" if name in _ONLY_CHECKED else "proved",
        )


def _of_primitives() -> Iterator[Claim]:
    for name, function, integrand, end in (
        ("exp_moment", exp_moment(2, b, t), s**2 * sp.exp(b * s), t),
        ("exp_between", exp_between(1, 1, b, x), s * (1 - s) * sp.exp(b * s + x * (1 - s)), 1),
        ("log_moment", log_moment(2, w, t), s**2 / (1 + w * s) ** 3, t),
        ("scaled_e1", scaled_e1(0, w), sp.exp(-s) / (1 + w * s), sp.oo),
    ):
        yield _claim(
            id=f"primitive.{name}",
            statement=f"The primitive {name} is this integral.",
            derived=sp.Integral(integrand, (s, 0, end)),
            stated=function,
        )
    of_one = (
        primitives.expm1,
        primitives.softplus,
        primitives.sigmoid,
        primitives.normal_cumulative_hazard,
        primitives.normal_hazard,
    )
    cases = [
        (exp_moment(1, b, t), b),
        (exp_moment(1, b, t), t),
        (exp_between(0, 1, b, x), b),
        (exp_between(0, 1, b, x), x),
        (log_moment(1, w, t), w),
        (log_moment(1, w, t), t),
        (primitives.log1p(w), w),
        (scaled_e1(1, w), w),
        (ramp(3, x), x),
    ]
    for function, variable in (*cases, *((each(x), x) for each in of_one)):
        name = type(function).__name__
        yield _claim(
            id=f"primitive.{name}.by-{variable}",
            statement=f"The slope in {variable} that kernels take for {name} is the true one.",
            derived=sp.Derivative(textbook(function), variable),
            stated=function.diff(variable),
        )
