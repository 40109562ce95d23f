"""The forms of relative survival that we add to the paper's Weibull."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import partition as formulas
from symidm.symbolic.models.prevalence import AGE, DURATION, YEAR
from symidm.symbolic.proofs.claims import Claim

ill, everyone = sp.symbols("m_1 mu", positive=True)
k = sp.symbols("k_0:4", real=True)

_claim = partial(Claim, topic="partition", source="ours")


def _hazard(survival: sp.Expr) -> sp.Expr:
    return -sp.Derivative(survival, DURATION) / survival


def claims() -> Iterator[Claim]:
    yield _claim(
        id="partition.excess-mortality",
        statement="The survival of the ill over everyone's falls at the excess mortality.",
        derived=_hazard(sp.exp(-ill * DURATION) / sp.exp(-everyone * DURATION)),
        stated=formulas.excess_mortality(ill, everyone),
    )
    surface = k[0] * AGE + k[1] * YEAR + k[2] * AGE * YEAR
    yield _claim(
        id="partition.survival-from-surface",
        statement="The survival that is built from a surface falls at its slope along the life. "
        "The surface here is bilinear.",
        derived=_hazard(formulas.survival_from_surface(surface)),
        stated=k[0] + k[1] + k[2] * (AGE + YEAR + 2 * DURATION),
    )
