"""Claims, as data. `checker` gives each its verdict."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.core.relational import Relational

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.exact import exact_number, has_long_decimals, with_typed_decimals
from symidm.symbolic.expressions.latex import latex
from symidm.symbolic.proofs.notation import for_proofs
from symidm.symbolic.proofs.rules import Rule


class Verdict(StrEnum):
    PROVED = "proved"
    """The difference reduces to zero, by steps whose conditions hold on the whole domain."""
    CHECKED = "checked"
    """The sides agree to 30 digits at points in every branch. That is evidence, not a proof."""
    REFUTED = "refuted"
    """Enclosures of the sides differ at a point, or one side diverges there. The point is shown."""
    UNDECIDED = "undecided"
    """None of these. Never a success."""


@dataclass(frozen=True)
class Claim:
    """The statement that `derived` equals `stated`, for all real values that the hypotheses allow.

    Args:
        id: A name, which also seeds the test points.
        derived: The side that follows from the definitions, in SymPy. Leave its integrals,
            derivatives and limits unevaluated. A float stands for its decimal.
        stated: The side that the source gives. Matrices are compared entry by entry.
        statement: The claim in words.
        source: Where it is from.
        topic: Its section in a report.
        given: Hypotheses, such as ``[sp.Eq(S(0), 1), b > a]``. One about ``f(u)`` holds for all u,
            if the sides have no free symbol u.
        domain: For a symbol, the range in which the claim is made. Without one, that is all that
            its assumptions allow.
        examples: For an arbitrary function, a `Lambda` to test with, or a list of them. No proof
            uses them.
        rules: Steps of calculus from `symidm.rules` to take before the search, in order.
        expected: ``"proved"``, ``"checked"`` or ``"refuted"``.
    """

    id: str
    derived: sp.Expr
    stated: sp.Expr
    _: KW_ONLY
    statement: str = ""
    source: str = ""
    topic: str = "own"
    given: Sequence[sp.Basic] = ()
    domain: Mapping[sp.Symbol, tuple[float, float]] = field(default_factory=dict)
    examples: Mapping[Any, sp.Lambda | Sequence[sp.Lambda]] = field(default_factory=dict)
    rules: Sequence[Rule] = ()
    expected: str = Verdict.PROVED

    def __post_init__(self) -> None:
        try:
            typed = sp.Tuple(_side(self.derived), _side(self.stated), *_relations(self.given))
            derived, stated, *given = with_typed_decimals(typed)
            exact = {"derived": derived, "stated": stated, "given": tuple(given)}
            for name, value in (*exact.items(), ("_rounded", has_long_decimals(typed))):
                object.__setattr__(self, name, value)
            self._validate()
        except InputError as error:
            raise error.about(f"Claim {shown(self.id)}") from None

    @property
    def _is_rounded(self) -> bool:
        """Whether one of its floats may be a rounded result."""
        return bool(vars(self)["_rounded"])

    @cached_property
    def _ranges(self) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        """Its domain, with exact ends and the symbols of proofs."""
        return {for_proofs(x): (_end(low), _end(high)) for x, (low, high) in self.domain.items()}

    def _validate(self) -> None:
        if not all(isinstance(x, str) for x in (self.id, self.statement, self.source, self.topic)):
            raise InputError("its id, statement, source and topic are text.")
        if self.expected not in (Verdict.PROVED, Verdict.CHECKED, Verdict.REFUTED):
            raise InputError(f"expect proved, checked or refuted, not {shown(str(self.expected))}.")
        if not (isinstance(self.rules, Sequence) and all(isinstance(r, Rule) for r in self.rules)):
            raise InputError("its rules are a list, such as [symidm.rules.Leibniz()].")
        if _shape(self.derived) != _shape(self.stated):
            raise InputError("its sides are two scalars, or two matrices of one shape.")
        whole = sp.Tuple(self.derived, self.stated, *self.given)
        functions = {call.func for call in whole.atoms(AppliedUndef)}
        for kind, named in (("symbols", whole.free_symbols), ("functions", functions)):
            if twice := [name for name, count in Counter(map(str, named)).items() if count > 1]:
                raise InputError(
                    f"two {kind} have one name, {min(twice)}, and different assumptions."
                )
        if not (isinstance(self.domain, Mapping) and all(map(_is_range, self.domain.items()))):
            raise InputError(
                "its domain gives SymPy symbols a finite range, as in {x: (0, 1)}. For a bound "
                "on one side, use given=[x > 1]."
            )
        if not (
            isinstance(self.examples, Mapping) and all(map(_is_example, self.examples.items()))
        ):
            raise InputError("its examples give functions a Lambda, as in {f: Lambda(x, x**2)}.")

    def _entries(self) -> Iterator[tuple[str, "Claim"]]:
        """For matrices, each entry's place and its own claim."""
        for row, column in (
            product(*map(range, _shape(self.derived))) if self.derived.is_Matrix else ()
        ):
            sides = {side: getattr(self, side)[row, column] for side in ("derived", "stated")}
            entry = replace(self, **sides)
            object.__setattr__(entry, "_rounded", self._is_rounded)
            yield f"[{row}, {column}]", entry

    def _equation(self, sign: str) -> str:
        return " ".join([*latex(self.derived), sign, *latex(self.stated)])

    def _repr_latex_(self) -> str:
        return "$$" + self._equation(r"\overset{?}{=}") + "$$"


