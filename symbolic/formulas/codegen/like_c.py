"""What C and Stan write alike."""

from collections.abc import Iterable

import sympy as sp

from symidm.symbolic.formulas.codegen.language import Language


class LikeC(Language):
    def choice(self, condition: str, then: str, otherwise: str) -> str:
        return f"({condition} ? {then} : {otherwise})"

    def joined(self, both: bool, conditions: Iterable[str]) -> str:
        return (" && " if both else " || ").join(f"({condition})" for condition in conditions)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"pow({self(base)}, {self(exponent)})"
