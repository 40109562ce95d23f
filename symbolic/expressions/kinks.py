"""Where a formula is not smooth, so that a quadrature rule can be split there."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import sympy as sp


def switches(formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Expressions that change sign at each kink or jump of `formulas`."""
    found = {switch for formula in formulas for switch in _switches(formula) if switch.free_symbols}
    return list(sp.ordered({-s if s.could_extract_minus_sign() else s for s in found}))


def _switches(formula: sp.Expr) -> Iterator[sp.Expr]:
    for node in formula.atoms(sp.Max, sp.Min, sp.Abs, sp.Heaviside, sp.core.relational.Relational):
        sides = (node.args[0], sp.S.Zero) if isinstance(node, sp.Abs | sp.Heaviside) else node.args
        for left, right in combinations(sides, 2):
            yield from _branches(_difference(left, right))


def _difference(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """A cap on an exponential switches where their logarithms meet, which is a straight line."""
    if (
        (left * right).has(sp.exp)
        and left != 0
        and right != 0
        and not (left.is_Add or right.is_Add)
    ):
        logs = sp.expand_log(sp.log(left / right), force=True)
        if not logs.has(sp.I):
            return logs
    return left - right


def _branches(switch: sp.Expr) -> Iterator[sp.Expr]:
    """A switch with a kink of its own, as in min(max(x, 0), 1), is one of its smooth branches."""
    inner = next(iter(sp.ordered(switch.atoms(sp.Max, sp.Min, sp.Abs))), None)
    if inner is None:
        yield switch
        return
    for branch in (inner.args[0], -inner.args[0]) if isinstance(inner, sp.Abs) else inner.args:
        yield from _branches(switch.xreplace({inner: branch}))


def as_line(switch: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, ...] | None:
    """The slope in each variable and then the constant, if the switch is linear in them."""
    slopes = [switch.diff(variable) for variable in variables]
    if any(slope.has(*variables) for slope in slopes):
        return None
    return *slopes, switch.xreplace(dict.fromkeys(variables, sp.S.Zero))


def may_be_singular(formulas: Iterable[sp.Expr], variables: Sequence[sp.Symbol]) -> bool:
    """Whether any has a logarithm or a power of the variables that is not smooth at 0."""
    return any(
        node.args[0].has(*variables) and not (node.is_Pow and node.exp.is_Integer)
        for formula in formulas
        for node in formula.atoms(sp.log, sp.Pow)
    )


def _on_life(lines: Iterable[Any], birth: Any) -> list[tuple[Any, Any, Any]]:
    """Each line as ``A*origin + B*elapsed + C = 0``."""
    return [(p + q, p + q + r, q * birth + c) for p, q, r, c in lines]


def cuts_in_elapsed(lines: Iterable[Any], birth: Any, origin: Any) -> list[Any]:
    return [-(a * origin + c) / b for a, b, c in _on_life(lines, birth) if b != 0]


def cuts_in_onset(lines: Iterable[Any], birth: Any, age: Any) -> list[Any]:
    """The integral from an onset to `age` has a kink where two of the lines or its ends cross."""
    borders = [(0, 1, 0 * age), (1, 1, -age)]
    return [
        (b1 * c2 - b2 * c1) / (a1 * b2 - a2 * b1)
        for (a1, b1, c1), (a2, b2, c2) in combinations([*_on_life(lines, birth), *borders], 2)
        if not _parallel(a1 * b2, a2 * b1)
    ]


def _parallel(one: Any, other: Any) -> bool:
    if isinstance(gap := one - other, sp.Expr):
        return bool(sp.expand(gap) == 0)
    return bool(abs(gap) <= 1e-12 * abs(one))
