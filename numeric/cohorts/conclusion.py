"""Step 5: checks of the fitted hazards, and what every cohort fit's result holds."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from symidm.numeric.cohorts.basis import Basis
from symidm.numeric.cohorts.gauge import fewest_events
from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.robust import doubts_about_clusters, with_robust_errors
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.summits import CLOSE_RIVAL
from symidm.symbolic.notes import Note, option

_FEW_EVENTS = 1.0  # as `fewest_events` counts them
_LONG_SEARCH = 200  # starts


def conclude(
    layout: Layout,
    found: Estimate,
    description: str,
    notes: Iterable[Note],
    basis: Basis,
) -> dict[str, Any]:
    """The fields of a `CohortFit`. `notes` are the method's own warnings."""
    people, doubts = layout.people, list[Note]()
    for hazard in layout.hazards:
        for regression in hazard.regressions:
            doubts += regression.doubts(found.coefficients, hazard.spells.start, hazard.spells.end)
    doubts += [
        *found.warnings(),
        *_at_a_wall(found),
        *_loose_splines(layout, found),
        *other_heights(found),
    ]
    influence = None
    if people.options.is_robust:
        found, influence = with_robust_errors(found, people)
        doubts += doubts_about_clusters(found, people)
    return {
        "description": description,
        "n": people.cohort.size,
        "warnings": (*people.notes, *people.cohort.warnings, *doubts, *notes),
        "_estimate": found,
        "_cohort": people.cohort,
        "_designs": layout.designs,
        "_columns": people.covariate_values(),
        "_basis": basis,
        "_people": people.cohort.person,
        "_influence": influence,
        "_fixed": layout.fixed,
    }


def _at_a_wall(found: Estimate) -> Iterator[Note]:
    if found.barrier and (walls := found.refinable.walls):
        for label, time in walls.touched(found.coefficients).items():
            yield (
                Note(
                    "hazard_at_zero",
                    "At the maximum, the spline of {label} has a hazard of 0 near time "
                    "{time:.3g}, and standard errors take that as known.",
                    "Fewer knots may avoid it.",
                    label=label,
                    time=time,
                )
            )


def _loose_splines(layout: Layout, found: Estimate) -> Iterator[Note]:
    """Such a likelihood has so many maxima that a short search cannot vouch for its best."""
    shifted = [h for h in layout.hazards if h.regressions[0].is_spline and h.regressions[0].effects]
    if layout.regression == "ph" or not (shifted and 1 < found.starts < _LONG_SEARCH):
        return
    pairs = zip(shifted, fewest_events(shifted, found), strict=True)
    labels = " and ".join(hazard.spells.label for hazard, events in pairs if events < _FEW_EVENTS)
    if labels or (found.rivals and found.rivals[0].loglik > found.loglik - CLOSE_RIVAL):
        sign = f"the data barely determine that of {labels}" if labels else "here two fit alike"
        yield (
            Note(
                "maximum_missed",
                "A higher maximum may have been missed: covariates can shift a spline to many "
                "places, and {sign}.",
                "Take another baseline, or search longer with {option}.",
                sign=sign,
                option=option("starts", _LONG_SEARCH),
            )
        )


def other_heights(found: Estimate) -> Iterator[Note]:
    if stop := found.higher:
        yield (
            Note(
                "higher_path",
                "This is the highest maximum found, but the log-likelihood is at least "
                "{gain:.2g} higher on a path that leads to none: {reason}.",
                gain=stop.value - found.loglik,
                reason=stop.reason,
            )
        )
    if found.rivals and (gap := found.loglik - found.rivals[0].loglik) < CLOSE_RIVAL:
        yield (
            Note(
                "rival_maximum",
                "A rival maximum is only {gap:.2g} lower in the log-likelihood{difference}. "
                "Standard errors do not allow for that. The result's 'rivals' has its "
                "parameters.",
                gap=gap,
                difference=_difference(found, found.rivals[0]),
            )
        )


@np.errstate(all="ignore")
def _difference(found: Estimate, rival: Estimate) -> str:
    """The parameter that lies the most standard errors away."""
    options = [(0.0, "")]
    for ours, theirs in zip(found.parameters, rival.parameters, strict=True):
        here, there = ours.working(found.coefficients, 1), theirs.working(rival.coefficients, 0)
        if (variance := here.gradient @ found.covariance @ here.gradient) > 0:
            values = ours.natural(np.array([there.value, here.value]))[0]
            text = f", with {ours.name} at {values[0]:.4g} in place of {values[1]:.4g}"
            options.append((float((there.value - here.value) ** 2 / variance), text))
    return max(options)[1]
