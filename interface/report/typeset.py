"""Formulas as inline SVG, which needs neither a script nor a font in the reader's browser."""

from collections.abc import Iterable, Sequence
from functools import cache, partial
from itertools import chain
from typing import Any

from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath

from symidm.numeric.simulation.replicates import Workers

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_PIXELS = 0.19  # for each unit of outlines that are drawn at size 100
_MARGIN = 12
_SMALLEST = 0.7  # a long formula shrinks to this, and then scrolls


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


def _cases_in_line(source: str) -> str:
    """Matplotlib has no arrays, so each set of cases becomes a list in braces, innermost first."""
    while (end := source.find(r"\end{cases}")) >= 0:
        before, _, rows = source[:end].rpartition(r"\begin{cases}")
        listed = r";\quad ".join(rows.split("\\\\")).replace("&", r"\ ")
        after = source[end:].removeprefix(r"\end{cases}")
        source = rf"{before}\left\{{{listed}\right\}}{after}"
    return source


def _drawn(sources: Sequence[str], number: int) -> tuple[Markup, dict[str, Any]]:
    """And the outlines of its glyphs. Source that matplotlib cannot lay out is shown as it is."""
    source = sources[number]
    text = "$" + _cases_in_line(source).replace(r"\limits", "").replace(r"\frac", r"\dfrac") + "$"
    font = FontProperties(size=100, math_fontfamily="stix")
    try:
        glyphs, outlines, bars = _layout().get_glyphs_mathtext(font, text)
    except ValueError:
        return Markup("<code>{}</code>").format(source), {}
    width, height, depth = _layout().get_text_width_height_descent(text, font, ismath=True)
    use = Markup('<use href="#{}" transform="translate({:.1f} {:.1f}) scale({:.3f})"/>')
    uses = (use.format(*glyph) for glyph in glyphs)
    rules = (Markup('<path d="{}"/>').format(_outline(*bar)) for bar in bars)
    width, height = width + 2 * _MARGIN, height + 2 * _MARGIN
    picture = Markup(
        '<svg role="img" aria-label="{}" width="{:.0f}" height="{:.0f}" '
        'viewBox="{} {:.0f} {:.0f} {:.0f}" style="vertical-align: {:.0f}px; min-width: {:.0f}px">'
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
        width * _PIXELS * _SMALLEST,
        Markup("").join(chain(uses, rules)),
    )
    return picture, outlines


def typeset(sources: Iterable[str], workers: Workers) -> tuple[dict[str, Markup], Markup]:
    """Each formula's picture, and the glyphs that they share, which go anywhere in the page."""
    distinct = list(dict.fromkeys(sources))
    drawn = workers.each(partial(_drawn, distinct), len(distinct), None)
    glyphs = {name: outline for _, outlines in drawn for name, outline in outlines.items()}
    path = Markup('<path id="{}" d="{}"/>')
    paths = Markup("").join(path.format(name, _outline(*shape)) for name, shape in glyphs.items())
    hidden = Markup('<svg width="0" height="0" aria-hidden="true"><defs>{}</defs></svg>')
    pictures = {source: picture for source, (picture, _) in zip(distinct, drawn, strict=True)}
    return pictures, hidden.format(paths)
