"""The named formulas of tampered lifetimes, as they are evaluated and exported, against the paper.

One expression there serves all people, so each claim is proved in all of its branches.
"""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.named import ANY_BASELINE, S, hazard, named, symbols_of
from symidm.symbolic.formulas import terms
from symidm.symbolic.models import trv
from symidm.symbolic.models.families import WEIBULL
from symidm.symbolic.proofs.claims import Claim

x, v = sp.symbols("x v", positive=True)

_claim = partial(
    Claim,
    topic="trv",
    examples={
        S: sp.Lambda(x, sp.exp(-((x / 80) ** 2))),
        hazard: sp.Lambda(x, (1 + x) / 3200),
    },
)


def _by_stage(age: sp.Expr, onset: sp.Expr, well: sp.Expr, ill: sp.Expr) -> sp.Expr:
    return sp.Piecewise((ill, onset <= age), (well, True))


def _lifetimes() -> Iterator[Claim]:
    t, onset, alpha, beta, gamma = symbols_of("trv.survival")
    age = _by_stage(t, onset, t, onset + gamma * (t - onset))
    cumulative = alpha / beta * (sp.exp(beta * age) - 1)
    for name, source, stated in (
        ("effective_age", "equation 2", age),
        ("cumulative_hazard", "equation 3", cumulative),
        ("survival", "equation 3", sp.exp(-cumulative)),
        ("hazard", "below equation 3", _by_stage(t, onset, 1, gamma) * alpha * sp.exp(beta * age)),
    ):
        yield _claim(
            id=f"formula.trv.{name}",
            source=source,
            statement=f"The formula trv.{name} is the paper's, before and after the onset.",
            derived=named(f"trv.{name}"),
            stated=stated,
        )
    left = sp.Integral(
        sp.exp(-alpha * sp.exp(beta * onset) / beta * (sp.exp(beta * x) - 1)), (x, 0, sp.oo)
    )
    for name, share in (("residual_life", 1 / gamma), ("years_lost", 1 - 1 / gamma)):
        yield _claim(
            id=f"formula.trv.{name}",
            source="equations 4 and 5",
            statement=f"The formula trv.{name} is the paper's integral, for a rising hazard.",
            derived=named(f"trv.{name}"),
            stated=share * left,
            given=[beta > 0],
            domain={onset: (40, 80), alpha: (1e-5, 1e-4), beta: (0.07, 0.11)},
        )
    onset, shape, scale, gamma = symbols_of("trv.residual_life", baseline=WEIBULL)
    reached = (onset / scale) ** shape
    yield _claim(
        id="formula.trv.residual_life.by-integral",
        source="beyond the paper; equation 5",
        statement="Where a baseline has no closed form of its own, the formula is an integral. "
        "For a Weibull that is an incomplete gamma function.",
        derived=named("trv.residual_life", baseline=WEIBULL),
        stated=scale / shape / gamma * sp.exp(reached) * sp.uppergamma(1 / shape, reached),
        given=[onset > 0],
    )


def _exact_onsets() -> Iterator[Claim]:
    for tampering in ("lifetime", "rate"):
        term = terms.trv_term(ANY_BASELINE, trv.tampering_named(tampering))
        entry, exit, dead, onset, factor = (argument.symbol for argument in term.arguments)

        def log_survival(
            age: sp.Expr, y: sp.Expr = onset, k: sp.Expr = factor, how: str = tampering
        ) -> sp.Expr:
            ill = S(y + k * (age - y)) if how == "lifetime" else S(y) * (S(age) / S(y)) ** k
            return _by_stage(age, y, sp.log(S(age)), sp.log(ill))

        aged = onset + factor * (exit - onset) if tampering == "lifetime" else exit
        rate = _by_stage(exit, onset, hazard(exit), factor * hazard(aged))
        yield _claim(
            id=f"formula.trv.loglik.{tampering}",
            source="Table 1; equation 6" if tampering == "lifetime" else "beyond the paper",
            statement=f"With a tampered {tampering}, the formula trv.loglik has all six cases, for "
            "any baseline, and for an entry at birth too.",
            derived=term.expression,
            stated=dead * sp.log(rate) + log_survival(exit) - log_survival(entry),
            given=[*term.conditions, sp.Eq(S(0), 1)],
        )


def _interval_onsets() -> Iterator[Claim]:
    weibull = 2 * v / 95**2 * sp.exp(-((v / 95) ** 2))
    for name, source, settings, prior in (
        ("uniform", "equation 9", None, sp.S.One),
        ("weibull", "equations 9 and 10", (2, 95), weibull),
    ):
        term = terms.trv_interval_term(ANY_BASELINE, trv.tampering_named("lifetime"), settings)
        entry, exit, dead, left, right, gamma = (argument.symbol for argument in term.arguments)
        order = [right < entry] if settings else []
        place = (
            "lies before the entry"
            if settings
            else "may lie before the entry, after it or across it"
        )
        at_exit, at_entry = (v + gamma * (age - v) for age in (exit, entry))
        outcome = S(at_exit) * (gamma * hazard(at_exit)) ** dead
        entered = _by_stage(entry, v, S(entry), S(at_entry))
        above, below = (sp.Integral(prior * each, (v, left, right)) for each in (outcome, entered))
        yield _claim(
            id=f"formula.trv.loglik_interval.{name}",
            source=source,
            statement=f"With a {name} prior, the formula trv.loglik_interval is the marginal "
            f"density or survival at exit, over the marginal survival at entry. "
            f"The interval {place}.",
            derived=sp.exp(term.expression),
            stated=above / below,
            given=[*term.conditions, left > 0, sp.Eq(S(0), 1), *order],
        )


def claims() -> Iterator[Claim]:
    yield from _lifetimes()
    yield from _exact_onsets()
    yield from _interval_onsets()
