"""Plots of a partition: the paper's Figure 5, and then its Figures 2 to 4."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from symidm.numeric.excess.result import ExcessFit
from symidm.numeric.partition.result import Partition
from symidm.numeric.tables.requests import Profiles
from symidm.plots.style import coloured, curve, finish

_DOTS: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "none"}
_UNITS = {"prevalence": "Share ill", "mortality": "Deaths of the ill a person-year"}
_INPUTS = {  # title, x and y
    "prevalence_first_age": ("Prevalence at the first age", "Year", "Share ill"),
    "prevalence_first_year": ("Prevalence in the first year", "Age", "Share ill"),
    "incidence_by_age": ("Incidence", "Age", "Onsets a person-year"),
    "incidence_by_year": ("Age-adjusted incidence", "Year", "Onsets a person-year"),
    "survival_first_age": ("Ill at the first age", "Years since", "Relative survival"),
    "survival_first_year": ("Ill in the first year", "Years since", "Relative survival"),
    "survival_by_year": ("New cases, by year", "Years since onset", "Relative survival"),
    "survival_by_age": ("New cases, by age", "Years since onset", "Relative survival"),
}


def _pieces(
    measure: str, whole: str, axes: Axes, result: Partition, at: None, level: float
) -> None:
    table = result.table.astype({"estimate": float})  # exact digits are text
    table = table[table["measure"] == measure]
    marker = "o" if table["year"].nunique() < 4 else None
    curve(axes, table[table["kind"] == whole], "black", "year", linewidth=2.2, marker=marker)
    keys: dict[str, dict[str, Any]] = {"total": {"color": "black", "linewidth": 2.2}}
    pieces = table[table["kind"] == ("part" if whole == "level" else "term")]
    for index, (name, rows, colour) in enumerate(coloured(pieces, "name")):
        keys[name] = {"color": colour, "linewidth": 1.2, "linestyle": "-" if index < 6 else "--"}
        curve(
            axes,
            rows,
            x="year",
            colour=colour,
            marker=marker,
            **{k: v for k, v in keys[name].items() if k != "color"},
        )
    observed = result.check_fit()
    if whole == "level" and len(observed := observed[observed["measure"] == measure]):
        keys["observed"] = {"color": "black", "markerfacecolor": "white", **_DOTS, "markersize": 4}
        axes.plot(observed["year"], observed["observed"], **keys["observed"])
    axes.axhline(0, color="0.3", linewidth=0.6)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.12 * (high - low) * -(-len(keys) // 3))  # room for the legend
    axes.locator_params("x", integer=True, nbins=6)
    title, unit = (
        (measure.capitalize(), _UNITS[measure])
        if whole == "level"
        else (f"Trend in {measure}", "Change a year")
    )
    finish(axes, title, "Year", unit, keys, ncols=3, loc="upper left")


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
    finish(axes, *_INPUTS[name], keys)


PANELS: dict[str, Callable[..., None]] = {
    "prevalence": partial(_pieces, "prevalence", "level"),
    "mortality": partial(_pieces, "mortality", "level"),
    "prevalence_trend": partial(_pieces, "prevalence", "trend"),
    "mortality_trend": partial(_pieces, "mortality", "trend"),
    **{name: partial(_input, name) for name in _INPUTS},
}


def relative_survival(axes: Axes, fit: ExcessFit, at: Profiles | None, level: float) -> None:
    times = np.linspace(*fit.age_range, 120)
    keys: dict[str, dict[str, Any]] = {}
    for label, rows, colour in coloured(
        fit.relative_survival(times, start=times[0], at=at, level=level), "group"
    ):
        curve(axes, rows, colour, "time")
        keys |= {label: {"color": colour}} if label != "all" else {}
    finish(
        axes, "Relative survival", "Time, on the clock of the fit", "Patients over population", keys
    )
