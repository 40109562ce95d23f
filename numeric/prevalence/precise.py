"""Projections and a survey's log-likelihood at any precision."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symidm.numeric.prevalence.collocation import solve_share
from symidm.numeric.prevalence.factors import exact_settings
from symidm.numeric.tables.survey import Survey
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.kinks import as_line, cuts_in_elapsed, may_be_singular, switches
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.odds import Life, sorted_edges, straight_kinks
from symidm.symbolic.models.prevalence import (
    CASES,
    LOG_ODDS,
    PEOPLE,
    PREVALENCE,
    TIMES,
    binomial_loglik,
    prevalence_slope,
)
from symidm.symbolic.models.rate_model import RateModel, mortalities
from symidm.symbolic.precise.arrays import (
    Evaluator,
    Numbers,
    each,
    exact_numbers,
    numbers,
    unit_rule,
)
from symidm.symbolic.precise.digits import confirmed, hidden_digits

_MOST_ROWS = 1_000
_MOST_LEVELS = 20_000
_LONGEST_STEP = 10  # years
_PANEL = 5  # standard deviations


def _filled(model: RateModel) -> dict[str, sp.Expr]:
    values = {sp.Symbol(name, real=True): value for name, value in model._parameters.items()}
    return {name: rate.xreplace(values) for name, rate in model.rates.items()}


def _continuous(model: RateModel, name: str, evaluator: Evaluator) -> tuple[Numbers, Numbers]:
    """A factor's nodes and weights, split at the kinks of the rates."""
    at, symbol = exact_settings(model, name), sp.Symbol(name, real=True)
    alone = (s for s in switches(_filled(model).values()) if s.free_symbols == {symbol})
    kinks = [-line[1] / line[0] for switch in alone if (line := as_line(switch, [symbol]))]
    if is_normal := "sd" in at:
        panels = math.ceil(math.sqrt(2 * math.log(10) * evaluator.effort) / _PANEL + 0.5)
        kinks += [at["mean"] + _PANEL * at["sd"] * n for n in range(-panels, panels + 1)]
        edges = sorted_edges(kinks[-2 * panels - 1], kinks[-1], kinks)
    else:
        edges = sorted_edges(at["lower"], at["upper"], kinks)
    smooth = is_normal or (at["a"].is_Integer and at["b"].is_Integer)
    rule = evaluator.rule(not smooth or may_be_singular(model.rates.values(), [symbol]), 0)
    points, weights = [], []
    for low, high in pairwise(edges):
        width = numbers(high - low)
        points.append(numbers(low) + width * rule.from_low)
        if is_normal:
            density = each(mpmath.npdf, 3)(points[-1], numbers(at["mean"]), numbers(at["sd"]))
        else:
            above = numbers(low - edges[0]) + width * rule.from_low
            below = numbers(edges[-1] - high) + width * rule.from_high
            density = above ** numbers(at["a"] - 1) * below ** numbers(at["b"] - 1)
        weights.append(width * rule.weights * density)
    return np.concatenate(points), np.concatenate(weights)


def _levels(model: RateModel, evaluator: Evaluator) -> tuple[dict[str, Numbers], Numbers]:
    """The joint levels of the risk factors, and their weights."""
    groups, samples = [], {}
    for name, factor in model._factors.items():
        if factor.distribution == "sample":
            samples[name] = numbers(factor.settings["values"].tolist())
        elif factor.distribution == "categorical":
            at = exact_settings(model, name)
            groups.append(({name: numbers(at["values"])}, numbers(at["probabilities"])))
        else:
            points, shares = _continuous(model, name, evaluator)
            groups.append(({name: points}, shares))
    if samples:
        groups.append((samples, next(iter(samples.values())) * 0 + 1))
    if math.prod(len(shares) for _, shares in groups) > _MOST_LEVELS:
        raise InputError(f"These digits need over {_MOST_LEVELS:,} joint levels of the factors.")
    values, weights = dict[str, Numbers](), numbers(1)
    for columns, shares in groups:
        values = {name: column.repeat(len(shares)) for name, column in values.items()}
        values |= {name: np.tile(column, len(weights)) for name, column in columns.items()}
        weights = np.outer(weights, shares / shares.sum()).ravel()
    return values, weights


@lru_cache(maxsize=16)
def _well_and_odds(rates: tuple[tuple[str, sp.Expr], ...], start: sp.Expr) -> tuple[sp.Expr, ...]:
    life = Life(dict(rates), start)
    return sp.exp(life.log_well()), life.odds()


def _alive(model: RateModel, ages: Numbers, year: sp.Expr, evaluator: Evaluator) -> list[Numbers]:
    """The shares well and ill at each age, of those who were alive at the start."""
    formulas = _well_and_odds(tuple(_filled(model).items()), model._start_age)
    values, weights = _levels(model, evaluator)
    well, odds = evaluator(formulas, {**values, "age": ages[:, None], "year": year})
    return [(weights * share).sum(axis=-1) for share in (well, well * odds)]


