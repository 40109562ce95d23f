"""Small clean tables of each kind."""

import numpy as np
import pandas as pd

import symidm

MORTALITY = {"mortality_well": "exp(-10 + 0.09*age)", "mortality_ill": "2*mortality_well"}


def cohort():
    return symidm.load("mgus2").reset_index(drop=True).round(4)


def register():
    """The cohort on the calendar, with dates of birth."""
    ages, random = cohort(), np.random.default_rng(0)
    birth = pd.Timestamp("1890-01-01") + pd.to_timedelta(random.integers(0, 9000, len(ages)), "D")
    days = {name: (ages[name] * 365.25).round() for name in ("entry", "onset", "exit")}
    return ages.assign(birth=birth, **{k: birth + pd.to_timedelta(v, "D") for k, v in days.items()})


def survey():
    return symidm.load("current_status").reset_index(drop=True).assign(year=100.5)


def two_surveys():
    first = survey()
    return pd.concat(
        [first, first.assign(year=105.5, cases=first["cases"] + 40)], ignore_index=True
    )


def lexis():
    """The expected counts under an incidence of 0.01, with 2% and 4% of deaths."""
    age, year = (grid.ravel() for grid in np.meshgrid(range(60, 80), range(2000, 2008)))
    ill = 2000 + 12.5 * (age - 60) + 31.25 * (year - 2000)
    well = 10_000.125 - ill
    return pd.DataFrame(
        {
            "age": age,
            "year": year,
            "new_cases": np.round(0.01 * well),
            "deaths_well": np.round(0.02 * well),
            "years_well": well,
            "deaths_ill": np.round(0.04 * ill),
            "years_ill": ill,
        }
    )


def spoil(frame, rows=(7, 300), **cells):
    frame = frame.astype(dict.fromkeys(cells, object))
    for column, value in cells.items():
        frame.loc[list(rows), column] = value
    return frame
