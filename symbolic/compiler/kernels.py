"""Kernels: formulas compiled to NumPy, with exact first and second derivatives.

A formula's symbols are either *slots*, the few per-person quantities that a fit varies, or *data*.
Compilation has these stages, in `passes` and `graph`:

1. `hoist_data`: what depends on data alone moves to a function that runs once per data set.
2. `Graph.add`: the rest becomes single operations, with common subexpressions shared.
3. `differentiate`: the gradient and the upper triangle of the Hessian join them, without zeros.
4. `Graph.sum_rows`, if all rows have the same slots: sum the arrays first, and scale them after.
5. `share_ramps`, `fuse_moments`, `fuse_integrals`: the powers of a `ramp` come from each other,
   all orders of an `exp_moment` from one call, and all integrals over one range from one loop.
6. `emit`: lambdify, freeing each temporary after its last use so that a block stays in cache.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from threading import Lock
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symidm.symbolic.compiler import passes
from symidm.symbolic.compiler.graph import TOTAL_WEIGHT, WEIGHTS, Graph
from symidm.symbolic.expressions.stable import Array

Values: TypeAlias = Mapping[str, Any]  # a number or an array for each symbol's name


def as_floats(value: Any) -> Any:
    """A NumPy scalar or array of the same shape, so that a division by 0 does not raise.

    `np.float64` will not do: before NumPy 2.4 it makes a scalar of an array with one element.
    """
    return np.asarray(value, float)[()]


@dataclass(frozen=True, slots=True)
class Jet:
    """A value with its derivatives by slot name. Entries broadcast; a missing one is zero.

    The Hessian holds each pair once, with the names in sorted order.
    """

    value: Any
    gradient: dict[str, Any] = field(default_factory=dict)
    hessian: dict[tuple[str, str], Any] = field(default_factory=dict)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value + other.value,
            _add(self.gradient, other.gradient),
            _add(self.hessian, other.hessian),
        )

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        """Apply a linear operation, such as a sum or a change of sign, to every entry."""
        return Jet(
            linear(self.value),
            {slot: linear(entry) for slot, entry in self.gradient.items()},
            {pair: linear(entry) for pair, entry in self.hessian.items()},
        )


_ONE = 1  # as kernels give it; a product with it need not be copied


def compose(outer: Jet, inner: Mapping[str, Jet], order: int) -> Jet:
    """The chain rule. `outer` was evaluated with the values of `inner` in its slots."""
    result = Jet(outer.value)

    def add(entries: dict[Any, Any], key: Any, first: Any, second: Any) -> None:
        term = second if first is _ONE else first if second is _ONE else first * second
        entries[key] = entries[key] + term if key in entries else term

    for name, slope in outer.gradient.items():
        for slot, entry in inner[name].gradient.items():
            add(result.gradient, slot, slope, entry)
        for pair, entry in inner[name].hessian.items():
            add(result.hessian, pair, slope, entry)
    if order == 2:
        both_ways = outer.hessian | {pair[::-1]: entry for pair, entry in outer.hessian.items()}
        for (first, second), bend in both_ways.items():
            for a, x in inner[first].gradient.items():
                partly = bend if x is _ONE else bend * x
                for b, y in inner[second].gradient.items():
                    if a <= b:
                        add(result.hessian, (a, b), partly, y)
    return result


def _add(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] + entry if key in left else entry for key, entry in right.items()}


Term: TypeAlias = Callable[[Values, int], Jet]  # (slot values, order of derivatives) -> jet
_Compiled: TypeAlias = tuple[Callable[..., Any], list[tuple[str, ...]]]  # and each output's slots

_COMPILING = Lock()  # blocks run in threads, and SymPy is not made for that


class Kernel:
    """A compiled formula. Get one from `compile_kernel`, which memoises."""

    def __init__(self, expression: sp.Expr, slots: frozenset[str]) -> None:
        if expression.has(sp.Integral):
            # CSE would lift the bound variable out of its integral, and be silently wrong.
            raise ValueError("lower integrals to nodes and weights before compiling")
        self.expression = expression
        symbols = sorted(expression.free_symbols, key=lambda symbol: symbol.name)
        self.slots = tuple(symbol.name for symbol in symbols if symbol.name in slots)
        self.data = tuple(symbol.name for symbol in symbols if symbol.name not in slots)

        # Only these neutral names reach the generated source.
        neutral = {s: sp.Symbol(f"a{i}", **s.assumptions0) for i, s in enumerate(symbols)}
        self._slot_symbols = [neutral[s] for s in symbols if s.name in slots]
        data_symbols = [neutral[s] for s in symbols if s.name not in slots]
        renamed = {s: neutral[s] for s in symbols if s.name in slots}
        self._body, self._invariants = passes.hoist_data(expression, renamed)
        parts = (passes.guard_age_zero(x.xreplace(neutral)) for x in self._invariants.values())
        self._prepare = passes.emit(data_symbols, Graph.of(parts))
        self._compiled: dict[tuple[int, bool], _Compiled] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_kernel, (self.expression, frozenset(self.slots))

    def _compile(self, order: int, summed: bool) -> _Compiled:
        if (order, summed) in self._compiled:
            return self._compiled[order, summed]
        with _COMPILING:
            if (order, summed) not in self._compiled:
                slots = self._slot_symbols
                arguments = [*slots, *self._invariants]
                graph = Graph(slots)
                derivatives = passes.differentiate(graph, graph.add(self._body), slots, order)
                outputs = list(derivatives.values())
                if summed:
                    outputs = [graph.sum_rows(output) for output in outputs]
                    arguments += WEIGHTS, TOTAL_WEIGHT
                keys = [tuple(self.slots[i] for i in indices) for indices in derivatives]
                function = passes.emit(arguments, graph.program(outputs))
                self._compiled[order, summed] = function, keys
        return self._compiled[order, summed]

    def in_invariants(self) -> tuple[sp.Expr, list[sp.Symbol]]:
        """The formula with a symbol for each part that depends on data alone; and its slots."""
        slots = [sp.Symbol(name, real=True) for name in self.slots]
        return self._body.xreplace(dict(zip(self._slot_symbols, slots, strict=True))), slots

    @np.errstate(all="ignore")
    def invariants(self, data: Values) -> dict[str, Any]:
        """The values of those parts, by their symbols' names."""
        found = self._prepare(*(np.asarray(data[name], float) for name in self.data))
        return {symbol.name: value for symbol, value in zip(self._invariants, found, strict=True)}

    def bind(self, data: Values) -> Term:
        """Do the work that depends on `data` alone, and return the rest as a function of slots."""
        return self._bind(data, ())

    def bind_sum(self, data: Values, weights: Array | None, rows: int) -> Term:
        """Likewise, for scalar slots and the sum over the `rows`. No weight may be negative."""
        return self._bind(data, (weights, rows if weights is None else weights.sum()))

    def _bind(self, data: Values, summing: tuple[Any, ...]) -> Term:
        invariants = *self.invariants(data).values(), *summing

        def term(slots: Values, order: int) -> Jet:
            function, keys = self._compile(order, bool(summing))
            # An optimiser tries wild points; callers test the result for being finite.
            with np.errstate(all="ignore"):
                outputs = function(*[as_floats(slots[name]) for name in self.slots], *invariants)
            jet = Jet(outputs[0])
            for key, output in zip(keys[1:], outputs[1:], strict=True):
                if len(key) == 1:
                    jet.gradient[key[0]] = output
                else:
                    jet.hessian[key[0], key[1]] = output
            return jet

        return term

    def __call__(self, values: Values, order: int = 0) -> Jet:
        """Evaluate at `values`, which hold slots and data alike."""
        return self.bind(values)(values, order)


@lru_cache(maxsize=1024)
def compile_kernel(expression: sp.Expr, slots: frozenset[str] = frozenset()) -> Kernel:
    """The kernel of `expression`, differentiable in the symbols named by `slots`."""
    return Kernel(sp.sympify(expression, strict=True), slots)


class OnJets:
    """A formula in a few quantities that have derivatives of their own, given in order."""

    def __init__(self, formula: Callable[..., sp.Expr], count: int) -> None:
        symbols = sp.symbols(f"#jet:{count}", real=True)
        self._names = [symbol.name for symbol in symbols]
        self._formula = formula(*symbols)

    @cached_property
    def _kernel(self) -> Kernel:
        return compile_kernel(self._formula, frozenset(self._names))

    def __call__(self, *jets: Jet, order: int = 0) -> Jet:
        inner = dict(zip(self._names, jets, strict=True))
        outer = self._kernel({name: jet.value for name, jet in inner.items()}, order)
        return compose(outer, inner, order) if order else outer

    def value(self, *values: Any) -> Array:
        return self._kernel(dict(zip(self._names, values, strict=True))).value
