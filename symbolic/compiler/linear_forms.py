"""A kernel in the few linear forms through which its many coefficients act.

A spline or a piecewise hazard has a slot for each coefficient, yet depends on them only through
sums such as ``level1*B1(t) + level2*B2(t) + ...``. The derivatives in those sums are few, and
products of matrices lead from them to the coefficients.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from symidm.symbolic.compiler.kernels import Kernel, Values, compile_kernel

_FEWEST_TERMS = 3


class FormTerm(NamedTuple):
    """``factor * datum * slot``, or with the exponential of the slot."""

    slot: str
    exponential: bool
    factor: float
    datum: str | None

    def basis(self, invariants: Values) -> Any:
        return self.factor * (1.0 if self.datum is None else invariants[self.datum])


@dataclass(frozen=True)
class LinearForms:
    outer: Kernel
    """Its slots are the forms and the remaining slots. Its data are the original's `invariants`."""
    forms: dict[str, tuple[FormTerm, ...]]


@lru_cache(maxsize=256)
def linear_forms(kernel: Kernel, scalars: frozenset[str]) -> LinearForms | None:
    """None if it has none worth the while. `scalars` are the slots that are the same for all."""
    body, slots = kernel.in_invariants()
    names: dict[tuple[FormTerm, ...], sp.Symbol] = {}

    def read(term: sp.Expr) -> FormTerm | None:
        fixed, rest = term.as_independent(*slots, as_Add=False)
        slot = rest.args[0] if isinstance(rest, sp.exp) else rest
        factor, datum = fixed.as_coeff_Mul()
        if not (slot.is_Symbol and slot.name in scalars and (datum.is_Symbol or datum == 1)):
            return None
        return FormTerm(slot.name, slot != rest, float(factor), getattr(datum, "name", None))

    def walk(node: sp.Basic) -> sp.Basic:
        if node.is_Atom or isinstance(node, sp.Lambda):
            return node
        found = {term: read(term) for term in node.args} if node.is_Add else {}
        form = tuple(sorted(filter(None, found.values()), key=str))
        if len(form) < _FEWEST_TERMS:
            return node.func(*map(walk, node.args))
        name = names.setdefault(form, sp.Symbol(f"#form{len(names)}", real=True))
        return sp.Add(name, *(walk(term) for term, linear in found.items() if not linear))

    if len(scalars & set(kernel.slots)) < _FEWEST_TERMS:
        return None
    outer = walk(body)
    forms = {name.name: form for form, name in names.items()}
    reduced = compile_kernel(outer, frozenset({*forms, *kernel.slots})) if forms else None
    return LinearForms(reduced, forms) if reduced and len(reduced.slots) < len(slots) else None
