"""A LaTeX document that needs only amsmath."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.latex import letters_for, typeset
from symidm.symbolic.expressions.latex_text import (
    for_any_font,
    running_text,
    text_name,
    with_greek_spelled,
)
from symidm.symbolic.expressions.primitives import exp_moment, ramp, textbook
from symidm.symbolic.formulas.abbreviation import written_out
from symidm.symbolic.formulas.codegen.decimals import with_decimals
from symidm.symbolic.formulas.codegen.loops import Lacking, beyond, integrated, ranged, summed
from symidm.symbolic.formulas.codegen.names import identifier, in_ascii
from symidm.symbolic.formulas.codegen.routine import (
    END,
    HIGH,
    LOW,
    Assignment,
    Call,
    Step,
    choice,
    lay_out,
    renamed,
    with_own_variables,
)
from symidm.symbolic.formulas.codegen.typesetting import Page
from symidm.symbolic.formulas.statement import Statement
from symidm.symbolic.progress import working

_MOMENTS = r"Here $M_n(b, t) = \int_0^t s^n e^{b s}\,ds$."
_PREAMBLE = r"""\documentclass[fleqn]{article}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\mathindent}{0pt}
\setlength{\parindent}{0pt}
\addtolength{\textwidth}{4cm}
\addtolength{\oddsidemargin}{-2cm}
\begin{document}"""

_Values = dict[sp.Symbol, sp.Expr]


class _Writer:
    def __init__(self, name: str, given: Statement) -> None:
        self.statement = statement = renamed(given)
        self.own = text_name(in_ascii(name))
        body, where = statement.readable
        self.taken = {a.name for a in statement.arguments} | {*map(str, statement.definitions)}
        self.stated = [
            (left, with_own_variables(_standard(written_out(right)), self.taken))
            for left, right in ((self.own, body), *where.items())
        ]
        # On paper, lambda needs no other name.
        names = {s.name: s.name for _, right in self.stated for s in right.atoms(sp.Symbol)}
        for old, new in zip(given.arguments, statement.arguments, strict=True):
            is_word = new.name == in_ascii(old.name) + "_value"
            names[new.name] = in_ascii(old.name) if is_word else new.name
        letters = letters_for(names.values(), any(right.has(sp.pi) for _, right in self.stated))
        self.letters = {safe: letters[name] for safe, name in names.items()}
        free = (
            c for c in "ABCDFGHPQRSUVZ" if not any(re.fullmatch(rf"{c}_?\d*", n) for n in names)
        )
        letter = next(free, "Omega")
        self.page = Page(self.typeset, (f"{letter}_{n}" for n in count(1)))

    def typeset(self, node: sp.Basic) -> str:
        return typeset(with_decimals(node), self.letters)

    def definition(self) -> list[str]:
        return [row for left, right in self.stated for row in self.page.rows(left, right)]

    def derivatives(self) -> list[str]:
        routine = lay_out(identifier(self.own), self.statement)
        values: _Values = {}
        shown = {left for left, _ in self.stated}
        steps = [s for s in routine.steps if isinstance(s, Call) or s.target not in shown]
        rows = [*self._steps(steps, values, frozenset())]
        names = [self.letters[name] for name in self.statement.derivatives]
        results = {self.own: routine.value}
        for name, slope in zip(names, routine.gradient, strict=True):
            results[rf"\frac{{\partial\,{self.own}}}{{\partial {name}}}"] = slope
        for (i, j), bend in routine.hessian.items():
            below = rf"\partial {names[i]}\,\partial {names[j]}"
            results[rf"\frac{{\partial^2\,{self.own}}}{{{below}}}"] = bend
        for left, right in results.items():
            rows += self.page.rows(left, _on_paper(right, values))
        return rows

    def _steps(
        self, steps: Sequence[Step], values: _Values, bound: frozenset[sp.Symbol]
    ) -> Iterator[str]:
        for step in steps:
            if isinstance(step, Assignment):
                yield from self._defined(step.target, _on_paper(step.value, values), values, bound)
                continue
            loop, given = step.loop, [_on_paper(value, values) for value in step.values]
            inner = dict(zip((LOW, HIGH, *loop.arguments), given, strict=True))
            x = sp.Symbol(identifier("s", self.taken | set(map(str, bound))), real=True)
            is_integral = loop.kind is integrated
            inner[loop.inside[0][0] if is_integral else END] = x
            yield from self._steps([*loop.before, *loop.inside[is_integral:]], inner, bound | {x})
            kind = {integrated: sp.Integral, summed: sp.Sum}.get(loop.kind, sp.Product)
            for target, integrand in zip(step.targets, loop.integrands, strict=False):
                whole = ranged(kind, _on_paper(integrand, inner), (x, *given[:2]))
                yield from self._defined(target, whole, values, bound)

    def _defined(
        self, target: sp.Symbol, value: sp.Expr, values: _Values, bound: frozenset[sp.Symbol]
    ) -> list[str]:
        values[target] = self.page.name(bound & value.free_symbols)
        return self.page.rows(values[target], value)


def _standard(expression: sp.Expr) -> sp.Expr:
    """SymPy's own Max would take minutes to compare the arguments in a spline."""
    larger = sp.Function("max", real=True)
    return textbook(expression.replace(ramp, lambda n, x: larger(x, 0) ** n if n else ramp(n, x)))


def _on_paper(node: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    if not node.args:
        return values.get(node, node)
    parts = [_on_paper(part, values) for part in node.args]
    if isinstance(node, choice):
        return sp.Piecewise(*zip(parts[::2], parts[1::2], strict=True))
    if isinstance(node, beyond):
        return parts[0] - parts[1]
    if isinstance(node, exp_moment):  # in standard notation the higher ones fill a line
        return sp.Function(f"M_{parts[0]}", real=True)(*parts[1:])
    return _standard(node.func(*parts))


def _aligned(rows: Sequence[str]) -> list[str]:
    return [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]


def stated(name: str, statement: Statement) -> list[str]:
    """The formula and its definitions, as rows of an alignment."""
    return _Writer(name, statement).definition()


@working("Typesetting")
def document(name: str, given: Statement) -> str:
    writer = _Writer(identifier(name), given)
    lines = [_PREAMBLE, f"{running_text(given.description)}.", *_aligned(writer.definition())]
    items = []
    for old, new in zip(given.arguments, writer.statement.arguments, strict=True):
        letter = writer.letters[new.name]
        spelled = with_greek_spelled(old.name).replace("_", "")
        is_plain = re.sub(r"\W|mathrm|_", "", letter) == spelled
        alias = "" if is_plain else rf" (\texttt{{{running_text(old.name)}}})"
        items.append(rf"\item ${letter}${alias}: {running_text(str(new))}")
    items += [rf"\item ${writer.typeset(each)}$" for each in writer.statement.conditions]
    lines += ["Its domain:", r"\begin{itemize}", *items, r"\end{itemize}"] * bool(items)
    if given.derivatives:
        try:
            rows = writer.derivatives()
        except Lacking as lacking:
            raise InputError(
                f"There is no LaTeX for the derivatives, which need {lacking}. Ask for none."
            ) from None
        lines += ["In steps, with every derivative that is not zero:", *_aligned(rows)]
        lines += [_MOMENTS] * any("M_{" in row for row in rows)
    return for_any_font("\n".join([*lines, r"\end{document}", ""]))
