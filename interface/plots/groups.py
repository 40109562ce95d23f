"""The groups that a cohort's plot shows, and what that does to its titles and axes."""

import math
import textwrap
from dataclasses import dataclass
from itertools import repeat
from typing import Any, TypeAlias, cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.predictions import Contrast
from symidm.numeric.tables.requests import Profiles
from symidm.plots.style import COLOURS, curve, finish, shaded

Keys: TypeAlias = dict[str, dict[str, Any]]  # a line's style for each entry of a legend

_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_MOST_SHADED = 12  # groups that can be told apart by shades of colour
_MOST_BANDS = 6  # groups; more bands would hide the curves
_LETTERS_PER_INCH, _LINE_HEIGHT = 12, 0.19  # of the legend, in inches


def time_label(fit: CohortFit) -> str:
    """A trial's ages are times since its start."""
    return "Age" if fit.age_range[0] > 0 else "Age or time"


def rounded(time: float) -> str:
    """To four digits, and without an exponent for an age in days."""
    return f"{float(f'{time:.4g}'):g}"


def by_colour(table: pd.DataFrame) -> Keys:
    """A style for each group of a prediction."""
    labels = table["group"].unique()
    colours = COLOURS if len(labels) <= len(COLOURS) else shaded(len(labels))
    return {label: {"color": colour} for label, colour in zip(labels, colours, strict=False)}


def by_dashes(table: pd.DataFrame) -> Keys:
    """The same, where colours are taken."""
    labels = table["group"].unique()
    dashes = _DASHES if len(labels) <= len(_DASHES) else repeat("-")
    return {label: {"linestyle": each} for label, each in zip(labels, dashes, strict=False)}


def curves(axes: Axes, table: pd.DataFrame, styles: Keys, x: str = "age", **shared: Any) -> None:
    """One for each group."""
    if len(styles) > _MOST_BANDS:
        table, shared = table.drop(columns=["lower", "upper"]), shared | {"linewidth": 1}
    # Two people with the same covariates are one group.
    for label, rows in table.drop_duplicates(["group", x]).groupby("group", sort=False):
        style = shared | styles[label]
        curve(axes, rows, style.pop("color"), x, **style)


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

    def finish(
        self,
        axes: Axes,
        table: pd.DataFrame,
        title: str,
        x: str,
        y: str,
        keys: Keys,
        styles: Keys,
        shares: bool = False,
    ) -> None:
        """`keys` are the panel's own, and `styles` the groups'.

        `shares` says that the quantity lies from 0 to 1.
        """
        if self.contrast == "ratio":
            _scale_for_ratios(axes, table["estimate"])
        elif self.contrast or not shares:
            axes.axhline(0, color="0.3", linewidth=0.6)
        else:
            axes.set_ylim(0, 1.02)
        notes = []
        if self.contrast:
            y += f"\n{'Ratio to' if self.contrast == 'ratio' else 'Difference from'} the reference"
            notes.append(f"Reference: {table['reference'].iloc[0]}")
        finish(axes, title + ", standardised" * self.standardised, x, y, keys)
        if list(styles) != ["all"] and not axes.figure.legends:
            _name_groups(cast(Figure, axes.figure), styles, notes)


def _name_groups(figure: Figure, styles: Keys, notes: list[str]) -> None:
    """Once, below the panels, as a user's labels can be wider than a panel."""
    count = len(styles)
    if count > _MOST_BANDS:
        notes = [*notes, f"{count:,} groups, drawn without their limits"]
    if count > _MOST_SHADED or len({*map(str, styles.values())}) < count:
        styles = {}
    room = int(_LETTERS_PER_INCH * (figure.get_figwidth() - 0.8))
    labels = [textwrap.fill(label, room) for label in styles]
    title = "\n".join(textwrap.fill(note, room) for note in notes)
    columns = max(1, room // (8 + max(map(len, labels), default=0)))
    legend = figure.legend(
        [Line2D([], [], **{"color": "0.3", **style}) for style in styles.values()],
        labels,
        loc="outside lower left",
        ncols=min(columns, count),
        title=title or None,
        alignment="left",
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        handlelength=3,
    )
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)  # a user's label may hold dollar signs
    lines = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * (lines + len(title.splitlines())))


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
