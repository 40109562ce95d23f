"""N correct digits from an enclosure: the precision rises until the ball is narrow enough."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Self, TypeVar

import mpmath
import sympy as sp
from flint import acb, arb

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.binders import with_binders
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.balls import Number, ball
from symidm.symbolic.precise.scope import Effort, Scope, TooCostly

Key = TypeVar("Key", bound=Hashable)

MOST_DIGITS, MOST_DIGITS_OF_INTEGRALS = 1_000, 100
GUARD_BITS = 24  # beyond what integrals aim at, for the rounding on the way
_MOST_BITS, _MOST_BITS_OF_INTEGRALS = 1 << 18, 1 << 11
_MOST_POINTS = 4_000_000  # of integrands, for one expression: a few minutes
_LARGEST_EXPONENT = 100_000
_LARGEST_SIZE = 10**100  # of an exponent that is still written out


class Digits(str):
    """A number as text. `certified` says whether its digits come from an enclosure."""

    certified: bool

    def __new__(cls, text: str, certified: bool = False) -> Self:
        digits = super().__new__(cls, text)
        digits.certified = certified
        return digits


def note_on_digits(values: Iterable[object]) -> str:
    """A line to add to a result if any of its digits come from no enclosure."""
    doubtful = any(isinstance(each, Digits) and not each.certified for each in values)
    return "\nThese digits are not certified: no enclosure of them was found." * doubtful


class Vanishing(InputError):
    """The value cannot be told from 0."""


def require_digits(digits: object, integrals: bool) -> None:
    most = MOST_DIGITS_OF_INTEGRALS if integrals else MOST_DIGITS
    if isinstance(digits, bool) or not isinstance(digits, Integral) or not 1 <= int(digits) <= most:
        where = " here" if integrals else ""
        raise InputError(f"The digits must be from 1 to {most:,}{where}, not {shown(digits)}.")


def scope_of(values: Mapping[sp.Symbol, sp.Expr | Number], effort: Effort) -> Scope:
    """Each value is a ball or an exact SymPy number. The allowance of work starts anew."""
    effort.points = _MOST_POINTS
    constants = Scope({}, effort)
    exact = {
        s: constants.value(with_binders(v)) for s, v in values.items() if isinstance(v, sp.Expr)
    }
    return Scope({**values, **exact}, effort)


def enclosed(
    compute: Callable[[Effort], Mapping[Key, Number]], digits: int, *, integrals: bool
) -> dict[Key, Digits]:
    """Every value that `compute` gives, to `digits` significant digits, or else an InputError."""
    require_digits(digits, integrals)
    needed = int(3.33 * (int(digits) + 3)) + 1
    most = _MOST_BITS_OF_INTEGRALS if integrals else _MOST_BITS
    goal, settled, failures = needed + 8, dict[Key, Digits](), 0
    while True:
        effort = Effort(goal)
        with balls.precision(goal + GUARD_BITS):
            values = _computed(compute, effort)
            for key, value in values.items():
                if key not in settled and (text := _written(value, int(digits), needed, goal)):
                    settled[key] = Digits(text, effort.certified)
            if not (left := [value for key, value in values.items() if key not in settled]):
                return {key: settled[key] for key in values}
            failures += not all(map(balls.is_known, left))
            if goal >= most or (integrals and failures > 2):
                raise _refusal(left, digits)
            reached = min(ball(value).rel_accuracy_bits() for value in left)
        goal = min(most, goal + needed + 32 - min(reached, needed) if reached > 0 else 3 * goal)


def _computed(
    compute: Callable[[Effort], Mapping[Key, Number]], effort: Effort
) -> Mapping[Key, Number]:
    try:
        return compute(effort)
    except ZeroDivisionError:
        reason = "The value is undefined here: it divides by zero."
    except TooCostly:
        reason = "The digits cannot be confirmed: an integral or a sum does not settle in time."
    except NotImplementedError as error:
        reason = f"The value cannot be computed here: {error}."
    raise InputError(reason)


def _written(value: Number, digits: int, needed: int, goal: int) -> str | None:
    if type(value) is float:
        if math.isnan(value):
            raise InputError("The value is undefined here: infinities of both signs meet in it.")
        return str(value)
    if balls.is_zero(value):
        return "0"
    if not (number := ball(value)).is_finite():
        return None
    if not number.imag.contains(0):
        raise InputError("The value is not a real number here.")
    if number.abs_lower() > arb(_LARGEST_EXPONENT).exp():
        raise InputError("The value cannot be given: it is beyond exp(100,000).")
    if number.contains(acb(0)) or number.rel_accuracy_bits() < needed:
        return None
    low, high = (
        as_text(balls.to_mpmath(acb(end)), digits)
        for end in (number.real.lower(), number.real.upper())
    )
    # A value half-way between two texts never leaves the tie, and either is then right.
    return high if low == high or goal > needed + 64 else None


def as_text(value: mpmath.mpf, digits: int) -> str:
    if abs(mpmath.mag(value)) > _LARGEST_SIZE:
        raise InputError("The value is too small to write: its exponent has over 100 digits.")
    text = mpmath.nstr(value, digits, strip_zeros=False, min_fixed=-6)
    return str(text.replace(".e", "e").removesuffix("."))


def _refusal(values: Sequence[Number], digits: int) -> InputError:
    if not all(map(balls.is_known, values)):
        return InputError(
            "The value cannot be given: it is undefined here, a part of it is beyond exp(100,000), "
            "or an integral or a sum in it could not be shown to converge."
        )
    worst = min(map(ball, values), key=lambda number: number.rel_accuracy_bits())
    if worst.contains(acb(0)):
        size = worst.abs_upper().str(2, radius=False)
        return Vanishing(f"No digit can be given: the value is 0, or lies within {size} of it.")
    return InputError(
        f"Cannot confirm {digits} digits: the value is only known to be {worst.real.str(15)}."
    )
