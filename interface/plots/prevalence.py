"""Plots of projections, fits to surveys, incidence and expectancies."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from symidm.numeric.prevalence.expectancies import Expectancies
from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.prevalence.incidence import Incidence
from symidm.numeric.prevalence.projection import Projection
from symidm.numeric.results import intervals
from symidm.plots import units
from symidm.plots.style import COLOURS, coloured, curve, finish, points, shaded, whole_years
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

_MOST_YEARS = 6
_DASHES = "-", ":", "-.", (0, (5, 1, 1, 1, 1, 1))  # plain dashes are for an intervention
_AFTER: dict[str, Any] = {"linestyle": "--"}
_OF_THOSE_ALIVE = "Share ill, of those alive"

Keys: TypeAlias = dict[str, dict[str, Any]]  # a line's style for each entry of the legend


def _labelled(table: pd.DataFrame, first: str) -> pd.DataFrame:
    """Numbers, and from the columns before `first` a `label`, and a `stratum` if there are two."""
    groups = table.iloc[:, : table.columns.tolist().index(first)].astype(str)
    numbers = table.drop(columns=groups.columns).astype(float)  # exact digits are text
    if "age_to" in numbers:
        numbers["age"] = (numbers["age"] + numbers["age_to"]) / 2
    stratum, label = ["", "", *(column for _, column in groups.items())][-2:]
    return numbers.assign(stratum=stratum, label=label)


def _renamed(table: pd.DataFrame, column: str, limits: str) -> pd.DataFrame:
    """With `column` as the `estimate`, and its own limits alone."""
    names = {column: "estimate", limits.format("lower"): "lower", limits.format("upper"): "upper"}
    kept = [name for name in ("age", "year", "stratum", "label", *names) if name in table]
    return table[kept].rename(columns=names)


def _few(values: Array) -> Array:
    return values[np.linspace(0, len(values) - 1, min(len(values), _MOST_YEARS)).astype(int)]


def _line(axes: Axes, rows: pd.DataFrame, colour: Any, x: str, **style: Any) -> None:
    """A single value has no band, so it gets a bar."""
    curve(axes, rows.sort_values(x), colour, x, marker="o" * (len(rows) < 4), markersize=4, **style)
    if len(rows) == 1 and "lower" in rows:
        points(axes, rows[x], rows, "estimate", colour)


def _lines(axes: Axes, rows: pd.DataFrame, x: str, **style: Any) -> Keys:
    """A colour for each label, and a kind of dash for each stratum."""
    dashes = dict(zip(rows["stratum"].unique(), cycle(_DASHES)))
    keys: Keys = {}
    for label, own, colour in coloured(rows, "label"):
        keys[label] = {"color": colour}
        for stratum, each in own.groupby("stratum"):
            _line(axes, each, colour, x, **{"linestyle": dashes[stratum]} | style)
    keys |= {stratum: {"linestyle": dash} for stratum, dash in dashes.items()}
    return {name: key for name, key in keys.items() if name}


def _by_age(axes: Axes, rows: pd.DataFrame, **style: Any) -> tuple[Keys, str]:
    """With a line for each of a few years; or against the year, if there are more of those.

    Of several strata or scenarios, each has a line for the last year. The title's end says so.
    """
    x, by = ("year", "age") if rows["year"].nunique() > rows["age"].nunique() else ("age", "year")
    values, keys, ending = np.sort(rows[by].dropna().unique()), {}, ""
    if len(values) > 1 and rows["label"].nunique() == rows["stratum"].nunique() == 1:
        for value, colour in zip(shown := _few(values), shaded(len(shown)), strict=True):
            _line(axes, rows[rows[by] == value], colour, x, **style)
            keys[f"{by} {value:g}"] = {"color": colour}
    else:
        if len(values):
            rows = rows[rows[by] == values[-1]]
            ending = f", {by} {values[-1]:g}"
        keys = _lines(axes, rows, x, **style)
    axes.set_xlabel(x.capitalize())
    if x == "year":
        whole_years(axes)
    return keys, ending


def _from_zero(axes: Axes) -> None:
    """Unless something lies below it."""
    lowest, highest = axes.dataLim.intervaly
    axes.set_ylim(0 if lowest >= 0 else None, 1.08 * highest if highest > 0 else None)


def _as_shares(axes: Axes) -> None:
    _from_zero(axes)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(units.per_cent)


def projection(axes: Axes, result: Projection, at: None, level: float) -> None:
    table = _labelled(result.table, "age")
    keys, ending = _by_age(axes, _renamed(table, "prevalence", "{}"))
    if "difference" in table:
        _by_age(axes, _renamed(table, "prevalence_after", "{}_after"), **_AFTER)
        keys |= {"as it is": {}, "with the intervention": _AFTER}
    _as_shares(axes)
    finish(axes, f"Projected prevalence{ending}", axes.get_xlabel(), _OF_THOSE_ALIVE, keys)


def _totals(
    column: str,
    limits: str,
    title: str,
    unit: str,
    numbers: Callable[[float, float], str],
    axes: Axes,
    result: Projection,
    at: None,
    level: float,
) -> None:
    """A line for each scenario; or for a single year, a bar."""
    if column not in result.totals:
        needed = "a population" if column == "cases" else "a standard population"
        raise InputError(f"A plot of {column} needs a projection with {needed}.")
    totals = _labelled(result.totals, "year").dropna(subset=column)
    rows, after = _renamed(totals, column, limits), totals.get(f"{column}_after")
    if totals["year"].nunique() < 2:
        keys = _bars(axes, rows, after)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(numbers)
        title += "".join(f" in {year:g}" for year in rows["year"].dropna().unique())
        finish(axes, title, unit, "", keys)
        return
    keys = _lines(axes, rows, "year")
    if after is not None:
        _lines(axes, _renamed(totals, f"{column}_after", "{}_after"), "year", **_AFTER)
        keys["with the intervention"] = _AFTER
    whole_years(axes)
    _from_zero(axes)
    axes.yaxis.set_major_formatter(numbers)
    finish(axes, title, "Year", unit, keys, loc="lower right", ncols=1 + (len(keys) > 4))


def _bars(axes: Axes, rows: pd.DataFrame, after: pd.Series | None) -> Keys:
    places, colours = np.arange(len(rows)), dict(zip(rows["label"].unique(), cycle(COLOURS)))
    axes.barh(places, rows["estimate"], 0.6, color=rows["label"].map(colours))
    if "lower" in rows:
        axes.hlines(places, rows["lower"], rows["upper"], color="black", linewidth=1)
    names = [", ".join(filter(None, both)) for both in rows[["stratum", "label"]].to_numpy()]
    axes.set_yticks(places, names, parse_math=False, fontsize=9)
    margin = max(0.5, 2 - len(rows) / 2)  # or a lone bar would fill the panel
    axes.set_ylim(len(rows) - 1 + margin, -margin - 0.5 * (after is not None))
    axes.grid(False, axis="y")
    if after is None:
        return {}
    ring: dict[str, Any] = {"marker": "o", "linestyle": "none", "color": "black", "mfc": "white"}
    axes.plot(after, places, **ring)
    return {"with the intervention": ring}


def incidence(axes: Axes, result: Incidence, at: None, level: float) -> None:
    keys, ending = _by_age(axes, _renamed(_labelled(result.table, "age"), "incidence", "{}"))
    axes.axhline(0, color="0.3", linewidth=0.6)
    _from_zero(axes)
    axes.yaxis.set_major_formatter(units.per_thousand)
    unit = "Onsets for 1,000 person-years well"
    finish(axes, f"Incidence from surveys{ending}", axes.get_xlabel(), unit, keys)


def _ahead(
    column: str, title: str, unit: str, axes: Axes, result: Expectancies, at: None, level: float
) -> None:
    keys, ending = _by_age(axes, _renamed(_labelled(result.table, "age"), column, column + "_{}"))
    (_as_shares if column == "lifetime_risk" else _from_zero)(axes)
    finish(axes, title + ending, axes.get_xlabel(), unit, keys)


PROJECTION: dict[str, Callable[..., None]] = {
    "cases": partial(
        _totals, "cases", "{}", "Projected cases", "People with the illness", units.count
    ),
    "standardised": partial(
        _totals,
        "standardised",
        "standardised_{}",
        "Standardised prevalence",
        "Share ill",
        units.per_cent,
    ),
    "prevalence": projection,
}
EXPECTANCIES: dict[str, Callable[..., None]] = {
    "lifetime_risk": partial(_ahead, "lifetime_risk", "Lifetime risk", "Chance of an onset"),
    "years_ill": partial(_ahead, "years_ill", "Years ill, for someone well", "Years"),
    "years_lost": partial(_ahead, "years_lost", "Years lost by an onset", "Years"),
}


def check_fit(axes: Axes, fit: PrevalenceFit, at: None, level: float) -> None:
    table = _labelled(fit.check_fit(level=level).rename(columns={"age_from": "age"}), "age")
    table, years = table.rename(columns={"expected": "estimate"}), np.unique(table["year"])
    if len(years) > 1:
        table = table[table["year"].isin(_few(years))]
        table["label"] = (table["label"] + [f" {year:g}" for year in table["year"]]).str.strip()
    keys: Keys = {
        "model": {},
        "survey": {"marker": "o", "markersize": 4, "linestyle": "none"},
    }
    for label, rows, colour in coloured(table.sort_values(["year", "age"]), "label"):
        curve(axes, rows, colour)
        lower, upper = intervals.binomial(rows["observed"] * rows["n"], rows["n"], level)
        points(axes, rows["age"], rows.assign(lower=lower, upper=upper), "observed", colour)
        if label:
            keys[label] = {"color": colour}
    _as_shares(axes)
    finish(axes, "Check of fit", "Age", _OF_THOSE_ALIVE, keys)
