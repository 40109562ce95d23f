"""Bounds on a function of X that hold for all X from some point on.

Arb integrates over finite ranges only, and what lies beyond is bounded here. A singular end of a
range is the same thing, with X the reciprocal of the distance to it.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from symidm.symbolic.expressions.binders import Binder, depends, integral, slope
from symidm.symbolic.expressions.branches import BRANCHING, Tie, case_of, derivative_of
from symidm.symbolic.expressions.primitives import Primitive, exp_moment
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import ONE, ZERO, Number, ball, sign_of, up_to
from symidm.symbolic.precise.growth_terms import (
    FLAT,
    LINE,
    NoBound,
    Scale,
    Term,
    TermAlgebra,
    Terms,
    real_number,
    shifted,
    trend_of,
)
from symidm.symbolic.precise.scope import Scope

_COST = 50  # in evaluations of an integrand


class Tail(TermAlgebra):
    """Of functions of the symbol `x`, from `start` on."""

    def __init__(self, x: sp.Symbol, start: Any, scope: Scope) -> None:
        super().__init__(start)
        scope.effort.points -= _COST
        self.x, self.scope = x, scope
        self._known: dict[sp.Expr, Terms] = {x: [Term(ONE, LINE)]}

    def range(self, function: sp.Expr) -> Number:
        """A ball that holds all of its values, or an infinity to which it tends."""
        terms = self.terms(function)
        if all(trend_of(term.scale) in (0, -1) for term in terms):
            return self._range(terms)
        lead = self._lead(terms)
        return self._infinity(lead, trend_of(lead.scale) == 1)

    def area(self, function: sp.Expr, of_sum: bool = False) -> Number:
        """Its integral from the start on, or its sum over the whole numbers beyond."""
        terms = self.terms(function)
        if all(t.scale[0] < 0 or (t.scale[0] == 0 and t.scale[1] < -1) for t in terms):
            return balls.add([self._area(term, of_sum) for term in terms])
        lead = self._lead(terms)
        return self._infinity(lead, trend_of(shifted(lead.scale, (ZERO, ONE, ONE))) in (0, 1))

    def _infinity(self, lead: Term, is_large: bool) -> float:
        if not (is_large and ball(lead.factor).imag.contains(0) and (side := sign_of(lead.factor))):
            raise NoBound
        return side * math.inf

    def terms(self, node: sp.Expr) -> Terms:
        if node not in self._known:
            merged: Terms = []
            for term in self._expanded(node):
                if type(term.factor) is float or not balls.is_known(term.factor):
                    raise NoBound
                for at, other in enumerate(merged):
                    if trend_of(shifted(term.scale, other.scale, -1)) == 0:
                        factor = balls.add([term.factor, other.factor])
                        merged[at] = Term(factor, other.scale, term.steady and other.steady)
                        break
                else:
                    merged.append(term)
            self._known[node] = [term for term in merged if not balls.is_zero(term.factor)]
        return self._known[node]

    def _expanded(self, node: sp.Expr) -> Terms:
        if not depends(node, self.x):
            return [Term(self.scope.value(node))]
        if node.is_Add:
            return [term for part in node.args for term in self.terms(part)]
        if (plain := _plainer(node, self.x)) is not None:
            return self.terms(plain)
        if node.is_Mul:
            found = [Term(ONE)]
            for part in node.args:
                found = self._times(found, self.terms(part))
            return found
        if node.is_Pow:
            return self._power(self.terms(node.base), self.scope.value(node.exp))
        if isinstance(node, sp.exp):
            return self._exp(self.terms(node.args[0]))
        if isinstance(node, sp.log):
            return self._log(self.terms(node.args[0]))
        if isinstance(node, BRANCHING):
            case = case_of(node, self._sign)
            if case is None and isinstance(node, sp.Abs) and not self.scope.analytic:
                lead = self._lead(self.terms(node.args[0]))
                return [Term(acb(abs(ball(lead.factor))), lead.scale, False)]
            return self.terms(sp.nan if case is None else case)
        return self._integral(node) if isinstance(node, integral) else self._function(node)

    def _sign(self, switch: sp.Expr, _: Tie) -> int | None:
        return sign_of(self._lead(self.terms(switch)).factor)

    def _function(self, node: sp.Expr) -> Terms:
        if isinstance(node, Binder) or node.func not in balls.ENCLOSED:
            raise NoBound
        *others, last = node.args
        terms, steady = self.terms(last), not any(depends(other, self.x) for other in others)
        if any(trend_of(term.scale) not in (0, -1) for term in terms):
            if not steady:
                raise NoBound
            return self._of_large(node, self._lead(terms))
        constant = [term for term in terms if trend_of(term.scale) == 0]
        small = [term for term in terms if trend_of(term.scale) != 0]
        if steady and small and all(term.steady for term in constant):
            point, u = self._range(constant), sp.Dummy(real=True)
            way = ball(point) + up_to(self._range(small))
            function = node.func(*others, u)
            if isinstance(node, sp.expint) and others == [1] and not constant:
                pole = self.terms(-sp.log(last) - sp.EulerGamma)
                return pole + self._mean_value(ZERO, (-way).exp(), small)
            slopes = self.scope.function(function.diff(u), u)(way, analytic=True)
            at_zero = function.xreplace({u: sp.S.Zero})
            value = (
                self.scope.function(function, u)(point) if constant else self.scope.value(at_zero)
            )
            return self._mean_value(value, slopes, small)
        ranges = [self._range(self.terms(argument)) for argument in node.args]
        return [Term(balls.call(node.func, ranges, True), FLAT, False)]

    def _of_large(self, node: sp.Expr, lead: Term) -> Terms:
        """Classical inequalities, for a real argument beyond 1."""
        *others, u = node.args
        real_number(lead.factor)
        if isinstance(node, sp.sin | sp.cos):
            return [Term(acb(arb(0, 1)), FLAT, False)]
        least = ball(lead.factor).abs_lower() / self._most(shifted(FLAT, lead.scale, -1))
        if not least > 1:
            raise NoBound
        side, half_to_one = sign_of(lead.factor) or 0, [Term(acb(arb(0.75, 0.25)), FLAT, False)]
        if isinstance(node, sp.erf | sp.erfc):
            tail = self.terms(
                (-1 if isinstance(node, sp.erf) else 1) * sp.exp(-(u**2)) / (u * sp.sqrt(sp.pi))
            )
            level = side if isinstance(node, sp.erf) else 1 - side
            return [Term(fmpq(level)), *self._times(half_to_one, tail)]
        if isinstance(node, sp.atan):
            return [Term(side * acb.pi() / 2), *self._times(half_to_one, self.terms(-1 / u))]
        if isinstance(node, sp.expint) and others == [1] and side > 0:
            return self._times(half_to_one, self.terms(sp.exp(-u) / u))
        if isinstance(node, sp.loggamma) and side > 0:
            stirling = (u - sp.S.Half) * sp.log(u) - u + sp.log(2 * sp.pi) / 2
            return self.terms(stirling) + self._times(half_to_one, self.terms(1 / (12 * u)))
        is_gamma = isinstance(node, sp.uppergamma) and side > 0
        if is_gamma and least > 2 * ball(self.scope.value(others[0] - 1)).abs_upper():
            factor = [Term(acb(arb(1.25, 0.75)), FLAT, False)]
            return self._times(factor, self.terms(u ** (others[0] - 1) * sp.exp(-u)))
        raise NoBound

    def _integral(self, node: integral) -> Terms:
        low, high = node.ends
        if depends(low, self.x) and not depends(high, self.x):
            return self.terms(-integral(node.body, node.variable, high, low))
        if not (depends(node.body, self.x) or depends(low, self.x) or low.is_infinite):
            lead = self._lead(self.terms(high - low))
            if (side := sign_of(real_number(lead.factor) * acb(1))) and trend_of(lead.scale) in (
                1,
                -1,
            ):
                return self._running(node, side, lead)
        if low.is_infinite or high.is_infinite:
            if depends(node.body, self.x) or not low.is_infinite:
                raise NoBound
            return self._beyond(node)
        if not (depends(low, self.x) or depends(high, self.x)):
            near, body = _in_reciprocal(node, self.x)
            with suppress(ZeroDivisionError):
                if balls.is_known(
                    value := self.scope.function(body, near)(up_to(1 / self.start), wide=True)
                ):
                    return [Term(value, FLAT, False)]
        # The range times a mean value.
        unit = node.on_unit_range()
        inner = self.scope.inside(unit.variable, up_to(ONE))
        return [t._replace(steady=False) for t in Tail(self.x, self.start, inner).terms(unit.body)]

    def _beyond(self, node: integral) -> Terms:
        """An integral between infinity and an end that moves out towards it."""
        infinity, end = node.ends
        side = int(sp.sign(infinity))
        lead = self._lead(self.terms(side * end))
        if not (real_number(lead.factor) > 0 and trend_of(lead.scale) == 1):
            raise NoBound
        y = sp.Dummy(positive=True)
        further = Tail(y, self._least(lead), self.scope)
        found = []
        for term in further.terms(node.at(side * y)):
            r, p, _ = term.scale
            if not (r < 0 or (r == 0 and p < -1)):
                raise NoBound
            kept = (r / 2, ZERO, ZERO) if r < 0 else (ZERO, (p - 1) / 2, ZERO)
            factor = ball(term.factor) * up_to(further._most(shifted(term.scale, kept, -1)))
            found += self._times(
                [Term(side * factor, FLAT, False)], self._primitive(kept, side * end)
            )
        return found

    def _primitive(self, scale: Scale, at: sp.Expr) -> Terms:
        """An antiderivative of a pure exponential or a pure power."""
        r, p, _ = (e if type(e) is fmpq else acb(e) for e in scale)
        if not balls.is_zero(r):
            return self._times([Term(1 / r)], self._exp(self._times([Term(r)], self.terms(at))))
        if balls.is_zero(p + 1):
            return self._log(self.terms(at))
        return self._times([Term(1 / (p + 1))], self._power(self.terms(at), p + 1))

    def _running(self, node: integral, side: int, lead: Term) -> Terms:
        """An integral whose upper end moves off to infinity, or closes in on the lower one."""
        (low, high), y, growing = node.ends, sp.Dummy(positive=True), trend_of(lead.scale) == 1
        reach = side * (high - low) if growing else side / (high - low)
        further = Tail(y, self._least(self._lead(self.terms(reach))), self.scope)
        body = node.from_end(low, side * y) if growing else -node.from_end(low, side / y) / y**2
        found, start = [], sp.Dummy(positive=True)
        at_start = Tail(self.x, self.start, self.scope.inside(start, acb(further.start)))
        if growing:
            found = at_start.terms(integral(node.body, node.variable, low, low + side * start))
        for term in further.terms(side * body):
            r, p, q = term.scale
            kept, factor = term.scale, term.factor
            if not (q == 0 and (r == 0 or p == 0)):  # a slightly larger scale has an antiderivative
                kept = (r + abs(r) / 2, ZERO, ZERO) if r != 0 else (ZERO, p + fmpq(1, 100), ZERO)
                factor = ball(factor) * up_to(further._most(shifted(term.scale, kept, -1)))
            if not (growing or kept[0] < 0 or (kept[0] == 0 and kept[1] < -1)):
                raise NoBound
            area = self._primitive(kept, reach)
            if growing:
                area = area + self._times([Term(-ONE)], at_start._primitive(kept, start))
            found = found + self._times([Term(factor, FLAT, False)], area)
        return found


@lru_cache(maxsize=1024)
def _in_reciprocal(node: sp.Expr, x: sp.Symbol) -> tuple[sp.Symbol, sp.Expr]:
    near = sp.Dummy(real=True)
    return near, node.xreplace({x: 1 / near})


@lru_cache(maxsize=4096)
def _plainer(node: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The same with one exponential in a product, and special functions by their definitions."""
    if isinstance(node, Primitive) and not isinstance(node, BRANCHING):
        is_flat = isinstance(node, exp_moment) and depends(node.args[1], x)
        return None if is_flat else node.textbook()
    if isinstance(node, slope):
        return derivative_of(node)
    if isinstance(node, sp.sinh | sp.cosh | sp.tanh):
        return node.rewrite(sp.exp)
    if isinstance(node, sp.binomial | sp.RisingFactorial | sp.beta):
        return node.rewrite(sp.gamma)
    if isinstance(node, sp.lowergamma):
        return sp.gamma(node.args[0]) - sp.uppergamma(*node.args)
    logs, rest = [], []
    for factor in sp.Mul.make_args(node):
        base, exponent = factor.as_base_exp()
        if not depends(factor, x):
            rest.append(factor)
        elif isinstance(base, sp.factorial | sp.gamma):
            logs.append(exponent * sp.loggamma(base.args[0] + isinstance(base, sp.factorial) * 1))
        elif depends(exponent, x):
            logs.append(exponent * sp.log(base))
        else:
            rest.append(factor)
    if not logs or (
        len(logs) == 1
        and any(isinstance(f, sp.exp) and f.args[0] == logs[0] for f in sp.Mul.make_args(node))
    ):
        return None
    return sp.Mul(*rest, sp.exp(sp.Add(*logs), evaluate=False), evaluate=False)
