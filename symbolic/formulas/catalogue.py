"""The named formulas. Each is built from the expressions that the claims verify."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas import terms
from symidm.symbolic.formulas.statement import Argument, Domain, Statement, argument, argument_for
from symidm.symbolic.formulas.terms import ONSET_AGE
from symidm.symbolic.models import partition, prevalence, trv
from symidm.symbolic.models.baselines import (
    DEFAULT_BASELINE,
    Baselines,
    Cuts,
    Unchosen,
    families_named,
    one_family,
)
from symidm.symbolic.models.families import GOMPERTZ, WEIBULL, Family
from symidm.symbolic.models.frailty import among_survivors
from symidm.symbolic.models.idm import TRANSITIONS, read_transitions
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.models.odds import Life
from symidm.symbolic.models.rate_model import RateModel


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a formula may depend on, named as in the fits."""

    baseline: Baselines | None = None
    accelerated: bool = False
    tampering: str = "lifetime"
    onset_prior: tuple[float, float] | None = None
    clock: str = "age"
    knots: int = 1
    model: RateModel | None = None
    proportional: bool = False
    effects: str = "none"
    cuts: Cuts = None
    smooth: bool = False
    transitions: str | Sequence[str] = "01,02,12"

    def family(self, default: Family = GOMPERTZ) -> Family:
        if not isinstance(self.baseline, str | Family | None):
            raise InputError("This formula takes one baseline.")
        chosen = self.baseline or Unchosen(default.name)
        return one_family(chosen, self.knots, self.cuts, self.smooth)

    def with_covariates(self, baseline: terms.Baseline, prefix: str = "") -> terms.Baseline:
        if self.accelerated:
            baseline = baseline.with_covariates("aft", prefix)
        return baseline.with_covariates("ph", prefix) if self.proportional else baseline

    @property
    def frail(self) -> bool:
        if self.effects not in ("none", "gamma"):
            raise InputError(f"A formula takes the effects none or gamma, not {self.effects!r}.")
        return self.effects == "gamma"

    def natural(self, default: Family = GOMPERTZ, tampered: bool = False) -> terms.Baseline:
        family = self.family(default)
        baseline = terms.natural_baseline(family, trv.baseline_labels(family) if tampered else None)
        if tampered and (family.constants or family.cuts):
            raise InputError(f"Tampered lifetimes have no {family.name} baseline.")
        return self.with_covariates(baseline)

    def as_in_paper(self, tampered: bool) -> terms.Baseline:
        """With the Gompertz alpha, where a fit has its logarithm."""
        life, (first, *others), _ = baseline = self.natural(tampered=tampered)
        if self.family() is not GOMPERTZ:
            return baseline
        alpha = argument("alpha", Domain.POSITIVE, "the hazard at age 0")
        life = life.map(lambda formula: formula.subs(first.symbol, sp.log(alpha.symbol)))
        return terms.Baseline(life, (alpha, *others))


_AGE = Argument(T, "t", Domain.NONNEGATIVE, "the age")
_LATER_AGE = _AGE._replace(domain=Domain.POSITIVE)
_GAMMA = argument("gamma", Domain.POSITIVE, "the speed of ageing after the onset")
_QUANTITIES: dict[str, Callable[[Lifetime], sp.Expr]] = {
    "survival": lambda life: life.survival,
    "cumulative_hazard": lambda life: life.cumulative_hazard,
    "hazard": lambda life: sp.exp(life.log_hazard),
}


def _age_for(quantity: str, options: Options) -> Argument:
    return _AGE if quantity != "hazard" or options.family().has_hazard_at_zero else _LATER_AGE


def _of_lifetime(quantity: str, options: Options) -> Statement:
    life, parameters, constants = options.as_in_paper(False)
    title = f"The {quantity.replace('_', ' ')} of a baseline"
    if options.frail:
        life = among_survivors(life, terms.VARIANCE.symbol)
        parameters += (terms.VARIANCE,)
        title += ", averaged over a gamma frailty"
    age, value = _age_for(quantity, options), _QUANTITIES[quantity](life)
    if options.family().penalised and quantity != "hazard":  # its formula is inf - inf at age 0
        age = argument(age.name, age.domain, age.meaning)
        at_birth = _QUANTITIES[quantity](Lifetime(sp.S.Zero, sp.S.Zero))
        value = sp.Piecewise((value.xreplace({T: age.symbol}), age.symbol > 0), (at_birth, True))
    return Statement(title, value, (age, *constants, *parameters))


