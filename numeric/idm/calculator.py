"""The calculator of an illness-death fit: the ratios of `predict.py`, as formulas."""

import math
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symidm.numeric.fitting.random_effects import even_step
from symidm.numeric.fitting.three_effects import COUPLINGS
from symidm.numeric.idm.averaging import Coupled, Effects, loadings_of
from symidm.numeric.idm.model import FRAILTY_SD, FRAILTY_VARIANCE, Model
from symidm.numeric.results.calculator import Calculator, decimal, only_if, time_argument
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.effects import precision
from symidm.symbolic.models.frailty import Frail
from symidm.symbolic.models.idm import DURATION, ONSET, IllnessDeath
from symidm.symbolic.models.lifetimes import Lifetime, T

_START = time_argument("from_age", "the start")
_END = time_argument("to_age", "no earlier")
_ONSET = time_argument("onset_age", "no later than the start")
_AGE = sp.Symbol("#s", positive=True)
# By the number of factors, the level of `even_step`, and the reach in standard deviations.
_GRIDS = {1: (5, 8.0), 2: (3, 6.5), 3: (1, 5.5)}


class _Grid(NamedTuple):
    """Normal factors at evenly spaced nodes. Their density's constant cancels in every ratio."""

    factors: list[sp.Expr]
    log_density: sp.Expr
    limits: list[tuple[sp.Symbol, int, int]]

    def total(self, log_probability: sp.Expr) -> sp.Expr:
        return sp.Sum(sp.exp(log_probability + self.log_density), *self.limits)


def _grid(model: Model, effects: Effects, coefficients: Array) -> _Grid:
    loadings, couplings, widths = loadings_of(effects), [sp.S.Zero] * 3, [1.0] * 3
    if isinstance(effects, Coupled):
        at, widths = effects.couplings, effects.widths(coefficients).tolist()
        couplings = [decimal(coefficients[at[slot]]) if slot in at else 0 for slot in COUPLINGS]
    factors, limits, present = [sp.S.Zero] * 3, [], sorted({each.factor for each in loadings})
    for factor in present:
        level, reach = _GRIDS[len(present)]
        own = tuple(each for each in loadings if each.factor == factor)
        step = round(even_step(math.hypot(model.spreads(own, coefficients).max(), 0.8), level), 3)
        index, last = sp.Symbol(f"#k{factor}", integer=True), int(reach * widths[factor] / step)
        factors[factor] = sp.Rational(str(step)) * index
        limits.append((index, -last, last))
    point = sp.Matrix(factors)
    return _Grid(factors, -point.dot(precision(couplings) * point) / 2, limits)


def _log_paths(
    found: Calculator, model: Model, effects: Effects, coefficients: Array, grid: _Grid
) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """Of being well at `T`; of an onset at ONSET; of that and being alive at `T`; and of being
    alive at `T` if born ill."""
    lives, zero = [], sp.S.Zero
    for regression, design in zip(model.regressions, model.designs, strict=True):
        slot = regression.formulas.effect_slot[0]
        own = (each for each in loadings_of(effects) if slot in each.shifts)
        random = sp.Add(*(decimal(coefficients[x.position]) * grid.factors[x.factor] for x in own))
        times = {"onset": ONSET}
        lives.append(found.lifetime([regression], design, coefficients, times=times, random=random))

    def paths(death_ill: Lifetime) -> IllnessDeath | Frail:
        given = IllnessDeath(lives[0], lives[1], death_ill, model.clock)
        if model.frailty is None:
            return given
        variance = float(FRAILTY_VARIANCE.subs(FRAILTY_SD, coefficients[model.frailty]))
        return Frail(given, found.define("frailty_variance", decimal(variance)))

    whole, until_onset = paths(lives[2]), paths(Lifetime(zero, zero))
    onset, ill = (each.log_path(sp.S.One, zero) for each in (until_onset, whole))
    return whole.log_well(T, zero), onset, ill, whole.log_ill(zero)


def calculator(model: Model, effects: Effects, coefficients: Array, prefix: str) -> Calculator:
    found, grid = Calculator.of(prefix, model.designs, {}), _grid(model, effects, coefficients)
    well, onset, ill, born_ill = _log_paths(found, model, effects, coefficients, grid)
    start, end, since = _START.symbol, _END.symbol, _ONSET.symbol

    def at(logs: sp.Expr, onset: sp.Expr, age: sp.Expr) -> sp.Expr:
        return logs.xreplace({T: age, ONSET: onset, DURATION: age - onset})

    def given(name: str, condition: sp.Expr) -> Callable[[sp.Expr], sp.Expr]:
        """From the log probability of a history, its probability given an earlier one."""
        if effects:
            divisor = found.define(name, grid.total(condition))
            return lambda logs: grid.total(logs) / divisor
        divisor = found.define(f"log_{name}", condition)
        return lambda logs: sp.exp(logs - divisor)

    def by_onset(age: sp.Expr, after_onset: sp.Expr, from_birth: sp.Expr) -> sp.Expr:
        """An onset tells of the effects, but one at age 0 has no density to weigh them by."""
        if not effects and model.frailty is None:
            return from_birth
        return sp.Piecewise((after_onset, age > 0), (from_birth, True))

    def add(name: str, description: str, body: sp.Expr) -> sp.Lambda:
        return found.add(name, description, only_if(start <= end, body), _START, _END)

    def integral(curve: sp.Expr) -> sp.Expr:
        return sp.Integral(curve, (_AGE, start, end))

    if_well, who = given("well_at_start", at(well, start, start)), "For someone well at the start"
    stays = add("probability_well", f"{who}: still well", if_well(at(well, end, end)))
    falls = add("probability_ill", f"{who}: alive and ill", integral(if_well(at(ill, _AGE, end))))
    add("probability_dead", f"{who}: dead", 1 - stays(start, end) - falls(start, end))
    alive = by_onset(
        since,
        given("ill_at_start", at(ill, since, start))(at(ill, since, end)),
        given("alive_at_start", at(born_ill, since, start))(at(born_ill, since, end)),
    )
    found.add(
        "survival_if_ill",
        "For someone alive and ill at the start: still alive",
        only_if((since <= start) & (start <= end), alive),
        _START,
        _END,
        _ONSET,
    )
    add("lifetime_risk", f"{who}: an onset by the end", integral(if_well(at(onset, _AGE, _AGE))))
    years = add("years_well", f"{who}: the time well", integral(if_well(at(well, _AGE, _AGE))))
    later = add("years_ill", f"{who}: the time ill", integral(falls(start, _AGE)))
    life = add("life_if_well", f"{who}: the time alive", years(start, end) + later(start, end))
    about = "For someone who falls ill at the start: the time alive"
    first = start
    if instant := model.just_after_birth(bool(effects)):
        first = found.define("first_onset", sp.Max(start, decimal(instant)))
    after_onset = given("onset_at_start", at(onset, first, first))(at(ill, first, _AGE))
    ahead = sp.Integral(after_onset, (_AGE, first, end))
    if not instant:
        from_birth = integral(given("everyone", sp.S.Zero)(at(born_ill, start, _AGE)))
        ahead = by_onset(start, ahead, from_birth)
    if_ill = add("life_if_ill", about, ahead)
    add("years_lost", "The difference of the last two", life(start, end) - if_ill(start, end))
    found.notes.append("Ages must be finite, and are in the unit of the data.")
    return found
