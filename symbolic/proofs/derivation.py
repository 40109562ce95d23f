"""A chain of equal expressions, as on a page."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import sympy as sp

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.latex import latex
from symidm.symbolic.proofs.claims import Claim


class Derivation:
    """The lines of a derivation. Step k, the claim ``ID.k``, says that line k equals the next.

    Args:
        id: A name.
        lines: Two or more SymPy expressions, or matrices.
        **options: Those of a `Claim`, for every step. ``expected="refuted"`` says that some step
            is wrong.
    """

    def __init__(self, id: str, lines: Iterable[sp.Expr], **options: Any) -> None:
        is_list = isinstance(lines, Iterable) and not isinstance(
            lines, str | sp.Basic | sp.MatrixBase
        )
        if not isinstance(id, str) or len(listed := list(lines) if is_list else []) < 2:
            raise InputError(
                f"Derivation {shown(id)}: give a name, and a list of two or more lines."
            )
        self.id = id
        self.steps = tuple(
            Claim(f"{id}.{number}", *sides, **options)
            for number, sides in enumerate(pairwise(listed), 1)
        )
        self.lines = (self.steps[0].derived, *(step.stated for step in self.steps))

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.steps)

    def __repr__(self) -> str:
        return f"Derivation({self.id!r}, {list(self.lines)})"

    def _repr_latex_(self) -> str:
        first, *others = (" ".join(latex(line)) for line in self.lines)
        rows = r" \\ ".join(rf"&\overset{{{k}}}{{=}} {line}" for k, line in enumerate(others, 1))
        return rf"$$\begin{{aligned}}{first} {rows}\end{{aligned}}$$"
