"""Plots of an excess hazard's fit."""

import numpy as np
from matplotlib.axes import Axes

from symidm.numeric.excess.result import ExcessFit
from symidm.plots.groups import Groups, Keys, by_colour, curves
from symidm.plots.style import COLOURS, curve, finish

_STEADY = 0.05  # a standard error


def relative_survival(axes: Axes, fit: ExcessFit, groups: Groups) -> None:
    times = np.linspace(*fit.age_range, 120)
    table = fit.relative_survival(times, start=times[0], **groups.arguments)
    curves(axes, table, styles := by_colour(table), "time")
    x, y = "Time, on the clock of the fit", "Patients' survival / the population's"
    groups.finish(axes, table, "Relative survival", x, y, {}, styles, shares=True)


def check_fit(axes: Axes, fit: ExcessFit, groups: Groups) -> None:
    rough = fit.check_fit()
    # Late on, a few very old patients carry the estimate, and its swings would hide the rest.
    steady = rough["se"].cummax() <= max(_STEADY, rough["se"].iloc[0])
    last = rough["time"][steady].max()
    table = fit.check_fit(np.linspace(0, last, 61)[1:], level=groups.level)
    curve(axes, table.rename(columns={"observed": "estimate"}), COLOURS[0], "time", linewidth=0.9)
    axes.plot(table["time"], table["expected"], color=COLOURS[1], linestyle="--")
    keys: Keys = {
        "Pohar Perme": {"color": COLOURS[0], "linewidth": 0.9},
        "model": {"color": COLOURS[1], "linestyle": "--"},
    }
    axes.set_ylim(0, min(max(1.02, table["observed"].max()), 1.5))
    finish(axes, "Check of fit", f"{fit._unit.capitalize()} since diagnosis", "Net survival", keys)


PANELS = {"relative_survival": relative_survival, "check_fit": check_fit}
