"""The stable special functions against their definitions, and the slopes that kernels take."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.expressions import primitives
from symidm.symbolic.expressions.primitives import exp_moment, log_moment, ramp, scaled_e1, textbook
from symidm.symbolic.proofs.claims import Claim

b, x = sp.symbols("b x", real=True)
t, w, s = sp.symbols("t w s", positive=True)

_claim = partial(Claim, topic="families", source="ours")


def claims() -> Iterator[Claim]:
    for name, function, integrand, end in (
        ("exp_moment", exp_moment(2, b, t), s**2 * sp.exp(b * s), t),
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
