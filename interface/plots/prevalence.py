"""Plots of projections, of fits to surveys, and of incidence. None of them has groups to pick."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.prevalence.incidence import Incidence
from symidm.numeric.prevalence.project import Projection
from symidm.numeric.results import intervals
from symidm.plots.style import coloured, curve, finish, points

_MOST_YEARS = 7


def _by_year(
    axes: Axes, table: pd.DataFrame, column: str, suffix: str = "", **line: Any
) -> dict[str, dict[str, Any]]:
    """Against age, with a line for each of a few years; or against the year, if that is longer."""
    x, by = ("year", "age") if table["year"].nunique() > table["age"].nunique() else ("age", "year")
    names = {f"{column}{suffix}": "estimate", f"lower{suffix}": "lower", f"upper{suffix}": "upper"}
    rows = table[["age", "year", *(name for name in names if name in table)]].rename(columns=names)
    values = rows[by].unique()
    shown = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_YEARS)).astype(int)]
    rows = rows[rows[by].isin(shown)].sort_values(x, kind="stable")
    keys = {}
    for label, own, colour in coloured(
        rows.assign(label=[f"{by} {value:g}" for value in rows[by]]), "label"
    ):
        curve(axes, own, colour, x, marker="o" if len(own) < 4 else None, **line)
        keys[label] = {"color": colour}
    axes.set_xlabel(x.capitalize())
    return {} if table["year"].isna().all() else keys


def projection(axes: Axes, result: Projection, at: None, level: float) -> None:
    table = result.table.astype(float)  # exact digits are text
    keys = _by_year(axes, table, "prevalence")
    if "difference" in table:
        _by_year(axes, table, "prevalence", "_after", linestyle="--")
        keys |= {"as it is": {}, "with the intervention": {"linestyle": "--"}}
    axes.set_ylim(bottom=0)
    finish(axes, "Projected prevalence", axes.get_xlabel(), "Share ill, of those alive", keys)


def incidence(axes: Axes, result: Incidence, at: None, level: float) -> None:
    keys = _by_year(axes, result.table, "incidence")
    axes.axhline(0, color="0.3", linewidth=0.6)
    finish(
        axes, "Incidence from surveys", axes.get_xlabel(), "Onsets for each person-year well", keys
    )


def check_fit(axes: Axes, fit: PrevalenceFit, at: None, level: float) -> None:
    table = fit.check_fit(level=level).rename(columns={"expected": "estimate"})
    table = table.assign(
        age=(table["age_from"] + table["age_to"]) / 2, label=[f"year {y:g}" for y in table["year"]]
    )
    keys: dict[str, dict[str, Any]] = {
        "model": {},
        "survey": {"marker": "o", "markersize": 4, "linestyle": "none"},
    }
    for label, rows, colour in coloured(table.sort_values("age"), "label"):
        curve(axes, rows, colour)
        lower, upper = intervals.binomial(rows["observed"] * rows["n"], rows["n"], level)
        points(axes, rows["age"], rows.assign(lower=lower, upper=upper), "observed", colour)
        if table["year"].nunique() > 1:
            keys[label] = {"color": colour}
    axes.set_ylim(bottom=0)
    finish(axes, "Check of fit", "Age", "Share ill, of those alive", keys)
