"""Where a range must be cut, as numbers: at the kinks of formulas, and around their peaks."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.peaks import cuts_at_peaks, log_factors
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions.kinks import as_line, switches
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import TIMES
from symidm.symbolic.models.rate_model import lowered

_SCAN = 2001
_MOST_ON_GRID = 40  # zeros; more come from a stretch that is 0 throughout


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
    switch: sp.Expr, name: str, values: Mapping[str, float], low: float, high: float
) -> list[float]:
    """Where a function of the one variable `name` changes sign."""
    term = compile_kernel(switch, frozenset({name})).bind(values)
    grid = np.linspace(low, high, _SCAN)
    # Two roots between neighbours of the grid have a turning point between them.
    turns = _zeros(lambda x: term({name: x}, 1).gradient.get(name, 1.0), grid)
    return _zeros(lambda x: term({name: x}, 0).value, np.union1d(grid, turns))


def kinks_in(
    formulas: Iterable[sp.Expr], name: str, values: Mapping[str, float], low: float, high: float
) -> list[float]:
    """The kinks that depend on `name` alone, given `values`."""
    alone = (
        s
        for s, _ in _switches(tuple(formulas))
        if {x.name for x in s.free_symbols} - set(values) == {name}
    )
    return sorted({root for switch in alone for root in roots(switch, name, values, low, high)})


def peaks_in(
    formulas: Iterable[sp.Expr],
    time: sp.Symbol,
    values: Mapping[str, float],
    low: float,
    high: float,
) -> list[float]:
    """Cuts around the narrow peaks and steep steps that depend on `time` alone, given `values`."""
    cuts: set[float] = set()
    for formula in formulas:
        for factor in log_factors(formula, time, frozenset(values)):
            used = tuple((k, float(values[k])) for k in compile_kernel(factor).data if k in values)
            cuts.update(_cuts_in_factor(factor, time.name, used, float(low), float(high)))
    return sorted(cuts)


@lru_cache(maxsize=256)
def _cuts_in_factor(
    log_factor: sp.Expr, name: str, given: tuple[tuple[str, float], ...], low: float, high: float
) -> list[float]:
    kernel, values = compile_kernel(log_factor), dict(given)
    edges = [low, *kinks_in([log_factor], name, values, low, high), high]
    return cuts_at_peaks(lambda at: kernel({**values, name: at}).value, edges)


def moving_parameters(formulas: Iterable[sp.Expr]) -> set[str]:
    """The names on which the place of a kink depends."""
    return {
        symbol.name for switch, _ in _switches(tuple(formulas)) for symbol in switch.free_symbols
    }


def time_lines(
    formulas: Iterable[sp.Expr], values: Mapping[str, float], birth: Array, oldest: float
) -> Array:
    """Rows (p, q, r, c) of the lines ``p*age + q*year + r*duration + c = 0`` to cut at.

    What bends in two variables at once, or moves with a risk factor, is left to refinement.
    """
    ranges = {
        "age": (0, oldest),
        "year": (np.min(birth), np.max(birth) + oldest),
        "duration": (0, oldest),
    }
    formulas, lines = tuple(formulas), []
    places = {time.name: peaks_in(formulas, time, values, *ranges[time.name]) for time in TIMES}
    for switch, line in _switches(formulas):
        unknown = {symbol.name for symbol in switch.free_symbols} - set(values)
        if not unknown or unknown - set(ranges):
            continue
        if line is not None:
            lines.append([float(compile_kernel(part)(values).value) for part in line])
        elif len(unknown) == 1:
            (name,) = unknown
            places[name] += roots(switch, name, values, *ranges[name])
    for name, found in places.items():
        lines += [[*(float(name == time) for time in ranges), -place] for place in found]
    return np.array(lines).reshape(-1, 4)
