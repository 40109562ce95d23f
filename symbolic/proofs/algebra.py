"""Sums of products in one standard form, and the test for zero.

Logarithms and powers are only taken apart over factors whose sign is known.
"""

import math
import random
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import product

import sympy as sp
from flint import fmpq

from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.scope import Effort, Scope
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.polynomials import OPAQUE, as_fraction, factored, hidden, is_opaque

_HIGHEST_EXPANDED = 12
_SECONDS_TO_SIMPLIFY = 10
_SYNONYMS: dict[type, Callable[..., sp.Expr]] = {
    sp.erfc: lambda z: 1 - sp.erf(z),
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.lowergamma: lambda a, z: sp.gamma(a) - sp.uppergamma(a, z),
    sp.beta: lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
    **{f: lambda z, f=f: f(z).rewrite(sp.exp) for f in (sp.sinh, sp.cosh, sp.tanh)},
}


def terms(expression: sp.Expr, facts: Facts) -> tuple[sp.Expr, ...]:
    return sp.Add.make_args(expanded(expression, facts))


@lru_cache(maxsize=50_000)
def expanded(node: sp.Expr, facts: Facts) -> sp.Expr:
    """Unlike SymPy's `expand`, it leaves divisors and binders whole."""
    if node.is_Atom or isinstance(node, Binder | sp.Piecewise) or not isinstance(node, sp.Expr):
        return node
    if node.is_Add:
        return sp.Add(*(expanded(part, facts) for part in node.args))
    if node.is_Mul:
        return _multiplied([expanded(part, facts) for part in node.args], facts)
    parts = [expanded(part, facts) for part in node.args]
    if isinstance(node, sp.exp):
        return _multiplied([_exp(term, facts) for term in sp.Add.make_args(parts[0])], facts)
    if isinstance(node, sp.log):
        positives, rest = _positive_factors(parts[0], facts)
        logs = [exponent * _log(base) for base, exponent in positives]
        return sp.Add(
            *(_multiplied([*sp.Mul.make_args(each)], facts) for each in logs), sp.log(rest)
        )
    if isinstance(node, sp.Abs) and (side := facts.sign(parts[0])):
        return expanded(side * parts[0], facts)
    if isinstance(node, sp.loggamma) and facts.positive(parts[0]):
        return sp.log(sp.gamma(parts[0]))
    if isinstance(node, sp.Ei) and facts.positive(-parts[0]):
        return -sp.expint(1, expanded(-parts[0], facts))
    return _power(parts[0], parts[1], facts) if node.is_Pow else node.func(*parts)


def _multiplied(factors: list[sp.Expr], facts: Facts) -> sp.Expr:
    found = sp.Add(*(sp.Mul(*choice) for choice in product(*map(sp.Add.make_args, factors))))
    # Two roots of one sum multiply to a sum again.
    is_open = any(f.is_Add for term in sp.Add.make_args(found) for f in sp.Mul.make_args(term))
    return expanded(found, facts) if is_open else found


def _log(base: sp.Expr) -> sp.Expr:
    if base.is_Rational and max(base.p, base.q) < 10**12:
        return sp.Add(*(n * sp.log(prime) for prime, n in sp.factorrat(base).items()))
    return sp.log(base)


def _exp(term: sp.Expr, facts: Facts) -> sp.Expr:
    logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
    return _power(logs[0].args[0], term / logs[0], facts) if len(logs) == 1 else sp.exp(term)


def _positive_factors(
    value: sp.Expr, facts: Facts
) -> tuple[list[tuple[sp.Expr, sp.Expr]], sp.Expr]:
    """Positive bases with real exponents, and the factor that is left."""
    positives, rest = [], sp.S.One
    for factor in sp.Mul.make_args(factored(value)):
        base, exponent = (factor, sp.S.One) if factor.is_Rational else factor.as_base_exp()
        side = facts.sign(base)
        if (side == 1 and facts.real(exponent)) or (side == -1 and exponent.is_Integer):
            positives.append((side * base, exponent))
            rest *= side**exponent
        else:
            rest *= factor
    return positives, rest


