"""Formulas as inline SVG, which needs neither a script nor a font in the reader's browser."""

import re
from functools import cache
from itertools import chain

import sympy as sp
from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath
from sympy.printing.latex import LatexPrinter

from symidm.symbolic.primitives import textbook

_NAMES = {"log_alpha": r"\log\alpha", "log_speed": r"\phi", "meanlog": r"\mu", "sdlog": r"\sigma"}
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_PIXELS = 0.19  # for each unit of outlines that are drawn at size 100
_MARGIN = 12
_LONG = 400  # characters of LaTeX, about a line's worth


class _Printer(LatexPrinter):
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


def latex(expression: sp.Expr) -> list[str]:
    """A long sum comes term by term, so that a line can break between them."""
    expression = textbook(sp.sympify(expression, strict=True))
    names = {
        symbol: _NAMES.get(symbol.name, rf"\mathrm{{{symbol.name}}}")
        for symbol in expression.free_symbols
        if symbol.name in _NAMES or re.fullmatch(r"rate|shape|scale", symbol.name)
    }
    printer = _Printer({"symbol_names": names, "mul_symbol": r"\,"})
    whole = printer.doprint(expression)
    if len(whole) < _LONG or not expression.is_Add:
        return [whole]
    first, *rest = (printer.doprint(term) for term in expression.as_ordered_terms())
    return [first, *(term if term.startswith("-") else f"+ {term}" for term in rest)]


def _outline(vertices: object, codes: object) -> str:
    return "".join(
        _COMMANDS[code] + " ".join(f"{number:.1f}" for number in points)
        if code in _COMMANDS
        else "Z"
        for points, code in Path(vertices, codes).iter_segments(simplify=False)  # type: ignore[arg-type]
    )


@cache
def _layout() -> TextToPath:
    return TextToPath()


class Typesetter:
    """Draws the formulas of one page, which share each glyph's outline."""

    def __init__(self) -> None:
        self._glyphs: dict[str, tuple[object, object]] = {}

    def svg(self, source: str) -> Markup:
        """Source that matplotlib cannot lay out is shown as it is."""
        text = "$" + source.replace(r"\limits", "").replace(r"\frac", r"\dfrac") + "$"
        font = FontProperties(size=100, math_fontfamily="stix")
        try:
            glyphs, outlines, bars = _layout().get_glyphs_mathtext(font, text)
        except ValueError:
            return Markup("<code>{}</code>").format(source)
        self._glyphs.update(outlines)
        width, height, depth = _layout().get_text_width_height_descent(text, font, ismath=True)
        uses = (
            Markup('<use href="#{}" transform="translate({:.1f} {:.1f}) scale({:.3f})"/>').format(
                *glyph
            )
            for glyph in glyphs
        )
        rules = (Markup('<path d="{}"/>').format(_outline(*bar)) for bar in bars)
        width, height = width + 2 * _MARGIN, height + 2 * _MARGIN
        return Markup(
            '<svg role="img" aria-label="{}" width="{:.0f}" height="{:.0f}" '
            'viewBox="{} {:.0f} {:.0f} {:.0f}" style="vertical-align: {:.0f}px">'
            '<g transform="scale(1 -1)">{}</g></svg>'
        ).format(
            source,
            width * _PIXELS,
            height * _PIXELS,
            -_MARGIN,
            depth + _MARGIN - height,
            width,
            height,
            -(depth + _MARGIN) * _PIXELS,
            Markup("").join(chain(uses, rules)),
        )

    def definitions(self) -> Markup:
        """The outlines of all glyphs drawn so far. They go anywhere in the page."""
        paths = Markup("").join(
            Markup('<path id="{}" d="{}"/>').format(name, _outline(*outline))
            for name, outline in self._glyphs.items()
        )
        return Markup('<svg width="0" height="0" aria-hidden="true"><defs>{}</defs></svg>').format(
            paths
        )
