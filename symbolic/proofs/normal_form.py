"""Integrals and sums written so that equal ones come out the same, and cancel.

Every integral in an expression converges, before and after each of these steps.
"""

from collections.abc import Iterator
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, depends, integral, total
from symidm.symbolic.proofs.algebra import expanded, is_zero, terms
from symidm.symbolic.proofs.facts import Facts, rewritten
from symidm.symbolic.proofs.integration import substituted
from symidm.symbolic.proofs.regularity import converges
from symidm.symbolic.proofs.signs import ANY, NEGATIVE, NONZERO, ZERO
from symidm.symbolic.proofs.summation import is_summable, with_standard_ends

SHIFTED = "a range is shifted, scaled or reflected"


@cache
def _variable(height: int, whole: bool) -> sp.Symbol:
    return sp.Dummy(
        *(["j"] if whole else ["suvwxyz"[height % 7]]), **{"integer" if whole else "real": True}
    )


def _height(expression: sp.Expr) -> int:
    return max((1 + _height(node.body) for node in expression.atoms(Binder)), default=0)


def atom(node: Binder, facts: Facts) -> sp.Expr:
    """With the one variable that all of its depth have, and running upwards if that is known."""
    ends, sign = [expanded(end, facts) for end in node.ends], 1
    if isinstance(node, integral):
        order = facts.order(*ends)
        is_unknown = order in (ANY, NONZERO) and ends != list(sp.ordered(ends))
        if order <= NEGATIVE | ZERO or is_unknown:
            ends, sign = ends[::-1], -1
    x = _variable(_height(node.body), bool(node.variable.is_integer))
    if x != node.variable and depends(node.body, x):  # it is in use further out
        x = node.variable
    return sign * node.func(node.at(x), x, *ends)


def _converges(node: sp.Expr, facts: Facts) -> bool:
    return node == 0 or (converges if isinstance(node, integral) else is_summable)(node, facts)


def by_terms(node: Binder, facts: Facts) -> sp.Expr | None:
    """One for each term, with its constant outside, as far as the terms converge on their own."""
    if not isinstance(node, integral | total):
        return None
    x, inside, groups = node.variable, facts.inside(node), dict[sp.Expr, sp.Expr]()
    for term in terms(node.body, inside):
        constant, varying = sp.sift(
            sp.Mul.make_args(term), lambda f: not depends(f, x), binary=True
        )
        groups[sp.Mul(*varying)] = groups.get(sp.Mul(*varying), 0) + sp.Mul(*constant)
    groups = {body: constant for body, constant in groups.items() if constant != 0}
    if len(groups) == 1 and all(map(facts.nonzero, groups.values())):
        doubtful = []
    else:
        doubtful = [body for body in groups if not _converges(node.with_body(body), facts)]
    # What is left of a convergent whole converges, and so do terms of one sign.
    signs = frozenset().union(*(inside.signs(groups[body] * body) for body in doubtful))
    may_part = len(doubtful) == 1 or not signs >= NONZERO
    if doubtful and not (may_part and all(facts.nonzero(groups[body]) for body in doubtful)):
        rest = sp.Add(*(expanded(groups.pop(body) * body, inside) for body in doubtful))
        content, rest = (
            rest.as_content_primitive(radical=False, clear=False)
            if not rest.has(Binder)
            else (1, rest)
        )
        side = -1 if rest.could_extract_minus_sign() else 1
        groups[side * rest] = side * content
    return sp.Add(
        *(constant * atom(node.with_body(body), facts) for body, constant in groups.items())
    )


def linear(expression: sp.Expr, facts: Facts) -> sp.Expr:
    return expanded(rewritten(expression, facts, by_terms), facts)


