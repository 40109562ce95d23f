"""Symbolic proof: reduce the difference of a claim's sides to zero."""

from collections.abc import Callable

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.claims import Claim
from symidm.symbolic.primitives import textbook
from symidm.symbolic.rules import take_derivatives


def _normal_form(expression: sp.Expr) -> sp.Expr:
    """Expand, and write integrals so that equal ones cancel: one term each, constants outside."""

    def tidy(node: sp.Basic) -> sp.Basic:
        if isinstance(node, AppliedUndef):
            return node.func(*map(sp.expand, node.args))
        if not isinstance(node, sp.Integral):
            return node
        pieces = (
            term.as_independent(*node.variables, as_Add=False)
            for term in sp.Add.make_args(sp.expand(node.function))
        )
        return sp.Add(*(c * sp.Integral(rest, *node.limits).as_dummy() for c, rest in pieces))

    return sp.expand(sp.bottom_up(expression, tidy))


def _simplified(expression: sp.Expr) -> sp.Expr:
    # Integrating and taking limits can hang, and is the rules' job.
    return sp.simplify(expression, doit=False)


_STRATEGIES: tuple[Callable[[sp.Expr], sp.Expr], ...] = (_normal_form, sp.cancel, _simplified)


def proves(claim: Claim) -> bool:
    """True only with a proof. False says nothing about the claim."""
    difference = textbook(claim.derived - claim.stated)
    for rule in claim.rules:
        difference = rule(difference)
    difference = take_derivatives(difference)
    for strategy in _STRATEGIES:
        try:
            difference = strategy(difference)
        except (sp.PolynomialError, NotImplementedError):
            continue
        if difference == 0:
            return True
    return False
