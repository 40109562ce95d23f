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
    # Of N people, C are ill. Later M are alive: those of the C who survive, and D new cases.
    N, C, M, D, own = sp.symbols("N C M D s", positive=True)
    still_ill = C * own
    yield _claim(
        id="partition.same-people",
        statement="Among those alive at a later time, being ill then and being so before have the "
        "covariance by which a Lexis table's limits are widened. Nobody recovers.",
        derived=still_ill / M - still_ill / M * (still_ill + D) / M,
        stated=formulas.covariance_of_being_ill(C / N, (still_ill + D) / M, own / (M / N)),
    )
    sizes = sp.symbols("c_0:6", real=True)
    fading = zip(sizes, (20, 4, 1, sp.Rational(1, 3)), strict=False)
    yield _claim(
        id="partition.free-survival",
        statement="The free relative survival has an excess hazard that is linear in its sizes: "
        "four parts that die away, one that lasts and one that grows.",
        derived=_hazard(formulas.free_relative_survival(sizes)),
        stated=sum(size * rate * sp.exp(-rate * DURATION) for size, rate in fading)
        + sizes[4] / 10
        + sizes[5] * DURATION / 100,
        domain={DURATION: (0.05, 0.5)},
    )
    people = sp.Symbol("N", positive=True)
    yield _claim(
        id="partition.rate-of-loss",
        statement="A cohort's sizes at two times give back the rate at which it shrinks.",
        derived=formulas.rate_of_loss(people, people * sp.exp(-everyone * DURATION), DURATION),
        stated=everyone,
    )
