"""The languages by name."""

from collections.abc import Mapping, Sequence

from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas.codegen.c import C
from symidm.symbolic.formulas.codegen.language import Language
from symidm.symbolic.formulas.codegen.numpy import NumPy
from symidm.symbolic.formulas.codegen.r import R
from symidm.symbolic.formulas.codegen.stan import Stan
from symidm.symbolic.formulas.statement import Statement

LANGUAGES: dict[str, Language] = {"numpy": NumPy(), "c": C(), "r": R(), "stan": Stan()}


def source(lang: str, statements: Mapping[str, Statement], notes: Sequence[str] = ()) -> str:
    """See `Language.source`."""
    if (key := str(lang).lower()) not in LANGUAGES:
        raise InputError(f"Unknown language {lang!r}. Choose one of: {', '.join(LANGUAGES)}.")
    return LANGUAGES[key].source(statements, notes)
