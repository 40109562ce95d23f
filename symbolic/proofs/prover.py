"""Symbolic proof: reduce the difference of a claim's sides to zero."""

from collections.abc import Callable

import sympy as sp

from symidm.symbolic.expressions.calculus import take_derivatives
from symidm.symbolic.expressions.primitives import textbook
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.rules import normal_form


def _numerator(expression: sp.Expr) -> sp.Expr:
    """Expanding a sum of fractions is far slower than expanding its numerator."""
    if expression.has(sp.Integral, sp.exp):  # these cancel best term by term
        return expression
    return sp.numer(sp.together(expression))


def _simplified(expression: sp.Expr) -> sp.Expr:
    # Integrating and taking limits can hang, and is the rules' job.
    return sp.simplify(expression, doit=False)


_STRATEGIES: tuple[Callable[[sp.Expr], sp.Expr], ...] = (
    _numerator,
    normal_form,
    sp.cancel,
    _simplified,
)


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
