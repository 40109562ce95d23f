"""`plot`: the picture that goes with a result."""

import os
from collections.abc import Callable, Mapping, Sequence

from matplotlib.figure import Figure

from symidm.numeric.excess.result import ExcessFit
from symidm.numeric.idm.result import IdmFit
from symidm.numeric.partition.result import Partition
from symidm.numeric.prevalence.expectancies import Expectancies
from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.prevalence.incidence import Incidence
from symidm.numeric.prevalence.projection import Projection
from symidm.numeric.results.cohort_fit import CohortFit
from symidm.numeric.results.predictions import Contrast
from symidm.numeric.tables.requests import Profiles
from symidm.numeric.trv.result import TrvFit
from symidm.plots import excess, idm, partition, prevalence, trv
from symidm.plots.groups import Groups
from symidm.plots.style import panels
from symidm.symbolic.errors import InputError
from symidm.writing import plot_format, require_writable, whole_file

_PANELS: dict[type, Mapping[str, Callable[..., None]]] = {
    TrvFit: trv.PANELS,
    IdmFit: idm.PANELS,
    PrevalenceFit: {"check_fit": prevalence.check_fit},
    Partition: partition.FOR_STRATA | partition.PANELS,
    ExcessFit: excess.PANELS,
    Projection: prevalence.PROJECTION,
    Expectancies: prevalence.EXPECTANCIES,
    Incidence: {"incidence": prevalence.incidence},
}


def _usual(result: object) -> list[str]:
    if isinstance(result, Projection):
        return [k for k in prevalence.PROJECTION if k == "prevalence" or k in result.totals]
    return list(partition.USUAL if isinstance(result, Partition) else _PANELS[type(result)])


def plot(
    result: object,
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str | Sequence[str] | None = None,
    at: Profiles | None = None,
    level: float = 0.95,
    standardised: bool = False,
    contrast: Contrast | None = None,
) -> Figure:
    """Draw a result, and save it if a `path` is given.

    `kind` picks one panel or several; the default is all, but for a partition, whose twelve
    further panels are `"paper"`. The other arguments are as in the result's predictions.
    """
    if type(result) not in _PANELS:
        raise InputError(f"There is no plot for a {type(result).__name__}.")
    if (at is not None or standardised or contrast) and not isinstance(result, CohortFit):
        raise InputError("Only the fit of a cohort has groups to draw.")
    available = _PANELS[type(result)]
    if isinstance(result, Partition):
        kind = list(partition.PANELS) if kind == "paper" else kind
        available = partition.FOR_STRATA if result.strata else available
    chosen = _usual(result) if kind is None else [kind] if isinstance(kind, str) else list(kind)
    if kind is None and isinstance(result, CohortFit) and (contrast or not result._can_check):
        chosen = [name for name in chosen if name != "check_fit"]
    if not chosen or set(chosen) - set(available):
        raise InputError(f"Unknown kind {kind!r}. Choose one of: {', '.join(available)}.")
    if path is not None:
        require_writable(path)
        plot_format(path)

    figure, axes = panels(len(chosen))
    asked: tuple[object, ...] = at, level
    if isinstance(result, CohortFit):
        asked = (Groups(at, level, standardised, contrast),)
    for panel, name in zip(axes, chosen, strict=True):
        available[name](panel, result, *asked)
    if path is not None:
        with whole_file(path) as stream:
            figure.savefig(stream, format=plot_format(path), dpi=130)
    return figure
