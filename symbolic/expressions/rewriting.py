"""Forms that cancel or overflow in float64, rewritten in the primitives.

There are two steps. A sum whose terms cancel, such as ``exp(u) - 1``, becomes one primitive. Then a
factor that is zero both above and below a fraction bar is divided out of both.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from itertools import permutations, product

import sympy as sp
from sympy.codegen import cfunctions

from symidm.symbolic.expressions.primitives import (
    exp_between,
    exp_moment,
    expm1,
    integral_from_zero,
    log1p,
    log_moment,
    sigmoid,
    softplus,
)
from symidm.symbolic.expressions.trees import tree_size

_LONGEST = 40  # operations, of a part that algebra is tried on
_MOST_TERMS, _MOST_DIVISIONS = 12, 8
_VANISHING = expm1, log1p, exp_moment, log_moment, exp_between, sp.log, sp.sinh, sp.tanh
_OURS = {cfunctions.log1p: log1p, cfunctions.expm1: expm1}

# What is left of a series without its first terms: A*f(u) + B, as A, B and its stable form.
_Remainders = list[tuple[sp.Expr, sp.Expr, sp.Expr]]


def _of_exp(u: sp.Expr) -> _Remainders:
    return [
        (sp.S.One, -1 - u, u**2 * exp_between(0, 1, u, 0)),
        (sp.S.One, -1 - u - u**2 / 2, u**3 * exp_between(0, 2, u, 0) / 2),
        (u - 1, sp.S.One, u**2 * exp_moment(1, u, 1)),
        (u**2 - 2 * u + 2, sp.S(-2), u**3 * exp_moment(2, u, 1)),
    ]


def _of_log(u: sp.Expr) -> _Remainders:
    return [
        (sp.S.NegativeOne, u, u**2 * (1 / (1 + u) - log_moment(1, u, 1))),
        (sp.S.One, -u / (1 + u), u**2 * log_moment(1, u, 1)),
    ]


@lru_cache(maxsize=1024)
def stabilised(expression: sp.Expr, smooth: bool = False) -> sp.Expr:
    """Equal to it wherever it is real, and to its limit where it is 0/0.

    A rewriting that holds only in part of the domain gets a `Piecewise`, unless the result must be
    `smooth` in its symbols. A power with a symbol in its exponent then has a positive base anyway.
    """
    return _Rewriter(not smooth, smooth).whole(expression)


@lru_cache(maxsize=1024)
def without_false_poles(expression: sp.Expr, smooth: bool = False) -> sp.Expr:
    """Without branches, and changed only if that removes a 0/0. Else it is easier to integrate."""
    rewriter = _Rewriter(False, smooth)
    stable = rewriter.whole(expression)
    return stable if rewriter.divisions else expression


class _Rewriter:
    def __init__(self, branching: bool, smooth: bool = False) -> None:
        self.branching, self.smooth = branching, smooth
        self.conditions: list[sp.Basic] = []  # under which the part at hand is right
        self.divisions = 0
        self.whole = cache(self._whole)  # a likelihood repeats its parts many times over

    def _whole(self, node: sp.Basic) -> sp.Basic:
        outer, self.conditions = self.conditions, []
        new = self.part(node)
        conditions, self.conditions = self.conditions, outer
        if not conditions:
            return new
        return sp.Piecewise((new, sp.And(*conditions)), (_Rewriter(False).whole(node), True))

    def allowed(self, condition: sp.Basic) -> bool:
        if self.branching and condition not in (sp.true, sp.false):
            self.conditions.append(condition)
            return True
        return bool(condition == sp.true)

    def has_logarithm(self, base: sp.Expr, exponent: sp.Expr) -> bool:
        is_implied = exponent.is_integer is False or (self.smooth and not exponent.is_number)
        return bool(is_implied or base.is_nonnegative or self.allowed(base > 0))

    def attempt(self, step: Callable[[], sp.Expr | None]) -> sp.Expr | None:
        """A step that fails leaves no condition behind."""
        count = len(self.conditions)
        if (found := step()) is None:
            del self.conditions[count:]
        return found

    def part(self, node: sp.Basic) -> sp.Basic:
        if node.is_Atom or isinstance(node, sp.Limit | sp.Derivative | sp.Subs | sp.Indexed):
            return node
        if isinstance(node, sp.Integral | sp.Sum | sp.Product | sp.Lambda):
            # A branch would be a landmark to the quadrature.
            inner, at = _Rewriter(branching=False), int(isinstance(node, sp.Lambda))
            parts = [inner.whole(each) if i == at else each for i, each in enumerate(node.args)]
            return _rebuilt(node, parts)
        if node.is_Add:
            return self.sum(node)
        if isinstance(node, sp.log):
            return self.logarithm(node.args[0])
        if node.is_Pow:
            return self.power(node)
        if node.is_Mul:
            return self.quotient(sp.Mul(*map(self.part, node.args)))
        if node.func in _OURS:
            return _OURS[node.func](self.part(node.args[0]))
        if not isinstance(node, sp.Expr | sp.functions.elementary.piecewise.ExprCondPair):
            return node  # a condition, whose kinks must stay plain to see
        is_open = not isinstance(node, sp.Piecewise | integral_from_zero) and isinstance(
            node, sp.Expr
        )
        return _rebuilt(node, [*map(self.part if is_open else self.whole, node.args)])

    # Sums

    def sum(self, node: sp.Expr) -> sp.Expr:
        if (found := self.remainder(node)) is not None:
            return found
        terms, done = [*map(_with_one_sign, node.args)], []
        for first, second in permutations(tuple(terms), 2) if len(terms) <= _MOST_TERMS else ():
            if first in terms and second in terms:
                joined = self.attempt(lambda: self.pair(first, second, len(node.args) == 2))  # noqa: B023
                if joined is not None:
                    terms = [term for term in terms if term not in (first, second)]
                    done.append(self.quotient(joined))
        left = (term for term in node.args if _with_one_sign(term) in terms)
        return _with_falling_softplus(sp.Add(*done, *map(self.whole, left)))

    def remainder(self, node: sp.Expr) -> sp.Expr | None:
        if tree_size(node) > 4 * _LONGEST:
            return None
        calls = node.atoms(sp.Function)
        if len(calls) != 1 or sp.count_ops(node) > _LONGEST:
            return None
        (call,), name = calls, sp.Dummy()
        if not isinstance(call, sp.exp | sp.log):
            return None
        plain = node.xreplace({call: name})
        slope, rest = plain.diff(name), plain.xreplace({name: 0})
        u = sp.factor_terms(call.args[0] - int(isinstance(call, sp.log)))
        if slope.has(name):  # over one denominator, which far out may overflow
            above, below = (side.xreplace({name: call}) for side in sp.fraction(sp.together(plain)))
            found = self.remainder(above) if above.is_Add and below.has(call) else None
            if found is None or not self.allowed(abs(u) < 10):
                return None
            return self.quotient(found / self.part(below))
        if not (_is_small(slope / rest) and (slope / rest).has(*u.free_symbols)):
            return None
        for a, b, stable in (_of_exp if isinstance(call, sp.exp) else _of_log)(u):
            if sp.cancel(slope * b - rest * a) == 0:
                return self.quotient(sp.factor(rest / b) * stable)
        return None

    def pair(self, first: sp.Expr, second: sp.Expr, alone: bool) -> sp.Expr | None:
        """The sum of two terms as one product, if they can cancel."""
        shared = set(sp.Mul.make_args(first)) & set(sp.Mul.make_args(second))
        own, other = (
            [f for f in sp.Mul.make_args(term) if f not in shared] for term in (first, second)
        )
        growing, others = (sp.Mul(*filter(_can_meet, each)) for each in (own, other))
        scale = sp.Mul(*shared, *(f for f in own if not _can_meet(f)))
        if scale * others != -second and -scale * others != second:
            return self.moment_less_start(first, second)
        if growing.is_number:  # the other order has its turn
            found = None
        elif others == 1:
            found = self.less_one(growing)
        elif isinstance(growing, sp.log) and isinstance(others, sp.log):
            found = self.log_ratio(growing.args[0], others.args[0])
        elif alone or sp.denom(scale).free_symbols:
            found = self.difference(growing, others)
        else:
            found = None
        return None if found is None else self.part(scale) * found

    def moment_less_start(self, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        for moment in sp.Mul.make_args(first):
            if isinstance(moment, exp_moment) and moment.args[0] == 0:
                _, b, t = moment.args
                if first / moment * t + second == 0:
                    return first / moment * b * t**2 * exp_between(0, 1, b * t, 0)
        return None

    def less_one(self, growing: sp.Expr) -> sp.Expr | None:
        if isinstance(growing, sp.erf):
            return -sp.erfc(self.part(growing.args[0]))
        if isinstance(growing, sp.cos | sp.cosh):
            half = self.part(growing.args[0]) / 2
            return (
                2 * sp.sinh(half) ** 2 if isinstance(growing, sp.cosh) else -2 * sp.sin(half) ** 2
            )
        if growing.is_Pow and isinstance(step := self.power(growing), sigmoid):
            return -sigmoid(-step.args[0])
        return None if (u := self.exponent(growing)) is None else expm1(u)

    def difference(self, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        if (a := self.exponent(first)) is None or (b := self.exponent(second)) is None:
            return None
        # At a base of 0 both exponents are infinite.
        bases = [
            each.base for each in sp.Mul.make_args(first) + sp.Mul.make_args(second) if each.is_Pow
        ]
        if not all(
            base.is_number or self.allowed(sp.Gt(base, 0, evaluate=False)) for base in bases
        ):
            return None
        return sp.factor_terms(a - b) * exp_between(0, 0, a, b)

    def exponent(self, growing: sp.Expr) -> sp.Expr | None:
        """The logarithm of a product of powers and exponentials."""
        total = sp.S.Zero
        for factor in sp.Mul.make_args(growing):
            if isinstance(factor, sp.exp):
                total += self.part(factor.args[0])
            elif factor.is_Pow and self.has_logarithm(*factor.args):
                total += self.quotient(self.part(factor.exp) * self.logarithm(factor.base))
            else:
                return None
        return total

    # Logarithms and powers

    def logarithm(self, argument: sp.Expr) -> sp.Expr:
        if argument.is_Add and sp.S.One in argument.args and not argument.is_number:
            if (u := self.log_of_growth(argument - 1)) is not None:
                return softplus(u)
            if isinstance(inner := self.part(1 - argument), sp.exp):  # for either end of log(1 - p)
                return -log1p(-inner / expm1(inner.args[0]))
            return log1p(self.part(argument - 1))
        level, rest = argument.as_coeff_Add()
        share, growth = rest.as_coeff_Mul()
        if 0 < level < 1 and level + share == 1 and isinstance(growth, sp.exp):
            return log1p(share * expm1(self.part(growth.args[0])))  # SymPy multiplied it out
        if (
            self.branching
            and argument.is_Add
            and [each.func for each in argument.args] == [sp.exp] * 2
        ):
            a, b = (self.part(each.args[0]) for each in argument.args)
            return sp.Piecewise((a + softplus(b - a), a > b), (b + softplus(a - b), True))
        above, below = sp.fraction(argument)
        plain = _Rewriter(branching=False).part(argument) if below.has(sp.exp) else argument
        if isinstance(plain, sigmoid):
            return -softplus(-plain.args[0])
        found = self.attempt(lambda: self.log_ratio(above, below))
        if found is not None:
            return found
        inner = self.part(argument)
        return sp.log(inner, evaluate=inner != argument or tree_size(inner) < _LONGEST)

    def log_of_growth(self, term: sp.Expr) -> sp.Expr | None:
        """Of a positive factor times exponentials."""
        growing, rest = sp.sift(sp.Mul.make_args(term), lambda f: f.func is sp.exp, binary=True)
        if not (growing and (scale := sp.Mul(*rest)).is_positive) or any(f.is_Add for f in rest):
            return None
        return sp.Add(*(self.part(each.args[0]) for each in growing), sp.log(scale))

    def log_ratio(self, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        """Where the two have a term in common, or each has a constant."""
        shares = set(sp.Add.make_args(above)) & set(sp.Add.make_args(below))
        has_constants = above.is_Add and above.args[0].is_number and below.is_number
        if below == 1 or not (shares or has_constants):
            return None
        if set(sp.Add.make_args(below)) > set(sp.Add.make_args(above)):
            above, below, sign = below, above, -1
        else:
            sign = 1
        step = above - below
        is_upward = (step / below).is_nonnegative
        if not (is_upward or self.allowed(abs(step) < abs(below) / 2)):
            return None
        return sign * log1p(self.part(step) / self.part(below))

    def power(self, node: sp.Expr) -> sp.Expr:
        base, exponent = node.args
        if base.is_Add and sp.S.One in base.args:
            u = self.log_of_growth(base - 1) if exponent.is_Integer and exponent < 0 else None
            if u is not None:
                return sigmoid(-u) ** -exponent
            if (found := self.attempt(lambda: self.compounded(base, exponent))) is not None:
                return found
        return _rebuilt(node, [self.part(base), self.part(exponent)])

    def compounded(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
        """As in (1 + k*x)**(1/k), which has a limit at k = 0, or (1 + x/n)**n."""
        if exponent.is_number:
            return None
        before, logarithm = self.divisions, self.logarithm(base)
        if not isinstance(logarithm, log1p):
            return None
        terms = [self.quotient(self.part(term) * logarithm) for term in sp.Add.make_args(exponent)]
        is_large = sp.denom(base - 1).has(*exponent.free_symbols)
        if (self.divisions > before or is_large) and self.has_logarithm(base, exponent):
            return sp.exp(sp.Add(*terms))
        self.divisions = before
        return None

    # Products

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
            is_near = _is_small(u) and self.allowed(abs(u - 1) < sp.S.Half)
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
        if factor.is_Add and _is_small(node) and _is_small(factor):
            found = sp.factor(node / factor)
            if sp.count_ops(sp.denom(found)) <= sp.count_ops(sp.denom(sp.together(node))):
                return found
        return None


def _can_meet(factor: sp.Expr) -> bool:
    """Whether it can come near 1, or near another of its kind, in a way that we can undo."""
    if factor.is_Pow:
        base, exponent = factor.args
        is_near_one = base.is_Add and sp.S.One in base.args
        return bool(factor.free_symbols and (not exponent.is_number or is_near_one))
    return isinstance(factor, sp.exp | sp.log | sp.erf | sp.cos | sp.cosh)


def _is_two_logs(node: sp.Expr) -> bool:
    signs, logs = zip(*(term.as_coeff_Mul() for term in sp.Add.make_args(node)), strict=True)
    return len(logs) == 2 and sum(signs) == 0 and all(each.func is sp.log for each in logs)


def _with_one_sign(term: sp.Expr) -> sp.Expr:
    """So that 1/(a - b) and 1/(b - a) can be seen to be one factor."""
    factors = []
    for factor in sp.Mul.make_args(term):
        flips = factor.is_Pow and factor.exp == -1 and factor.base.is_Add
        flips = (
            flips and not factor.base.has(sp.Function) and factor.base.could_extract_minus_sign()
        )
        factors += [-1, 1 / -factor.base] if flips else [factor]
    return sp.Mul(*factors)


def _with_falling_softplus(total: sp.Expr) -> sp.Expr:
    """softplus(u) - u is softplus(-u)."""
    terms = set(sp.Add.make_args(total))
    for factor, call in (term.as_coeff_Mul() for term in sp.ordered(terms)):
        if isinstance(call, softplus) and set(sp.Add.make_args(-factor * call.args[0])) <= terms:
            return total - factor * call + factor * call.args[0] + factor * softplus(-call.args[0])
    return total


def _is_small(node: sp.Expr) -> bool:
    """Whether algebra on it is quick."""
    powers = (each.exp for each in node.atoms(sp.Pow))
    is_low = all(abs(power) <= 4 for power in powers if power.is_number)
    is_plain = not node.has(sp.Piecewise, sp.Integral, sp.Lambda, sp.zoo, sp.nan)
    return (
        is_low and is_plain and len(node.free_symbols) <= 6 and sp.count_ops(node) <= _LONGEST // 2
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


def _rebuilt(node: sp.Basic, parts: list[sp.Basic]) -> sp.Basic:
    return node if tuple(parts) == node.args else node.func(*parts)
