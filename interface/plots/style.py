"""The look that all plots share."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from symidm.plots.notebook import Figure

# The Okabe-Ito palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3) if count not in (4, 12) else count // 4 + 1
    rows = -(-count // columns)
    figure = Figure(figsize=(4.3 * columns, 3.8 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.6)
    return figure, axes


def coloured(table: pd.DataFrame, by: str) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Each group's label, rows and colour."""
    for (label, rows), colour in zip(table.groupby(by, sort=False), cycle(COLOURS), strict=False):
        yield str(label), rows, colour


def shaded(count: int) -> list[Any]:
    """Colours from light to dark, for things in order, such as years."""
    return [*colormaps["viridis"](np.linspace(0.85, 0, count))] if count > 1 else [COLOURS[0]]


def curve(axes: Axes, rows: pd.DataFrame, colour: Any, x: str = "age", **line: Any) -> None:
    """The column `estimate`, in a band if there are limits. Infinite values leave a gap."""
    axes.plot(rows[x], rows["estimate"].where(np.isfinite), color=colour, **line)
    if "lower" in rows:
        axes.fill_between(rows[x], rows["lower"], rows["upper"], color=colour, alpha=0.15, lw=0)


def points(axes: Axes, x: Any, rows: pd.DataFrame, y: str, colour: str, **marker: Any) -> None:
    """The column `y`, with bars from `lower` to `upper`."""
    axes.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1)
    marker.setdefault("marker", "o")
    axes.plot(x, rows[y], linestyle="", color=colour, markersize=4, **marker)


def whole_years(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)


def finish(
    axes: Axes, title: str, x: str, y: str, keys: dict[str, dict[str, Any]], **legend_options: Any
) -> None:
    """Label a panel. `keys` gives the legend: a line's style for each entry."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)
    if keys:
        lines = [Line2D([], [], **{"color": "0.3", **style}) for style in keys.values()]
        legend = axes.legend(lines, list(keys), frameon=False, **{"fontsize": 9} | legend_options)
        for text in legend.get_texts():
            text.set_parse_math(False)  # a user's label may hold dollar signs
