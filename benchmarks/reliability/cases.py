"""Real cohorts and their resamples, by baselines, clocks and effects."""

import os
import zlib
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import symidm

BASELINES = [
    *((name, 1) for name in ("weibull", "gompertz", "lognormal", "loglogistic", "exponential")),
    *(("spline", knots) for knots in (1, 2, 4)),
]
_RESAMPLES, _PEOPLE, _PEOPLE_WITH_EFFECTS = 8, 400, 250


def _exact(table, early):
    """A death on the day of onset has no density on the duration clock, so onset moves `early`."""
    onset = table["onset"].where(table["onset"] != table["exit"], table["exit"] - early)
    return table.drop(columns="onset").assign(onset_left=onset, onset_right=onset)


def _at_visits(table):
    """As if the onset were only looked for about once a year, so that some are missed."""
    gap = np.random.default_rng(0).integers(300, 430, len(table))
    seen = np.ceil(table["onset_right"] / gap) * gap
    seen = seen.where(seen < table["exit"])
    last = (np.ceil(table["exit"] / gap) - 1) * gap
    return table.assign(onset_left=(seen - gap).fillna(last), onset_right=seen)


@cache
def cohorts():
    """By name, a table and its covariates. Only mgus2 is there without SYMIDM_REFERENCE_DATA."""
    mgus2 = _exact(symidm.load("mgus2"), 1 / 24).assign(male=lambda t: 1 * (t["sex"] == "M"))
    since = {name: mgus2[name] - mgus2["entry"] for name in ("exit", "onset_left", "onset_right")}
    found = {
        "mgus2": (mgus2, ("male",)),
        "mgus2-since-diagnosis": (mgus2.assign(age=mgus2["entry"], entry=0, **since), ("age",)),
    }
    if not (folder := os.environ.get("SYMIDM_REFERENCE_DATA")):
        return found
    cav, colon, bmt = (
        pd.read_csv(Path(folder, "cases", "cohorts", f"{name}.csv"))
        for name in ("cav", "colon_days_halfday", "bmt_as_shipped")
    )
    colon = _exact(colon, 0.5).assign(treated=1 * (colon["rx"] == "Lev+5FU"))
    bmt = bmt.assign(entry=0, exit=bmt["t1"], dead=bmt["d1"], onset=bmt["t2"].where(bmt["d2"] > 0))
    return found | {
        "colon": (colon, ("treated", "node4")),
        "colon-at-visits": (_at_visits(colon), ("node4",)),
        "bmt": (_exact(bmt, 0.5), ("z1", "z8")),
        "cav": (cav, ("dage",)),
        "paquid": (pd.read_csv(Path(folder, "paquid.csv")), ("certif", "gender")),
    }


class Case(NamedTuple):
    cohort: str
    baseline: str
    knots: int
    clock: str
    effects: str
    resample: int
    """0 is the cohort itself. The even ones have covariates."""

    def __str__(self):
        return "/".join(map(str, self))

    @property
    def covariates(self):
        return () if self.resample % 2 else cohorts()[self.cohort][1]

    @property
    def options(self):
        names = "baseline", "knots", "clock", "effects"
        formula = " + ".join(self.covariates) or None
        return {name: getattr(self, name) for name in names} | {"covariates": formula}

    def table(self):
        table = cohorts()[self.cohort][0]
        if not self.resample:
            return table
        size = min(len(table), _PEOPLE if self.effects == "none" else _PEOPLE_WITH_EFFECTS)
        rows = np.random.default_rng(zlib.crc32(str(self).encode())).integers(len(table), size=size)
        return table.iloc[rows].reset_index(drop=True)


def cases(batch=0):
    """Each further `batch` has resamples of its own, and not the cohorts themselves."""
    first, clocks = batch * _RESAMPLES, ("age", "duration")
    for resample in range(first + bool(batch), first + _RESAMPLES + 1):
        for cohort, baseline, clock in product(cohorts(), BASELINES, clocks):
            yield Case(cohort, *baseline, clock, "none", resample)
    for resample, cohort, clock in product((first + 1, first + 2), cohorts(), clocks):
        for baseline in ("weibull", "gompertz", "lognormal"):
            yield Case(cohort, baseline, 1, clock, "shared", resample)
