"""Steps of calculus, each of which rewrites an expression into an equal one.

A rule's docstring has its conditions. It leaves alone any part for which it cannot show them from
the claim's hypotheses. Arbitrary functions are taken to be smooth.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import permutations

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.binders import (
    Binder,
    depends,
    fresh,
    integral,
    limit,
    product,
    slope,
    total,
    with_binders,
    without_binders,
)
from symidm.symbolic.expressions.branches import STEPPING, Unsettled
from symidm.symbolic.expressions.exact import with_exact_decimals
from symidm.symbolic.expressions.primitives import textbook
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.arbitrary import with_arbitrary_functions, with_plain_functions
from symidm.symbolic.proofs.facts import Facts, rewritten, written
from symidm.symbolic.proofs.growth import Growth
from symidm.symbolic.proofs.integration import change_over, end_value, substituted, value_of
from symidm.symbolic.proofs.normal_form import by_terms, linear, split_at
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.regularity import Grade, converges, is_regular
from symidm.symbolic.proofs.signs import NONZERO
from symidm.symbolic.proofs.summation import sum_value

_Range = tuple[sp.Expr, sp.Expr]


def for_proofs(expression: sp.Basic, keep_primitives: bool = False) -> sp.Basic:
    """In standard notation, with our binders, and with every symbol real."""
    plain = with_binders(with_exact_decimals(sp.S(expression)))
    plain = plain if keep_primitives else textbook(plain)
    symbols = (s for s in plain.free_symbols if s.is_Symbol and not s.is_real)
    labels = {base.label for base in plain.atoms(sp.IndexedBase)}
    real = {s: sp.Symbol(s.name, real=True) for s in symbols if s not in labels}
    return with_arbitrary_functions(plain.xreplace(real))


class Rule(ABC):
    def __call__(self, expression: sp.Expr) -> sp.Expr:
        """The rule on its own, with only the symbols' assumptions for hypotheses."""
        start = Leibniz()._applied(for_proofs(expression), Facts())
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
        formula = Leibniz()._applied(for_proofs(formula), Facts())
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

    _detail = "by an antiderivative that was differentiated back, or a classical integral"

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        return evaluated(node, facts, effort=2)


def evaluated(node: Binder, facts: Facts, effort: int) -> sp.Expr | None:
    """Term by term if each has a value, or else as a whole."""
    if not isinstance(node, integral | total):
        return None
    value = sum_value if isinstance(node, total) else value_of
    parts: sp.Expr = by_terms(node, facts)
    factors = (f for term in sp.Add.make_args(parts) for f in sp.Mul.make_args(term))
    nodes = [factor for factor in factors if isinstance(factor, node.func)]
    if len(nodes) > 1 and (whole := value(node, facts, 0)) is not None:
        return whole
    values = {each: found for each in nodes if (found := value(each, facts, effort)) is not None}
    is_incomplete = len(nodes) > max(len(values), 1)
    if is_incomplete and effort and (whole := value(node, facts, effort)) is not None:
        return whole
    return parts.xreplace(values) if values or parts == 0 else None


@dataclass(frozen=True)
class Leibniz(Rule):
    """Differentiate integrals: a term for each moving end, and one under the integral sign.

    The integrand is smooth on the closed range. On an open or infinite one, it either does not
    vary, or its derivative is integrable for all nearby values. A jump is cut out before.
    """

    _detail = "the integrands are smooth, so integrals are differentiated at their ends and inside"

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        return rewritten(expression, facts, self._on_binder)

    def _on_binder(self, node: Binder, facts: Facts) -> sp.Expr | None:
        if not isinstance(node, slope):
            return None
        x, inside = node.variable, facts.inside(node)
        body = _fit_to_differentiate(node.body, x, inside)
        if body is None or (found := body.diff(x)).has(sp.Derivative):
            return None
        found = found.xreplace({x: node.ends[0]})
        if any(depends(part, x) for part in body.atoms(integral)):
            facts.record.step("Leibniz", self._detail, node, found)
        else:
            facts.record.step("Differentiate", "by the chain rule", node, found)
        return None if found.has(sp.nan, sp.zoo) else found


def _fit_to_differentiate(body: sp.Expr, x: sp.Symbol, facts: Facts) -> sp.Expr | None:
    """An equal expression whose formal derivative is the true one, or None."""
    if body.is_Atom or not depends(body, x):
        return body
    if isinstance(body, (*STEPPING, limit, slope, product)):
        return None
    if not isinstance(body, Binder):
        parts = [_fit_to_differentiate(part, x, facts) for part in body.args]
        return None if None in parts else body.func(*parts)
    is_finite = not any(end.is_infinite for end in body.ends)
    if isinstance(body, total) and is_finite and not any(depends(end, x) for end in body.ends):
        term = _fit_to_differentiate(body.body, x, facts.inside(body))
        return None if term is None else body.with_body(term)
    if is_regular(body, {x}, facts):
        return body
    if isinstance(body, integral):
        for form in (body, body.on_unit_range()) if is_finite else (body,):
            if _is_dominated(form, x, facts):
                return form
    if (value := evaluated(body, facts, 2)) is None or value.has(Binder):
        return None
    facts.record.step("Integrate", Integrate._detail, body, value)
    return _fit_to_differentiate(value, x, facts)


