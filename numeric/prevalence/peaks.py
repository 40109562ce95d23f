"""Cuts that keep a rule or a solver from stepping over a narrow peak, such as an epidemic's.

Refinement cannot find one: two rules that both miss it agree. So each factor that could make one
is looked at alone, on a fine grid, where nothing else in its rate can hide it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import TypeAlias

import numpy as np
import sympy as sp

from symidm.symbolic.expressions.kinks import as_line, may_be_singular
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import tables_in

_STEPS, _POINTS_A_STEP = 12, 512  # a piece is kept if a broken line of so many steps follows it
_SHARES = np.linspace(1e-9, 1 - 1e-9, _STEPS * _POINTS_A_STEP + 1)
_MISFIT = 0.1  # of that line, as a share of the rise and fall within the piece
_FAINT = 1e-12  # of the factor's highest value
_SHORTEST = 1e-4  # years
_MOST_PIECES = 1000

Direction: TypeAlias = tuple[tuple[sp.Symbol, sp.Expr], ...]
"""A sum of variables times slopes in their lowest terms, such as `age - duration`."""


@lru_cache(maxsize=1024)
def variables_of(part: sp.Basic, known: frozenset[str]) -> list[sp.Symbol]:
    return sorted((symbol for symbol in part.free_symbols if symbol.name not in known), key=str)


@lru_cache(maxsize=1024)
def direction_of(part: sp.Expr, known: frozenset[str]) -> Direction:
    """The sum through which alone it depends on what is not `known`. Empty if there is none."""
    if len(variables := variables_of(part, known)) == 1:
        return ((variables[0], sp.S.One),)
    if isinstance(part, sp.Add) and (line := as_line(part, variables)):
        pairs = [pair for pair in zip(variables, line, strict=False) if pair[1] != 0]
        ratios = {variable: sp.cancel(slope / pairs[0][1]) for variable, slope in pairs}
        scale = sp.Mul(*{sp.denom(ratio) for ratio in ratios.values()})  # a parameter may be 0
        return tuple((variable, sp.cancel(ratio * scale)) for variable, ratio in ratios.items())
    found = {direction_of(each, known) for each in part.args if variables_of(each, known)}
    return found.pop() if len(found) == 1 else ()


@lru_cache(maxsize=256)
def log_factors(formula: sp.Expr, known: frozenset[str]) -> list[tuple[Direction, sp.Expr]]:
    """The logarithms of its exponentials and reciprocals, split up by their directions."""

    def varies(part: sp.Expr) -> bool:
        return bool(variables_of(part, known)) and not tables_in(part)

    def kind(part: sp.Expr) -> tuple[Direction, bool]:
        return direction_of(part, known), may_be_singular([part], variables_of(part, known))

    def walk(node: sp.Basic) -> Iterator[tuple[Direction, sp.Expr]]:
        if node.is_Pow and node.exp.is_negative and varies(node):
            direction, is_singular = kind(node)
            yield direction, node.exp * sp.log(sp.Abs(node.base))
            if direction and not is_singular:
                return
        elif isinstance(node, sp.exp) or (node.is_Pow and not variables_of(node.base, known)):
            base, power = node.as_base_exp()
            terms = sp.Add.make_args(sp.expand_mul(power * sp.log(base), deep=False))
            alike = sp.sift(filter(varies, terms), kind)
            yield from ((direction, sp.Add(*own)) for (direction, _), own in alike.items())
        for part in node.args:
            yield from walk(part)

    return [*dict.fromkeys(walk(formula))]


@np.errstate(all="ignore")
def is_steepest_inside(log_factor: Callable[[Array], Array], low: float, high: float) -> bool:
    """A peak or a step is, and a mere rise or decay is not."""
    logs = log_factor(low + (high - low) * _SHARES)
    steepest = np.abs(np.diff(np.exp(logs - logs.max()))).argmax()
    return bool(np.isfinite(logs.max()) and 0 < steepest < len(logs) - 2)


@np.errstate(all="ignore")
def cuts_at_peaks(log_factor: Callable[[Array], Array], edges: Sequence[float]) -> list[float]:
    """Halve the pieces between the `edges`, which hold every kink, until each is tame."""
    waiting, ends, top = [*pairwise(edges)], set[float](), -np.inf
    for low, high in islice(waiting, _MOST_PIECES):
        logs = log_factor(low + (high - low) * _SHARES)
        top, values = max(top, logs.max()), np.exp(logs - logs.max())
        line = np.interp(_SHARES, _SHARES[::_POINTS_A_STEP], values[::_POINTS_A_STEP])
        if not (rise := np.ptp(values)) * np.exp(logs.max() - top) > _FAINT:
            continue  # flat pieces need no cuts between them
        if np.abs(values - line).max() > _MISFIT * rise and high - low > _SHORTEST:
            waiting += (low, (low + high) / 2), ((low + high) / 2, high)
        else:
            ends |= {low, high}
    return sorted(ends - {*edges})
