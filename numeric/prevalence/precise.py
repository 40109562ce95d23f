"""Projections and a survey's log-likelihood at any precision.

The pseudo-convolution is enclosed. The PDE has no such formula where it has remission or everyone's
mortality, and is then solved at rising precisions.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb

from symidm.numeric.prevalence.collocation import solve_share
from symidm.numeric.prevalence.factors import exact_settings
from symidm.numeric.prevalence.precise_means import (
    exact_levels,
    over_continuous_factors,
    unbounded_factors,
)
from symidm.numeric.tables.survey import Survey
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.binders import integral, with_binders
from symidm.symbolic.expressions.kinks import cuts_in_elapsed
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.odds import Life, sorted_edges, straight_kinks
from symidm.symbolic.models.prevalence import (
    AGE,
    CASES,
    LOG_ODDS,
    PEOPLE,
    PREVALENCE,
    YEAR,
    binomial_loglik,
    number_ill,
    numbers_of,
    odds_of,
    onset_density,
    prevalence_of,
)
from symidm.symbolic.models.rate_model import RateModel, cohort_slopes
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.arrays import Evaluator, Numbers, exact_numbers, numbers
from symidm.symbolic.precise.balls import Number
from symidm.symbolic.precise.digits import confirmed, hidden_digits
from symidm.symbolic.precise.enclosure import Digits, enclosed, scope_of
from symidm.symbolic.precise.peaks import cuts_for_peaks
from symidm.symbolic.precise.scope import Effort

_MOST_ROWS = 1_000
_LONGEST_STEP = 10  # years

Place = tuple[sp.Expr, sp.Expr]  # an age and a year


def _filled(model: RateModel) -> dict[str, sp.Expr]:
    values = {sp.Symbol(name, real=True): value for name, value in model._parameters.items()}
    return {name: rate.xreplace(values) for name, rate in model.rates.items()}


@lru_cache(maxsize=16)
def _shares(rates: tuple[tuple[str, sp.Expr], ...], start: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Well and ill at AGE in YEAR, of those who were alive at the start."""
    life = Life(dict(rates), start)
    well = with_binders(sp.exp(life.log_well()))
    return well, number_ill(well, with_binders(life.odds()))


def _mean_shares(
    model: RateModel,
    values: dict[sp.Symbol, sp.Expr],
    effort: Effort,
    over: Callable[[sp.Expr], sp.Expr] = sp.S,
) -> list[Number]:
    shares = _shares(tuple(_filled(model).items()), model._start_age)
    means = [over(over_continuous_factors(share, model, effort.goal)) for share in shares]
    terms = [
        [scope.value(weight * mean) for mean in means]
        for level, weight in exact_levels(model)
        for scope in [scope_of({**values, **level}, effort)]
    ]
    # A share is at most 1, so the ranges that were cut off add at most their probability.
    cut_off = balls.up_to(unbounded_factors(model) * arb(2) ** -effort.goal * balls.ball(balls.ONE))
    return [
        total if balls.is_zero(total := balls.add(column)) else balls.add([total, cut_off])
        for column in zip(*terms, strict=True)
    ]


def _effective_odds(model: RateModel, place: Place, effort: Effort) -> Number:
    life, onset = Life(_filled(model), model._start_age, *place), sp.Dummy("onset", positive=True)
    factors = [sp.Symbol(name, real=True) for name in model._factors]

    def mean(formula: sp.Expr) -> sp.Expr:
        """What no factor enters stays outside, so each mean is taken once and not at each onset."""
        found = sp.S.Zero
        for term in sp.Add.make_args(sp.expand_mul(with_binders(formula), deep=False)):
            plain, varying = sp.expand_power_exp(term).as_independent(*factors, as_Add=False)
            smooth = over_continuous_factors(varying, model, 2 * effort.goal)
            found += plain * sp.Add(
                *(w * smooth.xreplace(level) for level, w in exact_levels(model))
            )
        return found

    effort.certified &= not unbounded_factors(model)  # a rate has no bound beyond a range's cut
    duration = sp.Dummy(positive=True)
    density = onset_density(mean(life.incidence(onset)), mean(life.log_y(onset, duration)))
    odds = integral(
        density.xreplace({duration: place[0] - onset}),
        onset,
        life.start,
        sp.Max(place[0], life.start),
    )
    return scope_of({}, effort).value(odds)


def _enclosed_odds(model: RateModel, place: Place, effective: bool, effort: Effort) -> Number:
    if effective:
        return _effective_odds(model, place, effort)
    well, ill = _mean_shares(model, dict(zip((AGE, YEAR), place, strict=True)), effort)
    return balls.multiply([ill, balls.power(well, -balls.ONE)])


