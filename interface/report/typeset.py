"""Formulas that fit a page: broken into lines, with names for their long or repeated parts.

Browsers do not break MathML, so a line is many small formulas, between which they do.
"""

import re
from collections import Counter
from collections.abc import Iterator
from string import ascii_uppercase

from markupsafe import Markup

from symidm.report.mathml import Node, from_latex, group, token

_LINE = 95  # letters
_WORTH_A_NAME = 30  # letters saved
_MOST_UNFOLDED = 5
_NAME = re.compile(r'(?<=<mtext class="name">)\d+')
_SIGNS = set("+\N{MINUS SIGN}=\N{NOT EQUAL TO}")


def typeset(*sources: str) -> Markup:
    """LaTeX, such as two sides and the sign between them, as one formula."""
    lines = [group([node for source in sources for node in from_latex(source)])]
    while part := _most_repeated(lines) or _too_wide(lines):
        name = token("mtext", str(len(lines)), {"class": "name"})
        lines = [_replaced(line, part, name) for line in lines]
        lines.append(group([name, token("mo", "="), *part]))
    formula, *parts = _lettered([" ".join(map(_math, _pieces(line.children))) for line in lines])
    named = "".join(f'<div class="part">{part}</div>' for part in parts)
    if len(parts) > _MOST_UNFOLDED:
        named = f"<details><summary>Its {len(parts)} parts</summary>{named}</details>"
    return Markup(f'<div class="formula">{formula}{named}</div>')


def _lettered(lines: list[str]) -> list[str]:
    """In the order in which a reader meets them, with letters in the place of their numbers."""
    order = [0]
    for number in order:
        order += [
            n for n in dict.fromkeys(map(int, _NAME.findall(lines[number]))) if n not in order
        ]

    def letter(found: re.Match[str]) -> str:
        rounds, place = divmod(order.index(int(found[0])) - 1, len(ascii_uppercase))
        return f"{ascii_uppercase[place]}{rounds or ''}"

    return [_NAME.sub(letter, lines[number]) for number in order]


def _content(node: Node) -> tuple[Node, ...]:
    """What a name may stand for: all between two brackets, or all of a numerator or a cell."""
    if node.tag not in ("mrow", "mtd") or not node.children or node.children[0].text == "for":
        return ()
    return node.children[1:-1] if _is_bracketed(node) else node.children


def _is_bracketed(node: Node) -> bool:
    first, last = (node.children[at].attributes.get("form") for at in (0, -1))
    return (first, last) == ("prefix", "postfix")


def _contents(node: Node) -> Iterator[tuple[Node, ...]]:
    """Of all that lies within it. A row around a single bracket is no group of its own."""
    for child in node.children:
        content = _content(child)
        if len(content) > 1 or (content and content[0].tag != "mrow"):
            yield content
        yield from _contents(child)


def _width(nodes: tuple[Node, ...]) -> float:
    return sum(node.width for node in nodes)


def _most_repeated(lines: list[Node]) -> tuple[Node, ...]:
    """Nothing in a formula that is short enough to read as it is."""
    if len(lines) == 1 and lines[0].width < 3 * _LINE:
        return ()
    counts = Counter(part for line in lines for part in _contents(line) if _width(part) > 12)
    single = (part for part in counts if not any(node.text == "," for node in part))
    saved = {part: (counts[part] - 1) * _width(part) for part in single}
    return max((p for p in saved if saved[p] > _WORTH_A_NAME), key=saved.__getitem__, default=())


def _too_wide(lines: list[Node]) -> tuple[Node, ...]:
    """The widest group within anything that a line cannot hold."""
    wide = (node for line in lines for node in line.children if node.width > _LINE)
    parts = (part for node in wide for part in _contents(group([node])) if _width(part) > 12)
    return max(parts, key=_width, default=())


def _replaced(node: Node, part: tuple[Node, ...], name: Node) -> Node:
    if not node.children or part[-1].html not in node.html:
        return node
    if _content(node) == part:
        first, *_, last = node.children * 2
        children = [first, name, last] if _is_bracketed(node) else [name]
    else:
        children = [_replaced(child, part, name) for child in node.children]
    return group(children, node.tag, node.attributes)


def _pieces(nodes: tuple[Node, ...]) -> Iterator[list[Node]]:
    """A line breaks before a sign; and between factors only if their term is too long for one."""
    piece: list[Node] = []
    for factor in _factors(nodes):
        first, is_sign = factor[0], _is_sign(factor[0])
        is_open = not piece or _is_sign(piece[-1]) or (len(piece) == 1 and first.text == "=")
        if not is_open and (is_sign or _width((*piece, *factor)) > _LINE):
            yield piece
            piece = []
            if is_sign:
                factor = [token("mo", first.text, {"form": "infix"})]
        piece += factor
    yield piece


def _factors(nodes: tuple[Node, ...]) -> Iterator[list[Node]]:
    """A function stays with its bracket, and a differential with its integrand."""
    factor: list[Node] = []
    for node in nodes:
        is_next = factor and factor[-1].tag == "mspace" and node.text != "d"
        if factor and (is_next or _is_sign(node) or _is_sign(factor[-1])):
            yield factor
            factor = []
        factor.append(node)
    if factor:
        yield factor


def _is_sign(node: Node) -> bool:
    return node.tag == "mo" and node.text in _SIGNS


def _math(nodes: list[Node]) -> str:
    return group(nodes, "math", {"displaystyle": "true"}).html
