"""Plots of an illness-death fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.idm.result import IdmFit
from symidm.plots.groups import MOST_NAMED, Groups
from symidm.plots.style import coloured, curve, finish

_DASHES = ("-", "--", ":", "-.")
_YEARS = {"years_well": "well", "years_ill": "ill", "years_lost": "lost to an onset now"}


def _span(fit: IdmFit, count: int, margin: float = 0.0) -> Any:
    first, last = fit.age_range
    return np.linspace(first, last - margin * (last - first), count)


def _clock(fit: IdmFit) -> str:
    """A trial's ages are times since its start."""
    return "Age" if fit.age_range[0] > 0 else "Age or time"


def _curves(axes: Axes, table: pd.DataFrame, by: str) -> dict[str, dict[str, Any]]:
    """A colour for each value of `by`, and a dash for each group. Returns the legend's keys."""
    keys: dict[str, dict[str, Any]] = {}
    groups = list(dict.fromkeys(table["group"]))
    for label, rows, colour in coloured(table, by):
        keys[label] = {"color": colour}
        for index, group in enumerate(groups):
            curve(axes, rows[rows["group"] == group], colour, linestyle=_DASHES[index % 4])
    named = groups if groups != ["all"] and len(groups) <= MOST_NAMED else []
    return keys | {group: {"linestyle": _DASHES[i % 4]} for i, group in enumerate(named)}


def probabilities(axes: Axes, fit: IdmFit, groups: Groups) -> None:
    ages = _span(fit, 41)
    table = fit.probabilities(ages, start=ages[0], **groups.arguments)
    keys, y = _curves(axes, table, "state"), f"Share of those well at {ages[0]:.3g}"
    groups.finish(axes, table, "States", _clock(fit), y, keys, shares=True)


def expectancies(axes: Axes, fit: IdmFit, groups: Groups) -> None:
    # To be ill from age 0 on says nothing of a person's random effects, and a later onset does.
    ages = np.maximum(_span(fit, 15, margin=0.15), 1e-6 * fit.age_range[1])
    table = fit.expectancies(ages, **groups.arguments)
    table = table.assign(quantity=table["quantity"].map(_YEARS)).dropna(subset="quantity")
    keys, y = _curves(axes, table, "quantity"), f"Expected, until {fit.age_range[1]:.4g}"
    groups.finish(axes, table, "Time ahead of the well", _clock(fit), y, keys)


def check_fit(axes: Axes, fit: IdmFit, groups: Groups) -> None:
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
    y = f"Share of those well at {ends.min():.3g}"
    finish(axes, "Check of fit", _clock(fit), y, keys | styles)


PANELS = {"probabilities": probabilities, "expectancies": expectancies, "check_fit": check_fit}
