"""Formulas as inline SVG, which needs neither a script nor a font in the reader's browser."""

import re

import sympy as sp
import ziamath
from markupsafe import Markup, escape

from symidm.symbolic.primitives import textbook

_NAMES = {"log_alpha": r"\log\alpha", "log_speed": r"\phi", "meanlog": r"\mu", "sdlog": r"\sigma"}


def latex(expression: sp.Expr) -> str:
    expression = textbook(sp.sympify(expression, strict=True))
    names = {
        symbol: _NAMES.get(symbol.name, rf"\mathrm{{{symbol.name}}}")
        for symbol in expression.free_symbols
        if symbol.name in _NAMES or re.fullmatch(r"rate|shape|scale", symbol.name)
    }
    return sp.latex(expression, symbol_names=names, mul_symbol=r"\,")


def svg(source: str) -> Markup:
    drawing = ziamath.Latex(source, size=17, color="currentColor").svg()
    return Markup(drawing.replace("<svg ", f'<svg role="img" aria-label="{escape(source)}" ', 1))
