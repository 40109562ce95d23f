"""The baselines of the three transitions, as a user names them."""

from collections.abc import Sequence

from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family, family_named
from symidm.symbolic.models.spline import spline_family

Baselines = str | Family | Sequence[str | Family]
MOST_KNOTS = 8


def families_named(baseline: Baselines, knots: int) -> list[Family]:
    if isinstance(baseline, str):
        baseline = [name.strip() for name in baseline.split(",")]
    names = [baseline] if isinstance(baseline, Family) else list(baseline)
    if len(names) not in (1, 3):
        raise InputError("Give one baseline, or three: for the transitions 01, 02 and 12.")
    families = [
        spline_family(knots) if n == "spline" else family_named(n, ["spline"]) for n in names
    ]
    return families * (3 // len(names))
