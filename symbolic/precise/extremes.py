"""The least and the most of a real function over a range.

A ball cannot hold "from 1 to exp(1000)" without reaching below 0. A pair of ends can, and so shows
at once that the flank of a peak, or a Gompertz tail, is negligible.
"""

from functools import reduce
from typing import Any, TypeAlias

import sympy as sp
from flint import acb, arb

from symidm.symbolic.expressions.binders import depends
from symidm.symbolic.precise.balls import UNKNOWN, ball
from symidm.symbolic.precise.scope import Scope

_Ends: TypeAlias = tuple[Any, Any]


class _NotReal(Exception):
    pass


def largest_size(body: sp.Expr, x: sp.Symbol, way: Any, scope: Scope) -> Any:
    """A ball around 0 that holds all its values while x is in the real ball `way`."""

    def ends(node: sp.Expr) -> _Ends:
        if node == x or not depends(node, x):
            return _ends_of(way if node == x else scope.value(node))
        if node.is_Add:
            return _outward(*map(sum, zip(*map(ends, node.args), strict=True)))
        if node.is_Mul:
            return reduce(_product, map(ends, node.args))
        if isinstance(node, sp.exp):
            return _outward(*(end.exp() for end in ends(node.args[0])))
        if node.is_Pow and not depends(node.exp, x) and (base := ends(node.base))[0] > 0:
            return _spread([end**power for end in base for power in ends(node.exp)])
        if (
            node.is_Pow
            and node.exp.is_Integer
            and node.exp > 0
            and (base := ends(node.base))[1] < 0
        ):
            return _spread([end ** int(node.exp) for end in base])
        return _ends_of(scope.function(node, x)(way, wide=True))

    try:
        low, high = ends(body)
    except _NotReal:
        return UNKNOWN
    return acb(arb(0, abs(low).max(abs(high))))


def _ends_of(value: Any) -> _Ends:
    if not ((number := ball(value)).is_finite() and number.imag.is_zero()):
        raise _NotReal
    return number.real.lower(), number.real.upper()


def _outward(low: Any, high: Any) -> _Ends:
    return _ends_of(acb(low))[0], _ends_of(acb(high))[1]


def _spread(values: list[Any]) -> _Ends:
    lows, highs = zip(*(_ends_of(acb(value)) for value in values), strict=True)
    return min(lows), max(highs)


def _product(one: _Ends, other: _Ends) -> _Ends:
    return _spread([a * b for a in one for b in other])
