"""How an expression behaves towards an end of a range, for all values of its parameters.

SymPy's `limit` answers for generic parameters, and does not know a claim's hypotheses.
"""

from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.expressions.binders import Binder, depends, integral, limit
from symidm.symbolic.expressions.branches import BRANCHING, case_of
from symidm.symbolic.proofs.algebra import expanded, is_zero, terms
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.regularity import Grade, converges, is_regular

_X = sp.Dummy("X", positive=True)
_LOGS = [sp.log(_X), sp.log(sp.log(_X)), sp.log(sp.log(sp.log(_X)))]
_WAVE = sp.Dummy("bounded", real=True)  # a factor that stays bounded, and has no limit
_HIGHEST_ORDER = 4


class _Unknown(Exception):
    pass


class _Lead(NamedTuple):
    """The expression is ``exp(size) * (factor + something that vanishes)``. The factor may be 0."""

    factor: sp.Expr
    size: sp.Expr = sp.S.Zero  # each of its terms grows without bound


class Growth:
    """`side` is 1 to come to an end from above, and -1 from below."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts

    def limit(self, body: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int) -> sp.Expr | None:
        """A finite one, or None."""
        far = _far(body, x, end, side)
        for parts in ([far], terms(far, self.facts)):
            with suppress(_Unknown):
                return sp.Add(*(self._given(part, end, side) for part in parts))
        with suppress(_Unknown):
            return self._finite(expanded(sp.Add(*map(self._by_its_pole, parts)), self.facts))
        return None

    def _by_its_pole(self, term: sp.Expr) -> sp.Expr:
        """Near 0, E1 is a logarithm and a constant, which another term may cancel."""
        factor, call = term.as_independent(_X, as_Add=False)
        if not (isinstance(call, sp.expint) and call.args[0] == 1):
            return term
        is_small = self._trend(self._lead(call.args[1]).size) < 0
        return -factor * (sp.EulerGamma + sp.log(call.args[1])) if is_small else term

    def infinity(self, body: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int) -> sp.Expr | None:
        """The one to which it tends, or None."""
        with suppress(_Unknown):
            factor, size = self._lead(_far(body, x, end, side))
            return self._sign(factor) * sp.oo if self._trend(size) == 1 else None
        return None

    def is_integrable(self, node: Binder, end: sp.Expr, side: int) -> bool:
        far = _far(node.body, node.variable, end, side) * (_X if end.is_infinite else 1 / _X)
        return self._falls(far) or all(map(self._falls, terms(far, self.facts)))

    def _falls(self, far: sp.Expr) -> bool:
        """At least as fast as some power of X."""
        with suppress(_Unknown):
            if (size := expanded(self._lead(far).size, self.facts)) != 0:
                factor, order = self._lead(size)
                return self._sign(factor) < 0 and self._trend(order - _LOGS[1]) >= 0
        return False

    def _given(self, far: sp.Expr, end: sp.Expr, side: int) -> sp.Expr:
        for node, value in self.facts.limits:
            if node.ends[0] == end and node.ends[1] in (side, 0):
                ratio = expanded(
                    far / expanded(_far(node.body, node.variable, end, side), self.facts),
                    self.facts,
                )
                with suppress(_Unknown):
                    return value * self._finite(ratio)
        return self._finite(far)

    def _finite(self, far: sp.Expr) -> sp.Expr:
        factor, size = self._lead(far)
        if (trend := self._trend(size)) > 0 or (trend == 0 and factor.has(_WAVE)):
            raise _Unknown
        return factor if trend == 0 else sp.S.Zero

    def _sign(self, factor: sp.Expr) -> int:
        if factor.has(_WAVE) or not (sign := self.facts.sign(factor)):
            raise _Unknown
        return sign

    def _trend(self, size: sp.Expr) -> int:
        """1 if it tends to infinity, -1 if to minus infinity, and 0 if it is 0."""
        size = expanded(size, self.facts)
        weights = [size.coeff(each) for each in _LOGS]
        in_logs = expanded(size - sp.Add(*map(sp.Mul, weights, _LOGS)), self.facts) == 0
        if in_logs and not any(depends(weight, _X) for weight in weights):
            return next((self._sign(w) for w in weights if not is_zero(w, self.facts)), 0)
        factor, order = self._lead(size)
        if self._trend(order) != 1:
            raise _Unknown
        return self._sign(factor)

    def _lead(self, far: sp.Expr) -> _Lead:
        if not depends(far, _X):
            if far.has(sp.nan, sp.zoo):
                raise _Unknown
            return _Lead(far)
        if far in (_X, *_LOGS[:-1]):
            return _Lead(sp.S.One, sp.log(far))
        if far.is_Mul:
            factors, sizes = zip(*map(self._lead, far.args), strict=True)
            return _Lead(sp.Mul(*factors), sp.Add(*sizes))
        if far.is_Pow and not depends(far.exp, _X):
            return self._power(far.base, far.exp)
        if far.is_Pow or isinstance(far, sp.exp):
            base, exponent = far.as_base_exp()
            return self._exp(exponent * sp.log(base))
        if isinstance(far, sp.log):
            return self._log(far.args[0])
        if isinstance(far, BRANCHING):
            case = case_of(far, lambda switch, _: self._sign(self._lead(switch).factor))
            if case is None:
                raise _Unknown
            return self._lead(case)
        found = self._sum(far) if far.is_Add else self._function(far)
        return self._by_taylor(far) or found if is_zero(found.factor, self.facts) else found

    def _sum(self, far: sp.Expr) -> _Lead:
        best, *others = map(self._lead, far.args)
        for other in others:
            if (trend := self._trend(other.size - best.size)) == 0:
                best = _Lead(_waving(best.factor, other.factor), best.size)
            elif trend > 0:
                best = other
        return best

    def _by_taylor(self, far: sp.Expr) -> _Lead | None:
        near = sp.Dummy(real=True)
        function = far.xreplace({_X: 1 / near})
        if not is_regular(function, {near}, self.facts.close_to(near, sp.S.Zero)):
            return None
        for order in range(_HIGHEST_ORDER + 1):
            value = function.diff(near, order).xreplace({near: sp.S.Zero})
            if order == _HIGHEST_ORDER or not is_zero(value, self.facts):
                break
        return _Lead(value / sp.factorial(order), -order * _LOGS[0])

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> _Lead:
        factor, size = self._lead(base)
        if not (exponent.is_Integer and exponent > 0):
            is_allowed = self.facts.nonzero if exponent.is_integer else self.facts.positive
            if factor.has(_WAVE) or not (is_allowed(factor) and self.facts.real(exponent)):
                raise _Unknown
        return _Lead(factor**exponent, exponent * size)

    def _exp(self, exponent: sp.Expr) -> _Lead:
        with suppress(_Unknown):
            return _Lead(sp.exp(self._finite(exponent)))
        factor, size = sp.S.One, sp.S.Zero
        for term in terms(exponent, self.facts):
            weight, rest = term.as_independent(_X, as_Add=False)
            if not self.facts.real(term):
                raise _Unknown
            if isinstance(rest, sp.log):
                lead = self._power(rest.args[0], weight)
            elif self._trend((inner := self._lead(term)).size) > 0:
                lead = _Lead(sp.S.One, term)
            else:
                lead = _Lead(sp.exp(inner.factor) if self._trend(inner.size) == 0 else sp.S.One)
            factor, size = factor * lead.factor, size + lead.size
        return _Lead(factor, size)

    def _log(self, argument: sp.Expr) -> _Lead:
        factor, size = self._lead(argument)
        if self._sign(factor) < 0:
            raise _Unknown
        if self._trend(size):
            return self._lead(expanded(size, self.facts))
        if is_zero(factor - 1, self.facts):
            return self._lead(expanded(argument - 1, self.facts))
        return _Lead(sp.log(factor))

    def _function(self, far: sp.Expr) -> _Lead:
        if isinstance(far, Binder):
            return self._integral(far)
        *others, u = far.args
        if not any(depends(other, _X) for other in others) and isinstance(u, sp.Expr):
            factor, size = self._lead(u)
            if (trend := self._trend(size)) > 0:
                return self._of_large(far, factor)
            if trend < 0 and isinstance(far, sp.expint | sp.uppergamma | sp.lowergamma):
                return self._of_small(far, factor)
        names = [sp.Dummy(real=True) for _ in far.args]
        points, facts = [self._finite(argument) for argument in far.args], self.facts
        for name, point in zip(names, points, strict=True):
            facts = facts.close_to(name, point)
        if not is_regular(far.func(*names), set(names), facts):
            raise _Unknown
        return _Lead(far.func(*points))

    def _of_large(self, far: sp.Expr, factor: sp.Expr) -> _Lead:
        *others, u = far.args
        if isinstance(far, sp.sin | sp.cos) and self.facts.real(u):
            return _Lead(_WAVE)
        if isinstance(far, sp.sinh | sp.cosh | sp.tanh):
            return self._lead(far.rewrite(sp.exp))
        side = self._sign(factor)
        like = {
            sp.erf: side,
            sp.atan: side * sp.pi / 2,
            sp.erfc: sp.exp(-(u**2)) / (u * sp.sqrt(sp.pi)) if side > 0 else 2,
            sp.Ei: sp.exp(u) / u,
        }
        if side > 0 and others:
            like[sp.expint] = sp.exp(-u) / u
            like[sp.uppergamma] = u ** (others[0] - 1) * sp.exp(-u)
            like[sp.lowergamma] = sp.gamma(others[0])
        if far.func not in like:
            raise _Unknown
        return self._lead(sp.S(like[far.func]))

    def _of_small(self, far: sp.Expr, factor: sp.Expr) -> _Lead:
        order, u = far.args
        if self._sign(factor) > 0:
            if isinstance(far, sp.expint) and order == 1:
                return self._lead(-sp.log(u))
            if not isinstance(far, sp.expint) and self.facts.positive(order):
                return self._lead(
                    sp.gamma(order) if isinstance(far, sp.uppergamma) else u**order / order
                )
        raise _Unknown

    def _integral(self, far: Binder) -> _Lead:
        if not isinstance(far, integral):
            raise _Unknown
        near = sp.Dummy(real=True)
        function = far.xreplace({_X: 1 / near})
        if is_regular(function, {near}, self.facts.close_to(near, sp.S.Zero), Grade.CONTINUOUS):
            return _Lead(function.xreplace({near: sp.S.Zero}))
        if not depends(far.body, _X):
            whole = integral(far.body, far.variable, *map(self._end, far.ends))
            if whole != 0 and converges(whole, self.facts):
                return _Lead(whole)
            if whole == 0 and sum(depends(end, _X) for end in far.ends) == 1:
                return _Lead(whole)  # the ends meet, and it exists wherever they have been
        raise _Unknown

    def _end(self, end: sp.Expr) -> sp.Expr:
        factor, size = self._lead(end)
        return self._sign(factor) * sp.oo if self._trend(size) > 0 else self._finite(end)


def _far(body: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int) -> sp.Expr:
    """As a function of an X that tends to infinity."""
    if end.is_infinite:
        return body.xreplace({x: sp.sign(end) * _X})
    return limit(body, x, end, side).from_end(end, side / _X)


def _waving(one: sp.Expr, other: sp.Expr) -> sp.Expr:
    """Two waves do not cancel."""
    return _WAVE if one.has(_WAVE) or other.has(_WAVE) else one + other
