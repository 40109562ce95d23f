"""A warning of narrow peaks that no cut can follow, as they curve or move with a risk factor."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.kinks import Ranges, cuts_in_factor, kinks_in, peaks_in, roots
from symidm.numeric.prevalence.peaks import Direction, direction_of, log_factors, variables_of
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions.kinks import switches
from symidm.symbolic.models.rate_model import tables_in
from symidm.symbolic.notes import Note

# As shares of a range: a piece that the first two rules may both step over, and one at an end,
# where their nodes crowd.
_NARROW, _NARROW_AT_AN_END = 1 / 16, 1 / 256
_NEGLIGIBLE = 1e-8
_SLICES = 0.23, 0.52, 0.81  # where the other variables are held, in their ranges


def notes_on_peaks(
    formulas: Mapping[str, sp.Expr],
    values: Mapping[str, float],
    ranges: Ranges,
    is_cut: Callable[[Direction], bool],
) -> list[Note]:
    """`ranges` has the variables to look along, and `is_cut` says which directions need no look."""
    notes, known = [], frozenset(values)
    for name, formula in formulas.items():
        factors = [f for direction, f in log_factors(formula, known) if not is_cut(direction)]
        bends = [switch for direction, switch in _bends(formula, known) if not is_cut(direction)]
        used = variables_of(sp.Tuple(*factors, *bends), known)
        for variable in used:
            edges = _edges(formula, variable, values, *ranges[variable])
            slices = [*_slices(variable, used, values, ranges)]
            peaked = (_has_peak(f, variable, at, edges) for f in factors for at in slices)
            # Two kinks that only cross are close on few slices.
            windows = (_has_window(bends, variable, at, edges) for at in slices)
            if any(peaked) or sum(windows) > 1:
                notes.append(
                    Note(
                        "narrow_peak",
                        "The formula {name!r} changes within a narrow range of {variable}, at "
                        "a place that the integration cannot follow. The results may miss that "
                        "change.",
                        name=name,
                        variable=variable,
                    )
                )
                break
    return notes


@lru_cache(maxsize=256)
def _bends(formula: sp.Expr, known: frozenset[str]) -> list[tuple[Direction, sp.Expr]]:
    varying = (s for s in switches([formula]) if variables_of(s, known) and not tables_in(s))
    return [(direction_of(switch, known), switch) for switch in varying]


def _edges(
    formula: sp.Expr, variable: sp.Symbol, values: Mapping[str, float], low: float, high: float
) -> list[float]:
    """Of the pieces that its range is cut into anyway."""
    cuts = (find([formula], variable, values, low, high) for find in (kinks_in, peaks_in))
    return sorted({low, high}.union(*cuts))


def _slices(
    variable: sp.Symbol, used: list[sp.Symbol], values: Mapping[str, float], ranges: Ranges
) -> Iterator[dict[str, float]]:
    for share in _SLICES:
        others = (other for other in used if other != variable)
        yield {**values, **{v.name: float(np.interp(share, (0, 1), ranges[v])) for v in others}}


def _has_peak(
    log_factor: sp.Expr, variable: sp.Symbol, values: Mapping[str, float], edges: list[float]
) -> bool:
    for low, high in pairwise(edges) if log_factor.has(variable) else ():
        for at_ends, share in (False, _NARROW), (True, _NARROW_AT_AN_END):
            cuts = cuts_in_factor(log_factor, variable, values, low, high, at_ends)
            if np.diff(ends := np.array([low, *cuts, high])).min() <= share * (high - low):
                logs = compile_kernel(log_factor)({**values, variable.name: ends}).value
                if not np.ptp(logs) < _NEGLIGIBLE:  # as is the foot of a peak that is cut
                    return True
    return False


def _has_window(
    bends: list[sp.Expr], variable: sp.Symbol, values: Mapping[str, float], edges: list[float]
) -> bool:
    low, high = edges[0], edges[-1]
    own = (switch for switch in bends if switch.has(variable))
    gaps = np.diff(sorted(at for s in own for at in roots(s, variable, values, low, high)))
    return bool(((gaps > 1e-9) & (gaps < _NARROW * (high - low))).any())
