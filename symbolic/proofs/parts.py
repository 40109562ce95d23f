"""Integration by parts without a guess: all the relations that it gives, solved together.

For a function F, the integrals of the terms of F' add up to the change in F. Each such relation
removes one integral, the most involved. What is left is the same for equal expressions.
"""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import depends, integral
from symidm.symbolic.proofs.algebra import expanded, is_zero
from symidm.symbolic.proofs.antiderivatives import by_patterns, lowered
from symidm.symbolic.proofs.arbitrary import orders_of
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.integration import change_over, has_constants_defined
from symidm.symbolic.proofs.normal_form import linear
from symidm.symbolic.proofs.polynomials import factored
from symidm.symbolic.proofs.regularity import converges, has_unknown_tail, is_regular
from symidm.symbolic.proofs.rules import ByParts

_ROUNDS, _MOST_RELATIONS, _MOST_INTEGRALS = 3, 60, 16


def outer_integrals(expression: sp.Expr) -> list[integral]:
    found, walk = set(), sp.preorder_traversal(expression)
    for node in walk:
        if isinstance(node, integral):
            found.add(node)
            walk.skip()
    return list(sp.ordered(found))


def reduced_by_parts(expression: sp.Expr, facts: Facts) -> Iterator[sp.Expr]:
    """Equal expressions, as more relations come in. It is in `linear` form, and so are they."""
    waiting, seen, relations = outer_integrals(expression), set(), 0
    solved: dict[sp.Expr, sp.Expr] = {}
    if len(waiting) > _MOST_INTEGRALS:
        return
    present = {node.body: node.variable for node in expression.atoms(integral)}
    for _ in range(_ROUNDS):
        nodes, waiting = waiting, []
        for node in (node for node in nodes if node not in seen):
            seen.add(node)
            for function in _functions_behind(node, present, facts):
                if (relations := relations + 1) > _MOST_RELATIONS:
                    return
                if (found := _relation(function, node, facts)) is None:
                    continue
                waiting += outer_integrals(found[0])
                if _eliminate(
                    expanded((found[0] - found[1]).xreplace(solved), facts), solved, facts
                ):
                    facts.record.step(
                        "ByParts",
                        ByParts._detail,
                        node.with_body(function.diff(node.variable)),
                        found[1],
                    )
            yield expanded(expression.xreplace(solved), facts)


def _functions_behind(
    node: integral, present: dict[sp.Expr, sp.Symbol], facts: Facts
) -> Iterator[sp.Expr]:
    """Those whose slope may have the integrand among its terms."""
    x, body, inside = node.variable, node.body, facts.inside(node)
    factors = sp.Mul.make_args(body)
    found = [body * x, body] if body.has(x) and not body.is_Add else []
    for count in (1, 2, 3):
        for chosen in combinations(factors, count):
            part = sp.Mul(*chosen)
            if count == 1 and isinstance(base := part.as_base_exp()[0], AppliedUndef):
                found.append(body / base)  # it is the slope of an exponent
                found += [body / base * lower] if (lower := lowered(base, x)) is not None else []
            if part != body and any(part == each.xreplace({y: x}) for each, y in present.items()):
                y = sp.Dummy(real=True)
                running = integral(
                    part.xreplace({x: y}), y, node.ends[0] if node.ends[0].is_finite else 0, x
                )
                if converges(running, inside):
                    found.append(body / part * linear(running, inside))
            elif (
                part != body and not part.has(AppliedUndef, integral) and not part.is_polynomial(x)
            ):
                found += (
                    body / part * guess for guess in list(by_patterns(part, x, inside, 1))[:1]
                )
    yield from dict.fromkeys(found)


def _relation(function: sp.Expr, node: integral, facts: Facts) -> tuple[sp.Expr, sp.Expr] | None:
    """The integral of its slope, in `linear` form, and the change that this equals."""
    x, inside = node.variable, facts.inside(node)
    if not is_regular(function, {x}, inside) or not has_constants_defined(
        function, node, facts.close_to(x, x)
    ):
        return None
    if (change := change_over(function, node, facts)) is None:
        return None
    slope = linear(function.diff(x), inside)
    # The integrand itself converges, so it may leave the rest even where nothing else is known.
    own = sp.Add(
        *(ratio for term in sp.Add.make_args(slope) if not depends(ratio := term / node.body, x))
    )
    if own == 0 and has_unknown_tail(node):
        return None
    rest = node.with_body(expanded(slope - own * node.body, inside))
    return own * node + linear(rest, facts), linear(change, facts)


def _weight(node: integral) -> tuple[int, int, int, object]:
    calls = node.body.atoms(AppliedUndef)
    nesting, order = len(node.body.atoms(integral)), sum(sum(orders_of(call)) for call in calls)
    return order, nesting, sp.count_ops(node.body), sp.default_sort_key(node)


def _eliminate(relation: sp.Expr, solved: dict[sp.Expr, sp.Expr], facts: Facts) -> bool:
    """Solve a relation, which is 0, for its most involved integral."""
    for node in sorted(outer_integrals(relation), key=_weight, reverse=True):
        unknown = sp.Dummy(real=True)
        line = relation.xreplace({node: unknown})
        if (
            depends(weight := line.diff(unknown), unknown)
            or weight.has(integral)
            or is_zero(weight, facts)
        ):
            continue
        if not facts.nonzero(factored(weight)):
            continue
        value = expanded(-line.xreplace({unknown: sp.S.Zero}) / weight, facts)
        solved.update(
            {known: expanded(each.xreplace({node: value}), facts) for known, each in solved.items()}
        )
        solved[node] = value
        return True
    return False
