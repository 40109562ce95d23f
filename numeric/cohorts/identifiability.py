"""Step 3: refusals, before the search, of models that the events cannot determine."""

from collections.abc import Collection, Iterable
from itertools import pairwise

import numpy as np

from symidm.numeric.cohorts.layout import Hazard, Layout
from symidm.numeric.cohorts.people import People
from symidm.numeric.cohorts.same_day import same_day_remedy
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Mask
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family
from symidm.symbolic.notes import Note, Words

_COLLINEAR = 1e-10


def require_events(
    cohort: Cohort, parameter: str, events: Mask, groups: dict[str, Mask], noun: str, remedy: Words
) -> None:
    """Refuse a `parameter` that tells `groups` apart, if one of them has no `events`."""
    counts = {label: cohort.count(events & members) for label, members in groups.items()}
    if empty := [label for label, count in counts.items() if not count]:
        tally = "; ".join(
            f"{label}: {count:,.10g} {noun} in {cohort.count(groups[label]):,.10g} people"
            for label, count in counts.items()
        )
        raise InputError(
            Note(
                "no_events",
                "Cannot estimate {parameter}: there are no {noun} among {groups} ({tally}).",
                "{remedy}",
                parameter=parameter,
                noun=noun,
                groups=" or ".join(empty),
                tally=tally,
                remedy=remedy,
            )
        )


def require_hazard_at_events(
    people: People, family: Family, spells: Spells, event: str, remedy: Words
) -> None:
    """Refuse an `event` at time 0, if the family's hazard is 0 or infinite there."""
    if not family.has_hazard_at_zero and (at_zero := spells.events & (spells.end == 0)).any():
        if spells.noun.startswith("deaths"):
            remedy += " " + same_day_remedy(spells.end[spells.events])
        problem = f"The {family.name} baseline has no finite hazard for {event}"
        people.table.refuse(at_zero, problem, remedy, "exit")


def require_pieces(
    family: Family, spells: Spells, exact: bool = True, held: Collection[int] = ()
) -> None:
    """Each piece of a piecewise hazard needs time at risk; and events, if their times are exact.

    `held` are the indices of the pieces whose rates are fixed.
    """
    pieces = pairwise([-np.inf, *family.cuts, np.inf]) if family.cuts else ()
    for low, high in (piece for index, piece in enumerate(pieces) if index not in held):
        at_risk = spells.at_risk & (spells.end.clip(low, high) > spells.start.clip(low, high))
        events = spells.events & (low < spells.end) & (spells.end <= high)
        if not at_risk.any() or (exact and not events.any()):
            lack = f"there are no {spells.noun}" if at_risk.any() else "nobody is at risk"
            span = f"from {max(low, 0):g} " + (f"to {high:g}" if high < np.inf else "on")
            times = spells.end[spells.events]
            raise InputError(
                f"Cannot estimate the rate of {spells.label} {span}: {lack} then. Its events lie "
                f"from {times.min():g} to {times.max():g}. Take other cuts."
            )


def require_effects(layout: Layout, hazard: Hazard, strata: list[Mask] | None = None) -> None:
    """`strata` hold those at risk under each of the hazard's baselines, if it has several."""
    if not (free := layout.free_names(hazard.regressions[0].effects)):
        return
    cohort, events, noun = layout.people.cohort, hazard.spells.events, hazard.spells.noun
    strata = strata or [hazard.spells.at_risk]
    at_risk = np.logical_or.reduce(strata)
    for label, effects, levels in hazard.design.groups(hazard.centred):
        if names := ", ".join(free[index] for index in effects if index in free):
            groups = {f"{label} {level}": people & at_risk for level, people in levels.items()}
            require_events(cohort, names, events, groups, noun, "Merge levels, or remove it.")
    try:
        _require_full_rank(hazard.centred.take(list(free), axis=0), list(free.values()), strata)
    except InputError as error:
        tally = f"{cohort.count(events & at_risk):,.10g} {noun} in {cohort.count(at_risk):,.10g}"
        raise InputError(error.note.advising(f"There are {tally} people.")) from None


def _require_full_rank(covariates: Array, names: list[str], strata: Iterable[Mask]) -> None:
    """Refuse the first effect that the strata's intercepts and the effects before it span."""
    gram = np.zeros((len(names), len(names)))
    for members in strata:
        centred = covariates.compress(members, axis=1)
        centred -= centred[:, :1].copy()  # so that a constant becomes exactly 0
        centred -= centred.sum(axis=1, keepdims=True) / centred.shape[1]
        gram += centred @ centred.T
    norms = np.sqrt(np.diag(gram))
    if norms.all() and np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] >= _COLLINEAR:
        return
    for count, name in enumerate(names, 1):
        if not norms[count - 1] > 0:
            raise InputError(
                f"Cannot estimate {name}: the covariate is constant (within strata, if there are "
                "any), so the baseline takes its effect. Remove it."
            )
        correlation = gram[:count, :count] / np.outer(norms[:count], norms[:count])
        eigenvalues, directions = np.linalg.eigh(correlation)
        if eigenvalues[0] < _COLLINEAR:
            others = [names[i] for i in range(count - 1) if abs(directions[i, 0]) > 1e-4]
            raise InputError(
                f"Cannot estimate {name}: its covariate is a linear function of those of "
                f"{', '.join(others)}. Remove one."
            )
