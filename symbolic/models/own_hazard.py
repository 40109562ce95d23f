"""A user's hazard formula as a `Family`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from numbers import Real

import numpy as np
import sympy as sp

from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.calculus import open_logs
from symidm.symbolic.expressions.closed_forms import closed_form
from symidm.symbolic.expressions.primitives import integral_to
from symidm.symbolic.expressions.rewriting import stabilised, without_false_poles
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, RoughHazard
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.models.rate_model import read_as_given

_MOST_PARAMETERS = 8


def hazard(
    formula: str | sp.Expr,
    parameters: Mapping[str, str],
    *,
    start: Mapping[str, float] | None = None,
    name: str = "own",
) -> Family:
    """A baseline of your own, for the `baseline` argument of any cohort fit or simulator.

    Terms of the forms ``c*t**p`` and ``c*t**n*exp(b*t)`` are integrated exactly, and all others by
    quadrature. With covariates, the parameters describe someone at the covariates' means.

    Args:
        formula: The hazard at age `t`, such as ``"a*exp(b*t) + c"``.
        parameters: For each name, its domain: ``"positive"`` or ``"real"``.
        start: Starting values for all parameters. By default they are matched to the data.
        name: For summaries.
    """
    symbols = _read_parameters(parameters)
    if not isinstance(formula, str | sp.Expr) or not isinstance(name, str):
        raise InputError("A hazard is a formula, as text or in SymPy, and its name is text.")
    rate = read_as_given(formula, {"t": T, "age": T, **symbols}, "The hazard")
    if unused := sorted(set(symbols) - {symbol.name for symbol in rate.free_symbols}):
        raise InputError(f"{unused} must be both in the formula and among the parameters.")
    if rate.has(sp.Min, sp.Max, sp.Abs, sp.Piecewise, sp.Heaviside):
        raise InputError("A hazard must be smooth: Newton's method and its integral need that.")

    own = tuple(symbols.values())
    cumulative = sp.Add(*map(_integrate, sp.Add.make_args(without_false_poles(rate, smooth=True))))
    lifetime = Lifetime(_stable(cumulative), _stable(sp.log(rate))).map(_through_log_age)
    starts = _Start(own, lifetime.log_hazard, _working(own, start))
    return Family(name, own, lifetime, starts, None, own=True, formula=rate)


def _stable(formula: sp.Expr) -> sp.Expr:
    return stabilised(formula, smooth=True)


def _through_log_age(formula: sp.Expr) -> sp.Expr:
    """Powers of age as the built-in families have them, with finite derivatives at age 0."""

    def is_power(node: sp.Basic) -> bool:
        return node.is_Pow and node.base.has(T) and node.base.is_positive and not node.exp.is_number

    return open_logs(formula.replace(is_power, lambda node: sp.exp(node.exp * sp.log(node.base))))


def _read_parameters(domains: Mapping[str, str]) -> dict[str, sp.Symbol]:
    if not (
        isinstance(domains, Mapping)
        and 0 < len(domains) <= _MOST_PARAMETERS
        and all(domain in ("positive", "real") for domain in domains.values())
    ):
        raise InputError(f"Give 1 to {_MOST_PARAMETERS} parameters, each 'positive' or 'real'.")
    for key in domains:
        if not (isinstance(key, str) and re.fullmatch(r"[^#`]+", key)) or key == T.name:
            raise InputError(f"A parameter cannot be named {key!r}. Choose another name.")
        if key.startswith("log_") and domains.get(key.removeprefix("log_")) == "positive":
            raise InputError(f"The name {key!r} is taken, by the logarithm of a parameter.")
    return {key: sp.Symbol(key, **{domain: True}) for key, domain in domains.items()}


def _integrate(term: sp.Expr) -> sp.Expr:
    closed = closed_form(term, T)
    return integral_to(T, _stable(term), T, sp.Dummy()) if closed is None else closed


def _working(
    symbols: tuple[sp.Symbol, ...], start: Mapping[str, float] | None
) -> tuple[float, ...]:
    if start is None:
        return ()
    if not isinstance(start, Mapping) or set(start) - {symbol.name for symbol in symbols}:
        raise InputError(f"The starting values must be a table of {', '.join(map(str, symbols))}.")
    values = [start.get(symbol.name) for symbol in symbols]
    for symbol, value in zip(symbols, values, strict=True):
        low = 0 if symbol.is_positive else -math.inf
        if not (isinstance(value, Real | Decimal) and low < float(value) < math.inf):
            raise InputError(f"{symbol} needs a starting value in its domain, not {value!r}.")
    return tuple(
        math.log(start[s.name]) if s.is_positive else float(start[s.name]) for s in symbols
    )


@dataclass(frozen=True)
class _Start:
    """A `Family.start`: the given values, or those that best match the data's rough hazard."""

    symbols: tuple[sp.Symbol, ...]
    log_hazard: sp.Expr
    given: tuple[float, ...]

    @np.errstate(all="ignore")
    def __call__(self, rough: RoughHazard) -> tuple[float, ...]:
        from scipy.optimize import least_squares

        if self.given:
            return self.given
        ages = rough.age * np.linspace(0.7, 1.3, 7)[:, None]
        target = rough.log_level + rough.slope * (ages - rough.age)
        kernel = compile_kernel(self.log_hazard)

        def misfit(points: Array) -> Array:
            pairs = zip(self.symbols, points, strict=True)
            values = {s.name: np.exp(column) if s.is_positive else column for s, column in pairs}
            return np.nan_to_num(kernel({**values, "t": ages}).value - target, nan=1e6).clip(
                -1e6, 1e6
            )

        # A parameter may be a level, a slope, a pure number or an age.
        at_birth = rough.log_level - rough.slope * rough.age
        slope = math.log(max(abs(rough.slope), 0.1 / rough.age))
        logs = at_birth, rough.log_level - 2, slope, 0.0, math.log(rough.age)
        reals = at_birth, rough.slope, 1.0, rough.age
        grid = np.array(list(product(*(logs if s.is_positive else reals for s in self.symbols)))).T
        best = grid[:, (misfit(grid) ** 2).sum(axis=0).argmin()]
        # A weak pull keeps parameters that these few ages cannot see from running off.
        units = np.array(
            [1 if s.is_positive else abs(v) or 1 for s, v in zip(self.symbols, best, strict=True)]
        )
        found = least_squares(
            lambda x: np.append(misfit((best + units * x)[:, None]), 0.05 * x), 0 * best
        )
        return tuple(best + units * found.x)