def aligned(expression: sp.Expr, facts: Facts) -> sp.Expr:
    """Each variable is its first function's argument, and each range starts from one place."""
    shifted = linear(rewritten(linear(expression, facts), facts, _over_its_argument), facts)
    ends: dict[sp.Expr, set[sp.Expr]] = {}
    for node in shifted.atoms(integral):
        free = (
            end for end in node.ends if end.free_symbols <= shifted.free_symbols | facts.ranging
        )
        ends.setdefault(node.body, set()).update(end for end in free if not end.is_infinite)

    def from_one_place(node: Binder, here: Facts) -> sp.Expr | None:
        if isinstance(node, total):
            return with_standard_ends(node, here)
        if not isinstance(node, integral):
            return None
        for place in (sp.S.Zero, *sp.ordered(ends.get(node.body, ()))):
            if (found := split_at(node, place, here)) is not None:
                return linear(found, here)
        return by_terms(node, here)

    return linear(rewritten(shifted, facts, from_one_place), facts)


def split_at(node: integral, place: sp.Expr, facts: Facts) -> sp.Expr | None:
    """As the difference of two integrals from `place`, if they converge."""
    lower, upper = pieces = [integral(node.body, node.variable, place, end) for end in node.ends]
    if place not in node.ends and not all(
        p == 0 or converges(p, facts, tails=False) for p in pieces
    ):
        return None
    if place not in node.ends:
        facts.record.step(
            "Split",
            "ranges are cut and joined where the integrand is integrable",
            node,
            upper - lower,
        )
    return upper - lower


def _over_its_argument(node: Binder, facts: Facts) -> sp.Expr | None:
    if not isinstance(node, integral):
        return None
    if node.body.is_Add and (parts := by_terms(node, facts)) != node:  # left by an inner change
        return rewritten(parts, facts, _over_one_terms_argument)
    return _over_one_terms_argument(node, facts)


def _over_one_terms_argument(node: Binder, facts: Facts) -> sp.Expr | None:
    if not isinstance(node, integral):
        return None
    choices = [substituted(node, line, facts) for line in _first_arguments(node)]
    found = min(
        (linear(each, facts) for each in choices if each is not None), key=_plainness, default=None
    )
    if found is not None and found != linear(node, facts):
        facts.record.step("ChangeVariable", SHIFTED, node, found)
    return found


def _plainness(expression: sp.Expr) -> tuple[int, object]:
    bodies = sp.Tuple(*sp.ordered(node.body for node in expression.atoms(integral)))
    return sp.count_ops(bodies), sp.default_sort_key(bodies)


def _first_arguments(node: integral) -> Iterator[sp.Expr]:
    """The lines in its variable that come first by name and place, which no shift alters."""
    x, known, found = node.variable, {node.variable, *node.free_symbols}, []
    for call in node.body.atoms(AppliedUndef, integral):
        name, parts = (
            ("~", call.ends) if isinstance(call, integral) else (call.func.name, call.args)
        )
        for at, part in enumerate(parts):
            if depends(part, x) and part.free_symbols <= known and not depends(part.diff(x), x):
                found.append(((name, at), part))
    first = min((key for key, _ in found), default=None)
    yield from sp.ordered({part for key, part in found if key == first})


def without_vanishing_sums(expression: sp.Expr, facts: Facts) -> sp.Expr:
    """Integrals over one range are put under one sign, and dropped if the integrand is then 0."""
    groups: dict[tuple[object, ...], list[tuple[sp.Expr, sp.Expr, Binder]]] = {}
    for term in sp.Add.make_args(expression):
        nodes = [f for f in sp.Mul.make_args(term) if isinstance(f, integral | total)]
        if len(nodes) == 1:
            groups.setdefault((nodes[0].func, *nodes[0].ends), []).append(
                (term, term / nodes[0], nodes[0])
            )
    for members in groups.values():
        first = members[0][2]
        x = sp.Dummy(**first.variable.assumptions0)
        body = sp.Add(*(constant * node.at(x) for _, constant, node in members))
        inside = facts.between(x, *first.ends, (isinstance(first, total),) * 2)
        if is_zero(linear(body, inside), inside):
            facts.record.step("Merge", "the integrands over one range add up to 0")
            expression -= sp.Add(*(term for term, _, _ in members))
    return expression
