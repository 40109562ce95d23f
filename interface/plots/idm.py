"""Plots of an illness-death fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.idm.result import IdmFit
from symidm.numeric.tables.requests import Profiles
from symidm.plots.style import coloured, curve, finish

_DASHES = ("-", "--", ":", "-.")
_YEARS = {"years_well": "well", "years_ill": "ill", "years_lost": "lost to an onset now"}


def _span(fit: IdmFit, count: int, margin: float = 0.0) -> Any:
    first, last = fit.age_range
    return np.linspace(first, last - margin * (last - first), count)


def _curves(axes: Axes, table: pd.DataFrame, by: str) -> dict[str, dict[str, Any]]:
    """A colour for each value of `by`, and a dash for each group. Returns the legend's keys."""
    keys: dict[str, dict[str, Any]] = {}
    groups = list(dict.fromkeys(table["group"]))
    for label, rows, colour in coloured(table, by):
        keys[label] = {"color": colour}
        for index, group in enumerate(groups):
            curve(axes, rows[rows["group"] == group], colour, linestyle=_DASHES[index % 4])
    return keys | {g: {"linestyle": _DASHES[i % 4]} for i, g in enumerate(groups) if g != "all"}


def probabilities(axes: Axes, fit: IdmFit, at: Profiles | None, level: float) -> None:
    ages = _span(fit, 41)
    keys = _curves(axes, fit.probabilities(ages, start=ages[0], at=at, level=level), "state")
    axes.set_ylim(0, 1.02)
    finish(axes, "States", "Age", f"Share of those well at {ages[0]:.3g}", keys)


def expectancies(axes: Axes, fit: IdmFit, at: Profiles | None, level: float) -> None:
    table = fit.expectancies(_span(fit, 7, margin=0.15), at=at, level=level)
    table = table.assign(quantity=table["quantity"].map(_YEARS)).dropna(subset="quantity")
    keys = _curves(axes, table, "quantity")
    axes.axhline(0, color="0.3", linewidth=0.6)
    finish(axes, "Time ahead of the well", "Age", f"Expected, until {fit.age_range[1]:.4g}", keys)


def check_fit(axes: Axes, fit: IdmFit, at: Profiles | None, level: float) -> None:
    ends = fit.check_fit()["age"]
    table, keys = fit.check_fit(np.linspace(ends.min(), ends.max(), 50)), {}
    for state, rows, colour in coloured(table, "state"):
        axes.step(
            rows["age"], rows["observed"], where="mid", color=colour, linewidth=0.9, alpha=0.7
        )
        axes.plot(rows["age"], rows["expected"], color=colour, linestyle="--")
        keys[state] = {"color": colour}
    styles: dict[str, dict[str, Any]] = {
        "Aalen-Johansen": {"linewidth": 0.9},
        "model": {"linestyle": "--"},
    }
    axes.set_ylim(0, 1.02)
    finish(axes, "Check of fit", "Age", f"Share of those well at {ends.min():.3g}", keys | styles)


PANELS = {"probabilities": probabilities, "expectancies": expectancies, "check_fit": check_fit}
