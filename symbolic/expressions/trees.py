"""Walks over an expression that visit a repeated part only once."""

from collections.abc import Mapping
from functools import cache, lru_cache

import sympy as sp


@lru_cache(maxsize=50_000)
def tree_size(node: sp.Basic) -> int:
    """The number of its nodes, were it written out."""
    return 1 + sum(map(tree_size, node.args))


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """As `xreplace` gives it."""

    @cache
    def walk(node: sp.Basic) -> sp.Basic:
        if not node.args:
            return values.get(node, node)
        parts = tuple(map(walk, node.args))
        return node if parts == node.args else node.func(*parts)

    return walk(expression)
