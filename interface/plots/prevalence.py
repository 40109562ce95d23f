"""Plots of projections, fits to surveys, incidence and expectancies."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from symidm.numeric.prevalence.expectancies import Expectancies
from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.prevalence.incidence import Incidence
from symidm.numeric.prevalence.projection import Projection
from symidm.numeric.results import intervals
from symidm.plots.style import coloured, curve, finish, points, shaded, whole_years
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

_MOST_YEARS = 6


def _labelled(table: pd.DataFrame, first: str) -> pd.DataFrame:
    """Numbers, with a `label` from the columns before `first`: any stratum and scenario."""
    groups = table.iloc[:, : table.columns.tolist().index(first)]
    labels = [", ".join(row) for row in groups.to_numpy(str)]
    numbers = table.drop(columns=groups.columns).astype(float)  # exact digits are text
    if "age_to" in numbers:
        numbers["age"] = (numbers["age"] + numbers["age_to"]) / 2
    return numbers.assign(label=labels)


def _few(values: Array) -> Array:
    return values[np.linspace(0, len(values) - 1, min(len(values), _MOST_YEARS)).astype(int)]


def _by_year(
    axes: Axes, table: pd.DataFrame, column: str, limits: str = "{}", **line: Any
) -> dict[str, dict[str, Any]]:
    """Against age, with a line for each of a few years; or against the year, if that is longer.

    Of several strata or scenarios, each has a line for the last year.
    """
    x, by = ("year", "age") if table["year"].nunique() > table["age"].nunique() else ("age", "year")
    names = {column: "estimate", limits.format("lower"): "lower", limits.format("upper"): "upper"}
    rows = table[["age", "year", "label", *(name for name in names if name in table)]]
    rows, values = rows.rename(columns=names).sort_values(x), np.sort(rows[by].dropna().unique())
    lines: list[tuple[str, pd.DataFrame, Any]]
    if rows["label"].nunique() > 1 or not len(values):
        last = rows[rows[by] == values[-1]].sort_index() if len(values) else rows.sort_index()
        end = f"; {by} {values[-1]:g}" if len(values) > 1 else ""
        lines = [(label + end, own, colour) for label, own, colour in coloured(last, "label")]
    else:
        shown = _few(values)
        lines = [
            (f"{by} {value:g}", rows[rows[by] == value], colour)
            for value, colour in zip(shown, shaded(len(shown)), strict=True)
        ]
    for _, own, colour in lines:
        curve(axes, own.sort_values(x), colour, x, marker="o" if len(own) < 4 else None, **line)
    axes.set_xlabel(x.capitalize())
    if x == "year":
        whole_years(axes)
    return {label: {"color": colour} for label, _, colour in lines if label}


def projection(axes: Axes, result: Projection, at: None, level: float) -> None:
    table = _labelled(result.table, "age")
    keys = _by_year(axes, table, "prevalence")
    if "difference" in table:
        _by_year(axes, table, "prevalence_after", "{}_after", linestyle="--")
        keys |= {"as it is": {}, "with the intervention": {"linestyle": "--"}}
    axes.set_ylim(bottom=0)
    finish(axes, "Projected prevalence", axes.get_xlabel(), "Share ill, of those alive", keys)


def _over_time(
    axes: Axes, result: Projection, column: str, limits: str, title: str, unit: str
) -> None:
    """A line for each scenario; or for a single year, a point."""
    if column not in result.totals:
        needed = "a population" if column == "cases" else "a standard population"
        raise InputError(f"A plot of {column} needs a projection with {needed}.")
    totals = _labelled(result.totals, "year").dropna(subset=column)
    names = {column: "estimate", limits.format("lower"): "lower", limits.format("upper"): "upper"}
    rows = totals[["year", "label", *(n for n in (*names, f"{column}_after") if n in totals)]]
    rows, single = rows.rename(columns=names), totals["year"].nunique() < 2
    keys: dict[str, dict[str, Any]] = {}
    for place, (label, own, colour) in enumerate(coloured(rows, "label")):
        x, marker = ([place], "o") if single else (own["year"], "o" if len(own) < 8 else None)
        if single:
            points(axes, x, own.reindex(columns=[*names.values()]), "estimate", colour)
        else:
            curve(axes, own, colour, "year", marker=marker, markersize=4)
            keys |= {label: {"color": colour}} if label else {}
        if f"{column}_after" in own:
            after: dict[str, Any] = {"linestyle": "--", "marker": marker, "fillstyle": "none"}
            axes.plot(x, own[f"{column}_after"], color=colour, **after)
            keys["with the intervention"] = after
    if single:
        labels = rows["label"].unique()
        axes.set_xticks(
            range(len(labels)), labels, parse_math=False, rotation=90 * (len(labels) > 4)
        )
        axes.set_xlim(-0.5, len(labels) - 0.5)
        title += "".join(f" in {year:g}" for year in rows["year"].dropna().unique())
    else:
        whole_years(axes)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    finish(axes, title, "" if single else "Year", unit, keys)


def cases(axes: Axes, result: Projection, at: None, level: float) -> None:
    _over_time(axes, result, "cases", "{}", "Projected cases", "People with the illness")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def standardised(axes: Axes, result: Projection, at: None, level: float) -> None:
    _over_time(
        axes, result, "standardised", "standardised_{}", "Standardised prevalence", "Share ill"
    )


def incidence(axes: Axes, result: Incidence, at: None, level: float) -> None:
    keys = _by_year(axes, _labelled(result.table, "age"), "incidence")
    axes.axhline(0, color="0.3", linewidth=0.6)
    finish(
        axes, "Incidence from surveys", axes.get_xlabel(), "Onsets for each person-year well", keys
    )


def _ahead(
    column: str, title: str, unit: str, axes: Axes, result: Expectancies, at: None, level: float
) -> None:
    keys = _by_year(axes, _labelled(result.table, "age"), column, column + "_{}")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    finish(axes, title, axes.get_xlabel(), unit, keys)


PROJECTION: dict[str, Callable[..., None]] = {
    "cases": cases,
    "standardised": standardised,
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
    keys: dict[str, dict[str, Any]] = {
        "model": {},
        "survey": {"marker": "o", "markersize": 4, "linestyle": "none"},
    }
    for label, rows, colour in coloured(table.sort_values(["year", "age"]), "label"):
        curve(axes, rows, colour)
        lower, upper = intervals.binomial(rows["observed"] * rows["n"], rows["n"], level)
        points(axes, rows["age"], rows.assign(lower=lower, upper=upper), "observed", colour)
        if label:
            keys[label] = {"color": colour}
    axes.set_ylim(bottom=0)
    finish(axes, "Check of fit", "Age", "Share ill, of those alive", keys)
