"""Digits where no enclosure is to be had: a computation is repeated until they stand still.

That is evidence and no certificate. It serves the partition and the nonlinear PDE, whose ranges are
first cut at every kink and peak.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import mpmath
import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.precise.arrays import Evaluator
from symidm.symbolic.precise.enclosure import Digits, as_text, require_digits

Key = TypeVar("Key", bound=Hashable)

_MOST_HIDDEN = 2_000  # digits that are added so that a tiny term still counts
_ROUNDS, _PATIENCE = 7, 3


def hidden_digits(inputs: Iterable[sp.Expr]) -> int:
    """How far the digits of exact inputs reach, beyond what the usual guard digits cover."""
    sizes = (max(abs(n.p), n.q).bit_length() for x in inputs for n in x.atoms(sp.Rational))
    return max(math.ceil(max(sizes, default=0) * math.log10(2)) - 8, 0)


def confirmed(
    compute: Callable[[Evaluator, Sequence[Key]], Mapping[Key, Any]],
    keys: Sequence[Key],
    digits: int,
    *,
    hidden: int = 0,
) -> dict[Key, Digits]:
    """`compute` gives the values of the keys that are still open, by ever finer rules.

    A value that keeps vanishing as the precision rises is given as 0.
    """
    require_digits(digits, integrals=True)
    effort, settled, last = int(digits) + 6, dict[Key, Digits](), dict[Key, Any]()
    for done in range(1, _ROUNDS + 1):
        evaluator = Evaluator(effort, 2 ** max(done - 2, 0))
        with mpmath.workdps(effort + 6 + min(hidden, _MOST_HIDDEN)):
            try:
                values = compute(evaluator, [key for key in keys if key not in settled])
            except (ArithmeticError, ValueError, TypeError, mpmath.libmp.NoConvergence) as error:
                if isinstance(error, InputError):
                    raise
                if isinstance(error, OverflowError) or done >= _PATIENCE:
                    raise _failure(error) from None
                values = {}  # a divisor may only have been rounded to 0
            for key, value in values.items():
                if key in last and (text := _settle(last[key], value, digits, done >= _PATIENCE)):
                    settled.setdefault(key, Digits(text))
        if len(settled) == len(keys):
            return {key: settled[key] for key in keys}
        last, effort = dict(values), effort + max(6, effort // 6)
    raise InputError(
        f"Cannot confirm {digits} digits: the value still moves as the precision rises. An "
        "integrand may have a pole or a kink that was not found. Ask for fewer digits."
    )


def _failure(error: Exception) -> InputError:
    if isinstance(error, OverflowError):
        return InputError("The value cannot be given: a part of it is beyond exp(100,000).")
    if isinstance(error, ZeroDivisionError):
        return InputError("The value is undefined here: it divides by zero.")
    return InputError(f"The value cannot be computed here: {str(error) or 'it does not converge'}.")


def _settle(before: Any, value: Any, digits: int, final: bool) -> str | None:
    """`final` says that what rounding alone could have made has lasted long enough."""
    if isinstance(value, mpmath.mpc):
        if abs(value.imag) > abs(value.real) * mpmath.mpf(10) ** -(digits + 3):
            if final:
                raise InputError("The value is not a real number here.")
            return None
        value = value.real
    if mpmath.isnan(value) and final:
        raise InputError("The value is undefined here.")
    if not (value and mpmath.isfinite(value)):
        lasting = final and (value == before or not value)
        return ("0" if not value else "inf" if value > 0 else "-inf") if lasting else None
    if abs(value - before) <= abs(value) * mpmath.mpf(10) ** -(digits + 1):
        return as_text(value, digits)
    vanishes = abs(value) < mpmath.mp.eps**0.6 and (abs(value) < abs(before) / 1e4 or not before)
    return "0" if final and vanishes else None