def _power(base: sp.Expr, exponent: sp.Expr, facts: Facts) -> sp.Expr:
    if exponent.is_Integer:
        if 0 <= exponent <= _HIGHEST_EXPANDED:
            found = sp.S.One
            for _ in range(exponent):
                found = _multiplied([found, base], facts)
            return found
        return sp.Mul(*(factor**exponent for factor in sp.Mul.make_args(factored(base))))
    positives, rest = _positive_factors(base, facts)
    factors = [rest**exponent]
    for positive, inner in positives:
        for term in terms(inner * exponent, facts):
            if positive == sp.E:
                factors.append(_exp(term, facts))
            elif positive.is_Rational and not term.is_Rational and positive.p * positive.q < 10**12:
                factors += (prime ** (n * term) for prime, n in sp.factorrat(positive).items())
            else:
                factors.append(_power(positive, term, facts) if term.is_Integer else positive**term)
    return _multiplied(factors, facts)


def is_zero(expression: sp.Expr, facts: Facts) -> bool:
    """True only if it is 0 wherever it is defined. Binders count as unknown numbers."""
    if expression.has(sp.nan, sp.zoo) or (expression := expanded(expression, facts)) == 0:
        return bool(expression == 0)
    plain = expression.replace(lambda n: n.func in _SYNONYMS, lambda n: _SYNONYMS[n.func](*n.args))
    plain = plain.replace(lambda n: isinstance(n, sp.gamma | sp.expint), sp.expand_func)
    if (plain := expanded(plain, facts)) == 0:
        return True
    plain, _ = hidden(plain, lambda node: isinstance(node, OPAQUE))
    if plain.has(sp.oo, -sp.oo, sp.nan, sp.zoo) or _is_clearly_nonzero(plain):
        return False
    numerator = as_fraction(lambda fraction: sp.numer(sp.together(fraction)), _in_units(plain))
    if expanded(numerator, Facts()) == 0:
        return True
    plain, _ = hidden(plain, is_opaque)
    with suppress(TimeoutError, NotImplementedError, sp.PolynomialError):
        return bool(within(_SECONDS_TO_SIMPLIFY, lambda: sp.simplify(plain, doit=False) == 0))
    return False


def _in_units(expression: sp.Expr) -> sp.Expr:
    """exp(x/2) and exp(-3*x) become powers of one symbol."""
    groups: dict[tuple[sp.Expr, sp.Expr], dict[sp.Expr, sp.Rational]] = {}
    for node in expression.atoms(sp.exp, sp.Pow):
        base, exponent = node.as_base_exp()
        if not exponent.is_Rational and base.is_positive and not exponent.has(sp.I):
            number, unit = sp.cancel(exponent).as_content_primitive()
            side = -1 if unit.could_extract_minus_sign() else 1
            groups.setdefault((base, side * unit), {})[node] = side * number
    powers: dict[sp.Expr, sp.Expr] = {}
    for members in groups.values():
        unit, steps = sp.Dummy(positive=True), math.lcm(*(number.q for number in members.values()))
        if max(map(abs, members.values())) * steps <= 10 * _HIGHEST_EXPANDED:
            powers |= {node: unit ** (number * steps) for node, number in members.items()}
    return expression.xreplace(powers)


def _is_clearly_nonzero(expression: sp.Expr) -> bool:
    """One point spares a long simplification that cannot succeed. No proof rests on it."""
    draw = random.Random(0).randrange
    values = {
        s: fmpq(draw(2, 6))
        if s.is_integer
        else fmpq(draw(300, 900), 997) * (-1 if s.is_nonpositive else 1)
        for s in sp.ordered(expression.free_symbols)
    }
    with balls.precision(100), suppress(ArithmeticError, NotImplementedError):
        return not balls.ball(Scope(values, Effort(80)).value(expression)).contains(0)
    return False
