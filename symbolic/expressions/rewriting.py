"""Forms that cancel or overflow in float64, rewritten in the primitives.

There are two steps. A sum whose terms cancel, such as ``exp(u) - 1``, becomes one primitive. Then
`quotients` divides out what is 0 both above and below a fraction bar.
"""

from functools import cache, lru_cache
from itertools import permutations

import sympy as sp
from sympy.codegen import cfunctions
from sympy.functions.elementary.piecewise import ExprCondPair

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
from symidm.symbolic.expressions.quotients import LONGEST, Divider, is_small
from symidm.symbolic.expressions.trees import rebuilt, tree_size

_MOST_TERMS = 12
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


class _Rewriter(Divider):
    def __init__(self, branching: bool, smooth: bool = False) -> None:
        super().__init__(branching)
        self.smooth = smooth
        self.whole = cache(self._whole)  # a likelihood repeats its parts many times over

    def _whole(self, node: sp.Basic) -> sp.Basic:
        outer, self.conditions = self.conditions, []
        new = self.part(node)
        conditions, self.conditions = self.conditions, outer
        if not conditions:
            return new
        return sp.Piecewise((new, sp.And(*conditions)), (_Rewriter(False).whole(node), True))

    def has_logarithm(self, base: sp.Expr, exponent: sp.Expr) -> bool:
        is_implied = exponent.is_integer is False or (self.smooth and not exponent.is_number)
        return bool(is_implied or base.is_nonnegative or self.allowed(base > 0))

    def part(self, node: sp.Basic) -> sp.Basic:
        if node.is_Atom or isinstance(node, sp.Limit | sp.Derivative | sp.Subs | sp.Indexed):
            return node
        if isinstance(node, sp.Integral | sp.Sum | sp.Product | sp.Lambda):
            # A branch would be a landmark to the quadrature.
            inner, at = _Rewriter(branching=False), int(isinstance(node, sp.Lambda))
            parts = [inner.whole(each) if i == at else each for i, each in enumerate(node.args)]
            return rebuilt(node, parts)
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
        if not isinstance(node, sp.Expr | ExprCondPair):
            return node  # a condition, whose kinks must stay plain to see
        is_closed = isinstance(node, sp.Piecewise | integral_from_zero | ExprCondPair)
        return rebuilt(node, [*map(self.whole if is_closed else self.part, node.args)])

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
        if tree_size(node) > 4 * LONGEST:
            return None
        calls = node.atoms(sp.Function)
        if len(calls) != 1 or sp.count_ops(node) > LONGEST:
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
        if not (is_small(slope / rest) and (slope / rest).has(*u.free_symbols)):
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
        return sp.log(inner, evaluate=inner != argument or tree_size(inner) < LONGEST)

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
        return rebuilt(node, [self.part(base), self.part(exponent)])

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


def _can_meet(factor: sp.Expr) -> bool:
    """Whether it can come near 1, or near another of its kind, in a way that we can undo."""
    if factor.is_Pow:
        base, exponent = factor.args
        is_near_one = base.is_Add and sp.S.One in base.args
        return bool(factor.free_symbols and (not exponent.is_number or is_near_one))
    return isinstance(factor, sp.exp | sp.log | sp.erf | sp.cos | sp.cosh)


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
