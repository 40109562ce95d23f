"""Claims and verdicts, as data. `checker` turns the first into the second."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import sympy as sp

from symidm.symbolic.rules import Rule


class Verdict(StrEnum):
    PROVED = "proved"
    """The difference of the sides reduces to zero symbolically."""
    CHECKED = "checked"
    """The sides agree to 30 digits at seeded points. That is evidence, not a proof."""
    REFUTED = "refuted"
    """The sides differ at a point, which is shown."""
    UNDECIDED = "undecided"
    """None of these. Never a success."""


@dataclass(frozen=True, kw_only=True)
class Claim:
    """The statement that `derived` equals `stated`, under the assumptions on their symbols."""

    id: str
    topic: str
    source: str
    statement: str
    derived: sp.Expr
    """The side that follows from the definitions."""
    stated: sp.Expr
    """The side that the source gives."""
    domain: Mapping[sp.Symbol, tuple[float, float]] = field(default_factory=dict)
    """Where to draw test points. A symbol without a range gets one that fits its assumptions."""
    examples: Mapping[Any, sp.Lambda] = field(default_factory=dict)
    """A concrete function for each arbitrary one. Only the numerical tests use them."""
    rules: tuple[Rule, ...] = ()
    """Steps of calculus that the proof needs, in order."""
    expected: Verdict = Verdict.PROVED

    def __post_init__(self) -> None:
        if self.expected == Verdict.UNDECIDED:
            raise ValueError(f"claim {self.id}: 'undecided' cannot be the expected verdict")


@dataclass(frozen=True)
class Counterexample:
    point: Mapping[str, str]
    functions: Mapping[str, str]
    derived: str
    stated: str

    def __str__(self) -> str:
        where = ", ".join(f"{k} = {v}" for k, v in {**self.functions, **self.point}.items())
        return f"derived {self.derived}, stated {self.stated}" + (f" at {where}" if where else "")


@dataclass(frozen=True)
class Outcome:
    claim: Claim
    verdict: Verdict
    counterexample: Counterexample | None = None

    @property
    def as_expected(self) -> bool:
        return self.verdict == self.claim.expected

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
