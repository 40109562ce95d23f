"""Plots of a tampered-lifetime fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from symidm.numeric.trv.result import TrvFit
from symidm.plots.groups import Groups, by_colour, curves, rounded, time_label
from symidm.plots.style import finish, points

_POINTS = 120
_LINES = {"well": "--", "ill": "-", "lost": ":"}


def survival(axes: Axes, fit: TrvFit, groups: Groups) -> None:
    """As the paper's Figure 1, from the first age observed, with an onset in mid-range."""
    first, last = fit.age_range
    onset = float(f"{(first + last) / 2:.2g}")
    ages = np.union1d(np.linspace(first, last, _POINTS), [max(onset, first)])
    for quantity, age in (("well", None), ("ill", onset)):
        table = fit.survival(ages, onset=age, start=first, **groups.arguments)
        styles = by_colour(table)
        curves(axes, table[table["age"] >= (age or 0)], styles, linestyle=_LINES[quantity])
    keys = {"never ill": {"linestyle": "--"}, f"onset at {onset:g}": {"linestyle": "-"}}
    y = f"Alive, of those alive at {rounded(first)}"
    groups.finish(axes, table, "Survival", time_label(fit), y, keys, styles, shares=True)


def residual_life_table(
    axes: Axes, table: pd.DataFrame, groups: Groups | None = None, x: str = "Age"
) -> None:
    """As the paper's Figure 3."""
    groups, styles = groups or Groups(), by_colour(table)
    for quantity, rows in table.groupby("quantity"):
        curves(axes, rows, styles, linestyle=_LINES[quantity])
    if np.isinf(table["estimate"]).any():
        note = "Infinite values are not drawn:\nthe fitted hazard falls too fast."
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center")
    labels = {"well": "never ill", "ill": "onset at this age", "lost": "difference: time lost"}
    keys = {label: {"linestyle": _LINES[quantity]} for quantity, label in labels.items()}
    groups.finish(axes, table, "Residual life", x, "Expected time left", keys, styles)


def residual_life(axes: Axes, fit: TrvFit, groups: Groups) -> None:
    ages = np.linspace(*fit.age_range, _POINTS // 2)
    residual_life_table(axes, fit.residual_life(ages, **groups.arguments), groups, time_label(fit))


def check_fit(axes: Axes, fit: TrvFit, groups: Groups) -> None:
    table, keys = fit.check_fit(level=groups.level), {}
    # Without colours, which in the other panels stand for the groups.
    for index, (state, rows) in enumerate(table.groupby("state", sort=False)):
        marker = {"marker": "os^Dv"[index % 5], "markerfacecolor": "0.2" if index else "white"}
        ages = rows["age_from"] + (0.45 + 0.1 * index) * (rows["age_to"] - rows["age_from"])
        points(axes, ages, rows, "ratio", "0.2", **marker)
        keys[state] = {"color": "0.2", "markersize": 4, **marker}
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.set_yscale("symlog", base=2, linthresh=0.5, linscale=0.5)  # a ratio can be 0
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylim(bottom=-0.05)
    finish(axes, "Check of fit", f"{time_label(fit)}, in bands", "Observed / expected deaths", keys)


PANELS = {"survival": survival, "residual_life": residual_life, "check_fit": check_fit}
