"""One person's term of each log-likelihood, as a `Statement` in the parameters that a fit reports.

A fit sorts people into cases and gives each its own kernel. Here one expression serves everyone,
so the cases are factors of 0 and 1, and a case that does not apply gets harmless ages.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symidm.symbolic.expressions.exact import exact_number
from symidm.symbolic.expressions.primitives import integral_to
from symidm.symbolic.formulas.abbreviation import shortened
from symidm.symbolic.formulas.statement import Argument, Domain, Statement, argument, argument_for
from symidm.symbolic.models import idm, partition, trv
from symidm.symbolic.models.families import (
    WEIBULL,
    Family,
    baseline_names,
    working_lifetime,
    working_slots,
)
from symidm.symbolic.models.frailty import Frail
from symidm.symbolic.models.lifetimes import Lifetime, T
from symidm.symbolic.models.regressions import REGRESSIONS

_ENTRY = argument("entry", Domain.NONNEGATIVE, "the age at entry")
_EXIT = argument("exit", Domain.POSITIVE, "the age at exit")
_DEAD = argument("dead", Domain.INDICATOR, "whether the exit is a death")
ONSET_AGE = argument("onset", Domain.ONSET, "the age at onset")
VARIANCE = argument("variance", Domain.POSITIVE, "of the gamma frailty")
entry, exit, dead = _ENTRY.symbol, _EXIT.symbol, _DEAD.symbol
_late, _start = sp.symbols("late start", positive=True)
_along, _rest = sp.Dummy(positive=True), sp.Dummy(positive=True)


def _if(condition: sp.Basic, then: sp.Expr = sp.S.One, otherwise: sp.Expr = sp.S.Zero) -> sp.Expr:
    return sp.Piecewise((then, condition), (otherwise, True))


class Baseline(NamedTuple):
    life: Lifetime
    parameters: tuple[Argument, ...]
    constants: tuple[Argument, ...] = ()

    def with_covariates(self, regression: str, prefix: str = "") -> "Baseline":
        """With one more parameter, `log_speed` or `log_ratio`, through which they act."""
        action = REGRESSIONS[regression]
        effect = argument(prefix + action.effect.name, Domain.REAL, action.meaning)
        life = action.apply(self.life, effect.symbol)
        return Baseline(life, (*self.parameters, effect), self.constants)

    def with_onset(self, factors: Mapping[str, sp.Expr]) -> "Baseline":
        """After `with_covariates`: a further parameter for each formula in the onset, by name."""
        if not factors:
            return self
        added = [argument(name, Domain.REAL) for name in factors]
        effect = self.parameters[-1].symbol
        moved = {effect: effect + idm.onset_effect((a.symbol for a in added), factors.values())}
        life = self.life.map(lambda formula: formula.xreplace(moved))
        return Baseline(life, (*self.parameters, *added), self.constants)


def natural_baseline(family: Family, names: Sequence[str] | None = None) -> Baseline:
    names = names or [parameter.name for parameter in family.parameters]
    own = {p: sp.Symbol(f"#{p.name}", **p.assumptions0) for p in family.parameters}
    parameters = tuple(map(argument_for, own.values(), names))
    constants = tuple(argument(c.name, Domain.REAL, "a log time") for c in family.constants)
    life = shortened(family).lifetime.map(lambda formula: formula.xreplace(own))
    return Baseline(life, parameters, constants)


def working_baseline(family: Family, prefix: str) -> Baseline:
    parameters, values = [], {}
    slots = working_slots(family, prefix)
    for slot, (name, sign) in zip(slots, baseline_names(family), strict=True):
        parameters.append(argument(prefix + name, Domain.REAL))
        values[slot] = int(sign) * parameters[-1].symbol
    parameters.sort(key=lambda parameter: not parameter.name.endswith(":Intercept"))  # as in a fit
    constants = [argument(prefix + c.name, Domain.REAL, "a log age") for c in family.constants]
    life = working_lifetime(shortened(family), prefix).map(lambda each: each.xreplace(values))
    return Baseline(life, tuple(parameters), tuple(constants))


def _term(
    description: str,
    body: sp.Expr,
    data: Sequence[Argument],
    parameters: Sequence[Argument],
    definitions: dict[sp.Symbol, sp.Expr],
    *conditions: sp.Basic,
) -> Statement:
    definitions = {_late: _if(entry > 0), _start: _if(entry > 0, entry, exit), **definitions}
    return Statement(
        description,
        body,
        (*data, *parameters),
        {symbol: value for symbol, value in definitions.items() if body.has(symbol)},
        (entry <= exit, *conditions),
        tuple(parameter.name for parameter in parameters),
    )


def trv_term(baseline: Baseline, tampering: trv.Tampering) -> Statement:
    factor, ill = argument(tampering.parameter, Domain.POSITIVE), sp.Symbol("ill", real=True)
    life = tampering.apply(baseline.life, [ONSET_AGE.symbol], [factor.symbol])
    well = baseline.life.at(exit).log_hazard
    hazard = ill * life.at(exit).log_hazard + (1 - ill) * well
    if tampering.apply is trv.tampered_lifetime:  # for the well, only the factor is too much
        hazard = life.at(exit).log_hazard - sp.log(factor.symbol) + ill * sp.log(factor.symbol)
    body = dead * hazard + life.at(exit).log_outcome(0) - _late * life.at(_start).log_outcome(0)
    return _term(
        f"{tampering.title}: one person's log-likelihood, with an exact onset or none",
        body,
        (_ENTRY, _EXIT, _DEAD, ONSET_AGE),
        (*baseline.parameters, factor),
        {ill: _if(ONSET_AGE.symbol <= exit)},
    )


def trv_interval_term(
    baseline: Baseline, tampering: trv.Tampering, weibull: tuple[float, float] | None
) -> Statement:
    """The onset has a uniform prior, or a `weibull` one of this shape and scale."""
    prior = sp.S.Zero
    if weibull:
        exact = zip(WEIBULL.parameters, weibull, strict=True)
        prior = WEIBULL.lifetime.log_outcome(1).subs({p: exact_number(v, "It") for p, v in exact})
    factor = argument(tampering.parameter, Domain.POSITIVE)
    first = argument("onset_left", Domain.NONNEGATIVE, "the last age seen well")
    last = argument("onset_right", Domain.POSITIVE, "the first age seen ill")
    left, right, split = first.symbol, last.symbol, sp.Symbol("split", positive=True)

    def log_mean(age: sp.Expr, outcome: sp.Expr, counts: sp.Expr, edges: list[sp.Expr]) -> sp.Expr:
        life = tampering.apply(baseline.life, [idm.ONSET], [factor.symbol]).at(age)
        logs = prior.subs(T, idm.ONSET) + counts * life.log_outcome(outcome)
        # The others are taken against this one, so that they do not underflow.
        scale = logs.subs(idm.ONSET, right)
        pieces = (
            integral_to(
                high - low, sp.exp(logs.subs(idm.ONSET, low + _along) - scale), _along, _rest
            )
            for low, high in pairwise(edges)
        )
        return scale + sp.log(sp.Add(*pieces))

    # Survival to the entry has a kink where the onset passes it.
    entered = log_mean(_start, sp.S.Zero, _late, [left, split, right])
    return _term(
        f"{tampering.title}: one person's log-likelihood, with an onset in an interval",
        log_mean(exit, dead, sp.S.One, [left, right]) - entered,
        (_ENTRY, _EXIT, _DEAD, first, last),
        (*baseline.parameters, factor),
        {split: sp.Max(left, sp.Min(entry, right))},
        left < right,
        right <= exit,
    )


def idm_term(baselines: Sequence[Baseline], clock: str, frail: bool = False) -> Statement:
    """With `frail`, it is averaged over a gamma frailty."""
    given = idm.IllnessDeath(baselines[0].life, baselines[1].life, baselines[2].life, clock)
    mean = Frail(given, VARIANCE.symbol).mean if frail else lambda path: path(given)
    first = argument("onset_left", Domain.ONSET, "the last age seen well")
    last = argument("onset_right", Domain.ONSET, "the first age seen ill")
    seen = sp.Symbol("seen_well", positive=True)
    definitions = {seen: _if(first.symbol > 0)}

    def log_known(at: str, age: sp.Symbol, outcome: sp.Expr) -> sp.Expr:
        """As in a fit: staying well, an exact onset, or one somewhere in a range."""
        names = "left", "right", "gap", "well", "exact", "onset", "duration", "dying", "base"
        left, right, gap, well, exact, onset, duration, dying, base = (
            sp.Symbol(f"{name}_{at}", positive=True) for name in names
        )
        pinned = sp.And(last.symbol <= age, first.symbol >= last.symbol)
        since = age - last.symbol
        definitions.update(
            {
                left: sp.Min(first.symbol, age),
                right: sp.Min(last.symbol, age),
                gap: age - right,  # on its own, or a tiny duration would be lost in the sum
                well: _if(last.symbol > age),
                exact: _if(pinned),
                onset: _if(pinned, last.symbol, age),
                duration: _if(sp.And(pinned, last.symbol < age), since, age),
                dying: _if(sp.And(pinned, dead > 0), since, age),
                base: _if(first.symbol > 0, sp.Min(first.symbol, age), age),
            }
        )

        def death(model: idm.IllnessDeath) -> sp.Expr:
            return (model.log_ill(outcome) - model.log_ill(sp.S.Zero)).subs(T, age)

        def somewhere(model: idm.IllnessDeath) -> sp.Expr:
            path = model.log_path(1, sp.S.Zero).subs(T, age) + death(model)
            return path.subs({idm.ONSET: left + _along, idm.DURATION: gap + _rest})

        def point(model: idm.IllnessDeath) -> sp.Expr:
            path = model.log_path(1, sp.S.Zero).subs(T, age).subs(idm.DURATION, duration)
            if clock == "duration":  # an onset at this very age leaves no time to survive
                spell = model.log_ill(sp.S.Zero).subs(idm.DURATION, duration)
                path -= _if(last.symbol >= age) * spell
            return (path + death(model).subs(idm.DURATION, dying)).subs(idm.ONSET, onset)

        # All paths are taken against this one, so that they do not underflow.
        scale = seen * mean(lambda model: model.log_well(base, sp.S.Zero))
        return scale + sp.log(
            well * sp.exp(mean(lambda model: model.log_well(age, outcome)) - scale)
            + exact * sp.exp(mean(point) - scale)
            + integral_to(right - left, sp.exp(mean(somewhere) - scale), _along, _rest)
        )

    body = log_known("exit", exit, dead) - _late * log_known("entry", _start, sp.S.Zero)
    constants = [constant for baseline in baselines for constant in baseline.constants]
    return _term(
        f"Illness-death model, {clock} clock{', a gamma frailty' * frail}: one person's "
        "log-likelihood. An exact onset is an interval without width",
        body,
        (_ENTRY, _EXIT, _DEAD, first, last, *constants),
        [*(each for baseline in baselines for each in baseline.parameters), *[VARIANCE] * frail],
        definitions,
        first.symbol <= last.symbol,
        last.symbol > 0,
    )


def excess_term(baseline: Baseline) -> Statement:
    usual = argument("population_hazard", Domain.NONNEGATIVE, "at exit")
    outcome = partition.excess_log_outcome(baseline.life.at(exit), usual.symbol, dead)
    times = [each._replace(meaning=each.meaning.replace("age", "time")) for each in (_ENTRY, _EXIT)]
    body = outcome - _late * baseline.life.at(_start).log_outcome(0)
    return _term(
        "Excess hazard: one patient's log-likelihood, without the population's survival",
        body,
        (*times, _DEAD, usual, *baseline.constants),
        baseline.parameters,
        {},
    )
