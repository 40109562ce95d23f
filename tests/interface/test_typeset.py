import re
from xml.etree import ElementTree

import pytest
import sympy as sp

from symidm.report.mathml import from_latex, group
from symidm.report.typeset import typeset
from symidm.symbolic.expressions.latex import typeset as latex

x, y = sp.symbols("x y")
f = sp.Function("f")


def lines_of(html):
    """The formula's text, and that of each named part."""
    root = ElementTree.fromstring(str(html))
    for name in root.findall(".//mtext[@class='name']"):
        name.text = f"<{name.text}>"
    parts = ["".join(part.itertext()) for part in root.findall(".//div[@class='part']")]
    formula = "".join("".join(each.itertext()) for each in root.findall("math"))
    return formula, dict(part.replace(" ", "").split("=", 1) for part in parts)


def nested(depth):
    inner = sum(f(x + k * y) for k in range(1, 4))
    for k in range(depth):
        inner = sp.log(inner + k) / (1 + inner**2) + sp.Piecewise((inner, x > k), (y, True))
    return inner


@pytest.mark.parametrize("expression", [nested(3), sp.exp(sum(f(k * x) for k in range(60))) * y])
def test_a_long_formula_fits_the_page_and_loses_nothing(expression):
    html = typeset(source := latex(expression))
    text, parts = lines_of(html)
    assert next(iter(parts)) == "<A>"
    while name := re.search(r"<[A-Z]\d*>", text):
        text = text.replace(name[0], parts[name[0]])
    whole = ElementTree.fromstring(group(from_latex(source)).html)
    assert text == "".join(whole.itertext())
    pieces = ElementTree.fromstring(str(html)).iter("math")
    assert max(len("".join(piece.itertext())) for piece in pieces) < 200 < len(text)


def test_a_short_formula_stays_whole():
    assert lines_of(typeset("x + y", "=", "y + x")) == ("x+y=y+x", {})


def test_a_prime_is_as_large_as_its_letter_and_not_in_the_subscript():
    (node,) = from_latex("P_{0'}")
    assert "<msup>" not in node.html
    assert node.children[1].html == "<mrow><mn>0</mn></mrow>"


@pytest.mark.parametrize(
    "name", ["<script>x</script>", r"\text{&#60;img src=x&#62;}", r"\href{//a}{b}", r"\left(", "{"]
)
def test_a_functions_name_stays_text(name):
    root = ElementTree.fromstring(str(typeset(latex(sp.Function(name)(x)))))
    assert all(re.fullmatch("div|m[a-z]+", each.tag) for each in root.iter())
    assert not any({"href", "style", "src"} & set(each.attrib) for each in root.iter())


def test_a_long_product_breaks_between_factors_only():
    factors = (sp.exp(sp.Integral(f(x + k * y, x - k * y), (x, 0, y))) for k in range(2, 9))
    pieces = ElementTree.fromstring(str(typeset(latex(sp.Mul(*factors))))).findall("math")
    assert len(pieces) > 1
    assert all("".join(piece.itertext()).startswith("exp(") for piece in pieces)


def test_a_difference_starts_with_its_positive_term():
    assert latex(y - x) == "y - x"
