"""Formulas as inline SVG, which needs neither a script nor a font in the reader's browser."""

from functools import cache
from itertools import chain

from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_PIXELS = 0.19  # for each unit of outlines that are drawn at size 100
_MARGIN = 12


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
