"""Guesses at an antiderivative. None is trusted: whoever takes one must differentiate it back."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, product

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, depends, integral
from symidm.symbolic.expressions.time_limit import within
from symidm.symbolic.proofs.algebra import expanded
from symidm.symbolic.proofs.arbitrary import orders_of, with_orders
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.polynomials import factored, hidden, is_opaque

_SECONDS_FOR_SYMPY = 6
_MOST_TERMS = 8


def split_exponential(body: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """`rest` and `exponent`, such that the body is ``rest*exp(exponent)``."""
    rest, exponent = sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(body):
        base, power = factor.as_base_exp()
        if depends(power, x) and not depends(base, x):
            exponent += power * sp.log(base)
        else:
            rest *= factor
    return rest, exponent


def as_power(body: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """`factor` and `power`, if it is ``factor*x**power``."""
    factor, varying = body.as_independent(x, as_Add=False)
    pairs = [each.as_base_exp() for each in sp.Mul.make_args(varying) if each != 1]
    if depends(factor, x) or any(base != x or depends(power, x) for base, power in pairs):
        return None
    return factor, sp.Add(*(power for _, power in pairs))


def powers_in(total: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr] | None:
    """The factor of each power, if it is a sum of powers."""
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(total) if total != 0 else ():
        if (pair := as_power(term, x)) is None:
            return None
        found[pair[1]] = found.get(pair[1], 0) + pair[0]
    return found


def by_patterns(body: sp.Expr, x: sp.Symbol, facts: Facts, depth: int = 2) -> Iterator[sp.Expr]:
    if not depends(body, x):
        yield body * x
        return
    rest, exponent = split_exponential(body, x)
    if (pair := as_power(rest, x)) and (powers := powers_in(exponent, x)) is not None:
        yield from (pair[0] * each for each in _power_times_exp(pair[1], powers, x, facts))
    factor, call = body.as_independent(x, as_Add=False)
    if isinstance(call, AppliedUndef) and (lower := lowered(call, x)) is not None:
        yield factor * lower
    if rest.is_Mul or rest.is_Pow:
        yield from _arctangent(body, x, facts)
    if not depth:
        return
    if body.is_Add:
        firsts = [next(by_patterns(term, x, facts, depth), None) for term in body.args]
        if None not in firsts:
            yield sp.Add(*firsts)
        yield from _by_product_rule(body, x, facts, depth)
        rest, exponent = split_exponential(factored(body), x)
    # The chain rule backwards: the body is some g(u) times the slope of u.
    rise = exponent.diff(x)
    may_cancel = rise != 0 and _calls(rest, x) == _calls(rise, x)
    if may_cancel and not depends(ratio := factored(rest / rise), x):
        yield ratio * sp.exp(exponent)
    y = sp.Dummy(positive=True)
    for inner in inner_parts(body, x):
        rise = inner.diff(x)
        if _calls(body.xreplace({inner: y}), x) != _calls(rise.xreplace({inner: y}), x):
            continue
        ratio = factored(expanded(body, facts) / factored(expanded(rise, facts)))
        outer = ratio.xreplace({inner: y, -inner: -y})
        if depends(outer, x) and inner.is_Add and not depends(rise, x):
            outer = outer.xreplace({x: (y - inner.xreplace({x: sp.S.Zero})) / rise})
        if not depends(outer, x) and not outer.has(sp.zoo, sp.nan):
            for found in by_patterns(expanded(outer, facts), y, facts, depth - 1):
                yield found.xreplace({y: inner})


def _arctangent(body: sp.Expr, x: sp.Symbol, facts: Facts) -> Iterator[sp.Expr]:
    factor, varying = body.as_independent(x, as_Add=False)
    powers = powers_in(varying.base, x) if varying.is_Pow and varying.exp == -1 else None
    if powers and {0, 2} <= set(powers) <= {0, 1, 2}:
        a, b, c = (powers.get(sp.Integer(n), 0) for n in (2, 1, 0))
        if facts.positive(gap := 4 * a * c - b**2):
            yield 2 * factor / sp.sqrt(gap) * sp.atan((2 * a * x + b) / sp.sqrt(gap))


def _by_product_rule(body: sp.Expr, x: sp.Symbol, facts: Facts, depth: int) -> Iterator[sp.Expr]:
    """One term is some F/G times the slope of G, and the rest of the slope of F is there too."""
    if len(body.args) > _MOST_TERMS or body.has(Binder):
        return
    factors = {f for term in body.args for f in sp.Mul.make_args(term) if depends(f, x)}
    slopes = {g: sp.factor_terms(g.diff(x)) for g in sp.ordered(factors | {x})}
    for term, (factor, rise) in product(body.args, slopes.items()):
        if not {f for f in rise.atoms(sp.Function) if depends(f, x)} <= term.atoms(sp.Function):
            continue
        guess = term / expanded(rise, facts) * factor
        left = expanded(body - guess.diff(x), facts)
        if left == 0:
            yield guess
        elif len(sp.Add.make_args(left)) < len(body.args) - 1:
            yield from (guess + rest for rest in islice(by_patterns(left, x, facts, depth), 1))
            return


def _calls(expression: sp.Expr, x: sp.Symbol) -> set[sp.Expr]:
    """Of arbitrary functions. They cancel only against themselves, which rules most guesses out."""
    return {call for call in expression.atoms(AppliedUndef) if depends(call, x)}


def inner_parts(body: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """What a substitution might name, the largest first."""
    found, walk = set(), sp.preorder_traversal(body)
    for node in walk:
        if isinstance(node, Binder | sp.Function):
            found.add(node)
        if isinstance(node, Binder):
            found.update(node.ends)
            walk.skip()
        elif node.is_Pow or isinstance(node, sp.Function):
            found.update(part for part in node.args if isinstance(part, sp.Expr))
    useful = (
        part
        for part in found
        if part != x and depends(part, x) and not isinstance(part, sp.Piecewise)
    )
    return list(sp.ordered(useful))[::-1]


def lowered(call: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The function whose slope in x has this derivative in it."""
    orders = orders_of(call)
    for at, argument in enumerate(call.args):
        if orders[at] and (rise := argument.diff(x)) != 0:
            return with_orders(call, (*orders[:at], orders[at] - 1, *orders[at + 1 :])) / rise
    return None


