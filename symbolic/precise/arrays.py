"""Formulas on arrays of mpmath numbers: the kernels' operations, at any precision.

Arrays broadcast, so whatever does not vary over some nodes is computed once for all of them.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symidm.symbolic.compiler.graph import Graph, Program
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.precise.scalars import precise_function

Numbers: TypeAlias = NDArray[np.object_]

CELLS = 8_000  # at once; each number is an object of about 200 bytes


def _number(value: Any) -> Any:
    if isinstance(value, mpmath.mpf | mpmath.mpc):
        return value
    if isinstance(value, bool | float) and (isinstance(value, bool) or not math.isfinite(value)):
        return mpmath.mpf(value)
    exact = value if isinstance(value, sp.Expr) else exact_number(value, "A value")
    if exact.is_Rational:
        return mpmath.mpf(exact.p) / exact.q
    return mpmath.mpmathify(precise_function(exact, [])())


def numbers(values: Any) -> Numbers:
    """At the working precision. A float stands for the decimal that it prints as.

    There is always an axis, as mpmath is slow to refuse an array as an operand.
    """
    return each(_number)(np.atleast_1d(np.asarray(values, object)))


def exact_numbers(values: Any) -> list[sp.Rational]:
    """Numbers, or their text, that have already been found to be finite."""
    given = np.atleast_1d(np.asarray(values, object))
    return [exact_number(Decimal(x) if isinstance(x, str) else x, "A value") for x in given]


def each(function: Callable[..., Any], count: int = 1) -> Callable[..., Numbers]:
    return np.frompyfunc(function, count, 1)


class Rule(NamedTuple):
    """Nodes on [0, 1] by their distance to either end, along the first axis."""

    from_low: Numbers
    from_high: Numbers
    weights: Numbers


def unit_rule(effort: int, singular: bool, axes: int, panels: int = 1) -> Rule:
    """A rule that usually gives `effort` digits, to broadcast against arrays with `axes` axes."""
    nodes = [
        ((index + low) / panels, (panels - 1 - index + high) / panels, weight / panels)
        for index in range(panels)
        for low, high, weight in (
            _tanh_sinh if singular and index in (0, panels - 1) else _legendre
        )(effort, mpmath.mp.prec)
    ]
    return Rule(*np.array(nodes, object).T.reshape(3, -1, *[1] * axes))


@lru_cache(maxsize=32)
def _tanh_sinh(effort: int, _: int) -> list[tuple[Any, Any, Any]]:
    step, nodes = mpmath.mpf(3) / (effort + 4), []
    reach = int(math.asinh(2.5 * math.log(10) * effort / math.pi) / step)  # for powers down to -0.6
    for index in range(-reach, reach + 1):
        odds = mpmath.exp(mpmath.pi * mpmath.sinh(index * step))
        low, high = odds / (1 + odds), 1 / (1 + odds)
        nodes.append((low, high, step * mpmath.pi * mpmath.cosh(index * step) * low * high))
    return nodes


@lru_cache(maxsize=32)
def _legendre(count: int, precision: int) -> list[tuple[Any, Any, Any]]:
    """Newton's method polishes NumPy's nodes. mpmath has only a few sizes of rule."""
    x = numbers(np.polynomial.legendre.leggauss(count)[0])
    for _ in range(2 + int(math.log2(max(precision / 40, 1)) + 1)):
        below, value = x * 0 + 1, x
        for n in range(2, count + 1):
            below, value = value, (x * value * (2 * n - 1) - below * (n - 1)) / n
        slope = (x * value - below) * count / (x * x - 1)
        x = x - value / slope
    return list(zip((1 + x) / 2, (1 - x) / 2, 1 / ((1 - x * x) * slope * slope), strict=True))


@lru_cache(maxsize=256)
def _program(formulas: tuple[sp.Expr, ...]) -> tuple[list[sp.Symbol], Program]:
    symbols = list(sp.ordered(set().union(*(formula.free_symbols for formula in formulas))))
    neutral = {s: sp.Symbol(f"a{i}", **s.assumptions0) for i, s in enumerate(symbols)}
    return symbols, Graph.of(formula.xreplace(neutral) for formula in formulas)


@lru_cache(maxsize=4096)
def _scalar(operation: sp.Expr) -> tuple[list[sp.Symbol], Callable[..., Numbers]]:
    symbols = list(sp.ordered(operation.free_symbols))
    function = precise_function(operation, symbols)
    return symbols, each(lambda *values: mpmath.mpmathify(function(*values)), len(symbols))


@dataclass
class Evaluator:
    """Works at mpmath's precision, with rules that aim at `effort` digits."""

    effort: int
    panels: int = 1
    """Into which each range is cut. For a steep integrand that does more than effort."""

    def __call__(self, formulas: Iterable[sp.Expr], values: Mapping[str, Any]) -> list[Numbers]:
        symbols, program = _program(tuple(formulas))
        known = {f"a{index}": numbers(values[s.name]) for index, s in enumerate(symbols)}
        for target, operation in program.steps:
            known[target.name] = self._value(operation, known)
        return [self._value(output, known) for output in program.outputs]

    def rule(self, singular: bool, axes: int) -> Rule:
        return unit_rule(self.effort, singular, axes, self.panels)

    def one(self, formula: sp.Expr, values: Mapping[str, Any]) -> Numbers:
        return self([formula], values)[0]

    def _value(self, node: sp.Expr, known: Mapping[str, Numbers]) -> Numbers:
        if node.is_Symbol:
            return known[node.name]
        if not node.free_symbols:
            return numbers(node)
        if node.is_Add or node.is_Mul:
            operands = sorted((self._value(a, known) for a in node.args), key=np.size)
            return reduce(operator.add if node.is_Add else operator.mul, operands)
        symbols, function = _scalar(node)
        return function(*(known[symbol.name] for symbol in symbols))
