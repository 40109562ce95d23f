"""Derivatives, taken only where the formal rules give the true one."""

import sympy as sp

from symidm.symbolic.expressions.binders import (
    Binder,
    depends,
    integral,
    limit,
    product,
    slope,
    total,
)
from symidm.symbolic.expressions.branches import STEPPING
from symidm.symbolic.proofs.facts import Facts, rewritten
from symidm.symbolic.proofs.notation import written
from symidm.symbolic.proofs.regularity import converges, has_unknown_tail, is_regular
from symidm.symbolic.proofs.values import evaluated

UNDER_THE_SIGN = (
    "the integrands are smooth, so integrals are differentiated at their ends and inside"
)


def with_derivatives(expression: sp.Expr, facts: Facts) -> sp.Expr:
    return rewritten(expression, facts, derivative)


def derivative(node: Binder, facts: Facts) -> sp.Expr | None:
    """The value of a `slope`."""
    if not isinstance(node, slope):
        return None
    x, inside = node.variable, facts.inside(node)
    body = _fit_to_differentiate(node.body, x, inside)
    if body is None or (found := body.diff(x)).has(sp.Derivative):
        return None
    found = found.xreplace({x: node.ends[0]})
    if any(depends(part, x) for part in body.atoms(integral)):
        facts.record.step("Leibniz", UNDER_THE_SIGN, node, found)
    else:
        facts.record.step("Differentiate", "by the chain rule", node, found)
    return None if found.has(sp.nan, sp.zoo) else found


def _fit_to_differentiate(body: sp.Expr, x: sp.Symbol, facts: Facts) -> sp.Expr | None:
    """An equal expression whose formal derivative is the true one, or None."""
    if body.is_Atom or not depends(body, x):
        return body
    if isinstance(body, (*STEPPING, limit, slope, product)):
        return None
    if not isinstance(body, Binder):
        parts = [_fit_to_differentiate(part, x, facts) for part in body.args]
        return None if None in parts else body.func(*parts)
    is_finite = not any(end.is_infinite for end in body.ends)
    if isinstance(body, total) and is_finite and not any(depends(end, x) for end in body.ends):
        term = _fit_to_differentiate(body.body, x, facts.inside(body))
        return None if term is None else body.with_body(term)
    if is_regular(body, {x}, facts):
        return body
    if isinstance(body, integral):
        for form in (body, body.on_unit_range()) if is_finite else (body,):
            if _is_dominated(form, x, facts):
                return form
    if (value := evaluated(body, facts)) is None or value.has(Binder):
        return None
    return _fit_to_differentiate(value, x, facts)


def _is_dominated(node: integral, x: sp.Symbol, facts: Facts) -> bool:
    """`converges` rests on strict inequalities, which hold for all nearby x with one bound."""
    y, moving = node.variable, [depends(end, x) for end in node.ends]
    closed = facts.between(y, *node.ends, closed=(moving[0], moving[1]))
    if not (
        is_regular(node.body, {x, y}, closed) and all(is_regular(e, {x}, facts) for e in node.ends)
    ):
        return False
    derivative = node.with_body(node.body.diff(x))
    if derivative == 0 or converges(derivative, facts):
        return True
    if has_unknown_tail(derivative) and converges(derivative, facts, tails=False):
        facts.record.assume(f"{written(derivative)} converges, uniformly in {x.name}")
        return True
    return False
