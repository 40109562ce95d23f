"""Walks over an expression that visit a repeated part only once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

import sympy as sp


@lru_cache(maxsize=50_000)
def tree_size(node: sp.Basic) -> int:
    """The number of its nodes, were it written out."""
    return 1 + sum(map(tree_size, node.args))


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """As `xreplace` gives it."""
    return mapped(expression, lambda node: node if node.args else values.get(node, node))


def mapped(expression: sp.Basic, change: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """With the `change` made to each node, from the leaves up."""

    @cache
    def walk(node: sp.Basic) -> sp.Basic:
        return change(rebuilt(node, [*map(walk, node.args)]))

    return walk(expression)


def rebuilt(node: sp.Basic, parts: Sequence[sp.Basic]) -> sp.Basic:
    """To build a node is slow, as SymPy asks after the signs of its parts."""
    return node if tuple(parts) == node.args else node.func(*parts)