def _effective_age(options: Options) -> Statement:
    age = trv.effective_age([ONSET_AGE.symbol], [_GAMMA.symbol])
    return Statement("Tampered lifetimes: the effective age", age, (_AGE, ONSET_AGE, _GAMMA))


def _of_tampered(quantity: str, options: Options) -> Statement:
    life, parameters, _ = options.as_in_paper(True)
    age, speed = sp.symbols("effective_age speed", positive=True)
    definitions = {age: trv.effective_age([ONSET_AGE.symbol], [_GAMMA.symbol])}
    value = _QUANTITIES[quantity](life.on_clock(age, speed))
    if value.has(speed):
        definitions[speed] = sp.Piecewise((_GAMMA.symbol, ONSET_AGE.symbol <= T), (1, True))
    title = f"Tampered lifetimes: the {quantity.replace('_', ' ')} at age t"
    arguments = _age_for(quantity, options), ONSET_AGE, *parameters, _GAMMA
    return Statement(title, value, arguments, definitions)


def _residual_life(lost: bool, options: Options) -> Statement:
    life, parameters, _ = options.as_in_paper(True)
    onset, ahead = ONSET_AGE._replace(domain=Domain.NONNEGATIVE), sp.Symbol("s", positive=True)
    ill = trv.tampered_lifetime(life, [T], [_GAMMA.symbol])
    if life.residual_life is None or ill.residual_life is None:
        remaining = sp.exp(life.cumulative_hazard - life.at(T + ahead).cumulative_hazard)
        well = sp.Integral(remaining, (ahead, 0, sp.oo))
        years = well * (1 - 1 / _GAMMA.symbol if lost else 1 / _GAMMA.symbol)
    else:
        years = (
            sp.factor_terms(life.residual_life - ill.residual_life) if lost else ill.residual_life
        )
    years = years.xreplace({1 - 1 / _GAMMA.symbol: sp.together(1 - 1 / _GAMMA.symbol)})  # near 1
    finite = life.tail_index > 1
    if isinstance(life.tail_index, sp.Piecewise):
        finite = life.tail_index.args[0].cond
    title = "Tampered lifetimes: the expected time " + ("lost to" if lost else "left at")
    value = years if lost else sp.Piecewise((years, finite), (sp.oo, True))
    return Statement(
        f"{title} an onset",
        value.subs(T, onset.symbol),
        (onset, *parameters, _GAMMA),
        conditions=(finite,) if lost and finite != sp.true else (),
    )


def _trv_term(options: Options) -> Statement:
    return terms.trv_term(options.natural(tampered=True), trv.tampering_named(options.tampering))


def _trv_interval_term(options: Options) -> Statement:
    tampering = trv.tampering_named(options.tampering)
    return terms.trv_interval_term(options.natural(tampered=True), tampering, options.onset_prior)


def _idm_term(options: Options) -> Statement:
    present, baseline = read_transitions(options.transitions), options.baseline or DEFAULT_BASELINE
    families = families_named(baseline, options.knots, options.cuts, options.smooth, present)
    baselines = []
    for transition, family in zip(TRANSITIONS, families, strict=True):
        own = terms.working_baseline(family, prefix := f"{transition}:")
        baselines.append(options.with_covariates(own, prefix) if transition in present else own)
    return terms.idm_term(baselines, options.clock, options.frail)


_PREVALENCE = argument("prevalence", Domain.SHARE)
_INCIDENCE = argument("incidence", Domain.NONNEGATIVE)
_MORTALITIES = [argument(f"mortality_{state}", Domain.NONNEGATIVE) for state in ("well", "ill")]


def _applied(
    description: str, function: Callable[..., sp.Expr], *arguments: Argument
) -> Callable[[Options], Statement]:
    return lambda _: Statement(description, function(*(a.symbol for a in arguments)), arguments)


def _odds(options: Options) -> Statement:
    model = options.model
    if model is None or not {"incidence", "mortality_ill"} <= set(model.rates):
        raise InputError("The odds need rates with incidence, mortality_well and mortality_ill.")
    used = {s.name: s for rate in model.rates.values() for s in rate.free_symbols}
    life = Life(model.rates, model._start_age)
    return Statement(
        "The odds of being ill under a model's rates, by the pseudo-convolution",
        life.odds(),
        (
            Argument(prevalence.AGE, "age", Domain.NONNEGATIVE),
            Argument(prevalence.YEAR, "year", Domain.REAL),
            *(argument_for(used[name], meaning="a risk factor") for name in model._factors),
            *(argument_for(used[name]) for name in model.parameters if name in used),
        ),
        defaults={name: value for name, value in model._parameters.items() if name in used},
        outline=life.outline(),
    )


