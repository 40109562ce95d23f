"""One expression as source, with its operations kept in their order."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from symidm.symbolic.expressions.primitives import Primitive
from symidm.symbolic.formulas.codegen.decimals import decimal
from symidm.symbolic.formulas.codegen.loops import Lacking, beyond
from symidm.symbolic.formulas.codegen.names import identifier
from symidm.symbolic.formulas.codegen.routine import (
    END,
    STEP,
    choice,
    invoked,
)

# How tightly an expression binds. Parentheses keep every sum and product in its order.
_CHOICE, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


class Printer(ABC):
    """Call it with an expression. It raises `Lacking` for what the language cannot write."""

    functions: ClassVar[Mapping[str, str]]
    constants: ClassVar[Mapping[sp.Basic, str]]

    @abstractmethod
    def choice(self, condition: str, then: str, otherwise: str) -> str: ...

    @abstractmethod
    def power(self, base: sp.Expr, exponent: sp.Expr) -> str: ...

    @abstractmethod
    def polygamma(self, order: int, argument: str) -> str | None: ...

    def number(self, text: str) -> str:
        return text if re.search(r"[.e]", text) else text + ".0"

    def joined(self, both: bool, conditions: Iterable[str]) -> str:
        return (" & " if both else " | ").join(f"({condition})" for condition in conditions)

    def __call__(self, node: sp.Basic, least: int = _CHOICE) -> str:
        """An expression, in parentheses if it binds less tightly than `least`."""
        text, binding = self._expression(node)
        return text if binding >= least else f"({text})"

    def atom(self, node: sp.Basic) -> str:
        return self(node, _ATOM)

    def listed(self, nodes: Iterable[sp.Basic]) -> str:
        return ", ".join(map(self, nodes))

    def _expression(self, node: sp.Basic) -> tuple[str, int]:
        if node.is_Symbol:
            return node.name, _ATOM
        node = sp.nan if node is sp.zoo else node
        if node in self.constants:
            return self.constants[node], _SUM if node.is_extended_negative else _ATOM
        if node.is_Rational and max(abs(node.p), node.q) < 10**9 and not decimal(node):
            quotient = f"{self.number(str(node.p))} / {self.number(str(node.q))}"
            return quotient, _PRODUCT if node > 0 else _SUM
        if node.is_Rational or node.is_Float or node.is_NumberSymbol:
            if math.isinf(float(node)):
                raise Lacking("a number beyond float64")
            return self.number(repr(float(node)).removesuffix(".0")), _ATOM if node >= 0 else _SUM
        if node.is_Add:
            first, *rest = sorted(
                (self._term(term) for term in node.args), key=lambda t: t[0] == "-"
            )
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest), _SUM
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            text = self._product(sp.Mul.make_args(node))
            return text, _SUM if text[0] == "-" else _PRODUCT
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, BooleanAtom):
            return f"1 {'==' if node else '!='} 1", _CHOICE
        if node.is_Relational:
            return f"{self(node.lhs, _SUM)} {node.rel_op} {self(node.rhs, _SUM)}", _CHOICE
        if (
            isinstance(node, sp.ITE | sp.Not | sp.Xor | sp.Implies | sp.Equivalent)
            and (opened := node.to_nnf()) != node
        ):
            return self._expression(opened)
        if isinstance(node, sp.And | sp.Or):
            return self.joined(isinstance(node, sp.And), map(self, node.args)), _CHOICE
        if isinstance(node, sp.Heaviside):
            above, below = (side(node.args[0], 0, evaluate=False) for side in (sp.Gt, sp.Lt))
            cases = [(sp.S.One, above), (sp.S.Zero, below), (node.args[1], sp.true)]
            cases = cases[::2] if node.args[1] == 0 else cases
            return self._cases(cases), _ATOM
        if isinstance(node, beyond):
            return f"({END} - {self.atom(node.args[1])}) + {STEP}", _CHOICE
        if isinstance(node, choice):
            return self._cases([*zip(node.args[::2], node.args[1::2], strict=True)]), _ATOM
        if isinstance(node, sp.Piecewise):
            return self._cases(node.args), _ATOM
        return self._function(node), _ATOM

    def _term(self, term: sp.Expr) -> str:
        return self(term, _PRODUCT if term.is_Add else _SUM)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == sp.S.Half:
            return f"{self.functions['sqrt']}({self(base)})", _ATOM
        return self._expression(base) if exponent == 1 else (self.power(base, exponent), _POWER)

    def _product(self, factors: Sequence[sp.Expr]) -> str:
        sign, above, below = "", [], []
        for factor in factors:
            if factor.is_Rational:
                sign = "-" if (factor < 0) != bool(sign) else ""
                if decimal(factor) or max(abs(factor.p), factor.q) >= 10**9:
                    above += [self(abs(factor))] * (abs(factor) != 1)
                else:
                    above += [self.number(str(abs(factor.p)))] * (abs(factor.p) != 1)
                    below.append(self.number(str(factor.q)))
            elif factor.is_Mul and len(factors) == 2 and factors[0] == -1:
                above.append(self(factor, _PRODUCT))
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                text, binding = self._power(factor.base, -factor.exp)
                below.append(text if binding > _PRODUCT else f"({text})")
            else:
                above.append(self(factor, _POWER))
        return sign + " / ".join([" * ".join(above) or self.number("1"), *below])

    def _cases(self, cases: Sequence[Sequence[sp.Basic]]) -> str:
        if not cases:
            return self.constants[sp.nan]
        (value, condition), *rest = cases
        if condition == sp.true:
            return self(value)
        return self.choice(self(condition), self(value), self._cases(rest))

    def _function(self, node: sp.Basic) -> str:
        name = type(node).__name__
        if name in ("Min", "Max") and len(node.args) > 2:
            rest = node.func(*node.args[1:], evaluate=False)
            return f"{self.functions[name]}({self(node.args[0])}, {self(rest)})"
        if isinstance(node, invoked):
            return f"{node.args[0]}({self.listed(node.args[1:])})"
        if isinstance(node, AppliedUndef):
            return f"{name if name == 'log_age' else identifier(name)}({self.listed(node.args)})"
        has_order = isinstance(node, sp.polygamma) and node.args[0] in range(20)
        if has_order and (text := self.polygamma(int(node.args[0]), self(node.args[1]))):
            return text
        if isinstance(node, sp.LambertW | sp.zeta) and len(node.args) > 1:
            raise Lacking(f"{name} with a second argument")
        if "{" in self.functions.get(name, ""):
            return self.functions[name].format(*map(self.atom, node.args))
        if name in self.functions:
            return f"{self.functions[name]}({self.listed(node.args)})"
        if name == "exp_between":
            return f"{name}({node.args[0]}, {node.args[1]}, {self.listed(node.args[2:])})"
        if name in ("exp_moment", "log_moment", "scaled_e1", "ramp"):
            return f"{name}({node.args[0]}, {self.listed(node.args[1:])})"
        if isinstance(node, Primitive):
            return f"{name}({self.listed(node.args)})"
        raise Lacking("a complex number" if node is sp.I else name)
