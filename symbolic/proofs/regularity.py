"""The conditions of calculus: that a function is smooth, and that an integral converges.

An answer of False only says that it could not be shown. Arbitrary functions count as smooth.
"""

from collections.abc import Set
from enum import IntEnum

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import Binder, depends, integral, total
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.signs import POSITIVE

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.erfc, sp.erfi, sp.Si, sp.sinc)
_ON_THE_REALS = (sp.tanh, sp.sech, sp.atan, sp.asinh, AppliedUndef, sp.Indexed)
_ON_POSITIVES = (
    sp.log,
    sp.gamma,
    sp.loggamma,
    sp.polygamma,
    sp.expint,
    sp.uppergamma,
    sp.lowergamma,
    sp.besselk,
    sp.besseli,
    sp.besselj,
    sp.Ci,
    sp.LambertW,
)


class Grade(IntEnum):
    BOUNDED = 0  # locally, with jumps at most
    CONTINUOUS = 1
    SMOOTH = 2


def is_regular(
    node: sp.Basic, variables: Set[sp.Symbol], facts: Facts, grade: Grade = Grade.SMOOTH
) -> bool:
    """As a function of the `variables` together, wherever the `facts` hold."""
    if node.is_Atom or not node.free_symbols & variables:
        return node not in (sp.nan, sp.zoo)
    if isinstance(node, Binder):
        return _is_regular_binder(node, variables, facts, grade)
    if isinstance(node, sp.Piecewise):
        cases = (case for case, _ in node.args)
        is_whole = node.args[-1].cond == sp.true and not node.has(Binder)
        return (
            grade == Grade.BOUNDED
            and is_whole
            and all(is_regular(c, variables, facts, grade) for c in cases)
        )
    if isinstance(node, sp.Heaviside | sp.sign) and not node.has(Binder):
        return grade == Grade.BOUNDED
    if not all(is_regular(part, variables, facts, grade) for part in node.args):
        return False
    if node.is_Add or node.is_Mul or isinstance(node, _ENTIRE):
        return True
    if node.is_Pow:
        base, exponent = node.args
        if exponent.is_integer and not exponent.free_symbols & variables - facts.ranging:
            return facts.nonnegative(exponent) or facts.nonzero(base)
        may_vanish = grade < Grade.SMOOTH and facts.positive(exponent)
        return facts.nonnegative(base) if may_vanish else facts.positive(base)
    last = node.args[-1]
    if isinstance(node, _ON_POSITIVES):
        return facts.positive(last) and (
            not isinstance(node, sp.lowergamma) or facts.positive(node.args[0])
        )
    if isinstance(node, sp.asin | sp.acos | sp.atanh):
        return facts.positive(1 - last, 1 + last)
    if isinstance(node, sp.Ei | sp.tan):
        return facts.nonzero(last if isinstance(node, sp.Ei) else sp.cos(last))
    if isinstance(node, sp.factorial | sp.binomial):
        return facts.positive(node.args[0] + 1)
    if isinstance(node, sp.Max | sp.Min | sp.Abs):
        return grade <= Grade.CONTINUOUS
    if isinstance(node, sp.floor | sp.ceiling):
        return grade == Grade.BOUNDED
    return isinstance(node, _ON_THE_REALS) and all(
        facts.real(part) for part in node.args[isinstance(node, sp.Indexed) :]
    )


def _is_regular_binder(node: Binder, variables: Set[sp.Symbol], facts: Facts, grade: Grade) -> bool:
    if not isinstance(node, integral | total):
        return False
    moving = [end for end in node.ends if end.free_symbols & variables]
    if not all(is_regular(end, variables, facts, grade) for end in moving):
        return False
    is_finite, inner = not any(end.is_infinite for end in node.ends), {*variables, node.variable}
    if isinstance(node, total):
        return is_finite and not moving and is_regular(node.body, inner, facts.inside(node), grade)
    if is_finite and is_regular(node.body, inner, facts.inside(node, closed=True), grade):
        return True
    if node.body.free_symbols & variables - {node.variable}:
        return False
    # Only its ends move. It is there in the claim, so what lies towards infinity converges.
    return converges(node, facts, tails=False) and (
        grade < Grade.SMOOTH or all(is_regular(node.at(end), variables, facts) for end in moving)
    )


def converges(node: integral, facts: Facts, tails: bool = True) -> bool:
    """Absolutely. Without `tails`, an infinite end is taken on trust."""
    from symidm.symbolic.proofs.growth import Growth  # it needs `is_regular`

    x, ends = node.variable, node.ends

    def is_bounded(closed: tuple[bool, bool]) -> bool:
        return is_regular(node.body, {x}, facts.between(x, *ends, closed), Grade.BOUNDED)

    if not any(end.is_infinite for end in ends) and is_bounded((True, True)):
        return True
    if not is_bounded((False, False)):
        return False
    for at, (end, other) in enumerate((ends, ends[::-1])):
        if not tails if end.is_infinite else is_bounded((at == 0, at == 1)):
            continue
        for side in facts.order(end, other) - {0}:
            is_open = not (end.is_infinite or other.is_infinite)
            there = facts.assuming(side * (other - end), POSITIVE) if is_open else facts
            if there.worlds and not Growth(there).is_integrable(node, end, side):
                return False
    return True


def has_unknown_tail(node: Binder) -> bool:
    """Whether it depends on what an arbitrary function does towards infinity."""
    calls = node.body.atoms(AppliedUndef, sp.Indexed)
    inner = {each.variable for each in node.body.atoms(Binder) if depends(each, node.variable)}
    varies = any(call.free_symbols & {node.variable, *inner} for call in calls)
    return varies and any(end.is_infinite for end in node.ends)
