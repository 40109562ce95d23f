"""Claims and verdicts, as data. `checker` turns the first into the second."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import StrEnum
from numbers import Real
from typing import Any

import sympy as sp
from sympy.core.function import UndefinedFunction

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.exact import with_exact_decimals
from symidm.symbolic.expressions.latex import latex
from symidm.symbolic.proofs.rules import Rule

_LONGEST_DECIMAL = 14  # digits; a longer float is the rounded result of some arithmetic


class Verdict(StrEnum):
    PROVED = "proved"
    """The difference of the sides reduces to zero symbolically."""
    CHECKED = "checked"
    """The sides agree to 30 digits at seeded points. That is evidence, not a proof."""
    REFUTED = "refuted"
    """The sides differ at a point, which is shown."""
    UNDECIDED = "undecided"
    """None of these. Never a success."""


@dataclass(frozen=True)
class Claim:
    """The statement that `derived` equals `stated`, under the assumptions on their symbols.

    Args:
        id: A name, which also seeds the test points.
        derived: The side that follows from the definitions, in SymPy. Leave its integrals,
            derivatives and limits unevaluated. A float stands for its decimal.
        stated: The side that the source gives.
        statement: The claim in words.
        source: Where it is from.
        topic: Its section in a report.
        domain: For a symbol, the range of its test points. By default that is within -3 to 3, as
            its assumptions allow.
        examples: For an arbitrary function, a `Lambda` to test with; by default a smooth positive
            one. No proof uses them.
        rules: Steps of calculus from `symidm.rules` that the proof needs, in order.
        expected: ``"proved"``, ``"checked"`` or ``"refuted"``.
    """

    id: str
    derived: sp.Expr
    stated: sp.Expr
    _: KW_ONLY
    statement: str = ""
    source: str = ""
    topic: str = "own"
    domain: Mapping[sp.Symbol, tuple[float, float]] = field(default_factory=dict)
    examples: Mapping[Any, sp.Lambda] = field(default_factory=dict)
    rules: Sequence[Rule] = ()
    expected: str = Verdict.PROVED

    def __post_init__(self) -> None:
        try:
            for side in ("derived", "stated"):
                object.__setattr__(self, side, _exact(getattr(self, side)))
            self._validate()
        except InputError as error:
            raise InputError(f"Claim {shown(self.id)}: {error}") from None

    def _validate(self) -> None:
        if not all(isinstance(x, str) for x in (self.id, self.statement, self.source, self.topic)):
            raise InputError("its id, statement, source and topic are text.")
        if self.expected not in (Verdict.PROVED, Verdict.CHECKED, Verdict.REFUTED):
            raise InputError(f"expect proved, checked or refuted, not {shown(str(self.expected))}.")
        if not (isinstance(self.rules, Sequence) and all(isinstance(r, Rule) for r in self.rules)):
            raise InputError("its rules are a list, such as [symidm.rules.Leibniz()].")
        symbols = self.derived.free_symbols | self.stated.free_symbols
        if len({str(symbol) for symbol in symbols}) < len(symbols):
            raise InputError("two symbols have one name, and different assumptions.")
        if not (isinstance(self.domain, Mapping) and all(map(_is_range, self.domain.items()))):
            raise InputError("its domain gives SymPy symbols a finite range, as in {x: (0, 1)}.")
        if not isinstance(self.examples, Mapping) or not all(
            isinstance(function, UndefinedFunction) and isinstance(example, sp.Lambda)
            for function, example in self.examples.items()
        ):
            raise InputError("its examples give functions a Lambda, as in {f: Lambda(x, x**2)}.")

    def _equation(self, sign: str) -> str:
        return " ".join([*latex(self.derived), sign, *latex(self.stated)])

    def _repr_latex_(self) -> str:
        return "$$" + self._equation(r"\overset{?}{=}") + "$$"


def _exact(side: object) -> sp.Expr:
    if isinstance(side, Real) and not isinstance(side, bool):
        side = sp.sympify(side, strict=True)
    if not isinstance(side, sp.Expr) or side.is_Matrix:
        raise InputError(f"each side is a scalar SymPy expression, not {shown(side)}.")
    for number in side.atoms(sp.Float):
        digits = f"{float(number):.{_LONGEST_DECIMAL}g}"
        if number._prec <= 53 and float(digits) != float(number):
            raise InputError(f"{float(number)!r} is a rounded number. Write 1/3 as Rational(1, 3).")
    return with_exact_decimals(side)


def _is_range(entry: tuple[Any, Any]) -> bool:
    symbol, ends = entry
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        return False
    return isinstance(symbol, sp.Symbol) and 0 <= high - low < float("inf")


@dataclass(frozen=True)
class Counterexample:
    point: Mapping[str, str]
    functions: Mapping[str, str]
    derived: str
    stated: str

    def __str__(self) -> str:
        where = ", ".join(f"{k} = {v}" for k, v in {**self.functions, **self.point}.items())
        return f"derived {self.derived}, stated {self.stated}" + (f" at {where}" if where else "")


_SURPRISES = {
    Verdict.PROVED: "It was expected to be refuted, and was proved.",
    Verdict.CHECKED: (
        "The sides agree at every point tried, but no proof was found. Add a rule such as "
        "symidm.rules.Integrate(), or accept the evidence with expected='checked'."
    ),
    Verdict.UNDECIDED: (
        "No proof was found, and the sides could not be evaluated at some points. Give the symbols "
        "a domain in which both are finite."
    ),
}


@dataclass(frozen=True)
class Outcome:
    claim: Claim
    verdict: Verdict
    counterexample: Counterexample | None = None

    @property
    def as_expected(self) -> bool:
        stronger = (self.verdict, self.claim.expected) == (Verdict.PROVED, Verdict.CHECKED)
        return stronger or self.verdict == self.claim.expected

    @property
    def explanation(self) -> str:
        """Empty for a claim that stands as expected."""
        if self.counterexample:
            return f"Refuted: {self.counterexample}"
        return "" if self.as_expected else _SURPRISES[self.verdict]

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {
            "id": self.claim.id,
            "topic": self.claim.topic,
            "source": self.claim.source,
            "statement": self.claim.statement,
            "verdict": str(self.verdict),
            "expected": str(self.claim.expected),
        }
        if self.counterexample:
            record["counterexample"] = dict(vars(self.counterexample))
        return record
