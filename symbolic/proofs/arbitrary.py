"""Arbitrary functions whose partial derivatives are functions too, such as S^(1,0,0).

SymPy writes a partial derivative at a point as a `Subs` of a `Derivative`. Once those nest, equal
ones need not compare equal, and substituting into them can go wrong.
"""

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

import sympy as sp


@cache
def arbitrary(name: str, orders: tuple[int, ...] = ()) -> Any:
    """A real function, or its derivative of these `orders` in each argument."""

    def fdiff(self: sp.Expr, argindex: int = 1) -> sp.Expr:
        raised = list(orders or [0] * len(self.args))
        raised[argindex - 1] += 1
        return arbitrary(name, tuple(raised))(*self.args)

    label = f"{name}^({','.join(map(str, orders))})" if orders else name
    return sp.Function(label, real=True, __dict__={"fdiff": fdiff})


def with_partials(examples: Mapping[Any, sp.Lambda], highest: int = 2) -> dict[Any, sp.Lambda]:
    """`Claim.examples` for `arbitrary` functions, and for their derivatives."""
    found = dict(examples)
    for function, example in examples.items():
        for orders in product(range(highest + 1), repeat=len(example.variables)):
            if 0 < sum(orders) <= highest:
                slope = example.expr.diff(*zip(example.variables, orders, strict=True))
                found[arbitrary(function.name, orders)] = sp.Lambda(example.variables, slope)
    return found
