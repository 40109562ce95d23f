"""Steps of calculus that SymPy does not take unaided.

A rule rewrites an expression into an equal one, and leaves alone any part for which it cannot
establish its own conditions. Arbitrary functions are taken to be smooth.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import permutations

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.calculus import drop_empty_integrals, leibniz, take_derivatives


def normal_form(expression: sp.Expr) -> sp.Expr:
    """Expand, and write integrals so that equal ones cancel: one term each, constants outside."""

    def tidy(node: sp.Basic) -> sp.Basic:
        if isinstance(node, AppliedUndef):
            return node.func(*map(sp.expand, node.args))
        if not isinstance(node, sp.Integral):
            return node
        body = node.function
        for limit in node.limits:  # from the inside out
            terms = sp.Add.make_args(sp.expand(body))
            pieces = (term.as_independent(limit[0], as_Add=False) for term in terms)
            body = sp.Add(*(c * sp.Integral(rest, limit).as_dummy() for c, rest in pieces))
        return body

    return sp.expand(sp.bottom_up(expression, tidy))


class Rule(ABC):
    @abstractmethod
    def __call__(self, expression: sp.Expr) -> sp.Expr: ...


@dataclass(frozen=True)
class IntegralRule(Rule):
    """A rule for each single definite integral over `variable`."""

    variable: sp.Symbol

    @abstractmethod
    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None: ...

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        def visit(integral: sp.Integral) -> sp.Expr:
            (variable, *bounds), *outer = integral.limits
            if variable != self.variable or len(bounds) != 2:
                return integral
            rewritten = self.rewrite(integral.function, *bounds)
            if rewritten is None:
                return integral
            return sp.Integral(rewritten, *outer) if outer else rewritten

        return expression.replace(lambda node: isinstance(node, sp.Integral), visit)


@dataclass(frozen=True)
class ChangeVariable(IntegralRule):
    """Integrate over `new` = `definition`, a strictly monotone function of `variable`."""

    new: sp.Symbol
    definition: sp.Expr

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        slope = self.definition.diff(self.variable)
        if integrand.has_free(self.new) or not (slope.is_positive or slope.is_negative):
            return None
        image = sp.Dummy()
        inverses = sp.solve(self.definition - image, self.variable)
        if len(inverses) != 1:
            return None
        ends = [self.definition.subs(self.variable, end) for end in (low, high)]
        if any(end.has(sp.nan, sp.zoo) for end in ends):
            return None
        changed = (integrand / slope).subs(self.variable, inverses[0].subs(image, self.new))
        if slope.is_negative:
            return sp.Integral(-changed, (self.new, ends[1], ends[0]))
        return sp.Integral(changed, (self.new, *ends))


@dataclass(frozen=True)
class Shift(IntegralRule):
    """Integrate over ``variable + by``, under the same name."""

    by: sp.Expr

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        x = self.variable
        if self.by.has(x) or _has_sign(x):
            return None
        return sp.Integral(integrand.subs(x, x - self.by), (x, low + self.by, high + self.by))


@dataclass(frozen=True)
class Reflect(IntegralRule):
    """Run through a finite range backwards."""

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        if low.is_infinite or high.is_infinite:
            return None
        return sp.Integral(
            integrand.subs(self.variable, low + high - self.variable), (self.variable, low, high)
        )


@dataclass(frozen=True)
class Split(IntegralRule):
    """Write each integral as the difference of two that start from `at`."""

    at: sp.Expr

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        if _has_sign(self.variable) and not sp.sympify(self.at).is_nonnegative:
            return None
        upper, lower = (
            sp.Integral(integrand, (self.variable, self.at, end)) for end in (high, low)
        )
        return drop_empty_integrals(upper - lower)


@dataclass(frozen=True)
class Merge(Rule):
    """In each sum, join integrals of one integrand where one ends as the next begins."""

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        def visit(total: sp.Add) -> sp.Expr:
            pieces = [
                (term, *term.as_independent(sp.Integral, as_Add=False)) for term in total.args
            ]
            pieces = [piece for piece in pieces if isinstance(piece[2], sp.Integral)]
            for (one, factor, first), (other, same, second) in permutations(pieces, 2):
                (x, *ends), (y, *more) = first.limits[-1], second.limits[-1]
                alike = len(first.limits) == len(second.limits) == 1 and len(ends) == len(more) == 2
                if (
                    alike
                    and (factor, ends[1]) == (same, more[0])
                    and not first.function.has_free(*{y} - {x})
                    and first.function.subs(x, y) == second.function
                ):
                    joined = (
                        total
                        - one
                        - other
                        + factor * sp.Integral(first.function, (x, ends[0], more[1]))
                    )
                    return visit(joined) if joined.is_Add else joined
            return total

        return expression.replace(lambda node: node.is_Add, visit)


@dataclass(frozen=True)
class Leibniz(Rule):
    """Differentiate integrals: a term for each moving end, and one under the integral sign."""

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return expression.replace(
            lambda node: isinstance(node, sp.Derivative | sp.Subs), self._visit
        )

    @staticmethod
    def _visit(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Subs) or not node.expr.has(sp.Integral):
            return take_derivatives(node)
        result = node.expr
        for variable in node.variables:
            result = leibniz(result, variable)
        return result


def _has_sign(variable: sp.Symbol) -> bool:
    """If so, SymPy may have simplified the integrand in a way that holds on that side alone."""
    return bool(variable.is_nonnegative or variable.is_nonpositive)


@dataclass(frozen=True)
class ByParts(IntegralRule):
    """Integrate ``u*v'`` by parts over a finite range, where the integrand holds ``v'``."""

    v: sp.Expr

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        slope = self.v.diff(self.variable)
        if not integrand.has(slope) or low.is_infinite or high.is_infinite:
            return None
        u = sp.cancel(integrand / slope)
        if sp.denom(u).has(self.variable):  # u might have a pole in the range
            return None
        ends = [(u * self.v).subs(self.variable, end) for end in (low, high)]
        remainder = sp.Integral(u.diff(self.variable) * self.v, (self.variable, low, high))
        return ends[1] - ends[0] - remainder


@dataclass(frozen=True)
class ExponentialIntegral(IntegralRule):
    """The definition of E1(z): the integral of exp(-z*u)/u over u > 1, for z > 0."""

    def rewrite(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        u = self.variable
        z = sp.simplify(-(integrand * u).diff(u) / (integrand * u))
        if (low, high) != (1, sp.oo) or z.has(u) or not z.is_positive:
            return None
        return integrand.subs(u, 1) * sp.exp(z) * sp.expint(1, z)


@dataclass(frozen=True)
class FundamentalTheorem(Rule):
    """Write an expression as its value at `start`, plus the integral of its slope from there."""

    variable: sp.Symbol
    start: sp.Expr

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        inner = sp.Dummy(self.variable.name, **self.variable.assumptions0)
        expression = take_derivatives(expression)
        slope = normal_form(expression.diff(self.variable)).subs(self.variable, inner)
        first = drop_empty_integrals(expression.subs(self.variable, self.start))
        return first + sp.Integral(slope, (inner, self.start, self.variable))


@dataclass(frozen=True)
class Integrate(Rule):
    """Let SymPy do the integrals, for generic values of the symbols."""

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return normal_form(take_derivatives(expression)).replace(
            lambda node: isinstance(node, sp.Integral),
            lambda node: sp.integrate(sp.powsimp(node.function), *node.limits, conds="none"),
        )


@dataclass(frozen=True)
class LHopital(Rule):
    """Resolve each limit of the form 0/0 whose denominator has a slope there."""

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        def visit(limit: sp.Limit) -> sp.Expr:
            quotient, variable, point, _ = limit.args
            parts = sp.fraction(quotient)
            if any(drop_empty_integrals(part.subs(variable, point)) != 0 for part in parts):
                return limit
            above, below = (part.diff(variable).subs(variable, point) for part in parts)
            below = drop_empty_integrals(below)
            return drop_empty_integrals(above) / below if below.is_zero is False else limit

        return expression.replace(lambda node: isinstance(node, sp.Limit), visit)
