"""Steps of calculus, each of which rewrites an expression into an equal one.

A rule's docstring has its conditions. It leaves alone any part for which it cannot show them from
the claim's hypotheses. Arbitrary functions are taken to be smooth.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import permutations

import sympy as sp

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.binders import (
    Binder,
    depends,
    integral,
    limit,
    slope,
    without_binders,
)
from symidm.symbolic.expressions.branches import Unsettled
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.arbitrary import with_plain_functions
from symidm.symbolic.proofs.differentiation import UNDER_THE_SIGN, with_derivatives
from symidm.symbolic.proofs.double_integrals import swapped
from symidm.symbolic.proofs.facts import Facts, rewritten
from symidm.symbolic.proofs.growth import Growth
from symidm.symbolic.proofs.integration import change_over, from_start, substituted
from symidm.symbolic.proofs.normal_form import linear, split_at
from symidm.symbolic.proofs.notation import for_proofs
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.regularity import is_regular
from symidm.symbolic.proofs.values import INTEGRATED, with_values


class Rule(ABC):
    def __call__(self, expression: sp.Expr) -> sp.Expr:
        """The rule on its own, with only the symbols' assumptions for hypotheses."""
        start = with_derivatives(for_proofs(sp.S(expression)), Facts())
        with suppress(Unsettled):
            after = start if isinstance(self, Leibniz) else self._applied(start, Facts())
            if not after.has(slope) if isinstance(self, Leibniz) else after != start:
                own = {for_proofs(symbol): symbol for symbol in expression.free_symbols}
                return with_plain_functions(without_binders(after), expression).xreplace(own)
        return expression

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        def visit(node: Binder, here: Facts) -> sp.Expr | None:
            if (found := self._on_binder(node, here)) is not None:
                here.record.step(type(self).__name__, self._detail, node, found)
            return found

        return rewritten(expression, facts, visit)

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        """For a rule that takes one integral, sum, limit or derivative at a time."""
        return None

    @property
    @abstractmethod
    def _detail(self) -> str:
        """What it did, and what was shown for it."""


@dataclass(frozen=True)
class IntegralRule(Rule):
    """A rule for each integral over `variable`."""

    variable: sp.Symbol

    def __post_init__(self) -> None:
        for each in fields(self):
            value, is_name = getattr(self, each.name), each.name in ("variable", "new")
            if not isinstance(value, sp.Symbol if is_name else sp.Expr | int | float):
                kind = "a symbol" if is_name else "an expression"
                raise InputError(
                    f"The rule's {each.name} must be {kind} in SymPy, not {shown(value)}."
                )

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        is_mine = isinstance(node, integral) and node.variable.name == self.variable.name
        return self._rewrite(node, facts) if is_mine else None

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        """The rule on one integral, or None if it does not apply."""
        whole = sp.Integral(integrand, (self.variable, low, high))
        return None if (found := self(whole)) == whole else found

    @abstractmethod
    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None: ...

    def _in(self, node: integral, formula: sp.Expr) -> sp.Expr:
        """One of the rule's formulas, with its symbols taken for those of that name in `node`."""
        formula = with_derivatives(for_proofs(formula), Facts())
        named = {symbol.name: symbol for symbol in (*node.free_symbols, node.variable)}
        return formula.xreplace({s: named.get(s.name, s) for s in formula.free_symbols})


@dataclass(frozen=True)
class ChangeVariable(IntegralRule):
    """Integrate over `new` = `definition`, which is smooth and strictly monotone in the range."""

    new: sp.Symbol
    definition: sp.Expr

    _detail = "a smooth and strictly monotone substitution"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        if self.new.name in {symbol.name for symbol in node.free_symbols}:
            return None
        return substituted(node, self._in(node, self.definition), facts, self.new)


@dataclass(frozen=True)
class Shift(IntegralRule):
    """Integrate over ``variable + by``, under the same name. `by` is free of the variable."""

    by: sp.Expr

    _detail = "the range is moved by a constant"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        x, by = node.variable, self._in(node, self.by)
        return (
            None
            if depends(by, x) or not facts.real(by)
            else integral(node.at(x - by), x, *(end + by for end in node.ends))
        )


@dataclass(frozen=True)
class Reflect(IntegralRule):
    """Run through a finite range backwards."""

    _detail = "a finite range is run through backwards"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        low, high = node.ends
        return (
            None
            if low.is_infinite or high.is_infinite
            else node.with_body(node.at(low + high - node.variable))
        )


@dataclass(frozen=True)
class Split(IntegralRule):
    """Write an integral as the difference of two that start from `at`, if both converge."""

    at: sp.Expr

    _detail = "ranges are cut and joined where the integrand is integrable"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        at = self._in(node, self.at)
        return None if depends(at, node.variable) or at.is_infinite else split_at(node, at, facts)


