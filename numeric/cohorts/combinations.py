"""The options that do not go together. They are refused before any work is done."""

from collections.abc import Sequence

from symidm.numeric.covariates.design import columns_used
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.families import Family
from symidm.symbolic.models.regressions import action_of
from symidm.symbolic.notes import Note, Phrase, Words, option

_NAMES = {
    "piecewise": "A piecewise baseline (cuts)",
    "smooth": "A penalised spline (smooth)",
    "stretched": "covariates or normal effects that stretch the time (regression aft)",
    "normal": "normal random effects (effects shared or correlated)",
    "gamma": "a gamma frailty (effects gamma)",
    "weak": "The weak prior (effects_prior)",
}
_PH = Phrase("Add {option}.", option=option("regression", "ph"))
CONFLICTS: dict[tuple[str, str], Words] = {
    ("piecewise", "stretched"): "They would move the jumps past the events. " + _PH,
    ("smooth", "normal"): "Take a gamma frailty, or a spline with a few knots.",
    ("smooth", "stretched"): "The penalty could not tell a shift from a bend. " + _PH,
    ("weak", "gamma"): "It is for normal effects. Leave it out.",
}


def require_compatible(
    families: Sequence[Family], formulas: Sequence[str | None], regression: str, **flags: object
) -> None:
    """`formulas` are each family's covariates. The `flags` that are true are keys of `_NAMES`."""
    action_of(regression)
    chosen = {name for name, is_chosen in flags.items() if is_chosen}
    for family, formula in zip(families, formulas, strict=True):
        kind = "piecewise" if family.cuts else "smooth" if family.penalised else ""
        chosen.add(kind)
        if kind and regression == "aft" and ("normal" in chosen or columns_used(formula)):
            chosen.add("stretched")
    for (first, second), reason in CONFLICTS.items():
        if {first, second} <= chosen:
            raise InputError(
                Note(
                    "options_conflict",
                    "{one} does not go with {other}.",
                    "{reason}",
                    one=_NAMES[first],
                    other=_NAMES[second],
                    reason=reason,
                )
            )
