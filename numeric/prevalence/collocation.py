"""An ordinary differential equation at any precision, by Gauss collocation.

mpmath's Taylor solver takes minutes over a lifetime, as its steps are at most half a year.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np

from symidm.symbolic.errors import InputError
from symidm.symbolic.precise.arrays import Numbers, numbers, unit_rule

_SHORTEST_STEP = 1e-2


@lru_cache(maxsize=8)
def _integration(count: int, precision: int) -> Numbers:
    """From a polynomial's values at the nodes, to its integrals from 0 to each node."""
    rule = unit_rule(count, False, 0)
    x = rule.from_low - rule.from_high
    legendre = [x * 0 + 1, x]
    for n in range(2, count + 1):
        legendre.append((x * legendre[-1] * (2 * n - 1) - legendre[-2] * (n - 1)) / n)
    integrals = [x + 1, *(legendre[n + 1] - legendre[n - 1] for n in range(1, count))]
    return np.transpose(integrals) @ np.array(legendre[:-1]) * rule.weights / 2


def solve_share(
    slope_at: Callable[[Numbers], Callable[[Numbers], Numbers]],
    edges: Numbers,
    count: int,
    longest: float,
) -> Any:
    """A share at the last edge, from 0 at the first. Its slope is smooth between the edges."""
    rule, matrix = unit_rule(count, False, 0), _integration(count, mpmath.mp.prec)
    share, pending = mpmath.mpf(0), [(low, high) for low, high in pairwise(edges) if high > low]
    while pending:
        low, high = pending.pop(0)
        width, slopes = high - low, None
        if width <= longest:
            slopes = _iterate(slope_at(rule.from_low * width + low), matrix * width, share)
        if slopes is None and width < _SHORTEST_STEP:
            raise InputError("The rates are too steep for exact digits. Take lower ages.")
        if slopes is None:
            pending[:0] = (low, low + width / 2), (low + width / 2, high)
        else:
            share += width * (rule.weights * slopes).sum()
    return share


def _iterate(slope: Callable[[Numbers], Numbers], matrix: Numbers, start: Any) -> Numbers | None:
    """The slopes at the fixed point, or None if the step is too long to reach it."""
    shares = numbers([start] * len(matrix))
    for _ in range(2 * len(matrix) + 40):
        slopes = np.broadcast_to(slope(shares), len(matrix))
        before, shares = shares, numbers([start + mpmath.fdot(row, slopes) for row in matrix])
        if abs(shares).max() > 1:
            return None
        if abs(shares - before).max() <= 1000 * mpmath.mp.eps * abs(shares).max():
            return slopes
    return None
