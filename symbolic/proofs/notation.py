"""From a user's expression to the form that proofs work on, and back to text."""

import re
from functools import lru_cache

import sympy as sp

from symidm.symbolic.expressions.binders import with_binders, without_binders
from symidm.symbolic.expressions.exact import with_exact_decimals
from symidm.symbolic.expressions.primitives import textbook
from symidm.symbolic.proofs.arbitrary import with_arbitrary_functions


@lru_cache(maxsize=1024)
def for_proofs(expression: sp.Basic, keep_primitives: bool = False) -> sp.Basic:
    """In standard notation, with our binders, and with every symbol real."""
    plain = with_binders(with_exact_decimals(sp.S(expression)))
    plain = plain if keep_primitives else textbook(plain)
    symbols = (s for s in plain.free_symbols if s.is_Symbol and not s.is_real)
    labels = {base.label for base in plain.atoms(sp.IndexedBase)}
    real = {s: sp.Symbol(s.name, real=True) for s in symbols if s not in labels}
    return with_arbitrary_functions(plain.xreplace(real))


def written(expression: sp.Basic) -> str:
    """For a reader, in SymPy's notation."""
    plain = without_binders(expression)
    return unmarked(
        plain.xreplace({d: sp.Symbol(d.name) for d in plain.free_symbols if d.is_Dummy})
    )


def unmarked(expression: sp.Basic) -> str:
    """Without the sign that starts a name of ours. Elsewhere in a name it is a user's."""
    return re.sub(r"(?<!\w)#(?=[A-Za-z])", "", str(expression))
