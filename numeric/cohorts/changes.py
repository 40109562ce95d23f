"""What a model must be for a person's stretches to count as people who enter late.

The hazard at a time may then depend only on the covariates of that time, and on what is known.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from symidm.numeric.cohorts.people import People
from symidm.numeric.covariates.design import columns_used
from symidm.numeric.tables.persons import FIRST_VALUES, Persons
from symidm.symbolic.models.families import Family
from symidm.symbolic.notes import Phrase, option


def require_changes_possible(
    people: People,
    families: Iterable[Family],
    formulas: Sequence[str | None],
    regression: str,
    *,
    effects: bool = False,
    remembers_onset: bool = False,
) -> None:
    """`formulas` are each family's covariates. `effects` are random ones.

    A model `remembers_onset` if a later hazard depends on when the onset was.
    """
    cohort = people.cohort
    if cohort.person is None:
        return
    persons, shown = Persons(people.table, cohort.person), ("entry", "exit")
    if effects:
        problem = "Random effects do not go with a change of covariates or a gap, as"
        remedy = Phrase(
            "An effect would tie a person's spells together. Leave the effects out, and "
            "take {option}. Or, if there are no gaps: {first_values}",
            first_values=FIRST_VALUES,
            option=option("robust", True),
        )
        persons.refuse_pairs(~cohort.first, problem, remedy, *shown)

    for family, formula in zip(families, formulas, strict=True):
        # A constant hazard is the same whether its clock or its rate is multiplied.
        stretched = regression == "aft" and family.name != "exponential" and family.parameters
        for name in (n for n in columns_used(formula) if stretched and n in people.covariates):
            cells, lacking = persons.cells(name), people.lacking.get(name, False)
            known = ~np.broadcast_to(lacking, len(cells))
            problem = f"Changing covariates do not go with regression aft, and {name!r} changes"
            remedy = Phrase(
                "On an accelerated clock, the hazard would depend on all earlier values. "
                "Add {option}. {first_values}",
                first_values=FIRST_VALUES,
                option=option("regression", "ph"),
            )
            changed = (cells != np.roll(cells, 1)) & known & np.roll(known, 1)
            persons.refuse_pairs(changed, problem, remedy, *shown, name)

    unknown = (cohort.onset_left < cohort.entry) & (cohort.onset_left != cohort.onset_right)
    if not remembers_onset:
        unknown &= ~(cohort.onset_right <= np.roll(cohort.exit, 1))
    problem = "An onset of unknown time does not go with a change of covariates or a gap after it"
    if not remembers_onset:
        problem = (
            "An onset of unknown time may lie on either side of a change of covariates or a gap"
        )
    remedy = "Give exact onsets. Or, if there are no gaps: " + FIRST_VALUES
    persons.refuse_pairs(unknown, problem + ",", remedy, *shown, "onset_left", "onset_right")
