"""The verdicts on some claims, as a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import pandas as pd

from symidm.derivations.topics import TOPICS
from symidm.numeric.results.presentation import NOT_MATHEMATICS, Grid, Summarised, Text
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.progress import Progress, tracked
from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.derivation import Derivation
from symidm.symbolic.proofs.outcomes import Outcome

_SIGNS = {Verdict.PROVED: "=", Verdict.CHECKED: r"\approx", Verdict.REFUTED: r"\neq"}


@dataclass(frozen=True, repr=False)
class Verification(Summarised):
    """The verdict on each claim."""

    _outcomes: tuple[Outcome, ...]
    _derivations: tuple[Derivation, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every verdict is the expected one. A proof will do where a check was expected."""
        return all(outcome.as_expected for outcome in self._outcomes)

    def to_dict(self) -> dict[str, Any]:
        derivations = [
            {"id": each.id, "first_failure": None if step is None else step.claim.id}
            for each, step in self._first_failures()
        ]
        claims = [outcome.to_dict() for outcome in self._outcomes]
        return {"passed": self.passed, "claims": claims, "derivations": derivations}

    def _first_failures(self) -> Iterator[tuple[Derivation, Outcome | None]]:
        outcomes = {outcome.claim.id: outcome for outcome in self._outcomes}
        for each in self._derivations:
            steps = (outcomes[step.id] for step in each.steps)
            yield each, next((s for s in steps if s.counterexample or not s.as_expected), None)

    def _slips(self) -> Iterator[str]:
        for derivation, step in self._first_failures():
            if step is not None:
                line = int(step.claim.id.rpartition(".")[2])
                yield (
                    f"{derivation.id}: the first step that fails is {step.claim.id}, from line "
                    f"{line} to line {line + 1}. It is {step.verdict}."
                )

    def summary(self) -> Text:
        table = pd.DataFrame(self.to_dict()["claims"])[["id", "source"]]
        table = table if table["source"].any() else table[["id"]]
        lines: list[str] = []
        for outcome in self._outcomes:
            if notes := _notes(outcome):
                lines += _heading(outcome.claim), *(f"  {note}" for note in notes), ""
        verdicts = [_verdict(outcome) for outcome in self._outcomes]
        return Text(Grid(table.assign(verdict=verdicts)), "", *lines, *self._slips(), self.tally())

    def tally(self) -> str:
        """The number of claims with each verdict, in one line."""
        verdicts = [outcome.verdict for outcome in self._outcomes]
        counts = ", ".join(f"{verdicts.count(v)} {v}" for v in Verdict if v in verdicts)
        surprises = sum(not outcome.as_expected for outcome in self._outcomes)
        noun = "claim" if len(verdicts) == 1 else "claims"
        return f"{len(verdicts)} {noun}: {counts}; {surprises or 'none'} unexpected."

    def _repr_html_(self) -> str:
        def text(line: str) -> str:
            return f'<div class="{NOT_MATHEMATICS}">{escape(line)}</div>'

        rows = []
        for outcome in self._outcomes:
            equation = outcome.claim._equation(_SIGNS.get(outcome.verdict, r"\overset{?}{=}"))
            rows.append(
                f'<tr><th>{text(_verdict(outcome))}</th><td style="text-align: left">'
                f"{text(_heading(outcome.claim))}$\\displaystyle {escape(equation)}$"
                f"{''.join(map(text, _notes(outcome)))}</td></tr>"
            )
        return f"<table>{''.join(rows)}</table>{''.join(map(text, [*self._slips(), self.tally()]))}"


def _heading(claim: Claim) -> str:
    return ": ".join(filter(None, (claim.id, claim.statement)))


def _notes(outcome: Outcome) -> list[str]:
    """How a user's own claim was proved is of interest; for ours, the report has it."""
    if outcome.explanation or outcome.claim.topic in TOPICS:
        return list(outcome.explanation)
    rules = dict.fromkeys(step.rule for step in outcome.steps)
    notes = [f"Steps: {', '.join(rules)}."] if rules else []
    return notes + ([f"Assumes: {'; '.join(outcome.conditions)}."] if outcome.conditions else [])


def _verdict(outcome: Outcome) -> str:
    surprise = "" if outcome.as_expected else f"  UNEXPECTED: should be {outcome.claim.expected}"
    return outcome.verdict + surprise


def steps_of(claims: Sequence[Claim | Derivation]) -> list[Claim]:
    return [step for each in claims for step in (each if isinstance(each, Derivation) else [each])]


def check_all(
    claims: Sequence[Claim | Derivation], progress: Progress | None = None
) -> Verification:
    outcomes = {claim.id: check(claim) for claim in tracked(steps_of(claims), "Claims", progress)}
    derivations = tuple(each for each in claims if isinstance(each, Derivation))
    for each in derivations:
        own = [outcomes[step.id] for step in each.steps]
        if each.steps[0].expected == Verdict.REFUTED and any(o.counterexample for o in own):
            for sound in (o for o in own if not o.counterexample):  # one wrong step was expected
                claim = replace(sound.claim, expected=Verdict.CHECKED)
                outcomes[claim.id] = replace(sound, claim=claim)
    return Verification(tuple(outcomes.values()), derivations)


def assert_claim(claim: Claim | Derivation) -> None:
    """For a test suite: raise an AssertionError with the reason, unless its verdict is right."""
    __tracebackhide__ = True  # pytest then points at the user's line
    if not isinstance(claim, Claim | Derivation):
        raise InputError(f"Expected a Claim or a Derivation, not {shown(claim)}.")
    for outcome in check_all([claim])._outcomes:
        if not outcome.as_expected:
            raise AssertionError(
                f"{outcome.claim.id} is {outcome.verdict}, and should be {outcome.claim.expected}. "
                + " ".join(outcome.explanation)
            )
