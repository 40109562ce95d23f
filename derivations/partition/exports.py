"""The partition's named formulas, and the terms that its surfaces are fitted by."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from symidm.derivations.named import named, symbols_of
from symidm.symbolic.models import partition as formulas
from symidm.symbolic.proofs.claims import Claim

_claim = partial(Claim, topic="partition")


def claims() -> Iterator[Claim]:
    duration, level, log_shape = symbols_of("partition.relative_survival")
    sigma = sp.exp(-log_shape)
    yield _claim(
        id="formula.partition.relative_survival",
        source="section 3.3",
        statement="The formula is the paper's Weibull, whose mu is log(5) - level*sigma.",
        derived=named("partition.relative_survival"),
        stated=sp.exp(-sp.exp((sp.log(duration) - (sp.log(5) - level * sigma)) / sigma)),
    )
    entry, exit, dead, usual, shape, scale = symbols_of("excess.loglik")
    s = sp.Symbol("s", positive=True)
    excess = shape / scale * (s / scale) ** (shape - 1)
    yield _claim(
        id="formula.excess.loglik",
        source="equation 16",
        statement="The formula excess.loglik counts a death at the sum of both hazards, and takes "
        "off the excess hazard from entry to exit.",
        derived=named("excess.loglik"),
        stated=dead * sp.log(usual + excess.subs(s, exit)) - sp.Integral(excess, (s, entry, exit)),
        given=[entry <= exit],
    )
    rate, exposure = sp.symbols("r E", positive=True)
    events = sp.Symbol("k", integer=True, nonnegative=True)
    chance = sp.exp(-rate * exposure) * (rate * exposure) ** events / sp.factorial(events)
    yield _claim(
        id="partition.poisson",
        source="ours",
        statement="The term for a cell's events is their Poisson probability, but for a factor "
        "that no rate enters.",
        derived=sp.exp(formulas.poisson_loglik(rate, events, exposure)),
        stated=chance * sp.factorial(events) / exposure**events,
    )
