"""Whether linear inequalities can all hold, by Fourier-Motzkin elimination in exact fractions.

SymPy's simplex method has no strict inequalities, and those are the ones that proofs need.
"""

from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

CONSTANT = None  # the key of an inequality's constant term
_MOST_ROWS = 400


class Inequality(NamedTuple):
    """The sum of its terms is above 0 if `strict`, and otherwise from 0 up."""

    terms: Mapping[Hashable, Fraction]
    strict: bool


def may_hold(inequalities: Iterable[Inequality]) -> bool:
    """False only if they contradict each other."""
    rows = list(inequalities)
    while unknowns := dict.fromkeys(k for row in rows for k in row.terms if k is not CONSTANT):
        sides = {
            key: [[row for row in rows if side * row.terms.get(key, 0) > 0] for side in (1, -1)]
            for key in unknowns
        }
        key = min(unknowns, key=lambda each: len(sides[each][0]) * len(sides[each][1]))
        lower, upper = sides[key]
        if len(lower) * len(upper) > _MOST_ROWS:
            return True
        rows = [row for row in rows if key not in row.terms]
        rows += [_without(key, one, other) for one in lower for other in upper]
    constants = ((row.terms.get(CONSTANT, 0), row.strict) for row in rows)
    return all(value > 0 if strict else value >= 0 for value, strict in constants)


def _without(key: Hashable, one: Inequality, other: Inequality) -> Inequality:
    ratio = -one.terms[key] / other.terms[key]
    keys = dict.fromkeys([*one.terms, *other.terms])
    terms = {k: one.terms.get(k, 0) + ratio * other.terms.get(k, 0) for k in keys}
    return Inequality({k: value for k, value in terms.items() if value}, one.strict or other.strict)
