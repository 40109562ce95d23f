"""Where an integrand has a kink, a jump, a pole or a narrow peak, as far as its formula shows.

No set of nodes is sure to meet a narrow peak. But each of these lies where some part of the formula
is zero, and a range that is cut there has nodes at every distance from it.
"""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symidm.symbolic.expressions.primitives import (
    Primitive,
    expm1,
    log1p,
    ramp,
)

JUMPING = Relational, sp.Heaviside, sp.sign
BRANCHING = *JUMPING, sp.Max, sp.Min, sp.Abs, ramp
_FEATURELESS = AppliedUndef, log1p, sp.Piecewise, sp.floor, sp.ceiling
_PERIODIC = sp.sin, sp.cos, sp.tan
_STEEPEST = 20  # of a power that makes no peak or step of its own
_LONGEST_EXPONENT = 16  # operations


def switches_of(node: sp.Basic) -> list[sp.Expr]:
    """What is zero where one of the `BRANCHING` changes its branch."""
    if isinstance(node, Relational | sp.Max | sp.Min):
        return [left - right for left, right in combinations(node.args, 2)]
    return [node.args[-1] if isinstance(node, ramp) else node.args[0]]


def telltales(integrand: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The parts whose zeros are its landmarks."""
    found = (part for node in sp.preorder_traversal(integrand) for part in _telltales(node, x))
    return [part for part in dict.fromkeys(found) if part.has(x) and part.is_zero is not False]


def _telltales(node: sp.Basic, x: sp.Symbol) -> Iterator[sp.Expr]:
    if not node.has(x) or isinstance(node, _FEATURELESS + _PERIODIC):
        return
    if isinstance(node, BRANCHING):
        yield from switches_of(node)
    elif node.is_Pow and node.base.has(x):
        yield node.base
        if _is_steep(node) and _is_plain(node.base):
            yield node.base.diff(x)
        if node.base.is_Add and not node.exp.is_positive:
            yield from _steps_in(node.base)
    elif node.is_Pow or isinstance(node, sp.exp | expm1):
        exponent = node.args[-1]
        if _is_plain(exponent):
            yield exponent.diff(x)
            yield from _steps_in(exponent)
    elif isinstance(node, sp.Function) and len(node.args) == 1:
        yield node.args[0]


def _is_plain(part: sp.Expr) -> bool:
    """Whether its slope is known and short."""
    return (
        not part.has(Primitive, AppliedUndef, *BRANCHING)
        and sp.count_ops(part) <= _LONGEST_EXPONENT
    )


def _is_steep(power: sp.Expr) -> bool:
    return not power.exp.is_number or bool(abs(power.exp) > _STEEPEST)


def _steps_in(part: sp.Expr) -> Iterator[sp.Expr]:
    """In 1/(1 + u) and exp(-u), a u that grows fast makes a step where it passes 1."""
    yield from (each.args[0] for each in sp.ordered(part.atoms(sp.exp)))
    yield from (each.base - 1 for each in sp.ordered(part.atoms(sp.Pow)) if _is_steep(each))


def roots(part: sp.Expr, x: sp.Symbol, level: sp.Expr = sp.S.Zero) -> list[sp.Expr] | None:
    """Every x at which it has this level, or None if undoing its operations does not tell.

    A root that does not exist at some values of the other symbols is NaN or infinite there.
    """
    found = _undone(part, x, level)
    if found is None:
        return None
    return [root for root in found if not (root is sp.nan or root.has(sp.zoo, sp.I, sp.oo, -sp.oo))]


def _undone(part: sp.Expr, x: sp.Symbol, level: sp.Expr) -> list[sp.Expr] | None:
    if part == x:
        return [level]
    if not part.has(x) or level is sp.nan or level.has(sp.zoo, sp.I):
        return []
    varying = [each for each in part.args if each.has(x)]
    if part.is_Mul and level == 0:
        return _together([_undone(factor, x, level) for factor in varying])
    if len(varying) > 1:
        return _of_several(part, x, level)
    fixed = [each for each in part.args if not each.has(x)]
    levels = _inner_levels(part, fixed, level)
    return None if levels is None else _together([_undone(varying[0], x, at) for at in levels])


def _inner_levels(part: sp.Expr, fixed: list[sp.Expr], level: sp.Expr) -> list[sp.Expr] | None:
    """Those that its one varying argument must have."""
    if part.is_Add or part.is_Mul:
        return [level - sp.Add(*fixed) if part.is_Add else level / sp.Mul(*fixed)]
    if isinstance(part, sp.exp):
        return [sp.log(level)] if not level.is_nonpositive else []
    if isinstance(part, sp.log):
        return [sp.exp(level)]
    if isinstance(part, sp.Abs):
        return [level] if level == 0 else [_if(level > 0, side * level) for side in (1, -1)]
    if isinstance(part, sp.Max | sp.Min):
        bound = part.func(*fixed)
        return [_if(level > bound if isinstance(part, sp.Max) else level < bound, level)]
    if not part.is_Pow:
        return None
    if fixed == [part.base]:
        return [sp.log(level) / sp.log(part.base)] if not level.is_nonpositive else []
    if level == 0:
        return [] if part.exp.is_negative else [level]
    if part.exp.is_odd:
        return [1 / level if part.exp == -1 else sp.sign(level) * abs(level) ** (1 / part.exp)]
    root = _if(level > 0, level ** (1 / part.exp))
    return [root, -root] if part.exp.is_even else [root]


def _if(condition: sp.Basic, value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((value, condition), (sp.nan, True))


def _of_several(part: sp.Expr, x: sp.Symbol, level: sp.Expr) -> list[sp.Expr] | None:
    if part.is_polynomial(x):
        slope = part.diff(x)
        c, b = part.xreplace({x: sp.S.Zero}) - level, slope.xreplace({x: sp.S.Zero})
        if not slope.has(x):
            return [-c / b]
        if not (a := slope.diff(x) / 2).has(x):
            # Neither root cancels in this form, and one of them is right at a = 0.
            far = -(b + sp.Piecewise((1, b >= 0), (-1, True)) * sp.sqrt(b**2 - 4 * a * c)) / 2
            return [far / a, c / far]
    if part.is_Add and level == 0 and len(part.args) == 2:  # as where two exponentials cross
        first, second = part.args
        if not (ratio := sp.powsimp(first / second)).is_Add and ratio.count(x) <= 2:
            constant, varying = ratio.as_independent(x, as_Add=False)
            if isinstance(varying, sp.exp):
                return _undone(varying, x, -1 / constant)
    return None


def _together(lists: list[list[sp.Expr] | None]) -> list[sp.Expr] | None:
    return None if None in lists else [root for each in lists for root in each or ()]
