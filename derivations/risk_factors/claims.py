"""The claims of the risk-factor paper.

A share w of the cohort has one level of the factor, and the rest another. Each level has arbitrary
rates of its own, and its numbers follow the balance equations.
"""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.symbolic.models import prevalence as formulas
from symidm.symbolic.models.risk_factors import from_standard
from symidm.symbolic.proofs.claims import Claim, Verdict
from symidm.symbolic.proofs.rules import Integrate

a, w, z1, z2, S1, S2, C1, C2 = sp.symbols("a w z_1 z_2 S_1 S_2 C_1 C_2", positive=True)
h, x = sp.symbols("h x", real=True)
incidence, well, ill = (sp.Function(name, positive=True) for name in ("lambda", "mu_0", "mu_1"))

_claim = partial(
    Claim,
    topic="risk-factors",
    domain={a: (50, 80), w: (0.2, 0.8), z1: (20, 25), z2: (30, 40)},
    examples={
        incidence: sp.Lambda((a, x), sp.exp(a / 20 + x / 10 - 10)),
        well: sp.Lambda((a, x), sp.exp(a / 10 + x / 50 - 11)),
        ill: sp.Lambda((a, x), 2 * sp.exp(a / 10 + x / 50 - 11)),
    },
)
_LEVELS = ((z1, S1, C1), (z2, S2, C2))
_PREVALENCE = (C1 + C2) / (S1 + S2 + C1 + C2)


def _true_slope() -> sp.Expr:
    healthy = sum(s - h * (incidence(a, z) + well(a, z)) * s for z, s, _ in _LEVELS)
    cases = sum(c + h * (incidence(a, z) * s - ill(a, z) * c) for z, s, c in _LEVELS)
    return sp.Subs(sp.Derivative(cases / (healthy + cases), h), h, 0)


def _mean(rate: sp.Function, first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return (first * rate(a, z1) + second * rate(a, z2)) / (first + second)


def _distributions() -> Iterator[Claim]:
    centre, spread = sp.Symbol("m", real=True), sp.Symbol("s", positive=True)
    beta = {"a": sp.S(3), "b": sp.S(8), "lower": centre, "upper": centre + spread}
    for name, settings, ends, square in (
        ("normal", {"mean": centre, "sd": spread}, (-sp.oo, sp.oo), centre**2 + spread**2),
        (
            "lognormal",
            {"meanlog": centre, "sdlog": spread},
            (-sp.oo, sp.oo),
            sp.exp(2 * centre + 2 * spread**2),
        ),
        ("beta", beta, (0, 1), centre**2 + 6 * centre * spread / 11 + spread**2 / 11),
    ):
        value, density = from_standard(name, settings, x)
        yield _claim(
            id=f"risk-factors.distribution.{name}",
            source="ours",
            statement=f"A {name} factor has the mean square of the textbooks."
            + " Its shapes here are 3 and 8." * (name == "beta"),
            derived=sp.Integral(value**2 * density, (x, *ends)),
            stated=square,
            domain={centre: (0.5, 1), spread: (0.3, 0.6)},
        )


def claims() -> Iterator[Claim]:
    effective = formulas.prevalence_slope(
        _PREVALENCE, *(_mean(rate, w, 1 - w) for rate in (incidence, well, ill))
    )
    yield _claim(
        id="risk-factors.constant-factor",
        source="equations 5 to 8",
        statement="If the factor does not vary, the effective rate equation holds.",
        derived=sp.Subs(_true_slope(), z2, z1),
        stated=effective.subs(z2, z1),
    )
    yield _claim(
        id="risk-factors.exact-equation",
        source="equation 8, corrected",
        statement="In general it holds with each rate averaged over those now in its state, and "
        "not over the cohort as it began.",
        derived=_true_slope(),
        stated=formulas.prevalence_slope(
            _PREVALENCE, _mean(incidence, S1, S2), _mean(well, S1, S2), _mean(ill, C1, C2)
        ),
    )

    # Without deaths and with constant incidences, both methods have closed forms.
    def prevalence(rate: sp.Expr) -> sp.Expr:
        odds = formulas.odds_after(0, a, rate, 0, 0)
        return odds / (1 + odds)

    low, high = sp.symbols("lambda_1 lambda_2", positive=True)
    yield _claim(
        id="risk-factors.effective-is-exact",
        source="Results",
        statement="The effective rate method is exact. It is not, even without deaths: people at "
        "high risk leave the well state first.",
        derived=w * prevalence(low) + (1 - w) * prevalence(high),
        stated=prevalence(w * low + (1 - w) * high),
        domain={a: (30, 50), w: (0.3, 0.7), low: (0.001, 0.005), high: (0.02, 0.05)},
        expected=Verdict.REFUTED,
    )

    density = x**2 * (1 - x) ** 7
    mean = 17 + 30 * sp.Integral(x * density, (x, 0, 1)) / sp.Integral(density, (x, 0, 1))
    for name, value, words, verdict in (
        ("printed", sp.Rational(239, 10), "23.9, as printed", Verdict.REFUTED),
        ("corrected", 25 + sp.Rational(2, 11), "25.18", Verdict.PROVED),
    ):
        yield _claim(
            id=f"risk-factors.mean-bmi.{name}",
            source="Description of the population",
            statement=f"A beta distribution with shapes 3 and 8 on [17, 47] has the mean {words}.",
            derived=mean,
            stated=value,
            rules=(Integrate(),),
            expected=verdict,
        )
    yield from _distributions()
