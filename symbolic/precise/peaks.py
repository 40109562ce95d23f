"""Cuts that keep a fixed quadrature rule from stepping over a narrow feature.

A narrow peak or a steep step grows huge, or has a pole, just off the real line. Ball arithmetic
sees that wherever in a range it lies, which no set of nodes does.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from statistics import median
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import depends
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.scope import Effort, Scope

_HEIGHT, _MOST_GROWTH = 1 / 4, 1e3  # off the real line: in a panel's widths, and in size
_STRIPS, _OTHER_STRIPS = 8, 4
_MOST_CUTS = 24


def cuts_for_peaks(
    formula: sp.Expr,
    x: sp.Symbol,
    edges: list[float],
    others: Mapping[sp.Symbol, list[float]] | None = None,
) -> list[float]:
    """Between the `edges`, which hold every kink. The `others` run between their own edges."""
    if not depends(formula, x):
        return []
    ranges = {y: list(_strips(own)) for y, own in (others or {}).items() if depends(formula, y)}
    cuts: set[float] = set()
    with balls.precision(64):
        for at in product(*ranges.values()):
            function = Scope(dict(zip(ranges, at, strict=True)), Effort(30)).function(formula, x)
            # The first search finds how high the peak is, beside which its flanks need no cuts.
            _, height = _cuts(function, edges, arb(0))
            cuts.update(_cuts(function, edges, height)[0])
            if len(cuts) > _MOST_CUTS:
                raise InputError(
                    f"Digits cannot be confirmed: a formula has too sharp a peak, or a pole, where "
                    f"{x} is near {median(cuts):.4g}."
                )
    return sorted(cuts)


def _cuts(function: Any, edges: list[float], height: Any) -> tuple[list[float], Any]:
    waiting, cuts = deque(pair for pair in pairwise(edges) if pair[1] > pair[0]), list[float]()
    while waiting and len(cuts) <= 20 * _MOST_CUTS:
        low, high = waiting.popleft()
        ways = [_way(*pair) for pair in pairwise(np.linspace(low, high, _STRIPS + 1))]
        on_line = (balls.ball(function(acb(way.mid()))) for way in ways)
        height = max(height, *(value.abs_upper() if value.is_finite() else 0 for value in on_line))
        off = arb(0, _HEIGHT * (high - low))
        around = (balls.ball(function(acb(way, off), analytic=True)) for way in ways)
        if not all(v.is_finite() and v.abs_upper() <= _MOST_GROWTH * height for v in around):
            cuts.append(middle := (low + high) / 2)
            waiting += (low, middle), (middle, high)
    return cuts, height


def _way(low: float, high: float) -> Any:
    return arb((low + high) / 2, 0.4999999 * (high - low))  # clear of a kink at either end


def _strips(edges: list[float]) -> Iterator[Any]:
    for low, high in pairwise(edges):
        if high > low:
            yield from (
                acb(_way(*pair)) for pair in pairwise(np.linspace(low, high, _OTHER_STRIPS + 1))
            )
