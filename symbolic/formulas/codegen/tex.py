"""A LaTeX document that needs only amsmath."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symidm.symbolic.expressions.latex import latex, text_name, typeset
from symidm.symbolic.expressions.primitives import exp_moment
from symidm.symbolic.formulas.codegen.language import with_decimals
from symidm.symbolic.formulas.codegen.loops import beyond, integrated, summed
from symidm.symbolic.formulas.codegen.routine import (
    END,
    HIGH,
    LOW,
    Assignment,
    Routine,
    Step,
    choice,
)
from symidm.symbolic.formulas.statement import Statement

_LINE = 170  # characters of LaTeX
_LONG = 450  # a formula longer than this is given in steps
_MOMENTS = r"Here $M_n(b, t) = \int_0^t s^n e^{b s}\,ds$."


def _equation(left: str, right: sp.Expr) -> str:
    lines = [""]
    for term in latex(with_decimals(right), _LINE):
        if lines[-1] and len(lines[-1]) + len(term) > _LINE:
            lines.append("")
        lines[-1] += f" {term}"
    return f"{left} &=" + " \\\\\n  &\\quad".join(lines)


def stated(name: str, statement: Statement) -> list[str]:
    """The formula and its definitions, as rows of an alignment."""
    body, where = statement.readable
    return [_equation(text_name(name), body), *(_equation(typeset(k), v) for k, v in where.items())]


def _named_moments(value: sp.Expr) -> sp.Expr:
    """In standard notation the higher ones fill a line."""
    value = value.replace(beyond, lambda x, edge: x - edge)
    value = value.replace(choice, lambda *all: sp.Piecewise(*zip(all[::2], all[1::2], strict=True)))
    return value.replace(exp_moment, lambda n, b, t: sp.Function(f"M_{n}")(b, t))


def _steps(steps: Sequence[Step], depth: int = 0) -> Iterator[str]:
    for step in steps:
        if isinstance(step, Assignment):
            yield _equation(typeset(step.target), _named_moments(step.value))
            continue
        loop, (low, high, *values) = step.loop, step.values
        yield from map(_equation, map(typeset, (LOW, HIGH, *loop.arguments)), (low, high, *values))
        is_integral = loop.kind is integrated
        point = loop.inside[0][0] if is_integral else END
        yield from _steps([*loop.before, *loop.inside[is_integral:]], depth + 1)
        kind = {integrated: sp.Integral, summed: sp.Sum}.get(loop.kind, sp.Product)
        for target, integrand in zip(step.targets, loop.integrands, strict=False):
            yield _equation(typeset(target), kind(_named_moments(integrand), (point, LOW, HIGH)))


def _aligned(rows: Sequence[str]) -> list[str]:
    return [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]


def document(routine: Routine) -> str:
    statement = routine.statement
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\allowdisplaybreaks",
        r"\addtolength{\textwidth}{4cm}",
        r"\addtolength{\oddsidemargin}{-2cm}",
        r"\begin{document}",
        rf"\noindent {statement.description}.",
    ]
    names = [typeset(sp.Symbol(name)) for name in statement.derivatives]
    rows = stated(routine.name, statement)
    if is_short := all(len(line) < _LONG for row in rows for line in row.splitlines()):
        lines += _aligned(rows)
    lines += [
        "Its domain:",
        r"\begin{itemize}",
        *(rf"\item ${typeset(a.symbol)}$: {a}" for a in statement.arguments),
        *(rf"\item ${typeset(condition)}$" for condition in statement.conditions),
        r"\end{itemize}",
    ]
    if names or not is_short:
        own = text_name(routine.name)
        rows = [*_steps(routine.steps), _equation(own, _named_moments(routine.value))]
        for name, slope in zip(names, routine.gradient, strict=True):
            rows.append(
                _equation(rf"\frac{{\partial\,{own}}}{{\partial {name}}}", _named_moments(slope))
            )
        for (i, j), bend in routine.hessian.items():
            below = rf"\partial {names[i]}\,\partial {names[j]}"
            rows.append(_equation(rf"\frac{{\partial^2\,{own}}}{{{below}}}", _named_moments(bend)))
        lines += ["In steps" + ", with every derivative that is not zero" * bool(names) + ":"]
        lines += _aligned(rows)
        lines += [_MOMENTS] * any("M_{" in row for row in rows)
    return "\n".join([*lines, r"\end{document}", ""])
