"""SymPy's algebra, applied with everything that is not algebra hidden from it."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.expressions.branches import BRANCHING

OPAQUE = (Binder, AppliedUndef, sp.Indexed, *BRANCHING)
_HIGHEST_DEGREE = 500
_MOST_TO_FACTOR = 150  # operations


def is_opaque(node: sp.Basic) -> bool:
    """SymPy would take exp(80000*x) for a polynomial of that degree, and never come back."""
    is_huge = (
        isinstance(node, sp.exp) and abs(sp.numer(node.args[0].as_coeff_Mul()[0])) > _HIGHEST_DEGREE
    )
    return bool(is_huge or isinstance(node, OPAQUE))


def hidden(
    expression: sp.Expr, is_hidden: Callable[[sp.Basic], bool]
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """With a symbol for each outermost part that `is_hidden`, and the way back."""
    parts, walk = set(), sp.preorder_traversal(expression)
    for node in walk:
        if is_hidden(node):
            parts.add(node)
            walk.skip()
    # In a fixed order, so that equal expressions come out equal, and past those hidden before.
    taken = {symbol.name for symbol in expression.atoms(sp.Dummy)}
    free = (name for at in count() if (name := f"z{at:04}") not in taken)
    names = {
        part: _stand_in(name, bool(part.is_positive), bool(part.is_real))
        for part, name in zip(sp.ordered(parts), free, strict=False)
    }
    return expression.xreplace(names), {name: part for part, name in names.items()}


@cache
def _stand_in(name: str, positive: bool, real: bool) -> sp.Symbol:
    return sp.Dummy(name, **({"positive": True} if positive else {"real": True} if real else {}))


def _is_no_fraction(node: sp.Basic) -> bool:
    return not (node.is_Atom or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


def as_fraction(operation: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """An `operation` on rational functions, for which every other part is a symbol."""
    plain, back = hidden(expression, _is_no_fraction)
    return operation(plain).xreplace(back)


@lru_cache(maxsize=20_000)
def factored(expression: sp.Expr) -> sp.Expr:
    def if_small(plain: sp.Expr) -> sp.Expr:
        return sp.factor(plain) if sp.count_ops(plain) <= _MOST_TO_FACTOR else plain

    return (
        expression
        if expression.has(sp.oo, -sp.oo, sp.zoo, sp.nan)
        else as_fraction(if_small, expression)
    )
