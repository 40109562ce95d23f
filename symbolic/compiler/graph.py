"""A formula as a list of single operations, none of them twice, and its derivatives likewise.

SymPy differentiates each operation, and the chain rule joins them. Differentiating the whole
formula and sharing afterwards gives much longer kernels, as expansion hides what is common.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.expressions.primitives import exp_moment

row_sum, moment_sum = sp.Function("row_sum"), sp.Function("moment_sum")
WEIGHTS, TOTAL_WEIGHT = sp.symbols("weights total_weight")
# Not all of their arguments are numbers.
_WHOLE = (sp.Piecewise, sp.Integral, sp.Sum, sp.Product, sp.Limit, sp.hyper, sp.meijerg)


class Program(NamedTuple):
    steps: list[tuple[sp.Basic, sp.Expr]]  # (a symbol or a tuple of them, its value)
    outputs: list[sp.Expr]


def _almost_everywhere(slope: sp.Expr) -> sp.Expr:
    return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)


class Graph:
    """Its methods take and return *handles*: a number, or a number times a symbol."""

    def __init__(self, slots: Sequence[sp.Symbol]) -> None:
        self._definitions: dict[sp.Symbol, sp.Expr] = {}
        self._names: dict[sp.Expr, sp.Symbol] = {}
        self._slots_in: dict[sp.Symbol, set[sp.Symbol]] = {slot: {slot} for slot in slots}
        self._data_free = set(slots)
        self._slopes: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {(s, s): sp.S.One for s in slots}
        self._partials: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}

    def add(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Atom or isinstance(expression, sp.Lambda):
            return expression
        if isinstance(expression, _WHOLE):
            return self._name(expression)
        return self._name(expression.func(*map(self.add, expression.args)))

    def _name(self, operation: sp.Expr) -> sp.Expr:
        # Numbers and signs stay outside, so that -2*x*y finds x*y.
        factor, operation = operation.as_coeff_Mul()
        if operation.is_Add and len({abs(x.as_coeff_Mul()[0]) for x in operation.args}) == 1:
            common = abs(operation.args[0].as_coeff_Mul()[0])  # 3*x + 3*y finds x + y
            factor, operation = factor * common, operation / common
        if operation.is_Add and -operation in self._names:
            factor, operation = -factor, -operation
        if operation.is_Atom:
            return factor * operation
        if operation.is_Add or operation.is_Mul:
            # a*x*b becomes (a*b)*x: slots are often scalars, or constant over nodes.
            cheap, rest = sp.sift(operation.args, self._is_data_free, binary=True)
            if len(cheap) > 1 and rest:
                return factor * self._name(
                    operation.func(self._name(operation.func(*cheap)), *rest)
                )
        if operation not in self._names:
            name = self._names[operation] = sp.Symbol(f"c{len(self._names)}", real=True)
            self._definitions[name] = operation
            self._slots_in[name] = set().union(
                *(self._slots_in.get(s, ()) for s in operation.free_symbols)
            )
            if self._is_data_free(operation):
                self._data_free.add(name)
        return factor * self._names[operation]

    def _is_data_free(self, expression: sp.Expr) -> bool:
        return expression.free_symbols <= self._data_free

    def slope(self, handle: sp.Expr, slot: sp.Symbol) -> sp.Expr:
        factor, name = handle.as_coeff_Mul()
        if slot not in self._slots_in.get(name, ()):
            return sp.S.Zero
        if (name, slot) not in self._slopes:
            operation = self._definitions[name]
            inputs = [
                s for s in sp.ordered(operation.free_symbols) if slot in self._slots_in.get(s, ())
            ]
            terms = (self._name(self._partial(name, s) * self.slope(s, slot)) for s in inputs)
            self._slopes[name, slot] = self._name(sp.Add(*terms))
        return factor * self._slopes[name, slot]

    def _partial(self, name: sp.Symbol, by: sp.Symbol) -> sp.Expr:
        """Of one operation in one of its inputs. Every slot behind that input needs it."""
        if (name, by) not in self._partials:
            operation = self._definitions[name]
            if operation.is_Add:  # SymPy would differentiate every term
                operation = sp.Add(*(term for term in operation.args if by in term.free_symbols))
            self._partials[name, by] = self.add(_almost_everywhere(operation.diff(by)))
        return self._partials[name, by]

    def sum_rows(self, handle: sp.Expr) -> sp.Expr:
        """The weighted sum over rows, for scalar slots, which are moved out of the sums."""
        if self._is_data_free(handle):
            return handle * TOTAL_WEIGHT
        factor, name = handle.as_coeff_Mul()
        operation = self._definitions.get(name, name)
        if operation.is_Add:
            return factor * self._name(sp.Add(*map(self.sum_rows, operation.args)))
        scalars, rest = sp.sift(self._factors(name), self._is_data_free, binary=True)
        factor *= sp.Mul(*scalars)
        # In one order, so that products which start alike share their start.
        *leading, last = sorted(rest, key=lambda s: (s not in self._definitions, str(s)))
        if leading:
            start = reduce(lambda so_far, further: self._name(so_far * further), leading)
            return factor * self._name(row_sum(WEIGHTS, start, last))
        if last != name:
            return factor * self.sum_rows(last)
        if isinstance(operation, exp_moment) and self._is_data_free(operation.args[1]):
            growth = self.add(sp.exp(operation.args[1] * operation.args[2]))
            return factor * self._name(moment_sum(*operation.args, growth, WEIGHTS, TOTAL_WEIGHT))
        return factor * self._name(row_sum(WEIGHTS, name))

    def _factors(self, handle: sp.Expr) -> list[sp.Expr]:
        operation = self._definitions.get(handle, handle)
        if operation.is_Mul and not self._is_data_free(operation):
            return [inner for factor in operation.args for inner in self._factors(factor)]
        if operation.is_Pow and operation.exp == 2:
            return 2 * self._factors(operation.base)
        return [self._name(handle)]

    @staticmethod
    def of(expressions: Iterable[sp.Expr]) -> Program:
        """The expressions' values, without derivatives."""
        graph = Graph([])
        return graph.program([graph.add(expression) for expression in expressions])

    def program(self, outputs: list[sp.Expr]) -> Program:
        """The operations that `outputs` need, in order."""
        needed, steps = set().union(*(output.free_symbols for output in outputs)), []
        for name, operation in reversed(self._definitions.items()):
            if name in needed:
                needed |= operation.free_symbols
                steps.append((name, operation))
        return Program(steps[::-1], outputs)
