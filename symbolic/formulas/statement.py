"""A formula that stands alone: its expression, its arguments, and their domains."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from symidm.symbolic.formulas.abbreviation import written_out


class Domain(Enum):
    REAL = "any real number"
    POSITIVE = "above 0"
    NONNEGATIVE = "from 0 up"
    SHARE = "from 0 to below 1"
    INDICATOR = "0 or 1"
    ONSET = "from 0 up, and infinite or missing for none"

    def holds(self, x: Any) -> Any:
        """For a number or an array."""
        if self is Domain.INDICATOR:
            return (x == 0) | (x == 1)
        if self is Domain.ONSET:
            return x >= 0
        if self is Domain.REAL:
            return abs(x) < math.inf
        high = 1 if self is Domain.SHARE else math.inf
        return ((x > 0) if self is Domain.POSITIVE else (x >= 0)) & (x < high)


class Argument(NamedTuple):
    symbol: sp.Symbol
    name: str
    domain: Domain
    meaning: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.meaning, self.domain.value)))


def argument(name: str, domain: Domain, meaning: str = "") -> Argument:
    sign = {Domain.REAL: "real", Domain.POSITIVE: "positive"}.get(domain, "nonnegative")
    return Argument(sp.Symbol(name, **{sign: True}), name, domain, meaning)


def argument_for(symbol: sp.Symbol, name: str | None = None, meaning: str = "") -> Argument:
    """With the domain that the symbol's assumptions give."""
    domain = Domain.NONNEGATIVE if symbol.is_nonnegative else Domain.REAL
    domain = Domain.POSITIVE if symbol.is_positive else domain
    return Argument(symbol, name or symbol.name, domain, meaning)


@dataclass(frozen=True)
class Statement:
    description: str
    body: sp.Expr
    arguments: tuple[Argument, ...]
    definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """Of the other symbols in `body`. Each may use those before it."""
    conditions: tuple[sp.Basic, ...] = ()
    """What the arguments must meet together."""
    derivatives: tuple[str, ...] = ()
    """The arguments in which code has a gradient and a Hessian."""

    defaults: Mapping[str, sp.Expr] = field(default_factory=dict)
    """For arguments that a call may leave out."""
    outline: tuple[sp.Expr, Mapping[sp.Expr, sp.Expr]] | None = None
    """An equal body with its definitions, to show where `body` is too long to read."""

    may_have_peaks: bool = False
    """Whether a user wrote it, or a hazard or a rate in it."""

    @property
    def readable(self) -> tuple[sp.Expr, Mapping[sp.Expr, sp.Expr]]:
        return self.outline or (self.body, self.definitions)

    def has(self, *kinds: type[sp.Basic]) -> bool:
        return any(part.has(*kinds) for part in (self.body, *self.definitions.values()))

    @cached_property
    def expression(self) -> sp.Expr:
        expression = self.body
        for symbol, definition in reversed(list(self.definitions.items())):
            expression = expression.xreplace({symbol: definition})
        return written_out(expression)
