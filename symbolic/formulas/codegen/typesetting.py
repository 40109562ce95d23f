"""Equations that fit the page: a sum breaks into lines, and a wide part gets a name."""

import re
from collections.abc import Callable, Iterator
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

_ROOM = 42.0  # in ems, which `width` only estimates
_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_EMS = {
    **dict.fromkeys((r"\left", r"\right", r"\mathrm", r"\operatorname", r"\text", r"\limits"), 0.1),
    **dict.fromkeys((r"\exp", r"\log", r"\min", r"\max", r"\int", r"\sum", r"\prod"), 1.9),
    **dict.fromkeys((*"+-=<>&", r"\leq", r"\geq", r"\neq", r"\wedge", r"\vee", r"\sqrt"), 1.3),
    **dict.fromkeys((r"\sinh", r"\cosh", r"\tanh", r"\sin", r"\cos", r"\cdot", r"\quad"), 1.9),
    **dict.fromkeys((r"\,", r"\:", r"\;"), 0.25),
    **dict.fromkeys("ijlft", 0.4),
    **dict.fromkeys("mwMW", 0.9),
}


def width(text: str) -> float:
    tokens = iter(_TOKEN.findall(text))

    def until(end: str) -> float:
        rows = [0.0]
        for token in tokens:
            if token.startswith(end):
                break
            if token == "\\\\":
                rows.append(0.0)
            else:
                rows[-1] += one(token)
        return max(rows)

    def one(token: str) -> float:
        if token == "{":
            return until("}")
        if token.startswith(r"\begin"):
            return 1.5 + until(r"\end")
        if token == r"\frac":
            return 0.3 + max(one(next(tokens)), one(next(tokens)))
        if token in ("^", "_"):
            return 0.78 * one(next(tokens))
        return _EMS.get(token, 0.65 if token.isupper() or token[1:].isalpha() else 0.5)

    return until("}")


class Page:
    """It collects rows. `fresh` gives the names of parts."""

    def __init__(self, typeset: Callable[[sp.Basic], str], fresh: Iterator[str]) -> None:
        self._typeset, self._fresh = cache(typeset), fresh
        self._width = cache(lambda node: width(self._typeset(node)))
        self._names: dict[tuple[sp.Expr, frozenset[sp.Symbol]], sp.Expr] = {}
        self._waiting: list[tuple[sp.Expr, sp.Expr]] = []

    def name(self, variables: frozenset[sp.Symbol]) -> sp.Expr:
        """Of a part that depends on these bound variables."""
        if not variables:
            return sp.Symbol(next(self._fresh), real=True)
        return sp.Function(next(self._fresh), real=True)(*sorted(variables, key=str))

    def rows(self, left: sp.Expr | str, right: sp.Expr) -> list[str]:
        """The equation, and then those of the parts that it names."""
        bound = frozenset(left.free_symbols if isinstance(left, AppliedUndef) else ())
        start = f"{left if isinstance(left, str) else self._typeset(left)} ="
        room = _ROOM - width(start)
        is_broken = right.is_Add and self._width(right) > room
        lines = [start]
        for at, term in enumerate(right.as_ordered_terms() if is_broken else [right]):
            text = self._typeset(self._within(term, _ROOM - 4 if at else room, bound))
            text = text if not at or text.startswith("-") else f"+ {text}"
            if at and width(lines[-1] + text) > _ROOM:
                lines.append(r"\quad {}")
            lines[-1] += f" {text}"
        waiting, self._waiting = self._waiting, []
        return [
            *(f"& {line}" for line in lines),
            *(r for each in waiting for r in self.rows(*each)),
        ]

    def _within(self, node: sp.Expr, room: float, bound: frozenset[sp.Symbol]) -> sp.Expr:
        while self._width(node) > room:
            part, inner = self._widest(node, bound)
            if part is node and len(node.args) > 3 and isinstance(node, sp.Mul | sp.Max | sp.Min):
                half = len(node.args) // 2
                shorter = node.func(
                    self._named(node.func(*node.args[:half]), bound), *node.args[half:]
                )
            else:
                shorter = node if part is node else node.xreplace({part: self._named(part, inner)})
            if shorter == node:
                break
            node = shorter
        return node

    def _widest(
        self, node: sp.Basic, bound: frozenset[sp.Symbol], is_top: bool = True
    ) -> tuple[sp.Basic, frozenset[sp.Symbol]]:
        """Rather a sum than what is around it, so that an equation keeps its shape."""
        parts = [part for part in node.args if not _is_name(part)]
        if not parts or (node.is_Add and not is_top):
            return node, bound
        part = max(parts, key=self._width)
        can_stop = not is_top and isinstance(node, sp.Expr) and not (node.is_Pow and node.exp == -1)
        if can_stop and self._width(part) < 0.5 * self._width(node):
            return node, bound
        inner = bound | set(getattr(node, "variables", ()))
        found = self._widest(part, inner, False)
        return found if isinstance(found[0], sp.Expr) else (node, bound)

    def _named(self, part: sp.Expr, bound: frozenset[sp.Symbol]) -> sp.Expr:
        if (key := (part, bound & part.free_symbols)) not in self._names:
            self._names[key] = self.name(key[1])
            self._waiting.append((self._names[key], part))
        return self._names[key]


def _is_name(node: sp.Basic) -> bool:
    """Or as short as one."""
    if isinstance(node, AppliedUndef) or not isinstance(node, sp.Expr):
        return all(map(_is_name, node.args))
    return bool(node.is_Atom or (node.is_Pow and node.exp == -1 and _is_name(node.base)))