def _side(side: Any) -> sp.Expr:
    if isinstance(side, Real) and not isinstance(side, bool):
        side = sp.sympify(side, strict=True)
    if isinstance(side, sp.MatrixBase) and not any(
        isinstance(e, sp.Derivative) and e.expr.is_Matrix for e in side
    ):
        return sp.ImmutableMatrix(side)
    if not isinstance(side, sp.Expr):
        hint = " A claim says that its two sides are equal." * isinstance(side, Relational)
        raise InputError(
            f"each side is a scalar SymPy expression or a matrix, not {shown(side)}.{hint}"
        )
    return _explicit(side) if side.has(sp.MatrixBase, sp.MatrixExpr) else side


def _explicit(node: sp.Expr) -> sp.Expr:
    """A matrix with its entries written out, and their integrals and derivatives left undone."""
    if isinstance(node, sp.MatrixBase) or not node.has(sp.MatrixBase, sp.MatrixExpr):
        return node
    if node.has(sp.MatrixSymbol):
        raise InputError("a matrix needs its entries. Write it as a Matrix of symbols.")
    first, *others = map(_explicit, node.args)
    if (
        isinstance(node, sp.Derivative | sp.Integral | sp.Sum | sp.Limit | sp.Subs)
        and first.is_Matrix
    ):
        kind = sp.Derivative if isinstance(node, sp.Derivative) else node.func
        return sp.ImmutableMatrix(first.applyfunc(lambda entry: kind(entry, *others)))
    found = node.func(first, *others).doit(deep=False)
    return found.as_explicit() if isinstance(found, sp.MatrixExpr) else found


def _shape(side: sp.Expr) -> tuple[int, ...]:
    return side.shape if side.is_Matrix else ()


def _relations(given: Any) -> list[sp.Basic]:
    listed = [given] if isinstance(given, sp.Basic) else given
    if not isinstance(listed, Sequence) or isinstance(listed, str):
        raise InputError("`given` is a list of relations, such as [sp.Eq(S(0), 1), b > a].")
    parts = [p for each in listed for p in (each.args if isinstance(each, sp.And) else [each])]
    for part in parts:
        if part is False or part is sp.false:
            raise InputError(
                "a hypothesis is false as it stands. Write an equation with sp.Eq and not ==, and "
                "mind the symbols' assumptions."
            )
        if not (part is sp.true or (isinstance(part, Relational) and not part.has(sp.MatrixBase))):
            raise InputError(f"a hypothesis is one equation or inequality, not {shown(part)}.")
    return [part for part in parts if part is not sp.true]


def _is_range(entry: tuple[Any, Any]) -> bool:
    symbol, ends = entry
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        return False
    return isinstance(symbol, sp.Symbol) and 0 <= high - low < float("inf")


def _end(end: Any) -> sp.Expr:
    if isinstance(end, sp.Expr | Fraction):
        return for_proofs(sp.S(end))
    return exact_number(float(end), "A range's end")


def _is_example(entry: tuple[Any, Any]) -> bool:
    function, examples = entry
    listed = examples if isinstance(examples, list | tuple) else [examples]
    is_lambda = [isinstance(example, sp.Lambda) for example in listed]
    return isinstance(function, UndefinedFunction) and all(is_lambda) and bool(listed)
