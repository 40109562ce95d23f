"""The calculator of a tampered-lifetime fit."""

from itertools import pairwise

import sympy as sp

from symidm.numeric.results.calculator import Calculator, decimal, only_if, time_argument
from symidm.numeric.trv.model import Model
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.statement import Domain
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.trv import tampering_named

_START = time_argument("from_age", "at which the person is alive")
_END = time_argument("to_age", "no earlier")


def calculator(model: Model, coefficients: Array, prefix: str) -> Calculator:
    column, tampering = model.strata_column, tampering_named(model.tampering)
    found = Calculator.of(prefix, [model.design], {column: model.strata} if column else {})
    baseline = found.lifetime(model.regressions, model.design, coefficients, strata=column)
    suffixes = ["", *map(str, range(2, model.onsets + 1))]
    gammas = [
        sp.exp(
            found.define(
                f"#log_{tampering.parameter}{suffix}",
                found.by_level(column, [decimal(coefficients[own[i]]) for own in model.gammas]),
            )
        )
        for i, suffix in enumerate(suffixes)
    ]
    start, end = _START.symbol, _END.symbol
    onsets = [time_argument(f"onset_age{suffix}", "", Domain.ONSET) for suffix in suffixes]
    ages = [onset.symbol for onset in onsets]
    life = tampering.apply(baseline, ages, gammas)
    in_order = sp.And(start <= end, *(first <= second for first, second in pairwise(ages)))
    survival = only_if(in_order, sp.exp(_log_survival(life, start, end)))
    found.add("survival", "The probability of reaching an age", survival, _START, _END, *onsets)

    about = "The expected time left, for someone who never falls ill"
    well = found.add("residual_life_well", about, _residual_life(baseline, start), _START)
    for stage, suffix in enumerate(suffixes, 1):
        life = tampering.apply(baseline, [start] * stage, gammas[:stage])
        about = (
            f"The same for someone who then {f'enters stage {stage}' if suffix else 'falls ill'}"
        )
        ill = found.add(f"residual_life_ill{suffix}", about, _residual_life(life, start), _START)
        lost = well(start) - ill(start)
        found.add(f"residual_life_lost{suffix}", "The difference of the two", lost, _START)
    return found


def _log_survival(life: Lifetime, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    return life.at(end).log_outcome(0) - life.at(start).log_outcome(0)


def _residual_life(life: Lifetime, start: sp.Symbol) -> sp.Expr:
    value, ahead = life.at(start).residual_life, sp.Symbol("#ahead", positive=True)
    if value is None:
        value = sp.Integral(sp.exp(_log_survival(life, start, start + ahead)), (ahead, 0, sp.oo))
    finite = sp.piecewise_fold(life.tail_index - 1 > 0)
    return sp.Piecewise((value, finite), (sp.oo, True))
