"""Projection under the rates of a Lexis table.

Each rate stands at its cell's middle, and is linear in between. With rates constant in each cell, a
cohort that runs from corner to corner would miss the cells beside it, which hold a third of the
experience of those born around then.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.kinks import piece_edges
from symidm.numeric.tables.lexis import Lexis, centres
from symidm.symbolic.compiler.kernels import Kernel, OnJets, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import numbers_of, odds_after, odds_of

_STEPS = 4  # between two cells' middles, each at the rates half-way
_odds = OnJets(lambda prevalence: odds_of(*numbers_of(1, prevalence)), 1)


@cache
def _step_kernel() -> Kernel:
    return compile_kernel(odds_after(*sp.symbols("odds span incidence well ill", real=True)))


def observed_start(lexis: Lexis, birth: Array) -> tuple[Array, Array]:
    """Each cohort's age at the middle of the first year or age, and its prevalence there."""
    ages, years = centres(lexis.age_edges), centres(lexis.year_edges)
    youngest, observed = (ages[0] if lexis.age_edges[0] else 0.0), lexis.prevalence
    first = np.maximum(years[0] - birth, youngest)
    in_first_year = np.interp(
        first, np.append(youngest, ages), np.append(observed[0, 0] * bool(youngest), observed[:, 0])
    )
    at_first_age = np.interp(birth + first, years, observed[0]) * bool(youngest)
    return first, np.where(years[0] - birth > youngest, in_first_year, at_first_age)


@np.errstate(divide="ignore", invalid="ignore")
def log_odds_in_table(
    lexis: Lexis, birth: Array, first: Array, age: Array, initial: Array
) -> tuple[Array, list[str]]:
    from scipy.ndimage import map_coordinates

    (youngest, *_, oldest), (earliest, *_, latest) = lexis.age_edges, lexis.year_edges
    if (
        (age < first - 1e-9).any()
        or (age > oldest).any()
        or (first < youngest).any()
        or (birth + first < earliest - 1e-9).any()
    ):
        raise InputError(
            f"The table has ages {youngest:g} to {oldest:g} and starts in {earliest:g}. A "
            "projection must lie within those ages, and after the prevalence that it starts "
            "from, which for an observed one is the middle of the first cell."
        )
    counts, notes = lexis.counts, []
    well, ill = (counts[f"deaths_{state}"] / counts[f"years_{state}"] for state in ("well", "ill"))
    incidence = counts["new_cases"] / counts["years_well"]
    unseen = np.isnan(well) | np.isnan(ill)
    rates = {
        "incidence": np.nan_to_num(incidence),
        "well": np.where(np.isnan(well), ill, well),
        "ill": np.where(np.isnan(ill), well, ill),
    }
    ages, years = centres(lexis.age_edges), centres(lexis.year_edges)
    cuts = [*map(np.array, ages), *(year - birth for year in years)]
    odds, crossed = _odds.value(initial), np.zeros_like(unseen)
    for low, high in pairwise(piece_edges(first, np.maximum(age, first), cuts)):
        span = (high - low) / _STEPS
        for step in range(_STEPS):
            now = low + (step + 0.5) * span
            place = np.array(
                [
                    np.interp(at, grid, np.arange(len(grid)))
                    for at, grid in ((now, ages), (birth + now, years))
                ]
            )
            here = {
                name: map_coordinates(grid, place, order=1, mode="nearest")
                for name, grid in rates.items()
            }
            odds = _step_kernel()({"odds": odds, "span": span, **here}).value
            crossed[*place.round().astype(np.intp)[:, (span > 0) & (odds > 0)]] = True
    if count := np.count_nonzero(crossed & unseen):
        notes.append(
            f"In {count} of the cells used, one state has no person-years: it takes the other's "
            "mortality."
        )
    if (birth + age > latest + 1e-9).any():
        notes.append(f"The table ends in {latest:g}. From then on, its last rates are held.")
    return np.log(odds), notes
