"""Where a range must be cut, as numbers: at the kinks of formulas, and around their peaks."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.peaks import (
    Direction,
    cuts_at_peaks,
    direction_of,
    is_steepest_inside,
    log_factors,
    variables_of,
)
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions.kinks import as_line, may_be_singular, switches
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import AGE, DURATION, TIMES, YEAR
from symidm.symbolic.models.rate_model import lowered

_SCAN = 2001
_MOST_ON_GRID = 40  # zeros; more come from a stretch that is 0 throughout

Ranges: TypeAlias = Mapping[sp.Symbol, tuple[float, float]]


@lru_cache(maxsize=256)
def _switches(formulas: tuple[sp.Expr, ...]) -> list[tuple[sp.Expr, tuple[sp.Expr, ...] | None]]:
    return [(switch, as_line(switch, TIMES)) for switch in switches([*map(lowered, formulas)])]


def _zeros(function: Callable[[Any], Any], grid: Array) -> list[float]:
    from scipy.optimize import brentq

    signs = np.sign(np.broadcast_to(function(grid), grid.shape))
    brackets = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    found = [brentq(function, *grid[i : i + 2], xtol=1e-14) for i in brackets]
    return sorted([*found, *grid[signs == 0][:_MOST_ON_GRID]])


def roots(
    switch: sp.Expr, variable: sp.Symbol, values: Mapping[str, float], low: float, high: float
) -> list[float]:
    """Where a function of one variable changes sign."""
    name = variable.name
    term = compile_kernel(switch, frozenset({name})).bind(values)
    grid = np.linspace(low, high, _SCAN)
    # Two roots between neighbours of the grid have a turning point between them.
    turns = _zeros(lambda x: term({name: x}, 1).gradient.get(name, 1.0), grid)
    return _zeros(lambda x: term({name: x}, 0).value, np.union1d(grid, turns))


def kinks_in(
    formulas: Iterable[sp.Expr],
    variable: sp.Symbol,
    values: Mapping[str, float],
    low: float,
    high: float,
) -> list[float]:
    """The kinks that depend on `variable` alone, given `values`."""
    known = frozenset(values)
    alone = (s for s, _ in _switches(tuple(formulas)) if variables_of(s, known) == [variable])
    return sorted({root for switch in alone for root in roots(switch, variable, values, low, high)})


def peaks_in(
    formulas: Iterable[sp.Expr],
    variable: sp.Symbol,
    values: Mapping[str, float],
    low: float,
    high: float,
    at_ends: bool = True,
) -> list[float]:
    """Cuts around the narrow peaks and steep steps in `variable` alone, given `values`.

    A factor that only rises or decays steeply `at_ends` may be left uncut.
    """
    cuts: set[float] = set()
    for formula in formulas:
        for direction, factor in log_factors(formula, frozenset(values)):
            if direction == ((variable, 1),):
                cuts.update(cuts_in_factor(factor, variable, values, low, high, at_ends))
    return sorted(cuts)


def cuts_in_factor(
    log_factor: sp.Expr,
    variable: sp.Symbol,
    values: Mapping[str, float],
    low: float,
    high: float,
    at_ends: bool = True,
) -> list[float]:
    names = (name for name in compile_kernel(log_factor).data if name != variable.name)
    given = tuple((name, float(values[name])) for name in names)
    return _cuts_in_factor(log_factor, variable, given, float(low), float(high), at_ends)


@lru_cache(maxsize=256)
def _cuts_in_factor(
    log_factor: sp.Expr,
    variable: sp.Symbol,
    given: tuple[tuple[str, float], ...],
    low: float,
    high: float,
    at_ends: bool,
) -> list[float]:
    kernel, values = compile_kernel(log_factor), dict(given)

    def logs(at: Array) -> Array:
        return np.broadcast_to(kernel({**values, variable.name: at}).value, at.shape)

    # Halving would never tame a singularity at an end, which has a rule of its own.
    at_ends = at_ends and not may_be_singular([log_factor], [variable])
    if not (at_ends or is_steepest_inside(logs, low, high)):
        return []
    edges = [low, *kinks_in([log_factor], variable, values, low, high), high]
    return cuts_at_peaks(logs, edges)


def moving_parameters(formulas: Iterable[sp.Expr]) -> set[str]:
    """The names on which the place of a kink depends."""
    return {
        symbol.name for switch, _ in _switches(tuple(formulas)) for symbol in switch.free_symbols
    }


def corners(birth: Array, oldest: float) -> list[dict[sp.Symbol, float]]:
    """The times at each corner of the region that these lives fill."""
    return [
        {AGE: age, YEAR: born + age, DURATION: duration}
        for born in (float(np.min(birth)), float(np.max(birth)))
        for age, duration in ((0, 0), (oldest, 0), (oldest, oldest))
    ]


def is_in_time(direction: Direction) -> bool:
    return bool(direction) and all(variable in TIMES for variable, _ in direction)


def time_lines(
    formulas: Iterable[sp.Expr], values: Mapping[str, float], birth: Array, oldest: float
) -> Array:
    """Rows (p, q, r, c) of the lines ``p*age + q*year + r*duration + c = 0`` to cut at.

    What follows no straight line, or moves with a risk factor, is left to refinement.
    """
    formulas, known, region = tuple(formulas), frozenset(values), corners(birth, oldest)
    lines: dict[tuple[float, ...], None] = {}

    def along(direction: Direction, cuts: Callable[..., list[float]]) -> None:
        """With the others at 0, the time with the largest slope stands for the whole sum."""
        slopes = {time: _number(slope, values) for time, slope in direction}
        first, *others = sorted(slopes, key=lambda time: -abs(slopes[time]))
        if not 0 < abs(slopes[first]) < math.inf:
            return
        slopes = {time: slope / slopes[first] for time, slope in slopes.items()}
        sums = [sum(slope * at[time] for time, slope in slopes.items()) for at in region]
        held = {**values, **{time.name: 0.0 for time in others}}
        if math.isfinite(sum(sums)):
            for place in cuts(first, held, min(sums), max(sums)):
                lines[(*(slopes.get(time, 0.0) for time in TIMES), -place)] = None

    for formula in formulas:
        for direction, factor in log_factors(formula, known):
            if is_in_time(direction):
                along(direction, partial(cuts_in_factor, factor))
    for switch, line in _switches(formulas):
        if not (variables := variables_of(switch, known)) or not {*variables} <= {*TIMES}:
            continue
        if line is not None:
            lines[tuple(_number(part, values) for part in line)] = None
        elif direction := direction_of(switch, known):
            along(direction, partial(roots, switch))
    return np.array([*lines]).reshape(-1, 4)


def _number(formula: sp.Expr, values: Mapping[str, float]) -> float:
    return float(formula if formula.is_Number else compile_kernel(formula)(values).value)
