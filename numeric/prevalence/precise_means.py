"""Means over a model's risk factors, as exact expressions."""

import math
from collections import Counter
from functools import lru_cache
from itertools import product

import sympy as sp

from symidm.numeric.prevalence.factors import exact_settings, sample_weights
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import integral
from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.models.risk_factors import from_standard

Level = tuple[dict[sp.Symbol, sp.Expr], sp.Expr]  # the factors' values, and their probability

_MOST_LEVELS = 20_000


def exact_levels(model: RateModel) -> list[Level]:
    """The joint levels of the categorical and the sampled factors."""
    groups: list[list[Level]] = []
    symbols = {name: sp.Symbol(name, real=True) for name in model._factors}
    for name, factor in model._factors.items():
        if factor.distribution == "categorical":
            at = exact_settings(model, name)
            pairs = zip(at["values"], at["probabilities"], strict=True)
            groups.append([({symbols[name]: value}, weight) for value, weight in pairs])
    if samples := {
        symbols[k]: f.settings["values"]
        for k, f in model._factors.items()
        if f.distribution == "sample"
    }:
        weights, people = sample_weights(model), Counter[tuple[float, ...]]()
        for person, row in enumerate(zip(*samples.values(), strict=True)):
            people[row] += 1 if weights is None else exact_number(weights[person], "A weight")
        exact = (
            {x: exact_number(v, x.name) for x, v in zip(samples, row, strict=True)}
            for row in people
        )
        groups.append(list(zip(exact, map(sp.S, people.values()), strict=True)))
    if math.prod(map(len, groups)) > _MOST_LEVELS:
        raise InputError(f"These digits need over {_MOST_LEVELS:,} joint levels of the factors.")
    whole = sp.prod(sum(weight for _, weight in group) for group in groups)
    return [
        (
            {x: v for values, _ in chosen for x, v in values.items()},
            sp.prod(w for _, w in chosen) / sp.S(whole),
        )
        for chosen in product(*groups)
    ]


def unbounded_factors(model: RateModel) -> int:
    return sum(factor.distribution in ("normal", "lognormal") for factor in model._factors.values())


def over_continuous_factors(formula: sp.Expr, model: RateModel, bits: int) -> sp.Expr:
    """A normal range is cut where what lies beyond it has a probability below ``2**-bits``."""
    reach = math.ceil(math.sqrt(2 * math.log(2) * bits))
    for name, factor in model._factors.items():
        if factor.distribution not in ("categorical", "sample"):
            settings = tuple(exact_settings(model, name).items())
            formula = _mean(formula, name, factor.distribution, settings, reach)
    return formula


@lru_cache(maxsize=64)
def _mean(
    formula: sp.Expr, name: str, kind: str, settings: tuple[tuple[str, sp.Expr], ...], reach: int
) -> sp.Expr:
    value, density = from_standard(kind, dict(settings), z := sp.Dummy(name, real=True))
    ends = (0, 1) if kind == "beta" else (-reach, reach)
    return integral(density * formula.xreplace({sp.Symbol(name, real=True): value}), z, *ends)
