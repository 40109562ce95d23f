"""What a proof writes down as it goes: its steps, and what it assumes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp


class Step(NamedTuple):
    rule: str
    detail: str = ""
    before: sp.Expr | None = None
    """One part that it rewrote, to show."""
    after: sp.Expr | None = None

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.rule, self.detail)))


class Blocked(Exception):
    """A condition that the claim itself needs could not be shown. The text says which."""


@dataclass
class Record:
    steps: list[Step] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)

    def step(self, rule: str, detail: str = "", *rewriting: sp.Expr) -> None:
        if not any((known.rule, known.detail) == (rule, detail) for known in self.steps):
            self.steps.append(Step(rule, detail, *rewriting))

    def assume(self, condition: str) -> None:
        if condition not in self.conditions:
            self.conditions.append(condition)

    @contextmanager
    def trial(self) -> Iterator["Trial"]:
        """What is written inside is struck out again, unless the trial is kept."""
        trial, steps, conditions = Trial(), len(self.steps), len(self.conditions)
        try:
            yield trial
        finally:
            if not trial.kept:
                del self.steps[steps:], self.conditions[conditions:]


@dataclass
class Trial:
    kept: bool = False