def _odds_by_pde(model: RateModel, place: Place, evaluator: Evaluator) -> Any:
    (age, year), rates = place, _filled(model)
    formula, _ = cohort_slopes({name: sp.Symbol(name, real=True) for name in rates})

    def slope_at(ages: Numbers) -> Callable[[Numbers], Numbers]:
        found = evaluator(rates.values(), {"age": ages, "year": ages + numbers(year - age)})
        known = dict(zip(rates, found, strict=True))
        return lambda shares: evaluator.one(formula, {**known, PREVALENCE.name: shares})

    first, last = model._start_age, sp.Max(age, model._start_age)
    edges = sorted_edges(
        first, last, cuts_in_elapsed(straight_kinks(rates.values()), year - age, sp.S.Zero)
    )
    along = (rate.xreplace({YEAR: AGE + year - age}) for rate in rates.values())
    peaks = {cut for rate in along for cut in cuts_for_peaks(rate, AGE, [*map(float, edges)])}
    cuts = numbers(sorted({*edges, *map(sp.Rational, peaks)}))
    prevalence = solve_share(slope_at, cuts, evaluator.effort, _LONGEST_STEP / evaluator.panels)
    return odds_of(*numbers_of(1, prevalence))


def precise_projection(
    models: Sequence[RateModel], places: Sequence[Place], effective: bool, pde: bool, digits: int
) -> dict[str, list[Digits]]:
    """The columns of a projection at each age and year. A second model is an intervention."""
    model, rates = models[0], [_filled(each) for each in models]
    if len(places) > _MOST_ROWS:
        raise InputError(f"Exact digits are for at most {_MOST_ROWS:,} ages and years.")
    if pde and model._factors:
        raise InputError("With risk factors, exact digits come from the pseudo-convolution only.")
    names = ["prevalence", "odds", *["prevalence_after", "difference"] * (len(models) > 1)]

    def columns(each_odds: Sequence[Any]) -> dict[str, Any]:
        first, *after = (prevalence_of(1, odds) for odds in each_odds)
        differences = (
            0 * value if odds is each_odds[0] else value - first
            for value, odds in zip(after, each_odds[1:], strict=True)
        )
        return dict(zip(names, [first, each_odds[0], *after, *differences], strict=True))

    def in_row(place: Place) -> dict[str, Digits]:
        if "mortality" in model.rates or "remission" in model.rates:
            hidden = hidden_digits([*place, *(rate for each in rates for rate in each.values())])
            return confirmed(
                lambda evaluator, _: columns([_odds_by_pde(m, place, evaluator) for m in models]),
                names, digits, hidden=hidden,
            )  # fmt: skip

        def compute(effort: Effort) -> dict[str, Number]:
            # Where a change makes no difference, the two are one number, and differ by exactly 0.
            keys = [_what_counts(each) for each in models]
            odds = {
                key: _enclosed_odds(each, place, effective, effort)
                for key, each in dict(zip(keys, models, strict=True)).items()
            }
            return columns([odds[key] for key in keys])

        return enclosed(compute, digits, integrals=True)

    rows = [in_row(place) for place in places]
    return {name: [row[name] for row in rows] for name in names}


def _what_counts(model: RateModel) -> object:
    shares = _shares(tuple(_filled(model).items()), model._start_age)
    settings = [
        str(exact_settings(model, name))
        for name, f in model._factors.items()
        if f.distribution != "sample"
    ]
    return shares[1] / shares[0], *settings


def survey_loglik(
    model: RateModel, survey: Survey, years: Array, averaged: bool, effort: Effort
) -> Number:
    low, high, age = sp.symbols("#low #high #age", real=True)

    def over_group(share: sp.Expr) -> sp.Expr:
        middle = share.xreplace({AGE: age if averaged else (low + high) / 2})
        return integral(middle, age, low, high) if averaged else middle

    terms = []
    columns = survey.age_from, survey.age_to, years, survey.people, survey.cases
    for *group, people, cases in zip(*map(exact_numbers, columns), strict=True):
        values = dict(zip((low, high, YEAR), group, strict=True))
        well, ill = _mean_shares(model, values, effort, over_group)
        if cases or not balls.is_zero(ill):
            log_odds = balls.add([balls.log(ill), -balls.log(well)])
            counts = {PEOPLE: people, CASES: cases, LOG_ODDS: log_odds}
            terms.append(scope_of(counts, effort).value(binomial_loglik()))
    return balls.add(terms)
