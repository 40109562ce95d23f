"""A partition's answer in plain words: how much of the change each cause made."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from symidm.numeric.partition.inputs import Window
from symidm.numeric.results.presentation import Grid


class Unit(NamedTuple):
    factor: float
    name: str
    subject: str
    level: str


UNITS = {
    "prevalence": Unit(100, "percentage points", "Age-adjusted prevalence", "{:#.3g}%"),
    "mortality": Unit(
        1000, "deaths for 1,000 person-years", "The rate of deaths with the illness", "{:#.3g}"
    ),
}
_WORDS = {  # where a cause raises prevalence, where it lowers it, and where it may do neither
    "incidence": ("More new cases", "Fewer new cases", "Change in new cases"),
    "survival": ("Longer survival", "Shorter survival", "Change in survival"),
    "first_year": ("Under way before {first_year:g}",) * 3,
    "first_age": ("Those already ill at {first_age:g}",) * 3,
    "prevalence": tuple(
        f"Usual deaths of {w} ill people" for w in ("more", "fewer", "more or fewer")
    ),
    "population_mortality": (
        "Everyone's mortality rose",
        "Everyone's mortality fell",
        "Everyone's mortality",
    ),
    "corner": ("Mismatch of the two starts",) * 3,
    "trend": ("All causes",) * 3,
    "unexplained": ("Unexplained",) * 3,
    "observed": ("Observed",) * 3,
}
_ONLY_IF_FELT = ("corner", "first_age")


def causes_of(
    table: pd.DataFrame, period: pd.DataFrame, check: pd.DataFrame, window: Window
) -> pd.DataFrame:
    """Over the period, or without one for the trend in the only year."""
    rows, found = period if len(period) else table, []
    for measure, own in rows[rows["kind"].isin(["trend", "group"])].groupby("measure", sort=False):
        own = own.set_index("name")[["estimate", "lower", "upper"]].astype(float)
        seen = check[check["measure"] == measure]
        if len(period) and len(seen):
            ends = period[["start", "end"]].iloc[0]
            first, last = np.interp(ends, seen["year"], seen["observed"], np.nan, np.nan)
            if np.isfinite(last - first):
                own.loc["observed", "estimate"] = last - first
                own.loc["unexplained", "estimate"] = last - first - own["estimate"]["trend"]
        own = own.reindex([name for name in _WORDS if name in own.index])
        # Longer survival raises prevalence, and lowers the mortality that the illness adds.
        lowers = (own["estimate"] < 0) ^ ((own.index == "survival") & (measure == "mortality"))
        ways = np.where((own["lower"] * own["upper"] <= 0) | (own["estimate"] == 0), 2, lowers)
        words = [
            _WORDS[k][way].format(**window._asdict())
            for k, way in zip(own.index, ways, strict=True)
        ]
        found.append(own.assign(measure=measure, cause=words).reset_index())
    return pd.concat(found, ignore_index=True)[
        ["measure", "name", "cause", "estimate", "lower", "upper"]
    ]


def common_words(name: str, words: Iterable[str]) -> str:
    """For a cause whose `words` may differ between strata."""
    distinct = [*dict.fromkeys(words)]
    has_ways = len({*_WORDS[name]}) > 1
    return _WORDS[name][2] if has_ways and len(distinct) > 1 else " or ".join(distinct)


def shown(causes: pd.DataFrame, measure: str) -> tuple[pd.DataFrame, int]:
    """In the measure's unit, without what rounds to nothing; and the decimals that suit it."""
    rows = causes[causes["measure"] == measure].copy()
    rows[["estimate", "lower", "upper"]] *= UNITS[measure].factor
    decimals = int(np.clip(1 - np.floor(np.log10(rows["estimate"].abs().max() or 1)), 2, 8))
    faint = rows["name"].isin(_ONLY_IF_FELT) & (rows["estimate"].round(decimals) == 0)
    return rows[~faint], decimals


def in_words(
    causes: pd.DataFrame, table: pd.DataFrame, measure: str, level: float
) -> list[str | Grid]:
    unit, (rows, decimals) = UNITS[measure], shown(causes, measure)
    levels = table[(table["measure"] == measure) & (table["kind"] == "level")]
    start, end = levels["year"].iloc[[0, -1]]
    values = unit.factor * levels["estimate"].iloc[[0, -1]]
    first, last = (unit.level.format(value).rstrip(".") for value in values)
    if start == end:
        opening = [
            f"{unit.subject} was {first} in {start:g}.",
            f"Its yearly change, in {unit.name}:",
        ]
    else:
        opening = [
            f"{unit.subject} went from {first} to {last}.",
            f"The change from {start:g} to {end:g}, in {unit.name}:",
        ]

    def texts(column: str) -> list[str]:
        numbers = [
            f"{round(x, decimals) + 0:+.{decimals}f}" if np.isfinite(x) else ""
            for x in rows[column]
        ]
        return [text.rjust(max(map(len, numbers))) for text in numbers]

    grid = {"cause": rows["cause"].tolist(), "change": texts("estimate")}
    if rows["lower"].notna().any():
        limits = zip(texts("lower"), texts("upper"), strict=True)
        grid[f"{100 * level:g}% limits"] = [f"{a} to {b}" if a.strip() else "" for a, b in limits]
    return [*opening, "", Grid(pd.DataFrame(grid))]


def glossary(causes: pd.DataFrame, window: Window) -> list[str]:
    under_way = (
        f"Under way before {window.first_year:g}: what would have come with no further change in "
        "incidence or survival."
    )
    unexplained = "Unexplained: observed less modelled, from migration, recovery, misfit or chance."
    return [under_way, *[unexplained] * ("unexplained" in set(causes["name"]))]
