"""Formulas in mpmath, integrals, derivatives and limits included, at its working precision."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from symidm.symbolic.expressions.calculus import take_derivatives
from symidm.symbolic.expressions.primitives import Primitive, integral_from_zero, textbook

_LARGEST_EXPONENT = 10**5
_ALSO_IN_MPMATH = ("expint",)  # which SymPy's printer does not know
_DOUBLINGS = 12  # panels out to 4096, before the rest of an infinite range is taken at once


def _quad(function: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """Raises ArithmeticError rather than return a value that has not converged."""
    if high == mpmath.inf and mpmath.isfinite(low):
        return _quad_to_infinity(function, low)
    return _panel(function, low, high, scale=0)


def _panel(function: Callable[[Any], Any], low: Any, high: Any, scale: Any) -> Any:
    # mpmath's tolerance is absolute, so the integral is brought to a size near 1.
    if mpmath.isfinite(low) and mpmath.isfinite(high):
        scale = max(scale, abs((high - low) * function(low + (high - low) / mpmath.e)))
    scale = scale or 1
    # Gauss-Legendre is several times cheaper where it works, which counts in nested integrals.
    for method, degree in (("gauss-legendre", 5), ("tanh-sinh", None)):
        value, error = mpmath.quad(
            lambda x: function(x) / scale, [low, high], method=method, maxdegree=degree, error=True
        )
        if error <= mpmath.mp.eps**0.8 * max(abs(value), 1):
            return value * scale
    raise ArithmeticError("an integral did not converge")


def _quad_to_infinity(function: Callable[[Any], Any], low: Any) -> Any:
    # One rule over the whole range would ask for exp(-exp(1e40)), which exhausts memory.
    total = _panel(function, low, low + 1, scale=0)
    for doubling in range(_DOUBLINGS):
        piece = _panel(function, low + 2**doubling, low + 2 ** (doubling + 1), abs(total))
        total += piece
        if abs(piece) < mpmath.mp.eps * abs(total):
            return total
    return total + _panel(function, low + 2**_DOUBLINGS, mpmath.inf, abs(total))


def _exp(x: Any) -> Any:
    if mpmath.re(x) > _LARGEST_EXPONENT:  # a tower of exponentials would never finish
        raise OverflowError("an exponential is too large")
    return mpmath.exp(x)


def _limit(function: Callable[[Any], Any], point: Any, direction: int) -> Any:
    """The value one rounding error from the point, in a precision that absorbs a 0/0 there."""
    step = +mpmath.mp.eps
    with mpmath.workprec(3 * mpmath.mp.prec):
        near = point + direction * step if mpmath.isfinite(point) else mpmath.sign(point) / step
        return function(near)


class _Printer(MpmathPrinter):
    def _print_Integral(self, integral: sp.Integral) -> str:
        source = self._print(integral.function)
        for variable, low, high in integral.limits:
            parts = self._print(variable), source, self._print(low), self._print(high)
            source = "_quad(lambda {}: {}, {}, {})".format(*parts)
        return source

    def _print_Sum(self, total: sp.Sum) -> str:
        source, nsum = self._print(total.function), self._module_format("mpmath.nsum")
        for variable, low, high in total.limits:
            parts = self._print(variable), source, self._print(low), self._print(high)
            source = "{}(lambda {}: {}, [{}, {}])".format(nsum, *parts)
        return source

    def _print_Limit(self, limit: sp.Limit) -> str:
        body, variable, point = map(self._print, limit.args[:3])
        return (
            f"_limit(lambda {variable}: {body}, {point}, {-1 if str(limit.args[3]) == '-' else 1})"
        )

    def _print_Integer(self, number: sp.Integer) -> str:
        return f"{self._module_format('mpmath.mpf')}({number})"  # or 1/3 would be a float


def precise_function(expression: sp.Expr, arguments: Sequence[sp.Symbol]) -> Callable[..., Any]:
    expression = take_derivatives(expression).replace(
        lambda node: isinstance(node, integral_from_zero), textbook
    )
    primitives = {type(f).__name__: f.precise for f in expression.atoms(Primitive)}
    neutral = {
        symbol: sp.Symbol(f"a{index}", **symbol.assumptions0)
        for index, symbol in enumerate(sp.ordered(expression.atoms(sp.Symbol) | set(arguments)))
        if str(symbol) not in ("+", "-", "+-")  # a Limit stores its direction as a symbol
    }
    printer = _Printer(
        {
            "fully_qualified_modules": False,
            "inline": True,
            "user_functions": {name: name for name in [*primitives, *_ALSO_IN_MPMATH]},
        }
    )
    return sp.lambdify(
        [neutral[argument] for argument in arguments],
        expression.xreplace(neutral),
        modules=[{"_quad": _quad, "_limit": _limit, "exp": _exp, **primitives}, "mpmath"],
        printer=printer,
        docstring_limit=0,
    )
