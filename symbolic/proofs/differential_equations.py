"""Hypotheses that say how a function changes, such as S' = -h*S."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

import sympy as sp
from sympy.core.function import AppliedUndef

from symidm.symbolic.expressions.binders import depends, fresh, integral
from symidm.symbolic.proofs.arbitrary import orders_of, origin_of, with_orders
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.hypotheses import Hypothesis
from symidm.symbolic.proofs.regularity import is_regular
from symidm.symbolic.proofs.signs import ZERO


def is_slope(node: sp.Expr) -> bool:
    return isinstance(node, AppliedUndef) and orders_of(node) == (1,)


def names_in(expression: sp.Expr) -> set[str]:
    """Of its functions."""
    return {origin_of(call.func)[0] for call in expression.atoms(AppliedUndef)}


def is_at_one_point(hypothesis: Hypothesis) -> bool:
    """Whether it is a differential equation in one of the claim's own symbols."""
    calls = (call for call in hypothesis.value.atoms(AppliedUndef) if call.free_symbols)
    is_single = hypothesis.signs == ZERO and not hypothesis.for_all
    return is_single and any(any(orders_of(call)) for call in calls)


def readings_of(given: tuple[Hypothesis, ...]) -> list[tuple[Hypothesis, ...]]:
    """S' = -h*S may define h, or S', or S. Several such equations more likely define the slopes."""
    system = tuple(
        each._replace(replaces_left=True)
        if each.signs == ZERO and isinstance(each.left, AppliedUndef) and any(orders_of(each.left))
        else each
        for each in given
    )
    count = sum(each.replaces_left for each in system)
    readings = [system, given] if count > 1 else [given, system] if count else [given]
    if found := solutions(given):
        readings.append(tuple(map(found.get, given, system)))
    return readings


def solutions(given: Iterable[Hypothesis]) -> dict[Hypothesis, Hypothesis]:
    """Of the linear equations, from the values at 0. There are none if two feed each other."""
    found = {each: solution for each in given if (solution := _solution(each))}
    needs = {min(names_in(each.left)): names_in(each.right) - names_in(each.left) for each in found}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError:
        return {}
    return found


def _solution(equation: Hypothesis) -> Hypothesis | None:
    """Of y' = p*y + q by an integrating factor, if p and q are smooth from 0 on."""
    slope = equation.left
    if not (equation.signs == ZERO and is_slope(slope) and equation.for_all == {*slope.args}):
        return None
    (x,), call, y = slope.args, with_orders(slope, (0,)), sp.Dummy(real=True)
    line = equation.right.xreplace({call: y})
    p, q = line.diff(y), line.xreplace({y: sp.S.Zero})
    if x.is_rational or depends(p, y) or names_in(call) & names_in(line):
        return None
    way = fresh(x, nonnegative=True) if x.is_nonnegative else fresh(x, real=True)
    if not is_regular(line.xreplace({x: way}), {way}, Facts()):
        return None
    s, u = fresh(x, real=True), fresh(x, real=True)
    growth = integral(p.xreplace({x: u}), u, 0, x) if depends(p, x) else p * x
    inflow = integral((q * sp.exp(-growth)).xreplace({x: s}), s, 0, x)
    return equation._replace(
        left=call,
        right=sp.exp(growth) * (call.func(0) + inflow),
        text=f"{equation.text}, solved by an integrating factor",
        replaces_left=True,
    )
