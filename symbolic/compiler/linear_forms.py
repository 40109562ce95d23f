"""A kernel in the few linear forms through which its many coefficients act.

A spline or a piecewise hazard has a slot for each coefficient, yet depends on them only through
sums such as ``level1*B1(t) + level2*B2(t) + ...``. The derivatives in those sums are few, and
products of matrices lead from them to the coefficients.

Covariates that stretch the time move a spline along its axis. Its form then has a *shift*: one
further slot, which is added to the argument of each ramp.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from symidm.symbolic.compiler.kernels import Kernel, Values, compile_kernel
from symidm.symbolic.expressions.primitives import ramp

_FEWEST_TERMS = 3


class FormTerm(NamedTuple):
    """``factor * datum * slot``, or with the exponential of the slot.

    With a `shift` it is multiplied by that; with an `offset` too, by ``ramp(power, their sum)``.
    """

    slot: str
    exponential: bool
    factor: float
    datum: str | None
    shift: str | None = None
    offset: str | None = None
    power: int = 1

    def basis(self, invariants: Values) -> Any:
        return self.factor * (1.0 if self.datum is None else invariants[self.datum])


@dataclass(frozen=True)
class LinearForms:
    outer: Kernel
    """Its slots are the forms and the remaining slots. Its data are the original's `invariants`."""
    forms: dict[str, tuple[FormTerm, ...]]
    """The ramps of a form have one shift and one power, and their data are the same for all."""


@dataclass(frozen=True)
class _Reader:
    slots: Collection[sp.Symbol]
    scalars: frozenset[str]

    def split(self, total: sp.Add) -> tuple[tuple[FormTerm, ...], list[sp.Expr]]:
        """The form in a sum, and its other terms."""
        plain = {term: [self._term(term)] for term in total.args}
        opened = {term: [*map(self._term, _multiplied_out(term))] for term in total.args}
        terms = [each for own in opened.values() if all(own) for each in own if each]
        ramps = {(each.shift, each.power) for each in terms if each.offset}
        moves = len(ramps) == len({each.shift for each in terms if each.shift}) == 1
        found = opened if moves else plain
        taken = {
            term: own
            for term, own in found.items()
            if all(each and (moves or not each.shift) for each in own)
        }
        form = sorted((each for own in taken.values() for each in own if each), key=str)
        return tuple(form), [term for term in total.args if term not in taken]

    def _term(self, term: sp.Expr) -> FormTerm | None:
        fixed, rest = term.as_independent(*self.slots, as_Add=False)
        factor, datum = fixed.as_coeff_Mul()
        own, others = sp.sift(sp.Mul.make_args(rest), self._is_coefficient, binary=True)
        if len(own) != 1 or len(others) > 1 or not (datum.is_Symbol or datum == 1):
            return None
        (slot,) = own[0].free_symbols
        found = FormTerm(slot.name, slot != own[0], float(factor), getattr(datum, "name", None))
        return self._shifted(found, others[0]) if others else found

    def _is_coefficient(self, factor: sp.Expr) -> bool:
        slot = factor.args[0] if isinstance(factor, sp.exp) else factor
        return slot in self.slots and slot.name in self.scalars

    def _shifted(self, term: FormTerm, by: sp.Expr) -> FormTerm | None:
        if term.datum is not None and term.datum not in self.scalars:
            return None
        if by.is_Symbol:
            return term._replace(shift=by.name)
        if not (isinstance(by, ramp) and by.args[0] >= 2):
            return None
        offset, shift = by.args[1].as_independent(*self.slots, as_Add=True)
        if not (offset.is_Symbol and shift.is_Symbol):
            return None
        return term._replace(shift=shift.name, offset=offset.name, power=int(by.args[0]))


def _multiplied_out(term: sp.Expr) -> list[sp.Expr]:
    """``a*(x + y)`` as its two terms. What lies deeper stays as it is."""
    sums, rest = sp.sift(sp.Mul.make_args(term), lambda factor: factor.is_Add, binary=True)
    return [sp.Mul(each, *rest) for each in sums[0].args] if len(sums) == 1 else [term]


@lru_cache(maxsize=256)
def linear_forms(kernel: Kernel, scalars: frozenset[str]) -> LinearForms | None:
    """None if it has none worth the while.

    `scalars` are the slots and the invariants that are the same for all.
    """
    body, slots = kernel.in_invariants()
    reader, names = _Reader(slots, scalars), dict[tuple[FormTerm, ...], sp.Symbol]()

    def walk(node: sp.Basic) -> sp.Basic:
        if node.is_Atom or isinstance(node, sp.Lambda):
            return node
        form, rest = reader.split(node) if node.is_Add else ((), [])
        if len(form) < _FEWEST_TERMS:
            return node.func(*map(walk, node.args))
        name = names.setdefault(form, sp.Symbol(f"#form{len(names)}", real=True))
        return sp.Add(name, *map(walk, rest))

    outer = walk(body)
    forms = {name.name: form for form, name in names.items()}
    reduced = compile_kernel(outer, frozenset({*forms, *kernel.slots})) if forms else None
    return LinearForms(reduced, forms) if reduced and len(reduced.slots) < len(slots) else None
