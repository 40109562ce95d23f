"""Integrals and sums replaced by their values, where those can be found."""

import sympy as sp

from symidm.symbolic.expressions.binders import Binder, integral, total
from symidm.symbolic.proofs.facts import Facts, rewritten
from symidm.symbolic.proofs.integration import value_of
from symidm.symbolic.proofs.normal_form import by_terms
from symidm.symbolic.proofs.summation import sum_value

INTEGRATED = "by an antiderivative that was differentiated back, or a classical integral"


def with_values(expression: sp.Expr, facts: Facts, effort: int = 2) -> sp.Expr:
    """`effort` is that of `value_of`."""
    return rewritten(expression, facts, lambda node, here: evaluated(node, here, effort))


def evaluated(node: Binder, facts: Facts, effort: int = 2) -> sp.Expr | None:
    if (found := _value(node, facts, effort)) is not None:
        step = ("Sum", "in closed form") if isinstance(node, total) else ("Integrate", INTEGRATED)
        facts.record.step(*step, node, found)
    return found


def _value(node: Binder, facts: Facts, effort: int) -> sp.Expr | None:
    """Term by term if each has a value, or else as a whole."""
    if not isinstance(node, integral | total):
        return None
    value = sum_value if isinstance(node, total) else value_of
    parts: sp.Expr = by_terms(node, facts)
    factors = (f for term in sp.Add.make_args(parts) for f in sp.Mul.make_args(term))
    nodes = [factor for factor in factors if isinstance(factor, node.func)]
    if len(nodes) > 1 and (whole := value(node, facts, 0)) is not None:
        return whole
    values = {each: found for each in nodes if (found := value(each, facts, effort)) is not None}
    is_incomplete = len(nodes) > max(len(values), 1)
    if is_incomplete and effort and (whole := value(node, facts, effort)) is not None:
        return whole
    return parts.xreplace(values) if values or parts == 0 else None
