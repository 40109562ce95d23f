"""Refusals of cohorts that the model's transitions cannot explain, or cannot be estimated from."""

from collections.abc import Collection, Sequence

from symidm.numeric.cohorts.identifiability import (
    require_events,
    require_hazard_at_events,
    require_pieces,
)
from symidm.numeric.cohorts.people import People
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.idm.exposure import may_have_missed_onset
from symidm.numeric.tables.onsets import UNFLAGGED
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family, baseline_names
from symidm.symbolic.models.idm import NO_TRANSITION, TRANSITIONS, present_transitions
from symidm.symbolic.notes import Phrase, Words, option


def require_transitions(
    people: People,
    spells: Sequence[Spells],
    families: Sequence[Family],
    clock: str,
    fixed: Collection[str],
) -> None:
    cohort = people.cohort
    tally = ", ".join(f"{cohort.count(s.events):,.10g} {s.noun}" for s in spells)
    present = present_transitions(families)
    for transition, spell, family in zip(TRANSITIONS, spells, families, strict=True):
        if family is NO_TRANSITION:
            problem = f"Transition {transition} is left out, but there are {spell.noun}"
            remedy: Words = "Keep that transition, or end their follow-up earlier."
            people.table.refuse(spell.events, problem, remedy, "exit", "dead")
            continue
        groups = {"those at risk": spell.at_risk}
        remedy = f"In all there are {tally}."
        if any(note.kind == UNFLAGGED.kind for note in cohort.warnings):
            remedy += Phrase(" {doubt}", doubt=UNFLAGGED)
        elif transition != "01":
            others = ",".join(each for each in present if each != transition)
            remedy += " Leave it out, with " + option("transitions", others) + "."
        require_events(cohort, spell.label, spell.events, groups, spell.noun, remedy)
        if not (spell.at_risk & (spell.end > spell.start)).any():
            raise InputError(f"Cannot estimate {spell.label}: nobody has time at risk of it.")
        event, remedy = "an event at age 0", "Give the age more exactly."
        if transition == "12" and clock == "duration":
            event = "a death at the age of onset"
            remedy = "Give the onset as an interval, or use the age clock."
        require_hazard_at_events(people, family, spell, event, remedy)
        unclear = cohort.in_interval.any() or may_have_missed_onset(cohort).any()
        held = [
            i
            for i, (name, _) in enumerate(baseline_names(family))
            if f"{transition}:{name}" in fixed
        ]
        require_pieces(family, spell, transition == "02" or not unclear, held)
