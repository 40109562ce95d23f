"""The groups that a cohort's plot shows, and what that does to its titles and axes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from symidm.numeric.results.predictions import Contrast
from symidm.numeric.tables.requests import Profiles
from symidm.plots.style import coloured, finish

MOST_NAMED = 12  # groups; a longer legend would hide the plot
Keys: TypeAlias = dict[str, dict[str, Any]]  # a line's style for each entry of a legend


@dataclass(frozen=True)
class Groups:
    at: Profiles | None = None
    level: float = 0.95
    standardised: bool = False
    contrast: Contrast | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """Of every prediction."""
        return dict(vars(self))

    @staticmethod
    def coloured_keys(table: pd.DataFrame) -> Keys:
        keys = {label: {"color": c} for label, _, c in coloured(table, "group") if label != "all"}
        return keys if len(keys) <= MOST_NAMED else {}

    def finish(
        self,
        axes: Axes,
        table: pd.DataFrame,
        title: str,
        x: str,
        y: str,
        keys: Keys,
        shares: bool = False,
    ) -> None:
        """`shares` says that the quantity lies from 0 to 1."""
        if self.contrast == "ratio":
            _scale_for_ratios(axes, table["estimate"])
        elif self.contrast or not shares:
            axes.axhline(0, color="0.3", linewidth=0.6)
        else:
            axes.set_ylim(0, 1.02)
        if self.contrast:
            words = "Ratio to" if self.contrast == "ratio" else "Difference from"
            y += f"\n{words} {table['reference'].iloc[0]}"
        finish(axes, title + ", standardised" * self.standardised, x, y, keys)
        axes.yaxis.label.set_parse_math(False)  # a user's label may hold dollar signs


def _scale_for_ratios(axes: Axes, ratios: pd.Series) -> None:
    """Logarithmic, so that a halving looks as large as a doubling."""
    axes.axhline(1, color="0.3", linewidth=0.6)
    if (ratios < 0).any():
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(MaxNLocator(7) if high < 8 * low else LogLocator(2, numticks=9))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
