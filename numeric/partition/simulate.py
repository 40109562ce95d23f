"""A Medicare-like register: everyone aged 65 and over, from 1992 to the end of 2013.

The disease is stated as the partition sees it, by an incidence for the whole population and a
relative survival. The rates of the well are set, quarter by quarter, to what brings those about.
So a trend in one of the two does not leak into the other.
"""

import math

import numpy as np
import pandas as pd

from symidm.numeric.simulation.sampling import age_at, cumulative_hazard, generator, require_people
from symidm.numeric.tables.table import Mask
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import GOMPERTZ, WEIBULL
from symidm.symbolic.progress import tracked

FIRST_AGE, FIRST_YEAR, END = 65, 1992, 2014
_MORTALITY = {"log_alpha": -10.2, "beta": 0.095}
_EXCESS = {"shape": 0.9, "scale": 22.0}
_STEP = 0.25


def simulate_register(
    people: int = 100_000,
    *,
    incidence_trend: float = 0.02,
    survival_trend: float = 0.05,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """One row a person, ill or not, with times in decimal years.

    Args:
        people: The number of rows.
        incidence_trend: The yearly change in the log incidence.
        survival_trend: The yearly fall in the log excess hazard of new cases, by year of onset.
        seed: For repeatable draws.
    """
    require_people(people)
    if not (abs(incidence_trend) <= 0.06 and -0.02 <= survival_trend <= 0.2):
        raise InputError(
            "The incidence trend must lie within 0.06 of 0, and the survival trend from -0.02 to "
            "0.2."
        )
    random = generator(seed)

    def population(ages: Array) -> Array:
        return cumulative_hazard(GOMPERTZ, _MORTALITY, ages)

    def deaths_of_the_ill(ages: Array, log_excess: Array | float) -> tuple[Array, Mask]:
        """The age at death, and whether the disease is its cause."""
        draws = random.exponential(size=(2, len(ages)))
        usual = age_at(GOMPERTZ, _MORTALITY, population(ages) + draws[0])
        early = ages + age_at(WEIBULL, _EXCESS, draws[1] * np.exp(-log_excess))
        return np.minimum(usual, early), early < usual

    # Equal cohorts reach the first age; the older ones are thinned by their deaths since.
    births = np.linspace(FIRST_YEAR - 105, END - FIRST_AGE, 2000)
    reach = np.exp(-population(np.maximum(FIRST_YEAR - births, FIRST_AGE))).cumsum()
    birth = np.interp(random.uniform(reach[0], reach[-1], people), reach, births)
    entry = np.maximum(FIRST_YEAR - birth, FIRST_AGE)
    older = entry - FIRST_AGE
    prevalent = random.random(people) < 0.12 + 0.004 * older - 0.00012 * older**2
    onset = np.where(prevalent, entry - random.uniform(0.1, 15, people), np.inf)
    death, by_disease = np.full(people, np.inf), np.zeros(people, bool)
    death[prevalent], by_disease[prevalent] = deaths_of_the_ill(
        entry[prevalent], 0.02 * older[prevalent]
    )

    for year in tracked(np.arange(FIRST_YEAR, END, _STEP), "Simulating quarters"):
        start, end = np.maximum(year - birth, entry), year + _STEP - birth
        rows = np.flatnonzero((start < end) & (start < death))
        start, end, well = start[rows], end[rows], onset[rows] == np.inf
        band, span = (start - FIRST_AGE).astype(np.intp), end - start
        time_well = np.maximum(np.bincount(band, span * well), _STEP)
        share_well = time_well / np.maximum(np.bincount(band, span), _STEP)
        extra_deaths = np.bincount(band, by_disease[rows] & (death[rows] < end))

        rows, start, end, band, span = (column[well] for column in (rows, start, end, band, span))
        falling_ill = 0.02 - 0.0002 * np.minimum(start + span / 2 - FIRST_AGE, 50)
        falling_ill *= (
            math.exp(incidence_trend * (year + _STEP / 2 - FIRST_YEAR)) / share_well[band]
        )
        dying = np.maximum(
            (population(end) - population(start)) / span - (extra_deaths / time_well)[band], 0
        )
        leaves = start + random.exponential(size=len(rows)) / (falling_ill + dying)
        ill = (leaves < end) & (random.random(len(rows)) * (falling_ill + dying) < falling_ill)
        death[rows[leaves < end]] = leaves[leaves < end]
        new, ages = rows[ill], leaves[ill]
        log_excess = 0.02 * (ages - FIRST_AGE) - survival_trend * (birth[new] + ages - FIRST_YEAR)
        onset[new], (death[new], by_disease[new]) = ages, deaths_of_the_ill(ages, log_excess)

    dead = birth + death < END
    times = {
        "entry": birth + entry,
        "onset": np.where(onset < np.inf, birth + onset, np.nan),
        "exit": np.where(dead, birth + death, END),
    }
    return pd.DataFrame({"birth": birth, **times, "dead": dead.astype(int)})
