"""Two sides at one point, by their enclosures."""

from enum import Enum, auto
from typing import NamedTuple

import mpmath
import sympy as sp
from flint import acb, arb

from symidm.symbolic.expressions.binders import Binder
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import Number, ball
from symidm.symbolic.precise.enclosure import GUARD_BITS
from symidm.symbolic.precise.scope import Effort, TooCostly
from symidm.symbolic.proofs.points import Point, scope_at

DIGITS, ROUGH_DIGITS = 30, 10
_MOST_BITS, _MOST_BITS_WITH_RANGES = 40_000, 700


class Result(Enum):
    AGREE = auto()
    DIFFER = auto()
    DIVERGES = auto()  # one side does, and the other is finite
    BOTH_DIVERGE = auto()
    SEEM_TO_DIFFER = auto()  # by a quadrature that is not certified
    UNDEFINED = auto()
    UNKNOWN = auto()


class Comparison(NamedTuple):
    result: Result
    values: tuple[str, str] = ("", "")
    spent: int = 0
    """Evaluations of integrands."""


def compare(
    sides: sp.Tuple, point: Point, digits: int, most_points: int, slack: float = 0
) -> Comparison:
    """Sides that differ by less than the share `slack` are not held to differ."""
    has_ranges, left = sides.has(Binder), most_points
    goal, last = int(3.33 * digits) + 12, None
    while goal <= (_MOST_BITS_WITH_RANGES if has_ranges else _MOST_BITS):
        effort = Effort(goal, left)
        with balls.precision(goal + GUARD_BITS):
            try:
                values = [*map(scope_at(point, effort).value, sides)]
            except ZeroDivisionError:
                return Comparison(Result.UNDEFINED)
            except (TooCostly, NotImplementedError):
                return Comparison(Result.UNKNOWN, spent=int(most_points - effort.points))
            left = int(effort.points)
            if (result := _judged(sides, values, digits, last, slack)) is not None:
                if result in (Result.DIFFER, Result.DIVERGES) and not effort.certified:
                    result = Result.SEEM_TO_DIFFER
                is_shown = result not in (Result.AGREE, Result.UNKNOWN)
                texts = _texts(*values) if is_shown else ("", "")
                if texts is not None or goal > 12 * digits:
                    return Comparison(
                        result, texts or (str(values[0]), str(values[1])), most_points - left
                    )
            gap = ball(balls.add([values[0], -values[1]]))
            if not gap.is_finite() and has_ranges and last is not None:
                break
            last = gap.rad() if gap.is_finite() else arb.pos_inf()
        goal *= 3 if goal > 100 or not has_ranges else 2
    return Comparison(Result.UNKNOWN, spent=most_points - left)


def _judged(
    sides: sp.Tuple, values: list[Number], digits: int, last: arb | None, slack: float
) -> Result | None:
    """None asks for more precision. `last` is the error of the gap at the precision before."""
    if not all(map(balls.is_known, values)):
        return None
    infinite = [value for value in values if type(value) is float]
    if len(infinite) == 2:
        if not any(side.is_infinite for side in sides):
            return Result.BOTH_DIVERGE
        return Result.AGREE if infinite[0] == infinite[1] else Result.DIVERGES
    if infinite:
        return Result.DIVERGES if sides.has(Binder, sp.oo, -sp.oo) else Result.UNDEFINED
    gap = ball(balls.add([values[0], -values[1]]))
    size = max((ball(value).abs_lower() for value in values), key=arb.mid)
    if not gap.contains(acb(0)):
        return Result.UNKNOWN if gap.abs_lower() < slack * size else Result.DIFFER
    if gap.rad() <= size * arb(10) ** -digits:
        return Result.AGREE
    # Against a zero there are no digits to compare; the gap must vanish with the rounding error.
    if not size.is_zero() or last is None or not last.is_finite():
        return None
    return Result.AGREE if gap.rad() < min(last, arb(1), key=arb.mid) * arb(10) ** -digits else None


def _texts(left: Number, right: Number) -> tuple[str, str] | None:
    """With enough digits to show the difference, or None if those are not all right."""
    digits = 10
    if type(left) is not float and type(right) is not float:
        share = ball(left - right).abs_lower() / (ball(left).abs_upper() + ball(right).abs_upper())
        digits = (
            max(digits, 4 - int(mpmath.log10(balls.to_mpmath(acb(share))))) if share > 0 else digits
        )

    def text(value: Number) -> str | None:
        if type(value) is float or balls.is_zero(value):
            return str(value) if value else "0"
        is_sharp = ball(value).rel_accuracy_bits() > 3.33 * (min(digits, 1000) + 1)
        return mpmath.nstr(balls.to_mpmath(value), min(digits, 1000)) if is_sharp else None

    first, second = text(left), text(right)
    return None if first is None or second is None else (first, second)
