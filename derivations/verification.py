"""The verdicts on some claims, as a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from html import escape
from typing import Any

import pandas as pd

from symidm.derivations.topics import claims_on
from symidm.numeric.results.presentation import NOT_MATHEMATICS, Grid, Progress, Summarised, Text
from symidm.numeric.simulation.replicates import Workers
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.claims import Claim, Counterexample, Outcome, Verdict

_claims_on = cache(claims_on)
_SIGNS = {Verdict.PROVED: "=", Verdict.CHECKED: r"\approx", Verdict.REFUTED: r"\neq"}


@dataclass(frozen=True, repr=False)
class Verification(Summarised):
    """The verdict on each claim."""

    _outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether every verdict is the expected one. A proof will do where a check was expected."""
        return all(outcome.as_expected for outcome in self._outcomes)

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "claims": [outcome.to_dict() for outcome in self._outcomes]}

    def summary(self) -> Text:
        table = pd.DataFrame(self.to_dict()["claims"])[["id", "source"]]
        table = table if table["source"].any() else table[["id"]]
        lines: list[str] = []
        for outcome in self._outcomes:
            if outcome.explanation:
                lines += _heading(outcome.claim), f"  {outcome.explanation}", ""
        verdicts = [_verdict(outcome) for outcome in self._outcomes]
        return Text(Grid(table.assign(verdict=verdicts)), "", *lines, self.tally())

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
                f"{text(outcome.explanation)}</td></tr>"
            )
        return f"<table>{''.join(rows)}</table>{text(self.tally())}"


def _heading(claim: Claim) -> str:
    return ": ".join(filter(None, (claim.id, claim.statement)))


def _verdict(outcome: Outcome) -> str:
    surprise = "" if outcome.as_expected else f"  UNEXPECTED: should be {outcome.claim.expected}"
    return outcome.verdict + surprise


def check_all(claims: Sequence[Claim], progress: Progress | None = None) -> Verification:
    outcomes = []
    for claim in claims:
        outcomes.append(check(claim))
        if progress:
            progress(len(outcomes), len(claims))
    return Verification(tuple(outcomes))


def check_topic(topic: str | None, workers: Workers, progress: Progress | None) -> Verification:
    """Each process builds the claims for itself, as not all come back equal from a pickle."""
    claims = _claims_on(topic)
    found = workers.each(partial(_verdict_on, topic), len(claims), progress)
    return Verification(tuple(Outcome(c, *each) for c, each in zip(claims, found, strict=True)))


def _verdict_on(topic: str | None, number: int) -> tuple[Verdict, Counterexample | None]:
    outcome = check(_claims_on(topic)[number])
    return outcome.verdict, outcome.counterexample


def assert_claim(claim: Claim) -> None:
    """For a test suite: raise an AssertionError with the reason, unless its verdict is right."""
    __tracebackhide__ = True  # pytest then points at the user's line
    if not isinstance(claim, Claim):
        raise InputError(f"Expected a Claim, not {shown(claim)}.")
    if not (outcome := check(claim)).as_expected:
        raise AssertionError(
            f"{claim.id} is {outcome.verdict}, and should be {claim.expected}. "
            f"{outcome.explanation}"
        )
