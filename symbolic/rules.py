"""Steps of calculus that SymPy does not take unaided.

A rule rewrites an expression into an equal one, and leaves alone any part for which it cannot
establish its own conditions. Arbitrary functions are taken to be smooth.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import sympy as sp
from sympy.core.function import AppliedUndef


def take_derivatives(expression: sp.Expr) -> sp.Expr:
    """Carry out pending derivatives. Unlike `doit`, this does not try the integrals too."""

    def visit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Derivative):
            return node.expr.diff(*node.variable_count)
        if isinstance(node, sp.Subs):
            return node.expr.subs(list(zip(node.variables, node.point, strict=True)))
        return node

    return sp.bottom_up(expression, visit)


def normal_form(expression: sp.Expr) -> sp.Expr:
    """Expand, and write integrals so that equal ones cancel: one term each, constants outside."""

    def tidy(node: sp.Basic) -> sp.Basic:
        if isinstance(node, AppliedUndef):
            return node.func(*map(sp.expand, node.args))
        if not isinstance(node, sp.Integral):
            return node
        pieces = (
            term.as_independent(*node.variables, as_Add=False)
            for term in sp.Add.make_args(sp.expand(node.function))
        )
        return sp.Add(*(c * sp.Integral(rest, *node.limits).as_dummy() for c, rest in pieces))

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
        first = _drop_empty_integrals(expression.subs(self.variable, self.start))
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
            if any(_drop_empty_integrals(part.subs(variable, point)) != 0 for part in parts):
                return limit
            above, below = (part.diff(variable).subs(variable, point) for part in parts)
            below = _drop_empty_integrals(below)
            return _drop_empty_integrals(above) / below if below.is_zero is False else limit

        return expression.replace(lambda node: isinstance(node, sp.Limit), visit)


def _drop_empty_integrals(expression: sp.Expr) -> sp.Expr:
    def is_empty(node: sp.Basic) -> bool:
        return isinstance(node, sp.Integral) and any(
            len(limit) == 3 and limit[1] == limit[2] for limit in node.limits
        )

    return expression.replace(is_empty, lambda _: sp.S.Zero)
