"""Expressions as LaTeX, in standard notation."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.printing.latex import (
    LatexPrinter,
    greek_letters_set as _GREEK,
    tex_greek_dictionary,
    translate,
)
from sympy.printing.precedence import PRECEDENCE

from symidm.symbolic.expressions.latex_text import text_name, with_greek_spelled
from symidm.symbolic.expressions.primitives import textbook

_NAMES = {"log_alpha": r"\log\alpha", "log_speed": r"\phi", "meanlog": r"\mu", "sdlog": r"\sigma"}
_LONG = 400  # characters of LaTeX, about a line's worth
_DERIVATIVE = re.compile(r"(.*?)('*|\^\([0-9,]+\))", re.DOTALL)  # as proofs name them
_PERCENT = "\ue025"  # stands in for the sign, as SymPy passes printed parts through Python's %


def _is_letter(text: str) -> bool:
    return len(text) == 1 or text in _GREEK or text in tex_greek_dictionary


def _is_conventional(name: str) -> bool:
    """A letter with its index, which SymPy prints as it stands. In h_local it sees a font, cal."""
    parts = re.fullmatch(r"([A-Za-z]+)(?:\d*|_([A-Za-z0-9]+))", name, re.ASCII)
    index = parts and parts[2]
    is_kept = not index or _is_letter(index) or translate(index) == index
    return bool(parts and _is_letter(parts[1]) and is_kept)


def _letter(name: str) -> str:
    if name in _NAMES:
        return _NAMES[name]
    spelled = with_greek_spelled(name)
    marked = re.fullmatch(r"([A-Za-z]+)(\*|'+)", spelled)
    if _is_conventional(marked[1] if marked else spelled):
        return str(LatexPrinter().doprint(sp.Symbol(spelled)))
    return text_name(name)


def _unmarked(name: str) -> str:
    """Without the sign that keeps a name of ours apart from a user's."""
    return name[1:] if re.match(r"#[A-Za-z]", name) else name


def letters_for(names: Iterable[str], has_pi: bool = False) -> dict[str, str]:
    """How to write each name. Those that would look alike are spelled out."""
    found = {name: _letter(_unmarked(name)) for name in names}
    counts = Counter([*found.values(), *[r"\pi"] * has_pi])
    counts[r"\log\alpha"] += counts[r"\alpha"]
    return {
        name: letter if counts[letter] == 1 or letter == "\\" + name != r"\pi" else text_name(name)
        for name, letter in found.items()
    }


class _Printer(LatexPrinter):
    def __init__(self, letters: Mapping[str, str]) -> None:
        super().__init__({"mul_symbol": r"\,"})
        self._letters = letters

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        letter = self._letters.get(symbol.name) or _letter(_unmarked(symbol.name))
        return letter.replace("%", _PERCENT)

    def _hprint_Function(self, func: str) -> str:
        parts = _DERIVATIVE.fullmatch(func)
        assert parts
        name, order = parts.groups()
        if _is_conventional(spelled := with_greek_spelled(name)):
            return super()._hprint_Function(spelled + order)
        if re.fullmatch("[A-Za-z]+", func):
            is_kept = translate(func) == func
            return super()._hprint_Function(func) if is_kept else rf"\operatorname{{{func}}}"
        order = f"^{{{order[1:]}}}" if order.startswith("^") else order
        return text_name(name).replace("%", _PERCENT) + order

    def _is_logarithm(self, node: sp.Basic) -> bool:
        return isinstance(node, sp.Symbol) and self._print(node).startswith(r"\log")

    def _needs_mul_brackets(self, expr: sp.Expr, first: bool = False, last: bool = False) -> bool:
        if isinstance(expr, sp.exp):  # it has brackets of its own
            return False
        return (self._is_logarithm(expr) and not last) or super()._needs_mul_brackets(
            expr, first, last
        )

    def parenthesize(self, item: sp.Basic, level: int, *more: bool, **named: bool) -> str:
        if self._is_logarithm(item) and level >= PRECEDENCE["Mul"]:
            return self._add_parens(self._print(item))
        return super().parenthesize(item, level, *more, **named)

    _print_Dummy = _print_Symbol

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        """As t - s, and not as -s + t."""
        terms = super()._as_ordered_terms(expr, order)
        at = next((at for at, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
        return [terms[at], *terms[:at], *terms[at + 1 :]]

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        argument = self._print(expr.args[0])
        is_tall = re.search(r"\\frac|\\int|\\begin|\^", argument)  # and unreadable in a superscript
        if not is_tall and "e" not in self._letters:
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


def typeset(expression: sp.Basic, letters: Mapping[str, str] | None = None) -> str:
    """As it stands, primitives included. `letters` keeps those of a whole document alike."""
    if letters is None:
        expression = sp.sympify(expression, strict=True)
        names = {symbol.name for symbol in expression.atoms(sp.Symbol)}
        letters = letters_for(names, expression.has(sp.pi))
    try:
        return str(_Printer(letters).doprint(expression)).replace(_PERCENT, "%")
    except Exception:  # a user's class may print itself in any way, and a verdict must survive it
        return text_name(str(expression))


def latex(expression: sp.Expr, longest: int = _LONG) -> list[str]:
    """A long sum comes term by term, so that a line can break between them."""
    expression = textbook(sp.sympify(expression, strict=True))
    if len(whole := typeset(expression)) < longest or not expression.is_Add:
        return [whole]
    letters = letters_for({s.name for s in expression.atoms(sp.Symbol)}, expression.has(sp.pi))
    first, *rest = (typeset(term, letters) for term in expression.as_ordered_terms())
    return [first, *(term if term.startswith("-") else f"+ {term}" for term in rest)]
