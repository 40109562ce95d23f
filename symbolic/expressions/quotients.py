"""A factor that is 0 both above and below a fraction bar, divided out of both."""

from collections.abc import Callable, Iterator
from itertools import product

import sympy as sp

from symidm.symbolic.expressions.primitives import (
    exp_between,
    exp_moment,
    expm1,
    log1p,
    log_moment,
    sigmoid,
)

LONGEST = 40  # operations, of a part that algebra is tried on
_MOST_DIVISIONS = 8
_VANISHING = expm1, log1p, exp_moment, log_moment, exp_between, sp.log, sp.sinh, sp.tanh


class Divider:
    """With `branching`, it also takes steps that hold only under a condition, and notes that."""

    def __init__(self, branching: bool) -> None:
        self.branching = branching
        self.conditions: list[sp.Basic] = []  # under which the part at hand is right
        self.divisions = 0

    def allowed(self, condition: sp.Basic) -> bool:
        if self.branching and condition not in (sp.true, sp.false):
            self.conditions.append(condition)
            return True
        return bool(condition == sp.true)

    def attempt(self, step: Callable[[], sp.Expr | None]) -> sp.Expr | None:
        """A step that fails leaves no condition behind."""
        count = len(self.conditions)
        if (found := step()) is None:
            del self.conditions[count:]
        return found

    def quotient(self, node: sp.Expr) -> sp.Expr:
        node = _with_rising_steps(node)
        for _ in range(_MOST_DIVISIONS):
            if (found := next(self.reductions(node), None)) is None:
                break
            node, self.divisions = found, self.divisions + 1
        return node

    def reductions(self, node: sp.Expr) -> Iterator[sp.Expr]:
        """With one factor divided out of a numerator and a denominator."""
        powers = [f.as_base_exp() for f in sp.Mul.make_args(node) if f.free_symbols]
        powers = [(base, power) for base, power in powers if power.is_Integer]
        calls = [base for base, _ in powers if isinstance(base, _VANISHING)]
        above, below = ([b for b, power in powers if power * side > 0] for side in (1, -1))
        if not (above and below and (calls or any(map(_is_two_logs, above + below)))):
            return
        plain = [base for base in (*below, *above) if base not in calls]
        inner = (f for call in calls for f in sp.Mul.make_args(sp.factor_terms(call.args[-1])))
        for factor in dict.fromkeys([*plain, *(f for f in inner if f.free_symbols)]):
            if factor.is_zero is False and not (factor.is_Symbol or factor.is_Add):
                continue
            for top, bottom in product(above, below):
                if (found := self.attempt(lambda: self.ratio(top, bottom, factor))) is not None:  # noqa: B023
                    yield sp.Mul(node, 1 / top, bottom, found)

    def ratio(self, top: sp.Expr, bottom: sp.Expr, factor: sp.Expr) -> sp.Expr | None:
        if (lower := self.divided(bottom, factor)) is None:
            return None
        return None if (upper := self.divided(top, factor)) is None else upper / lower

    def divided(self, node: sp.Expr, factor: sp.Expr) -> sp.Expr | None:
        """In a form that is finite where the factor is 0, or None if it is not 0 there itself."""
        if node == factor:
            return sp.S.One
        if not node.free_symbols >= factor.free_symbols:
            return None
        if node.is_Mul:
            for each in node.args:
                if (found := self.attempt(lambda: self.divided(each, factor))) is not None:  # noqa: B023
                    return sp.Mul(*(other for other in node.args if other is not each), found)
            return None
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            found = self.divided(node.base, factor)
            return None if found is None else found * node.base ** (node.exp - 1)
        if node.is_Add:
            return self.divided_sum(node, factor)
        if not isinstance(node, _VANISHING) or isinstance(node, exp_between):
            return None
        if isinstance(node, exp_moment | log_moment):
            n, slope, end = node.args
            found = self.divided(end, factor) if n == 0 else None
            return None if found is None else node.func(0, slope * factor, found)
        u = node.args[0]
        if isinstance(node, sp.log):
            is_near = is_small(u) and self.allowed(abs(u - 1) < sp.S.Half)
            found = self.divided(sp.together(u - 1), factor) if is_near else None
        else:
            found = self.divided(u, factor)
        if found is None:
            return None
        if isinstance(node, sp.sinh):
            return found * exp_between(0, 0, u, -u)
        if isinstance(node, sp.tanh):
            if not self.allowed(abs(u) < 1):
                return None
            return found * exp_between(0, 0, u, -u) / sp.cosh(u)
        kind = exp_moment if isinstance(node, expm1) else log_moment
        return (
            -kind(0, -factor, -found)
            if found.could_extract_minus_sign()
            else kind(0, factor, found)
        )

    def divided_sum(self, node: sp.Expr, factor: sp.Expr) -> sp.Expr | None:
        if _is_two_logs(node):
            signs, logs = zip(*(term.as_coeff_Mul() for term in node.args), strict=True)
            joined = sp.log(logs[0].args[0] / logs[1].args[0], evaluate=False)
            found = self.divided(joined, factor)
            return None if found is None else signs[0] * found
        parts = []
        for term in node.args:
            if (found := self.divided(term, factor)) is None:
                break
            parts.append(found)
        else:
            return sp.factor_terms(sp.Add(*parts))
        if factor.is_Add and is_small(node) and is_small(factor):
            found = sp.factor(node / factor)
            if sp.count_ops(sp.denom(found)) <= sp.count_ops(sp.denom(sp.together(node))):
                return found
        return None


def _is_two_logs(node: sp.Expr) -> bool:
    signs, logs = zip(*(term.as_coeff_Mul() for term in sp.Add.make_args(node)), strict=True)
    return len(logs) == 2 and sum(signs) == 0 and all(each.func is sp.log for each in logs)


def is_small(node: sp.Expr) -> bool:
    """Whether algebra on it is quick."""
    powers = (each.exp for each in node.atoms(sp.Pow))
    is_low = all(abs(power) <= 4 for power in powers if power.is_number)
    is_plain = not node.has(sp.Piecewise, sp.Integral, sp.Lambda, sp.zoo, sp.nan)
    return (
        is_low and is_plain and len(node.free_symbols) <= 6 and sp.count_ops(node) <= LONGEST // 2
    )


def _with_rising_steps(node: sp.Expr) -> sp.Expr:
    """exp(u)/(1 + exp(u)) is inf/inf for a large u."""
    factors = sp.Mul.make_args(node)
    growth = sp.Mul(*(factor for factor in factors if isinstance(factor, sp.exp)))
    for step, power in (factor.as_base_exp() for factor in factors):
        if isinstance(step, sigmoid) and power.is_Integer and power > 0 and growth != 1:
            logs = (factor.args[0] for factor in sp.Mul.make_args(growth))
            rest = sp.exp(sp.Add(*logs, step.args[0]))
            if sp.count_ops(rest) < sp.count_ops(growth) + rest.is_Pow:
                return node / growth / step * rest * sigmoid(-step.args[0])
    return node
