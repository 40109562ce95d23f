"""Baselines as a user names them: one for a lone hazard, or one for each transition."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import TypeAlias

from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.models.families import Family, family_named
from symidm.symbolic.models.idm import NO_TRANSITION, TRANSITIONS
from symidm.symbolic.models.piecewise import piecewise_family, read_cuts
from symidm.symbolic.models.smooth_spline import MOST_SMOOTH_KNOTS, USUAL_KNOTS, smooth_family
from symidm.symbolic.models.spline import spline_family

Baselines: TypeAlias = str | Family | Sequence[str | Family]
Cuts: TypeAlias = Iterable[float] | Mapping[str, Iterable[float]] | None
MOST_KNOTS = 8
_FLEXIBLE = "spline", "piecewise"


class Unchosen(str):
    """A default baseline, which gives way to the one that `cuts` or `smooth` call for."""


DEFAULT_BASELINE = Unchosen("weibull")


def one_family(
    baseline: str | Family, knots: int = 1, cuts: Cuts = None, smooth: bool = False
) -> Family:
    if not isinstance(baseline, str | Family) or isinstance(cuts, Mapping):
        raise InputError("There is one hazard here, so give one baseline and one list of cuts.")
    return _families([baseline], knots, [cuts], smooth, ["the hazard"])[0]


def families_named(
    baseline: Baselines,
    knots: int = 1,
    cuts: Cuts = None,
    smooth: bool = False,
    transitions: Sequence[str] = TRANSITIONS,
) -> list[Family]:
    """Those of 01, 02 and 12. One that is not among the `transitions` gets `NO_TRANSITION`."""
    if isinstance(baseline, str) and "," in baseline:
        baseline = [name.strip() for name in baseline.split(",")]
    names = [baseline] if isinstance(baseline, str | Family) else list(baseline)
    if len(names) == 3:
        names = [names[TRANSITIONS.index(each)] for each in transitions]
    if len(names) not in (1, len(transitions)):
        raise InputError("Give one baseline, or three: for the transitions 01, 02 and 12.")
    names *= len(transitions) // len(names)
    own: list[Iterable[float] | None]
    if isinstance(cuts, Mapping):
        if unknown := [key for key in cuts if key not in transitions]:
            raise InputError(f"Cuts are for {', '.join(transitions)}, not {shown(unknown[0])}.")
        own = [cuts.get(each) for each in transitions]
    else:
        anywhere = "piecewise" not in names
        cuts = None if cuts is None else read_cuts(cuts)
        own = [cuts if anywhere or name == "piecewise" else None for name in names]
    labels = [f"transition {each}" for each in transitions]
    found = dict(zip(transitions, _families(names, knots, own, smooth, labels), strict=True))
    return [found.get(each, NO_TRANSITION) for each in TRANSITIONS]


def _families(
    names: Sequence[str | Family],
    knots: int,
    cuts: Sequence[Iterable[float] | None],
    smooth: bool,
    labels: Sequence[str],
) -> list[Family]:
    most = MOST_SMOOTH_KNOTS if smooth else MOST_KNOTS
    if not (isinstance(knots, Integral) and 1 <= int(knots) <= most):
        raise InputError(
            f"The number of knots must be a whole number from 1 to {most}, not {shown(knots)}."
        )
    knots = USUAL_KNOTS if smooth and knots == 1 else int(knots)
    families = [
        _family(name, knots, own, smooth, label)
        for name, own, label in zip(names, cuts, labels, strict=True)
    ]
    if smooth and not any(family.penalised for family in families):
        raise InputError(
            f"Smoothing (--smooth, smooth=) is for a spline, and not for the {families[0].name} "
            "baseline. Leave out one of the two."
        )
    return families


def _family(
    name: str | Family, knots: int, cuts: Iterable[float] | None, smooth: bool, label: str
) -> Family:
    if isinstance(name, Unchosen):
        name = "piecewise" if cuts is not None else "spline" if smooth else name
    if name == "piecewise":
        if cuts is None:
            raise InputError(
                f"The piecewise baseline of {label} needs the times at which it jumps, as in "
                "--cuts 70,80 or cuts=[70, 80]."
            )
        return piecewise_family(read_cuts(cuts))
    spline = smooth_family if smooth else spline_family
    family = spline(knots) if name == "spline" else family_named(name, _FLEXIBLE)
    if cuts is not None:
        raise InputError(
            f"Cuts are for a piecewise baseline, and {label} has the {family.name} one. Leave "
            "out the cuts or the baseline."
        )
    return family
