"""Characters that mean something to LaTeX or HTML stay text in a user's names."""

import re
import subprocess
from html import unescape
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
import sympy as sp

import symidm
from symidm.report.typeset import typeset
from symidm.symbolic.expressions.latex import typeset as latex

from languages import tool, typeset as compile_latex

NAMES = [
    *("% ill", "%s", "a#b", "# of cases", "R&D", "&lt;", "a_b_c", "x^2", "{", "}", r"\frac", "$5"),
    *(
        "~x",
        "<b>x</b>",
        "two  words",
        "größe",
        "病気",
        "clinical",
        "h_local",
        "a-b, (c)",
        "+",
        "a|b",
    ),
    *(r"\text{a}", r"\mathrm{\%}", 'the "ill"', "x\\"),
]
x, t = sp.symbols("x t", positive=True)


def text_of(html):
    return "".join(ElementTree.fromstring(str(html)).itertext())


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_shown_letter_for_letter(name):
    symbol, function = sp.Symbol(name), sp.Function(name)
    assert text_of(typeset(latex(symbol))) == name
    assert text_of(typeset(latex(function(x) ** symbol))) == f"{name}{name}(x)"
    assert text_of(typeset(latex(sp.sin(x) ** symbol))) == f"sin{name}(x)"


def test_letters_keep_their_indices():
    named = sp.Function("λ_0")(sp.Symbol("x_1")) + sp.Function("S^(1,0)")(sp.Symbol("beta"))
    assert latex(named) == r"S^{(1,0)}{\left(\beta \right)} + \lambda_{0}{\left(x_{1} \right)}"


def report_of(claims, folder):
    assert symidm.verify(claims, report=folder / "out.html").passed
    return (folder / "out.html").read_text("utf-8")


@pytest.mark.slow_unless("% ill")
@pytest.mark.parametrize("name", NAMES)
def test_the_report_of_a_claim(tmp_path, name):
    f, words = sp.Function(name), {"statement": name, "source": name, "topic": name}
    claim = symidm.Claim(name, sp.Integral(f(x).diff(x), (x, 0, t)), f(t) - f(0), **words)
    page = report_of([claim, symidm.Claim("other", x, x)], tmp_path)
    sides = re.search('<div class="formula">.*?</div>', page)[0]
    assert text_of(sides).count(f"{name}(") == 3
    assert "<b>" not in page
    assert 'class="unread"' not in page
    ids = {*map(unescape, re.findall(' id="([^"]*)"', page))}
    assert {unquote(link) for link in re.findall('href="#([^"]*)"', page)} <= ids >= {name}


def test_a_hypothesis_keeps_its_names(tmp_path):
    count = sp.Symbol("# of a#b", real=True)
    page = report_of(symidm.Claim("id", abs(count - 1), count - 1, given=[count > 1]), tmp_path)
    assert "# of a#b &gt; 1" in page


def test_characters_without_a_shape_are_spelled_out(tmp_path):
    odd = sp.Symbol("a\n\ue025\udc80")
    page = report_of(symidm.Claim("id", odd, odd, statement="b\udc81"), tmp_path)
    assert r">a\n\ue025\udc80<" in page
    assert r"b\udc81" in page


def test_a_class_that_cannot_print_itself_is_shown_as_text():
    class unprintable(sp.Function):
        def _latex(self, printer):
            raise ValueError

    assert text_of(typeset(latex(unprintable(x) + 1))) == "unprintable(x) + 1"


def test_a_formula_that_cannot_be_laid_out_does_not_cost_the_report(tmp_path, monkeypatch):
    def too_deep(*_):
        raise RecursionError

    monkeypatch.setattr("symidm.report.page.typeset", too_deep)
    less = sp.Symbol("a<b")
    page = report_of(symidm.Claim("square", (less + 1) * x, less * x + x), tmp_path)
    assert '<code class="unread">x*(a&lt;b + 1) = a&lt;b*x + x</code>' in page


@pytest.mark.slow
def test_names_compile_in_a_document(tmp_path):
    names = [*NAMES, "Łódź ≥ β", "a\nb"]
    formulas = [symidm.formula(sp.Symbol(name) ** 2 * t, name=f"my {name}") for name in names]
    documents = [each.code("latex", derivatives=each.arguments) for each in formulas]
    assert all(document.isascii() for document in documents)
    compile_latex(documents, tmp_path)
    printed = subprocess.check_output([tool("pdftotext"), "f.pdf", "-"], cwd=tmp_path, text=True)
    for name in (
        "% ill",
        "# of cases",
        "R&D",
        "x^2",
        r"\frac",
        "~x",
        "<b>x</b>",
        "[U+75C5][U+6C17]",
    ):
        assert f"({name})" in printed


@pytest.mark.slow
def test_the_latex_of_a_claim_compiles(tmp_path):
    sides = [sp.Function(name)(x) ** sp.Symbol(name) for name in NAMES if name.isascii()]
    body = "\n".join(symidm.Claim("id", side, 1)._repr_latex_() for side in sides)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    compile_latex([rf"{start}{body}\end{{document}}"], tmp_path)
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
