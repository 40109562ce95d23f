"""A claim's verdict, with what it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from symidm.symbolic.proofs.claims import Claim, Verdict

_DIVERGENT = {"inf": "diverges to inf", "-inf": "diverges to -inf", "nan": "diverges both ways"}
_LONGEST_LEFTOVER = 600  # characters, in an explanation
_SURPRISES = {
    Verdict.PROVED: "It was expected to be refuted, and was proved.",
    Verdict.CHECKED: (
        "The sides agree at every point tried, but no proof was found. State any hypothesis with "
        "given=, or name a step from symidm.rules; expected='checked' accepts the evidence."
    ),
    Verdict.UNDECIDED: "No proof was found, and no counterexample.",
}


@dataclass(frozen=True)
class Counterexample:
    point: Mapping[str, str]
    functions: Mapping[str, str]
    derived: str
    stated: str

    def __str__(self) -> str:
        where = ", ".join(f"{k} = {v}" for k, v in {**self.functions, **self.point}.items())
        sides = (
            f"{side} {_DIVERGENT.get(value, value)}"
            for side, value in (("derived", self.derived), ("stated", self.stated))
        )
        return ", ".join(sides) + (f" at {where}" if where else "")


class ShownStep(NamedTuple):
    text: str
    latex: tuple[str, ...] = ()
    """One part before and after, if that is short enough to read."""
    rule: str = ""
    """The name with which the `text` starts."""


@dataclass(frozen=True)
class Outcome:
    claim: Claim
    verdict: Verdict
    counterexample: Counterexample | None = None
    steps: tuple[ShownStep, ...] = ()
    conditions: tuple[str, ...] = ()
    leftover: str | None = None
    remarks: tuple[str, ...] = ()
    """Why there is no proof, why the points decide nothing, or what may not have been meant."""
    entry: str = ""
    """For matrices, the place of the entry that the verdict comes from."""

    @property
    def as_expected(self) -> bool:
        stronger = (self.verdict, self.claim.expected) == (Verdict.PROVED, Verdict.CHECKED)
        return stronger or self.verdict == self.claim.expected

    @property
    def explanation(self) -> tuple[str, ...]:
        """Its sentences. There are none for a claim that stands as expected."""
        where = f" in the entry {self.entry}" if self.entry else ""
        if self.counterexample:
            advice = () if self.as_expected else self.remarks
            return f"Refuted{where}: {self.counterexample}", *advice
        if self.as_expected:
            return ()
        lines = [_SURPRISES[self.verdict], *self.remarks]
        if self.leftover is not None:
            cut = "..." * (len(self.leftover) > _LONGEST_LEFTOVER)
            lines.append(f"Left of the difference{where}: {self.leftover[:_LONGEST_LEFTOVER]}{cut}")
        return tuple(lines)

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {
            "id": self.claim.id,
            "topic": self.claim.topic,
            "source": self.claim.source,
            "statement": self.claim.statement,
            "verdict": str(self.verdict),
            "expected": str(self.claim.expected),
            "steps": [step.text for step in self.steps],
            "conditions": list(self.conditions),
            "leftover": self.leftover,
            "remarks": list(self.remarks),
        }
        if self.counterexample:
            record["counterexample"] = dict(vars(self.counterexample))
        return record | ({"entry": self.entry} if self.entry else {})
