"""Several formulas as one function, without derivatives.

A solver calls it thousands of times on a few numbers, where a kernel for each formula would spend
most of its time on being called.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp

from symidm.symbolic.compiler import passes
from symidm.symbolic.compiler.graph import Graph
from symidm.symbolic.compiler.kernels import Values, as_floats


@lru_cache(maxsize=256)
def compile_together(*formulas: sp.Expr) -> Callable[[Values], list[Any]]:
    symbols = sorted(sp.Tuple(*formulas).free_symbols, key=lambda symbol: symbol.name)
    # Only these neutral names reach the generated source.
    neutral = {s: sp.Symbol(f"a{i}", **s.assumptions0) for i, s in enumerate(symbols)}
    bodies = (passes.guard_age_zero(formula.xreplace(neutral)) for formula in formulas)
    function, names = passes.emit([*neutral.values()], Graph.of(bodies)), [s.name for s in symbols]
    return lambda values: function(*[as_floats(values[name]) for name in names])