def _is_dominated(node: integral, x: sp.Symbol, facts: Facts) -> bool:
    """`converges` rests on strict inequalities, which hold for all nearby x with one bound."""
    y, moving = node.variable, [depends(end, x) for end in node.ends]
    closed = facts.between(y, *node.ends, closed=(moving[0], moving[1]))
    if not (
        is_regular(node.body, {x, y}, closed) and all(is_regular(e, {x}, facts) for e in node.ends)
    ):
        return False
    derivative = node.with_body(node.body.diff(x))
    if derivative == 0 or converges(derivative, facts):
        return True
    if has_unknown_tail(derivative) and converges(derivative, facts, tails=False):
        facts.record.assume(f"{written(derivative)} converges, uniformly in {x.name}")
        return True
    return False


def has_unknown_tail(node: Binder) -> bool:
    """Whether it depends on what an arbitrary function does towards infinity."""
    calls = node.body.atoms(AppliedUndef, sp.Indexed)
    inner = {each.variable for each in node.body.atoms(Binder) if depends(each, node.variable)}
    varies = any(call.free_symbols & {node.variable, *inner} for call in calls)
    return varies and any(end.is_infinite for end in node.ends)


@dataclass(frozen=True)
class FundamentalTheorem(Rule):
    """Write an expression as its value at `start`, plus the integral of its slope from there.

    It is continuous all the way, and smooth between the ends.
    """

    variable: sp.Symbol
    start: sp.Expr

    _detail = "the difference is continuous from a start, and has a slope on the way"

    def _applied(self, expression: sp.Expr, facts: Facts) -> sp.Expr:
        end, start, x = (
            for_proofs(self.variable),
            for_proofs(self.start),
            fresh(self.variable, real=True),
        )
        way = integral(expression.xreplace({end: x}), x, start, end)
        if not (isinstance(way, integral) and depends(expression, end)) or depends(start, end):
            return expression
        if not is_regular(way.body, {x}, facts.between(x, start, end, (False, True))):
            return expression
        if (first := end_value(way.body, way, 0, facts)) is None:
            return expression
        facts.record.step("FundamentalTheorem", self._detail)
        return first + way.with_body(linear(way.body.diff(x), facts.inside(way)))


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
            linear(Integrate()._applied(node.body, facts.inside(node)), facts.inside(node)),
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
        if not isinstance(node, integral):
            return None
        x, factors = node.variable, sp.Mul.make_args(node.body)
        for inner in (f for f in factors if isinstance(f, integral) and depends(f, x)):
            y = fresh(inner.variable)
            swapped = _swapped(node.body / inner * inner.at(y), x, node.ends, y, inner.ends, facts)
            if swapped is not None:
                return swapped
        return None


def _swapped(
    body: sp.Expr,
    x: sp.Symbol,
    outer: _Range,
    y: sp.Symbol,
    inner: _Range,
    facts: Facts,
) -> sp.Expr | None:
    if depends(inner[0], x):
        return None if depends(inner[1], x) else _swapped(-body, x, outer, y, inner[::-1], facts)
    (fixed, edge), rise = inner, inner[1].diff(x)
    if depends(rise, x) or (rise != 0 and not facts.nonzero(rise)):
        return None

    def is_sound(first: _Range, second: _Range) -> bool:
        """Over y in `first`, and then x in `second`."""
        closed = facts.between(y, *first, (True, True)).between(x, *second, (True, True))
        is_finite = not any(end.is_infinite for end in (*first, *second))
        return is_finite and is_regular(body, {x, y}, closed, Grade.CONTINUOUS)

    region = facts.between(x, *outer).between(y, *inner)
    has_one_sign = not region.signs(body) >= NONZERO and is_regular(
        body, {x, y}, region, Grade.BOUNDED
    )
    if rise == 0:
        is_allowed = has_one_sign or is_sound(inner, outer)
        return integral(integral(body, x, *outer), y, *inner) if is_allowed else None
    place = x - (edge - y) / rise  # where the edge passes y
    place, side = sp.expand_mul(place), facts.sign(rise)
    heights = [side * end if end.is_infinite else edge.xreplace({x: end}) for end in outer]
    if any(end.is_infinite for end in outer) and side is None:
        return None
    for at, sign in ((0, 1), (1, -1)):
        # A rectangle up to the edge at one outer end, and the triangle beyond.
        start, end = outer[at], outer[1 - at]
        is_triangle = heights[at] == fixed or (
            not (fixed.is_infinite or heights[at].is_infinite)
            and is_zero(heights[at] - fixed, facts)
        )
        pieces = [((heights[at], heights[1 - at]), (place, end))]
        pieces += [] if is_triangle else [((fixed, heights[at]), (start, end))]
        if (is_triangle and has_one_sign) or all(is_sound(*piece) for piece in pieces):
            return sign * sp.Add(*(integral(integral(body, x, *xs), y, *ys) for ys, xs in pieces))
    return None
