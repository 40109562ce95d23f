"""A long formula as one call, so that SymPy need not carry it through every step of algebra."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any

import sympy as sp

from symidm.symbolic.compiler.graph import Graph, Program
from symidm.symbolic.expressions.primitives import ramp
from symidm.symbolic.expressions.trees import substituted
from symidm.symbolic.models.families import Family
from symidm.symbolic.models.lifetimes import T


class Definition(sp.AtomicExpr):
    """An expression in some `variables`. As it is an atom, no rewriting gets in."""

    is_commutative = True

    def __new__(cls, variables: Sequence[sp.Symbol], expression: sp.Expr) -> "Definition":
        self = sp.AtomicExpr.__new__(cls)
        self.variables, self.expression = tuple(variables), expression
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.variables, self.expression

    def _hashable_content(self) -> tuple[Any, ...]:
        return sp.Tuple(*self.variables), self.expression

    def _sympystr(self, printer: Any) -> str:
        return _text(self.expression)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero

    @cached_property
    def program(self) -> Program:
        return Graph.of([self.expression])


@lru_cache(maxsize=256)
def _text(expression: sp.Expr) -> str:
    """SymPy sorts atoms by their text, and asks for it again and again."""
    return f"[{expression}]"


class abbreviated(sp.Function):
    """Its arguments are a `Definition`, and a value for each of that one's variables."""

    is_real = True
    is_number = False

    def _at_values(self, expression: sp.Expr) -> sp.Expr:
        definition, *values = self.args
        return substituted(expression, dict(zip(definition.variables, values, strict=True)))

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        definition = self.args[0]
        return self._at_values(definition.expression.diff(definition.variables[argindex - 2]))

    def _eval_evalf(self, prec: int) -> None:
        return None


def written_out(expression: sp.Expr) -> sp.Expr:
    calls = expression.atoms(abbreviated)
    return expression.xreplace({call: call._at_values(call.args[0].expression) for call in calls})


@cache
def shortened(family: Family) -> Family:
    """The smooth spline has thousands of operations, which a likelihood repeats twenty times."""
    if not family.penalised:
        return family
    life = family.lifetime
    cumulative, log = map(_abbreviated, (life.cumulative_hazard, life.log_hazard))
    return replace(family, lifetime=replace(life, cumulative_hazard=cumulative, log_hazard=log))


def _abbreviated(formula: sp.Expr) -> sp.Expr:
    """Kinks stay in sight, as an integral is cut there, and its derivatives gain terms there."""
    kinks = (node for node in formula.atoms(ramp) if node.args[0] < 2)
    parts = [*sp.ordered(kinks), sp.log(T), *sp.ordered(formula.free_symbols - {T})]
    variables = sp.symbols(f"w:{len(parts)}", real=True)
    inner = formula.xreplace(dict(zip(parts, variables, strict=True)))
    return abbreviated(Definition(variables, inner), *parts)
