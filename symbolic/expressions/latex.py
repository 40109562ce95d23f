"""Expressions as LaTeX, in standard notation."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set as _GREEK, tex_greek_dictionary

from symidm.symbolic.expressions.primitives import textbook

_NAMES = {"log_alpha": r"\log\alpha", "log_speed": r"\phi", "meanlog": r"\mu", "sdlog": r"\sigma"}
_LONG = 400  # characters of LaTeX, about a line's worth


def _is_letter(text: str) -> bool:
    return len(text) == 1 or text in _GREEK or text in tex_greek_dictionary


def text_name(name: str) -> str:
    """A name in upright letters. Whatever LaTeX would take for a command becomes a dot."""
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9_:]", ".", name).replace("_", r"\_") + "}"


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        name = symbol.name.removeprefix("#")
        if name in _NAMES:
            return _NAMES[name]
        parts = re.fullmatch(r"([A-Za-z]+)(\d*|_[A-Za-z0-9]+|\*|'+)", name)
        if parts and _is_letter(parts[1]):
            return super()._print_Symbol(sp.Symbol(name), style)
        return text_name(name)

    _print_Dummy = _print_Symbol

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        argument = self._print(expr.args[0])
        if not re.search(r"\\frac|\\int|\^", argument):  # these are unreadable in a superscript
            return super()._print_ExpBase(expr, exp)
        return self._do_exponent(rf"\exp\left({argument}\right)", exp)

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        text, inner = super()._print_Derivative(derivative), self._print(derivative.expr)
        if derivative.expr.is_Mul and text.endswith(inner):  # or it seems to act on one factor
            return rf"{text.removesuffix(inner)}\left[{inner}\right]"
        return text

    def _print_Subs(self, subs: sp.Subs) -> str:
        pairs = zip(subs.variables, subs.point, strict=True)
        where = r",\;".join(f"{self._print(old)}={self._print(new)}" for old, new in pairs)
        return rf"\left[{self._print(subs.expr)}\right]_{{{where}}}"


def typeset(expression: sp.Expr) -> str:
    """As it stands, primitives included."""
    return str(_Printer({"mul_symbol": r"\,"}).doprint(expression))


def latex(expression: sp.Expr, longest: int = _LONG) -> list[str]:
    """A long sum comes term by term, so that a line can break between them."""
    expression = textbook(sp.sympify(expression, strict=True))
    if len(whole := typeset(expression)) < longest or not expression.is_Add:
        return [whole]
    first, *rest = map(typeset, expression.as_ordered_terms())
    return [first, *(term if term.startswith("-") else f"+ {term}" for term in rest)]
