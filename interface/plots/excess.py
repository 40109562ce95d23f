"""Plots of an excess hazard's fit."""

import numpy as np
from matplotlib.axes import Axes

from symidm.numeric.excess.result import ExcessFit
from symidm.plots.groups import Groups
from symidm.plots.style import coloured, curve


def relative_survival(axes: Axes, fit: ExcessFit, groups: Groups) -> None:
    times = np.linspace(*fit.age_range, 120)
    table = fit.relative_survival(times, start=times[0], **groups.arguments)
    for _, rows, colour in coloured(table, "group"):
        curve(axes, rows, colour, "time")
    x, y = "Time, on the clock of the fit", "Patients over population"
    groups.finish(axes, table, "Relative survival", x, y, groups.coloured_keys(table), shares=True)


PANELS = {"relative_survival": relative_survival}