def _power_times_exp(
    power: sp.Expr, exponent: dict[sp.Expr, sp.Expr], x: sp.Symbol, facts: Facts
) -> Iterator[sp.Expr]:
    whole = sp.exp(sp.Add(*(factor * x**each for each, factor in exponent.items())))
    is_natural = power.is_Integer and power >= 0
    if not exponent:
        yield from (sp.log(x), sp.log(-x)) if power == -1 else [x ** (power + 1) / (power + 1)]
    elif is_natural and set(exponent) == {1}:
        steps = (
            (-1) ** n * (x**power).diff(x, n) / exponent[1] ** (n + 1) for n in range(power + 1)
        )
        yield whole * sp.Add(*steps)
    elif is_natural and 2 in exponent and set(exponent) <= {1, 2}:
        a, b = -exponent[2], exponent.get(1, 0)
        bell = (
            sp.erf(sp.sqrt(a) * (x - b / (2 * a)))
            if not facts.positive(-a)
            else -sp.erfi(sp.sqrt(-a) * (x - b / (2 * a)))
        )
        root = sp.sqrt(sp.pi / a) if not facts.positive(-a) else -sp.sqrt(-sp.pi / a)
        moments = [sp.S.Zero, root / 2 * sp.exp(b**2 / (4 * a)) * bell]
        for n in range(power):
            moments.append((b * moments[-1] + n * moments[-2] - x**n * whole) / (2 * a))
        yield moments[-1]
    elif len(exponent) == 1:
        ((shape, factor),) = exponent.items()
        order = sp.cancel((power + 1) / shape)
        if order == 0 and facts.positive(factor):
            yield sp.Ei(factor * x**shape) / shape
        yield -sp.uppergamma(order, -factor * x**shape) / (shape * (-factor) ** order)


def by_sympy(node: integral, facts: Facts) -> Iterator[sp.Expr]:
    """For generic parameters, and with no regard to the range."""
    x, inside = node.variable, facts.inside(node)
    body, back = hidden(node.body, is_opaque)
    if any(depends(part, x) for part in back.values()):
        return
    y = sp.Dummy(**{"positive" if inside.positive(x) else "real": True})
    body = sp.powsimp(body.xreplace({x: y}), combine="exp")
    for options in ({"manual": True}, {}):
        with suppress(Exception):  # it fails in many ways, and a guess less does no harm
            search = partial(sp.integrate, body, y, conds="none", **options)
            found = within(_SECONDS_FOR_SYMPY, search)
            if not found.has(sp.Integral):
                yield from (each.xreplace({y: x}).xreplace(back) for each in _real_forms(found, y))


def _real_forms(found: sp.Expr, y: sp.Symbol) -> Iterator[sp.Expr]:
    """Each branch, and each with a logarithm's argument turned round."""
    if choices := list(sp.ordered(found.atoms(sp.Piecewise))):
        for case, _ in choices[0].args:
            yield from _real_forms(found.xreplace({choices[0]: case}), y)
        return
    found = found.replace(sp.exp_polar, sp.exp)
    yield found
    for log in sp.ordered(found.atoms(sp.log)):
        if depends(log, y):
            yield found.xreplace({log: sp.log(-log.args[0])})
