"""The value of an integral, and its substitutions, each with the conditions that it needs."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import sympy as sp

from symidm.symbolic.expressions.binders import depends, fresh, integral
from symidm.symbolic.expressions.branches import Tie, Unsettled
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.antiderivatives import (
    as_power,
    by_patterns,
    by_sympy,
    inner_parts,
    powers_in,
    split_exponential,
)
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.growth import Growth
from symidm.symbolic.proofs.polynomials import OPAQUE, factored
from symidm.symbolic.proofs.regularity import Grade, is_regular
from symidm.symbolic.proofs.signs import POSITIVE

_MOST_SUBSTITUTIONS = 6


def value_of(node: integral, facts: Facts, effort: int) -> sp.Expr | None:
    """A value shows that it converges. `effort` 1 also tries substitutions, and 2 SymPy."""
    inside, x = facts.inside(node), node.variable
    body = expanded(node.body, inside)
    constant, varying = body.as_independent(x, as_Add=False)
    if not depends(constant, x) and (found := _from_table(varying, node, facts)) is not None:
        return constant * found
    for guess in by_patterns(body, x, inside):
        if (found := _by_antiderivative(guess, node, facts)) is not None:
            return found
    if not effort or any(depends(part, x) for part in body.atoms(*OPAQUE)):
        return None
    for definition in substitutions_for(body, x)[:_MOST_SUBSTITUTIONS]:
        if isinstance(changed := substituted(node, definition, facts), integral):
            parts = (changed.with_body(term) for term in sp.Add.make_args(changed.body))
            if None not in (values := [value_of(part, facts, 0) for part in parts]):
                return sp.Add(*values)
    for guess in by_sympy(node, facts) if effort > 1 else ():
        if (found := _by_antiderivative(guess, node, facts)) is not None:
            return found
    return None


def substitutions_for(body: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    parts = inner_parts(body, x)
    bare = (part.as_independent(x, as_Add=False)[1] for part in parts)
    return [part for part in dict.fromkeys(chain(bare, parts)) if part != x][::-1]


def _by_antiderivative(guess: sp.Expr, node: integral, facts: Facts) -> sp.Expr | None:
    """The fundamental theorem: it is smooth inside the range, and has limits at the ends."""
    inside, x = facts.inside(node), node.variable
    if guess.has(sp.I, sp.zoo, sp.nan) or not is_regular(guess, {x}, inside):
        return None
    if not is_zero(guess.diff(x) - node.body, inside):
        return None
    return change_over(guess, node, facts) if has_constants_defined(guess, node, facts) else None


def has_constants_defined(formula: sp.Expr, node: sp.Expr, facts: Facts) -> bool:
    """Those that it does not share with the `node`. A divisor that may be 0 makes a case."""
    for part in sp.ordered(formula.atoms(sp.Pow, sp.Function) - node.atoms(sp.Pow, sp.Function)):
        if part.free_symbols <= node.free_symbols and not is_regular(
            part, part.free_symbols, facts
        ):
            if (
                part.is_Pow
                and part.exp.is_Integer
                and not part.free_symbols & facts.ranging
                and not facts.near
            ):
                unknown = (f for f in sp.Mul.make_args(factored(part.base)) if 0 in facts.signs(f))
                if (switch := next(unknown, None)) is not None and facts.sign(switch) != 0:
                    raise Unsettled(switch, Tie.MATTERS)
            return False
    return True


def change_over(function: sp.Expr, node: integral, facts: Facts) -> sp.Expr | None:
    """From the low end of its range to the high one. The function is smooth in between."""
    first, last = (_end_value(function, node, at, facts) for at in (0, 1))
    return None if first is None or last is None else last - first


def from_start(
    expression: sp.Expr, end: sp.Symbol, start: sp.Expr, facts: Facts
) -> tuple[sp.Expr, integral] | None:
    """Its value at `start`, and its integral over the way to `end`, if it is smooth on that way."""
    x = fresh(end, real=True)
    way = integral(expression.xreplace({end: x}), x, start, end)
    if not (isinstance(way, integral) and depends(expression, end)) or depends(start, end):
        return None
    if not is_regular(way.body, {x}, facts.between(x, start, end, (False, True))):
        return None
    return None if (first := _end_value(way.body, way, 0, facts)) is None else (first, way)


def _end_value(
    function: sp.Expr, node: integral, at: int, facts: Facts, may_be_infinite: bool = False
) -> sp.Expr | None:
    x, end, other = node.variable, node.ends[at], node.ends[1 - at]
    up_to_it = facts.between(x, *node.ends, closed=(at == 0, at == 1))
    sides = facts.order(end, other)
    if not end.is_infinite and is_regular(function, {x}, up_to_it, Grade.CONTINUOUS):
        value = function.xreplace({x: end})
        value = value.replace(
            lambda n: n.is_Pow and n.base == 0 and facts.positive(n.exp), lambda _: sp.S.Zero
        )
        return None if value.has(sp.zoo, sp.nan) else value
    if len(sides) != 1 or (side := min(sides)) == 0:
        return None
    found = Growth(facts).limit(function, x, end, side)
    return (
        Growth(facts).infinity(function, x, end, side)
        if found is None and may_be_infinite
        else found
    )


def substituted(
    node: integral, definition: sp.Expr, facts: Facts, name: sp.Symbol | None = None
) -> sp.Expr | None:
    """Over a new variable, whose `definition` is smooth and strictly monotone inside the range."""
    inside, x = facts.inside(node), node.variable
    if not is_regular(definition, {x}, inside) or not inside.nonzero(rise := definition.diff(x)):
        return None
    low, high = (_end_value(definition, node, at, facts, may_be_infinite=True) for at in (0, 1))
    if low is None or high is None:
        return None
    y = fresh(name or x, real=True)
    for inverse in _inverses(definition, y, x):
        if not depends(rise, x) or is_zero(inverse.xreplace({y: definition}) - x, inside):
            body, ends = (
                node.at(inverse) * inverse.diff(y),
                [expanded(end, facts) for end in (low, high)],
            )
            if inside.sign(rise) == -1:
                body, ends = -body, ends[::-1]
            return integral(expanded(body, facts.between(y, *ends)), y, *ends)
    return None


def _inverses(definition: sp.Expr, y: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """Guesses, by undoing the outermost operation."""
    if definition == x:
        yield y
        return
    if not depends(rise := definition.diff(x), x):
        yield (y - definition.xreplace({x: sp.S.Zero})) / rise
        return
    varying = [part for part in definition.args if depends(part, x)]
    if len(varying) == 1 and isinstance(definition, sp.Add | sp.Mul | sp.Pow | sp.exp | sp.log):
        (part,), (base, exponent) = varying, definition.as_base_exp()
        if definition.is_Add or definition.is_Mul:
            images = [y - (definition - part) if definition.is_Add else y / (definition / part)]
        elif isinstance(definition, sp.log) or part != base:
            images = [sp.exp(y) if isinstance(definition, sp.log) else sp.log(y) / sp.log(base)]
        else:
            images = [y ** (1 / exponent), -(y ** (1 / exponent))]
        for image in images:
            yield from _inverses(part, image, x)
    elif not definition.has(*OPAQUE):
        image = sp.Dummy(real=True)
        with suppress(TimeoutError, NotImplementedError):
            found = within(2, lambda: sp.solve(definition - image, x))
            yield from (each.xreplace({image: y}) for each in found)


def _from_table(body: sp.Expr, node: integral, facts: Facts) -> sp.Expr | None:
    """Euler's integrals and that of Bessel's K, which have no antiderivative of use."""
    x, (low, high) = node.variable, node.ends
    if low != 0 or facts.order(low, high) != POSITIVE:
        return None
    rest, exponent = split_exponential(body, x)
    logs = (
        sp.degree(rest, sp.log(x))
        if rest.is_polynomial(sp.log(x)) and not rest.is_Add and rest.has(sp.log(x))
        else 0
    )
    sums = {f.as_base_exp()[0] for f in sp.Mul.make_args(rest) if f.as_base_exp()[0].is_Add}
    if not sums and high == sp.oo and (pair := as_power(rest / sp.log(x) ** logs, x)):
        powers, order, p = powers_in(exponent, x) or {}, pair[1] + 1, sp.Dummy(positive=True)
        if logs and set(powers) == {1} and facts.positive(order, -powers[1]):
            return pair[0] * (sp.gamma(p) / (-powers[1]) ** p).diff(p, logs).xreplace({p: order})
        if (
            not logs
            and set(powers) == {1, -1}
            and facts.positive(a := -powers[1], b := -powers[-1])
        ):
            return 2 * pair[0] * (b / a) ** (order / 2) * _bessel_k(order, 2 * sp.sqrt(a * b))
    if exponent == 0 and len(sums) == 1:
        (base,) = sums
        q = sp.Add(
            *(f.as_base_exp()[1] for f in sp.Mul.make_args(rest) if f.as_base_exp()[0] == base)
        )
        others = sp.Mul(*(f for f in sp.Mul.make_args(rest) if f.as_base_exp()[0] != base))
        if (
            (pair := as_power(others, x))
            and len(powers := powers_in(base, x) or {}) == 2
            and 0 in powers
        ):
            return _euler(pair, powers, q, high, facts)
    return None


def _euler(
    pair: tuple[sp.Expr, sp.Expr],
    powers: dict[sp.Expr, sp.Expr],
    q: sp.Expr,
    high: sp.Expr,
    facts: Facts,
) -> sp.Expr | None:
    """Of ``factor * x**p * (a + b*x**k)**q``, up to infinity or to the root."""
    (factor, p), a = pair, powers[sp.S.Zero]
    k, b = next((power, weight) for power, weight in powers.items() if power != 0)
    first = (p + 1) / k
    second, b = (-q - first, b) if high == sp.oo else (q + 1, -b)
    if not facts.positive(a, b, k, first, second) or not (
        high == sp.oo or is_zero(a - b * high**k, facts)
    ):
        return None
    return (
        factor
        * a**q
        * (a / b) ** first
        / k
        * sp.gamma(first)
        * sp.gamma(second)
        / sp.gamma(first + second)
    )


def _bessel_k(order: sp.Expr, z: sp.Expr) -> sp.Expr:
    if not (order.is_Rational and order.q == 2):
        return sp.besselk(order, z)
    n = int(abs(order))
    series = (
        sp.factorial(n + k) / sp.factorial(k) / sp.factorial(n - k) / (2 * z) ** k
        for k in range(n + 1)
    )
    return sp.sqrt(sp.pi / (2 * z)) * sp.exp(-z) * sp.Add(*series)
