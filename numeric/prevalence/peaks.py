"""Cuts that keep a rule or a solver from stepping over a narrow peak, such as an epidemic's.

Refinement cannot find one: two rules that both miss it agree. So each factor that could make one
is looked at alone, on a fine grid, where nothing else in its rate can hide it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, pairwise

import numpy as np
import sympy as sp

from symidm.symbolic.expressions.kinks import may_be_singular
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import tables_in

_STEPS, _POINTS_A_STEP = 12, 512  # a piece is kept if a broken line of so many steps follows it
_MISFIT = 0.1  # of that line, as a share of the rise and fall within the piece
_FAINT = 1e-12  # of the factor's highest value
_SHORTEST = 1e-4  # years
_MOST_PIECES = 1000


@lru_cache(maxsize=256)
def log_factors(formula: sp.Expr, time: sp.Symbol, known: frozenset[str]) -> list[sp.Expr]:
    """The logarithms of its exponentials and reciprocals in `time` and the `known` names alone."""

    def alone(part: sp.Expr) -> bool:
        unknown = {symbol.name for symbol in part.free_symbols} - known
        return unknown == {time.name} and not (tables_in(part) or may_be_singular([part], [time]))

    def walk(node: sp.Basic) -> Iterator[sp.Expr]:
        if node.is_Pow and node.exp.is_negative and alone(node):
            yield node.exp * sp.log(sp.Abs(node.base))
            return
        if isinstance(node, sp.exp) or (node.is_Pow and not node.base.has(time)):
            base, power = node.as_base_exp()
            terms = sp.Add.make_args(sp.expand_mul(power * sp.log(base), deep=False))
            if own := [*filter(alone, terms)]:
                yield sp.Add(*own)
        for part in node.args:
            yield from walk(part)

    return [*dict.fromkeys(walk(formula))]


@np.errstate(all="ignore")
def cuts_at_peaks(log_factor: Callable[[Array], Array], edges: Sequence[float]) -> list[float]:
    """Halve the pieces between the `edges`, which hold every kink, until each is tame."""
    shares = np.linspace(1e-9, 1 - 1e-9, _STEPS * _POINTS_A_STEP + 1)
    waiting, ends, top = [*pairwise(edges)], set[float](), -np.inf
    for low, high in islice(waiting, _MOST_PIECES):
        logs = log_factor(low + (high - low) * shares)
        top, values = max(top, logs.max()), np.exp(logs - logs.max())
        line = np.interp(shares, shares[::_POINTS_A_STEP], values[::_POINTS_A_STEP])
        if not (rise := np.ptp(values)) * np.exp(logs.max() - top) > _FAINT:
            continue  # flat pieces need no cuts between them
        if np.abs(values - line).max() > _MISFIT * rise and high - low > _SHORTEST:
            waiting += (low, (low + high) / 2), ((low + high) / 2, high)
        else:
            ends |= {low, high}
    return sorted(ends - {*edges})