def _survey_term(options: Options) -> Statement:
    odds = _odds(options)
    if options.model and options.model._factors:
        raise InputError("With risk factors there is no such term; prevalence.odds has each level.")
    people = Argument(prevalence.PEOPLE, "n", Domain.POSITIVE, "the people seen")
    cases = Argument(prevalence.CASES, "cases", Domain.NONNEGATIVE, "the ill among them")
    (outline, rates), named = odds.readable, sp.Symbol("odds", positive=True)
    binomial = prevalence.binomial_loglik()
    return replace(
        odds,
        outline=(binomial.subs(prevalence.LOG_ODDS, sp.log(named)), {named: outline, **rates}),
        description="A survey: the binomial log-likelihood of one age group, at its midpoint",
        body=binomial,
        arguments=(*odds.arguments[:2], people, cases, *odds.arguments[2:]),
        definitions={prevalence.LOG_ODDS: sp.log(odds.body)},
        conditions=(cases.symbol <= people.symbol,),
        derivatives=tuple(parameter.name for parameter in odds.arguments[2:]),
    )


class Entry(NamedTuple):
    build: Callable[[Options], Statement]
    options: tuple[str, ...] = ()


_CLOCKED = "baseline", "accelerated", "proportional"
_FLEXIBLE = *_CLOCKED, "knots", "cuts", "smooth"
CATALOGUE: dict[str, Entry] = {
    **{
        f"lifetime.{name}": Entry(partial(_of_lifetime, name), (*_FLEXIBLE, "effects"))
        for name in _QUANTITIES
    },
    "trv.effective_age": Entry(_effective_age),
    **{f"trv.{name}": Entry(partial(_of_tampered, name), _CLOCKED) for name in _QUANTITIES},
    "trv.residual_life": Entry(partial(_residual_life, False), _CLOCKED),
    "trv.years_lost": Entry(partial(_residual_life, True), _CLOCKED),
    "trv.loglik": Entry(_trv_term, (*_CLOCKED, "tampering")),
    "trv.loglik_interval": Entry(_trv_interval_term, (*_CLOCKED, "tampering", "onset_prior")),
    "idm.loglik": Entry(_idm_term, (*_FLEXIBLE, "clock", "effects", "transitions")),
    "excess.loglik": Entry(lambda options: terms.excess_term(options.natural(WEIBULL)), _FLEXIBLE),
    "prevalence.odds": Entry(_odds, ("model",)),
    "prevalence.loglik": Entry(_survey_term, ("model",)),
    "prevalence.odds_after": Entry(
        _applied(
            "The odds of being ill after a time under constant rates",
            prevalence.odds_after,
            argument("odds", Domain.NONNEGATIVE, "at the start"),
            argument("span", Domain.NONNEGATIVE, "the time"),
            _INCIDENCE,
            *_MORTALITIES,
        )
    ),
    "prevalence.slope": Entry(
        _applied(
            "The slope of prevalence along a birth cohort",
            prevalence.prevalence_slope,
            _PREVALENCE,
            _INCIDENCE,
            *_MORTALITIES,
        )
    ),
    "prevalence.incidence": Entry(
        _applied(
            "The incidence behind a prevalence and its slope",
            prevalence.incidence_from,
            _PREVALENCE,
            argument("slope", Domain.REAL, "along the birth cohort"),
            *_MORTALITIES,
        )
    ),
    "prevalence.mortality_well": Entry(
        _applied(
            "The mortality of the well, from everyone's",
            lambda *values: prevalence.split_mortality(*values)[0],
            _PREVALENCE,
            argument("mortality", Domain.NONNEGATIVE),
            argument("rate_ratio", Domain.POSITIVE, "of the ill to the well"),
        )
    ),
    "partition.relative_survival": Entry(
        _applied(
            "The partition's Weibull relative survival",
            lambda _, *values: partition.weibull_relative_survival(*values).survival,
            _AGE._replace(meaning="the duration"),
            argument("level", Domain.REAL, "the log cumulative hazard at a duration of 5"),
            argument("log_shape", Domain.REAL),
        )
    ),
}
