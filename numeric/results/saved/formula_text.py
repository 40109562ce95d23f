"""A user's formula as JSON: text that our parser reads, with any cases set apart."""

from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from symidm.numeric.results.saved.node import Node
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.parser import names_in, parse_formula
from symidm.symbolic.expressions.primitives import textbook

_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_JOINS = {"and": sp.And, "or": sp.Or}
_PI = "#pi"  # no user's name has this sign
_DIGITS = 30  # of a constant that has no name here: more than a float holds


class _Printer(StrPrinter):
    def __init__(self) -> None:
        super().__init__()
        self.cases: dict[str, Any] = {}

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Symbol | AppliedUndef):
            return (
                expr.name if expr.name.isidentifier() and expr.name.isascii() else f"`{expr.name}`"
            )
        if isinstance(expr, sp.Abs | sp.Max | sp.Min):
            return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ')})"
        if isinstance(expr, sp.Piecewise):
            name = f"#{len(self.cases) + 1}"
            self.cases[name] = [{"if": _condition(c), "then": written(v)} for v, c in expr.args]
            return f"`{name}`"
        if isinstance(expr, sp.Heaviside):
            return f"({self._print(expr.rewrite(sp.Piecewise))})"
        if expr is sp.E or expr is sp.pi:
            return "exp(1)" if expr is sp.E else f"`{_PI}`"
        if isinstance(expr, sp.NumberSymbol):
            return str(expr.evalf(_DIGITS))
        return str(super()._print(expr, **settings))


def written(formula: sp.Expr) -> Any:
    printer, formula = _Printer(), textbook(formula)
    text = printer.doprint(formula)
    if formula.args and not _is_readable(text):
        return _written_in_parts(formula)
    return {"formula": text, "cases": printer.cases} if printer.cases else text


def _is_readable(text: str) -> bool:
    try:
        parse_formula(text, _symbols_in(text))
    except InputError:
        return False
    return True


def _written_in_parts(formula: sp.Expr) -> dict[str, Any]:
    """With other rates filled in, a rate can be longer or deeper than the parser takes at once."""
    parts = formula.args
    if len(parts) > 2:  # a sum, a product, a maximum or a minimum
        half = len(parts) // 2
        parts = formula.func(*parts[:half]), formula.func(*parts[half:])
    names = [sp.Symbol(f"#{number + 1}", real=True) for number in range(len(parts))]
    cases = {
        name.name: [{"if": True, "then": written(part)}]
        for name, part in zip(names, parts, strict=True)
    }
    return {"formula": _Printer().doprint(formula.func(*names)), "cases": cases}


def _symbols_in(text: str) -> dict[str, sp.Expr]:
    return {name: sp.Symbol(name, real=True) for name in names_in(text)} | {_PI: sp.pi}


def _condition(condition: sp.Basic) -> Any:
    if condition is sp.true:
        return True
    if condition.is_Relational:
        return [condition.rel_op, *map(written, condition.args)]
    if isinstance(condition, sp.And | sp.Or):
        return [type(condition).__name__.lower(), *map(_condition, condition.args)]
    return _condition(sp.to_nnf(condition))


def read(node: Node) -> sp.Expr:
    """Every name becomes a real symbol."""
    plain = isinstance(node.value, str)
    text = (node if plain else node["formula"]).text()
    names = _symbols_in(text)
    for name, cases in () if plain else node["cases"].entries().items():
        pairs = [(read(case["then"]), _read_condition(case["if"])) for case in cases.items()]
        cases.require(pairs, "a list of cases")
        names[name] = sp.Piecewise(*pairs)
    with node.checked():
        return parse_formula(text, names)


def _read_condition(node: Node) -> sp.Basic:
    if node.value is True:
        return sp.true
    node.require(node.items(), "a condition")
    first, *rest = node.items()
    if (sign := first.choice([*_COMPARISONS, *_JOINS])) in _JOINS:
        return _JOINS[sign](*map(_read_condition, rest))
    try:
        return _COMPARISONS[sign](*map(read, node.items(3)[1:]))
    except TypeError:
        raise node.refusal("compares what is not a real number") from None
