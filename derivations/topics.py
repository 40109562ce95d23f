"""The built-in claims by topic, and their verification."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from symidm.derivations import families
from symidm.derivations.idm import claims as idm
from symidm.derivations.partition import claims as partition
from symidm.derivations.prevalence import claims as prevalence
from symidm.derivations.risk_factors import claims as risk_factors
from symidm.derivations.trv import claims as trv
from symidm.numeric.presentation import Progress, Text, format_table
from symidm.symbolic.checker import check
from symidm.symbolic.claims import Claim, Outcome, Verdict
from symidm.symbolic.errors import InputError

TOPICS: dict[str, Callable[[], Iterable[Claim]]] = {
    "trv": trv.claims,
    "idm": idm.claims,
    "prevalence": prevalence.claims,
    "risk-factors": risk_factors.claims,
    "partition": partition.claims,
    "families": families.claims,
}


def chosen_topics(topic: str | None) -> list[str]:
    if topic is not None and topic not in TOPICS:
        raise InputError(f"Unknown topic {topic!r}. Choose one of: {', '.join(TOPICS)}.")
    return list(TOPICS) if topic is None else [topic]


@dataclass(frozen=True, repr=False)
class Verification:
    """The verdict on each claim."""

    _outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether every verdict is the expected one."""
        return all(outcome.as_expected for outcome in self._outcomes)

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "claims": [outcome.to_dict() for outcome in self._outcomes]}

    def summary(self) -> str:
        table = pd.DataFrame(self.to_dict()["claims"])[["id", "source", "verdict"]]
        table["verdict"] += [
            "" if outcome.as_expected else f"  UNEXPECTED: should be {outcome.claim.expected}"
            for outcome in self._outcomes
        ]
        lines = [format_table(table), ""]
        for outcome in self._outcomes:
            if outcome.counterexample:
                lines += [f"{outcome.claim.id}: {outcome.claim.statement}"]
                lines += [f"  Refuted: {outcome.counterexample}", ""]
        return Text("\n".join([*lines, self.tally()]))

    def tally(self) -> str:
        """The number of claims with each verdict, in one line."""
        verdicts = [outcome.verdict for outcome in self._outcomes]
        counts = ", ".join(f"{verdicts.count(v)} {v}" for v in Verdict if v in verdicts)
        surprises = sum(not outcome.as_expected for outcome in self._outcomes)
        return f"{len(verdicts)} claims: {counts}; {surprises or 'none'} unexpected."

    def __repr__(self) -> str:
        return str(self.summary())


def verify(topic: str | None = None, *, progress: Progress | None = None) -> Verification:
    """Check the built-in claims on one topic, or on all."""
    claims = [claim for name in chosen_topics(topic) for claim in TOPICS[name]()]
    outcomes = []
    for claim in claims:
        outcomes.append(check(claim))
        if progress:
            progress(len(outcomes), len(claims))
    return Verification(tuple(outcomes))
