"""MathML as plain trees, which every current browser typesets without a script."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape, unescape
from itertools import pairwise
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from symidm.symbolic.expressions.latex_text import with_names_replaced

# A user's class may print any LaTeX, and LaTeX has commands for links and styles.
_ATTRIBUTES = {"mathvariant", "stretchy", "fence", "form", "width", "columnalign", "accent"}
_NONE: Mapping[str, str] = {}
_PRIME_IN_SUBSCRIPT = re.compile(r"(\\?[A-Za-z]+)_\{(\w+)('+)\}")  # as SymPy prints P_0'
_MINUS, _PRIMES = "\N{MINUS SIGN}", {"\N{PRIME}", "\N{DOUBLE PRIME}", "\N{TRIPLE PRIME}"}
_PLACEHOLDER = "\ue000"  # of a name, before its number
_TOKENS = {"mi", "mn", "mo", "mtext"}
_SCRIPTED = {"msub", "msup", "msubsup", "munder", "mover", "munderover"}
_SPACED = set("+\N{MINUS SIGN}=<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}")


@dataclass(frozen=True)
class Node:
    """Two are equal if their `html` is."""

    html: str
    tag: str = field(compare=False)
    attributes: Mapping[str, str] = field(compare=False)
    width: float = field(compare=False)  # roughly, in letters
    text: str = field(default="", compare=False)
    children: tuple["Node", ...] = field(default=(), compare=False)


def _html(tag: str, attributes: Mapping[str, str], content: str) -> str:
    settings = "".join(f' {name}="{escape(value)}"' for name, value in attributes.items())
    return f"<{tag}{settings}>{content}</{tag}>"


def token(tag: str, text: str, attributes: Mapping[str, str] = _NONE) -> Node:
    width = 2.5 if text in _SPACED else len(text)
    return Node(_html(tag, attributes, escape(text)), tag, attributes, width, text)


def group(
    children: Sequence[Node], tag: str = "mrow", attributes: Mapping[str, str] = _NONE
) -> Node:
    widths = [child.width for child in children]
    if tag in ("mfrac", "mtable"):
        width = max(widths, default=0)
    elif tag in _SCRIPTED:
        width = widths[0] + 0.7 * max(widths[1:])
    else:
        width = sum(widths) + 2 * len(widths) * (tag == "mtr")
    html = _html(tag, attributes, "".join(child.html for child in children))
    return Node(html, tag, attributes, width, children=tuple(children))


def from_latex(source: str) -> list[Node]:
    """What cannot be read is shown as it is."""
    names: dict[str, str] = {}

    def set_aside(name: str) -> str:
        """The library would not give back every character."""
        names[key := f"{_PLACEHOLDER}{len(names)}"] = name
        return rf"{{\text{{{key}}}}}"

    try:
        plain = _PRIME_IN_SUBSCRIPT.sub(r"{\1\3}_{\2}", with_names_replaced(source, set_aside))
        element = convert_to_element(plain.replace(r"\limits", "").replace(r"\frac", r"\dfrac"))
        return [_node(child, names) for child in element[0]]
    except Exception:  # the library's errors have no common class
        return [token("mtext", source, {"class": "unread"})]


def _node(element: Element, names: Mapping[str, str]) -> Node:
    if element.text and element.text in names:
        return token("mtext", names[element.text], {"class": "word"})
    kept = {name: value for name, value in element.attrib.items() if name in _ATTRIBUTES}
    if element.tag in _TOKENS:
        text = unescape(element.text or "")
        is_word = element.tag == "mo" and text.isalpha()  # such as min, which needs no space
        return token("mi" if is_word else element.tag, text, kept)
    if element.tag == "mstyle":  # that of a fraction, which is not to shrink within another
        kept["displaystyle"] = "true"
    children = [_node(child, names) for child in element]
    if element.tag == "msup" and children[1].text in _PRIMES:  # as an exponent it would be tiny
        return group([children[0], token("mtext", children[1].text, {"class": "prime"})])
    for at, (before, child) in enumerate(pairwise([*children]), 1):
        if child.text == _MINUS and (
            before.text == "," or before.attributes.get("form") == "prefix"
        ):
            children[at] = token("mo", _MINUS, {"form": "prefix"})
    return group(children, element.tag, kept)
