"""Plots of a partition: its causes in words, the paper's Figure 5, and its Figures 2 to 4."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.partition.causes import UNITS, common_words, shown
from symidm.numeric.partition.result import Partition
from symidm.plots import units
from symidm.plots.style import COLOURS, coloured, curve, finish, whole_years

_DOTS: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "none"}
_SHARE, _RATE = ("Share ill", units.per_cent), ("Onsets for 1,000 person-years", units.per_thousand)
_SURVIVAL = "Relative survival", units.count
_PIECES = {  # title, y, and its ticks
    ("prevalence", "level"): ("Prevalence", *_SHARE),
    ("mortality", "level"): ("Mortality", "Deaths for 1,000 person-years", units.per_thousand),
    ("prevalence", "trend"): ("Trend in prevalence", "Change a year", units.per_cent),
    ("mortality", "trend"): ("Trend in mortality", "Change a year, for 1,000", units.per_thousand),
}
_INPUTS = {  # title, x, y, and its ticks
    "prevalence_first_age": ("Prevalence at the first age", "Year", *_SHARE),
    "prevalence_first_year": ("Prevalence in the first year", "Age", *_SHARE),
    "incidence_by_age": ("Incidence", "Age", *_RATE),
    "incidence_by_year": ("Age-adjusted incidence", "Year", *_RATE),
    "survival_first_age": ("Ill at the first age", "Years since then", *_SURVIVAL),
    "survival_first_year": ("Ill in the first year", "Years since then", *_SURVIVAL),
    "survival_by_year": ("New cases, by year", "Years since onset", *_SURVIVAL),
    "survival_by_age": ("New cases, by age", "Years since onset", *_SURVIVAL),
}
_SUMS = ("trend", "unexplained", "observed")
_FIRST_AGE, _FIRST_YEAR, _NEW, _USUAL, _POPULATION, _CORNER = COLOURS
_LINES = {  # of parts and terms: a colour for each kind of ill, and dashes for their survival
    "0": ("ill at the first age", _FIRST_AGE, "-"),
    "00": ("ill in the first year", _FIRST_YEAR, "-"),
    "is": ("ill since", _NEW, "-"),
    "Pmu": ("usual deaths", _USUAL, "-"),
    "p0": ("share, first age", _FIRST_AGE, "-"),
    "Sbar": ("survival, first age", _FIRST_AGE, "--"),
    "p00": ("share, first year", _FIRST_YEAR, "-"),
    "Sbar00": ("survival, first year", _FIRST_YEAR, "--"),
    "x00": ("time to gather", _FIRST_YEAR, ":"),
    "inc": ("incidence", _NEW, "-"),
    "S": ("survival, new cases", _NEW, "--"),
    "mu": ("everyone's mortality", _POPULATION, "-"),
    "P": ("prevalence", _USUAL, "-"),
    "corner": ("corner", _CORNER, "-"),
}


def _causes(measure: str, axes: Axes, result: Partition, at: None, level: float) -> None:
    """A bar for each cause, and for each stratum."""
    each, unit = result.strata or {"": result}, UNITS[measure]
    tables = {label: shown(own.causes, measure) for label, own in each.items()}
    words = pd.concat(rows for rows, _ in tables.values()).groupby("name", sort=False)["cause"]
    names = {name: common_words(name, own) for name, own in words}
    height, keys = 0.7 / len(each), dict[str, dict[str, Any]]()
    for at_stratum, (label, (rows, decimals)) in enumerate(tables.items()):
        y = rows["name"].map(list(names).index) + (at_stratum + 0.5) * height - 0.35
        colour, apart = COLOURS[at_stratum % len(COLOURS)], rows["name"].isin(_SUMS)
        colours = colour if label else np.where(apart, "0.55", colour)
        axes.barh(y, rows["estimate"], height, color=colours)
        axes.hlines(y, rows["lower"], rows["upper"], color="black", linewidth=1)
        ends = rows[["estimate", "upper"]].max(axis=1).clip(lower=0)
        for value, end, place in zip(rows["estimate"], ends, y, strict=True):
            text = f" {round(value, decimals) + 0:+.{decimals}f}"
            axes.text(end, place, text, va="center", fontsize=9)
        keys |= {label: {"color": colour, "linewidth": 6}} if label else {}
    axes.set_yticks(range(len(names)), names.values(), fontsize=9)
    low, high = axes.get_xlim()
    axes.set(xlim=(low, high + 0.25 * (high - low)), ylim=(len(names) - 0.5, -0.5))
    axes.axvline(0, color="0.3", linewidth=0.6)
    axes.grid(False, axis="y")
    start, end = result.table["year"].iloc[[0, -1]]
    title = f"Change from {start:g} to {end:g}" if start < end else f"Yearly change in {start:g}"
    finish(axes, title, unit.name.capitalize(), "", keys)


def _years(axes: Axes) -> None:
    first, last = axes.dataLim.intervalx
    if first == last:  # Matplotlib would show two centuries
        axes.set_xlim(first - 2, last + 2)
    whole_years(axes)


def _course(axes: Axes, result: Partition, at: None, level: float) -> None:
    keys: dict[str, dict[str, Any]] = {"model": {}}
    for (label, own), colour in zip((result.strata or {"": result}).items(), cycle(COLOURS)):
        rows = own.table.query("measure == 'prevalence' and kind == 'level'")
        shares = 100 * rows[["estimate", "lower", "upper"]].astype(float)
        seen, few = own.check_fit().query("measure == 'prevalence'"), len(rows) < 4
        if few and len(seen):  # the check has the model in every year
            axes.plot(seen["year"], 100 * seen["expected"], color=colour)
        else:
            curve(axes, shares.assign(year=rows["year"]), colour, "year", marker="o" * few)
        if len(seen):
            keys["observed"] = _DOTS
            axes.plot(seen["year"], 100 * seen["observed"], color=colour, **_DOTS)
        keys |= {label: {"color": colour}} if label else {}
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _years(axes)
    finish(axes, "Age-adjusted prevalence", "Year", "Per cent", keys if len(keys) > 1 else {})


def _pieces(
    measure: str, whole: str, axes: Axes, result: Partition, at: None, level: float
) -> None:
    table = result.table.astype({"estimate": float})  # exact digits are text
    table = table[table["measure"] == measure]
    marker = "o" if table["year"].nunique() < 4 else None
    curve(axes, table[table["kind"] == whole], "black", "year", linewidth=2.2, marker=marker)
    keys: dict[str, dict[str, Any]] = {"total": {"color": "black", "linewidth": 2.2}}
    pieces = table[table["kind"] == ("part" if whole == "level" else "term")]
    for name, rows in pieces.groupby("name", sort=False):
        words, colour, dashes = _LINES[name]
        keys[words] = {"color": colour, "linewidth": 1.2, "linestyle": dashes}
        curve(axes, rows, colour, "year", marker=marker, linewidth=1.2, linestyle=dashes)
    observed = result.check_fit()
    if whole == "level" and len(observed := observed[observed["measure"] == measure]):
        keys["observed"] = {"color": "black", "markerfacecolor": "white", **_DOTS, "markersize": 4}
        axes.plot(observed["year"], observed["observed"], **keys["observed"])
    _years(axes)
    axes.axhline(0, color="0.3", linewidth=0.6)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.14 * (high - low) * -(-len(keys) // 2))  # room for the legend
    title, unit, ticks = _PIECES[measure, whole]
    axes.yaxis.set_major_formatter(ticks)
    finish(axes, title, "Year", unit, keys, ncols=2, fontsize=8, loc="upper left")


@lru_cache(maxsize=1)
def _compared(result: Partition) -> pd.DataFrame:
    return result.check_inputs()


def _input(name: str, axes: Axes, result: Partition, at: None, level: float) -> None:
    table = _compared(result)
    keys: dict[str, dict[str, Any]] = {}
    for label, rows, colour in coloured(table[table["input"] == name], "label"):
        axes.plot(rows["x"], rows["fitted"], color=colour)
        axes.plot(rows["x"], rows["observed"], color=colour, **_DOTS)
        keys |= {label: {"color": colour}} if label else {}
    axes.locator_params("x", integer=True, nbins=6)
    title, x, y, ticks = _INPUTS[name]
    axes.yaxis.set_major_formatter(ticks)
    if not name.startswith("survival"):
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    finish(axes, title, x, y, keys)


USUAL: dict[str, Callable[..., None]] = {
    "course": _course,
    "causes": partial(_causes, "prevalence"),
}
FOR_STRATA = USUAL | {"mortality_causes": partial(_causes, "mortality")}
PANELS: dict[str, Callable[..., None]] = {
    "prevalence": partial(_pieces, "prevalence", "level"),
    "mortality": partial(_pieces, "mortality", "level"),
    "prevalence_trend": partial(_pieces, "prevalence", "trend"),
    "mortality_trend": partial(_pieces, "mortality", "trend"),
    **{name: partial(_input, name) for name in _INPUTS},
}
