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

# Baselines with their knots, effects, and the resamples. The dearer fits get fewer.
KINDS = [
    ([("weibull", 1), ("exponential", 1)], "none", range(14)),
    ([("lognormal", 1), ("loglogistic", 1), ("gompertz", 1)], "none", range(12)),
    ([("spline", 1)], "none", range(3)),
    ([("spline", 2)], "none", range(1, 3)),
    ([("weibull", 1), ("gompertz", 1)], "shared", range(1, 3)),
]
_PEOPLE, _PEOPLE_WITH_EFFECTS = 400, 250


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
    """Each `batch` has resamples of its own, and only the first has the cohorts themselves."""
    for baselines, effects, resamples in KINDS:
        clocks = "age", "duration"
        for baseline, clock, resample, cohort in product(baselines, clocks, resamples, cohorts()):
            yield Case(cohort, *baseline, clock, effects, 100 * batch + resample)
