"""A double integral in the other order, where the theorems of Fubini and Tonelli allow it."""

import sympy as sp

from symidm.symbolic.expressions.binders import depends, fresh, integral
from symidm.symbolic.proofs.algebra import is_zero
from symidm.symbolic.proofs.facts import Facts
from symidm.symbolic.proofs.regularity import Grade, is_regular
from symidm.symbolic.proofs.signs import NONZERO

_Range = tuple[sp.Expr, sp.Expr]


def swapped(node: integral, facts: Facts) -> sp.Expr | None:
    x, factors = node.variable, sp.Mul.make_args(node.body)
    for inner in (f for f in factors if isinstance(f, integral) and depends(f, x)):
        y = fresh(inner.variable)
        found = _swapped(node.body / inner * inner.at(y), x, node.ends, y, inner.ends, facts)
        if found is not None:
            return found
    return None


def _swapped(
    body: sp.Expr, x: sp.Symbol, outer: _Range, y: sp.Symbol, inner: _Range, facts: Facts
) -> sp.Expr | None:
    if depends(inner[0], x):
        return None if depends(inner[1], x) else _swapped(-body, x, outer, y, inner[::-1], facts)
    (fixed, edge), rise = inner, inner[1].diff(x)
    if depends(rise, x) or (rise != 0 and not facts.nonzero(rise)):
        return None

    def is_sound(first: _Range, second: _Range) -> bool:
        """Over y in `first`, and then x in `second`."""
        closed = facts.between(y, *first, (True, True)).between(x, *second, (True, True))
        is_finite = not any(end.is_infinite for end in (*first, *second))
        return is_finite and is_regular(body, {x, y}, closed, Grade.CONTINUOUS)

    region = facts.between(x, *outer).between(y, *inner)
    has_one_sign = not region.signs(body) >= NONZERO and is_regular(
        body, {x, y}, region, Grade.BOUNDED
    )
    if rise == 0:
        is_allowed = has_one_sign or is_sound(inner, outer)
        return integral(integral(body, x, *outer), y, *inner) if is_allowed else None
    place = x - (edge - y) / rise  # where the edge passes y
    place, side = sp.expand_mul(place), facts.sign(rise)
    heights = [side * end if end.is_infinite else edge.xreplace({x: end}) for end in outer]
    if any(end.is_infinite for end in outer) and side is None:
        return None
    for at, sign in ((0, 1), (1, -1)):
        # A rectangle up to the edge at one outer end, and the triangle beyond.
        start, end = outer[at], outer[1 - at]
        is_triangle = heights[at] == fixed or (
            not (fixed.is_infinite or heights[at].is_infinite)
            and is_zero(heights[at] - fixed, facts)
        )
        pieces = [((heights[at], heights[1 - at]), (place, end))]
        pieces += [] if is_triangle else [((fixed, heights[at]), (start, end))]
        if (is_triangle and has_one_sign) or all(is_sound(*piece) for piece in pieces):
            return sign * sp.Add(*(integral(integral(body, x, *xs), y, *ys) for ys, xs in pieces))
    return None
