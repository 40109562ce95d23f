"""Plots of an illness-death fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.idm.result import IdmFit
from symidm.plots.groups import Groups, Keys, by_dashes, curves, rounded, time_label
from symidm.plots.style import coloured, finish

_YEARS = {"years_well": "well", "years_ill": "ill", "years_lost": "lost to an onset now"}


def _span(fit: IdmFit, count: int, margin: float = 0.0) -> Any:
    first, last = fit.age_range
    return np.linspace(first, last - margin * (last - first), count)


def _curves(axes: Axes, table: pd.DataFrame, by: str) -> tuple[Keys, Keys]:
    """A colour for each value of `by`, and a dash for each group. Returns those two."""
    keys, styles = {}, by_dashes(table)
    for label, rows, colour in coloured(table, by):
        keys[label] = {"color": colour}
        curves(axes, rows, styles, color=colour)
    return keys, styles


def probabilities(axes: Axes, fit: IdmFit, groups: Groups) -> None:
    ages = _span(fit, 41)
    table = fit.probabilities(ages, start=ages[0], **groups.arguments)
    (keys, styles), y = _curves(axes, table, "state"), f"Share of those well at {rounded(ages[0])}"
    groups.finish(axes, table, "States", time_label(fit), y, keys, styles, shares=True)


def expectancies(axes: Axes, fit: IdmFit, groups: Groups) -> None:
    # To be ill from age 0 on says nothing of a person's random effects, and a later onset does.
    ages = np.maximum(_span(fit, 15, margin=0.15), 1e-6 * fit.age_range[1])
    table = fit.expectancies(ages, **groups.arguments)
    table = table.assign(quantity=table["quantity"].map(_YEARS)).dropna(subset="quantity")
    keys, styles = _curves(axes, table, "quantity")
    y = f"Expected time, up to {rounded(fit.age_range[1])}"
    groups.finish(axes, table, "Ahead of someone well", time_label(fit), y, keys, styles)


def check_fit(axes: Axes, fit: IdmFit, groups: Groups) -> None:
    ends = fit.check_fit()["age"]
    table, keys = fit.check_fit(np.linspace(ends.min(), ends.max(), 50)), {}
    for state, rows, colour in coloured(table, "state"):
        axes.step(
            rows["age"], rows["observed"], where="mid", color=colour, linewidth=0.9, alpha=0.7
        )
        axes.plot(rows["age"], rows["expected"], color=colour, linestyle="--")
        keys[state] = {"color": colour}
    styles: Keys = {
        "Aalen-Johansen": {"linewidth": 0.9},
        "model": {"linestyle": "--"},
    }
    axes.set_ylim(0, 1.02)
    y = f"Share of those well at {rounded(ends.min())}"
    finish(axes, "Check of fit", time_label(fit), y, keys | styles)


PANELS = {"probabilities": probabilities, "expectancies": expectancies, "check_fit": check_fit}