@dataclass(frozen=True)
class Merge(Rule):
    """In each sum, join integrals of one integrand where one ends as the next begins."""

    _detail = "adjacent ranges are joined"

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        def joined(whole: sp.Expr) -> sp.Expr:
            pairs = [term.as_independent(integral, as_Add=False) for term in whole.args]
            for (factor, one), (same, other) in permutations(pairs, 2):
                if not (
                    isinstance(one, integral) and isinstance(other, integral) and factor == same
                ):
                    continue
                if one.ends[1] == other.ends[0] and other.at(one.variable) == one.body:
                    both = integral(one.body, one.variable, one.ends[0], other.ends[1])
                    facts.record.step("Merge", self._detail, one + other, both)
                    rest = whole - factor * one - factor * other + factor * both
                    return joined(rest) if rest.is_Add else rest
            return whole

        return expression.replace(lambda node: node.is_Add, joined)


@dataclass(frozen=True)
class ByParts(IntegralRule):
    """Integrate ``u*v'`` by parts. Both are smooth in the range, and u*v has limits at its ends."""

    v: sp.Expr

    _detail = "both factors are smooth, and their product has limits at the ends"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        x, v, inside = node.variable, self._in(node, self.v), facts.inside(node)
        if (rise := expanded(v.diff(x), inside)) == 0:
            return None
        u = factored(expanded(node.body, inside) / rise)
        if not (is_regular(u, {x}, inside) and is_regular(v, {x}, inside)):
            return None
        change = change_over(u * v, node, facts)
        return None if change is None else change - node.with_body(u.diff(x) * v)


@dataclass(frozen=True)
class ExponentialIntegral(IntegralRule):
    """The definition of E1(z): the integral of exp(-z*u)/u over u > 1, for z > 0."""

    _detail = "the definition of E1"

    def _rewrite(self, node: integral, facts: Facts) -> sp.Expr | None:
        u, inside = node.variable, facts.inside(node)
        scaled = expanded(node.body * u, inside)
        z = factored(-expanded(scaled.diff(u), inside) / scaled)
        if (
            node.ends != (1, sp.oo)
            or depends(z, u)
            or not facts.positive(z)
            or not is_regular(scaled, {u}, inside)
        ):
            return None
        return scaled.xreplace({u: sp.S.One}) * sp.exp(z) * sp.expint(1, z)


@dataclass(frozen=True)
class Integrate(Rule):
    """Give integrals and sums their values.

    An antiderivative is differentiated back, is smooth in the range, and has limits at its ends.
    """

    _detail = INTEGRATED

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        return with_values(expression, facts)


@dataclass(frozen=True)
class Leibniz(Rule):
    """Differentiate integrals: a term for each moving end, and one under the integral sign.

    The integrand is smooth on the closed range. On an open or infinite one, it either does not
    vary, or its derivative is integrable for all nearby values. A jump is cut out before.
    """

    _detail = UNDER_THE_SIGN

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        return with_derivatives(expression, facts)


@dataclass(frozen=True)
class FundamentalTheorem(Rule):
    """Write an expression as its value at `start`, plus the integral of its slope from there.

    It is continuous all the way, and smooth between the ends.
    """

    variable: sp.Symbol
    start: sp.Expr

    _detail = "the difference is continuous from a start, and has a slope on the way"

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        found = from_start(expression, for_proofs(self.variable), for_proofs(self.start), facts)
        if found is None:
            return expression
        first, way = found
        facts.record.step("FundamentalTheorem", self._detail)
        return first + way.with_body(linear(way.body.diff(way.variable), facts.inside(way)))


@dataclass(frozen=True)
class TakeLimit(Rule):
    """Give a limit its value, by continuity, by Taylor's theorem or by the orders of growth."""

    _detail = "by continuity, Taylor's theorem and the orders of growth"

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        if not isinstance(node, limit):
            return None
        point, side = node.ends
        for body in (
            node.body,
            linear(with_values(node.body, facts.inside(node)), facts.inside(node)),
        ):
            values: list[sp.Expr] = [
                Growth(facts).limit(body, node.variable, point, s)
                for s in ([side] if side else (1, -1))
            ]
            if None not in values and is_zero(values[0] - values[-1], facts):
                return values[0]
        return None


@dataclass(frozen=True)
class LHopital(TakeLimit):
    """Resolve each limit of the form 0/0."""

    _detail = "a limit of the form 0/0, by the first derivatives that do not vanish"

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        if not isinstance(node, limit) or not sp.denom(sp.together(node.body)).has(node.variable):
            return None
        is_plain = not node.at(node.ends[0]).has(sp.nan, sp.zoo)
        return None if is_plain else super()._on_binder(node, facts)


@dataclass(frozen=True)
class SwapOrder(Rule):
    """Integrate a double integral in the other order, over a rectangle or a triangle.

    The integrand is continuous on the closed region, or has one sign on an open or infinite one.
    """

    _detail = "the order of a double integral, by the theorems of Fubini and Tonelli"

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        return swapped(node, facts) if isinstance(node, integral) else None