def _effective_odds(model: RateModel, age: sp.Expr, year: sp.Expr, evaluator: Evaluator) -> Any:
    life = Life(_filled(model), model._start_age, age, year)
    values, weights = _levels(model, evaluator)
    onset, duration = sp.symbols("#onset #duration", positive=True)
    formulas = life.incidence(onset), life.log_y(onset, duration)
    rule = evaluator.rule(may_be_singular(model.rates.values(), TIMES), 1)
    if any(edge.free_symbols for edge in life.onset_edges()):
        raise InputError("Exact digits of effective rates need kinks that no risk factor moves.")
    odds = mpmath.mpf(0)
    for low, high in pairwise(dict.fromkeys(life.onset_edges())):
        width = numbers(high - low)
        times = {
            onset.name: numbers(low) + width * rule.from_low,
            duration.name: numbers(age - high) + width * rule.from_high,
        }
        incidence, log_y = (
            (weights * mixed).sum(axis=-1, keepdims=True)
            for mixed in evaluator(formulas, values | times)
        )
        odds += (width * rule.weights * incidence * each(mpmath.exp)(log_y)).sum()
    return odds


def _odds_by_pde(model: RateModel, age: sp.Expr, year: sp.Expr, evaluator: Evaluator) -> Any:
    rates, birth = _filled(model), year - age
    names = {name: sp.Symbol(name, real=True) for name in rates}
    formula = prevalence_slope(PREVALENCE, names["incidence"], *mortalities(names))

    def slope_at(ages: Numbers) -> Callable[[Numbers], Numbers]:
        found = evaluator(rates.values(), {"age": ages, "year": ages + numbers(birth)})
        known = dict(zip(rates, found, strict=True))
        return lambda shares: evaluator.one(formula, {**known, PREVALENCE.name: shares})

    cuts = cuts_in_elapsed(straight_kinks(rates.values()), birth, sp.S.Zero)
    edges = numbers(sorted_edges(model._start_age, sp.Max(age, model._start_age), cuts))
    prevalence = solve_share(slope_at, edges, evaluator.effort, _LONGEST_STEP / evaluator.panels)
    return prevalence / (1 - prevalence)


def precise_projection(
    models: Sequence[RateModel],
    places: Sequence[tuple[sp.Expr, sp.Expr]],
    effective: bool,
    pde: bool,
    digits: int,
) -> dict[str, list[str]]:
    """The columns of a projection at each age and year. A second model is an intervention."""
    model = models[0]
    if len(places) > _MOST_ROWS:
        raise InputError(f"Exact digits are for at most {_MOST_ROWS:,} ages and years.")
    if pde and model._factors:
        raise InputError("With risk factors, exact digits come from the pseudo-convolution only.")

    def odds(model: RateModel, row: int, evaluator: Evaluator) -> Any:
        if pde:
            return _odds_by_pde(model, *places[row], evaluator)
        if effective:
            return _effective_odds(model, *places[row], evaluator)
        well, ill = _alive(model, numbers(places[row][0]), places[row][1], evaluator)
        return np.asarray(ill / well).item()

    def compute(evaluator: Evaluator, keys: Sequence[tuple[int, str]]) -> dict[Any, Any]:
        found: dict[tuple[int, str], Any] = {}
        for row in dict.fromkeys(row for row, _ in keys):
            each_odds = [odds(model, row, evaluator) for model in models]
            first, *after = (value / (1 + value) for value in each_odds)
            values = [first, each_odds[0], *after, *(value - first for value in after)]
            found |= {(row, name): value for name, value in zip(names, values, strict=True)}
        return {key: found[key] for key in keys}

    names = ["prevalence", "odds", *["prevalence_after", "difference"] * (len(models) > 1)]
    inputs = [
        *(time for place in places for time in place),
        *(r for m in models for r in _filled(m).values()),
    ]
    keys = [(row, name) for row in range(len(places)) for name in names]
    texts = confirmed(compute, keys, digits, integrals=True, hidden=hidden_digits(inputs))
    return {name: [texts[row, name] for row in range(len(places))] for name in names}


def survey_loglik(
    model: RateModel, survey: Survey, years: Array, averaged: bool, evaluator: Evaluator
) -> Any:
    total, rule = (
        mpmath.mpf(0),
        unit_rule(evaluator.effort // 2, False, 0, evaluator.panels),
    )  # groups are narrow
    columns = survey.age_from, survey.age_to, years, survey.people, survey.cases
    for low, high, year, people, cases in zip(*map(exact_numbers, columns), strict=True):
        ages, weights = numbers((low + high) / 2), numbers(1)
        if averaged:
            lines = straight_kinks(_filled(model).values())
            cuts = [
                model._start_age,
                *(-c / p for p, q, r, c in lines if q == r == 0 and c.is_number),
            ]
            pieces = [numbers(piece) for piece in pairwise(sorted_edges(low, high, cuts))]
            ages = np.concatenate([rule.from_low * (b - a) + a for a, b in pieces])
            weights = np.concatenate([rule.weights * (b - a) for a, b in pieces])
        well, ill = ((weights * share).sum() for share in _alive(model, ages, year, evaluator))
        if ill or cases:
            counts = {PEOPLE.name: people, CASES.name: cases, LOG_ODDS.name: mpmath.log(ill / well)}
            total += evaluator.one(binomial_loglik(), counts).item()
    return total
