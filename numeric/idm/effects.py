"""The way from the fit without random effects to fits with them."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.search import Wishes, climb_from_init, concluded, explore, guided
from symidm.numeric.fitting.climber import approach
from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.likelihood import function_of_coefficients
from symidm.numeric.fitting.newton import Objective, Stalled
from symidm.numeric.fitting.parameters import Constant, Parameter
from symidm.numeric.fitting.random_effects import Shifts, rank_of
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.fitting.summits import WITHIN_REACH, Summits
from symidm.numeric.idm.averaging import Coupled, Effects, effect_predictors, loadings_of
from symidm.numeric.idm.likelihood import Sample, with_effects
from symidm.numeric.idm.model import Model
from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.idm import TRANSITIONS, correlation_name
from symidm.symbolic.notes import Note, Phrase, option

EFFECTS = ("none", "shared", "correlated", "gamma")
FIRST_GUESS = 0.7  # the standard deviation of the log hazard that a new factor starts with
_CLEAR_GAIN = 2.0  # over the model without effects, in the log-likelihood

_TOLERANCES = {1: 2e-4, 2: 2e-3, 3: 1e-2}  # on the log-likelihood, by the number of factors
_NO_GAIN = 1e-6
# The standard deviation of a log hazard up to which a search follows the likelihood, and the same
# where the effect is the only integral. The effect then has 92% or 97% of the variance of log age.
_SWAMPED, _SWAMPED_ALONE = 4.5, 8.0
_UNINFORMATIVE = 2.0  # a standard error on the working scale: limits 50 times off, or at +-1
_ADD_THE_PRIOR = Phrase(
    "Add the weak prior, with {option}.", option=option("effects_prior", "weak")
)


class EffectsTest(NamedTuple):
    """The likelihood ratio test against the model without effects."""

    statistic: float
    p_value: float
    distribution: str


class FittedEffects(NamedTuple):
    estimate: Estimate
    effects: Effects = ()
    warnings: tuple[Note, ...] = ()
    test: EffectsTest | None = None
    frailty: int | None = None
    """As in a `Model`."""


@dataclass(frozen=True)
class Search:
    """`plain` is the fit without effects, and `contested` is as in `find_maximum`."""

    layout: Layout
    model: Model
    sample: Sample
    plain: Estimate
    wishes: Wishes
    contested: Collection[int]

    @cached_property
    def units(self) -> Array:
        return 1 / self.model.steepness(self.plain.coefficients)

    @property
    def has_profiles(self) -> bool:
        return not self.layout.people.options.is_robust

    def shifts(self, transitions: Sequence[int]) -> Shifts:
        """An effect stretches ages or multiplies the hazard, as a covariate does."""
        regressions = (self.model.regressions[index] for index in transitions)
        return {r.formulas.effect_slot[0]: r.sign * r.formulas.effect_slot[1] for r in regressions}

    def wished_covariance(self, rows: list[int], sds: Array) -> Array:
        """Of effects on these transitions, with the user's starting values in place of `sds`."""
        init, matrix = self.wishes.init, np.eye(len(rows))
        for (i, first), (j, second) in combinations(enumerate(rows), 2):
            matrix[i, j] = matrix[j, i] = init.get(correlation_name(first, second), 0.0)
        if np.linalg.eigvalsh(matrix)[0] < 1e-6:
            raise InputError("Cannot start at these correlations: no three effects can have them.")
        names = (f"{TRANSITIONS[row]}:sd" for row in rows)
        wished = np.array([init.get(*pair) for pair in zip(names, sds, strict=True)], float)
        return matrix * np.outer(wished, wished)

    def summits(
        self,
        effects: Effects,
        names: Sequence[str],
        held: Mapping[int, float] | None = None,
        penalty: Objective | None = None,
    ) -> Summits:
        """`names` label the coefficients that the effects add."""
        rank = 1 if isinstance(effects, Coupled) else rank_of(effects)
        cohort = self.sample.cohort
        alone = (
            rank == 1 and not (cohort.onset_left < np.fmin(cohort.onset_right, cohort.exit)).any()
        )
        most = math.inf if penalty else _SWAMPED_ALONE if alone else _SWAMPED
        refinable = RefinableLikelihood(
            partial(with_effects, self.model, self.sample, effects),
            levels=7 - rank,
            tolerance=_TOLERANCES[rank],
            stepping=self.model.stepping,
            slack=50,
            outgrown=partial(_outgrown, self.model, effects, most),
            penalty=penalty,
        )
        return self.summits_of(refinable, names, held)

    def summits_of(
        self, refinable: RefinableLikelihood, names: Sequence[str], held: Mapping[int, float] | None
    ) -> Summits:
        labels = [*(parameter.name for parameter in self.layout.parameters), *names]
        held = {**self.layout.held, **(held or {})}
        return Summits(guided(self.layout, refinable), self.model.parameters, held, labels)

    def highest(
        self,
        summits: Summits,
        guess: Sequence[float],
        further: Iterable[Array] = (),
        settle: bool = False,
    ) -> Estimate:
        """Climb from each maximum without effects, with a `guess` of the effects' coefficients.

        With `settle`, the shapes first make room for the guess.
        """
        plain, wishes = self.plain, self.wishes
        own = wishes.without(set(wishes.init) - {p.name for p in self.model.parameters})
        if own.init:
            start = own.applied(plain.coefficients, self.model.parameters)
            climb_from_init(summits, np.append(start, guess))
        near = [each for each in plain.rivals if each.loglik > plain.loglik - WITHIN_REACH]
        starts = [np.append(each.coefficients, guess) for each in (plain, *near[:2])]
        if settle:
            held = {*summits.held, *range(len(plain.coefficients), len(starts[0]))}
            starts = [approach(summits.refinable, start, held) for start in starts]
        for start in chain(starts, further) if summits.climbs != wishes.starts else ():
            summits.climb(start)
            if summits.climbs == wishes.starts:
                break
        explore(self.layout, summits, starts[0], wishes.starts, self.contested, dear=True)
        return concluded_with_effects(summits)

    def from_wide(self, summits: Summits, spread: float) -> Iterator[Array]:
        """A start with one effect's coefficient at `spread`, unless the effect is clear already.

        Zero can be a local maximum, with a higher one where the effect explains nearly all.
        """
        if not summits.maxima or summits.maxima[0].loglik < self.plain.loglik + _CLEAR_GAIN:
            wide = np.append(self.plain.coefficients, spread)
            yield approach(summits.refinable, wide, {*summits.held, len(wide) - 1})

    def test(self, found: Estimate, degrees: int) -> EffectsTest:
        """For one variance the mixture is exact; for a matrix, its tail bounds the true one."""
        from scipy.special import chdtrc

        statistic = max(2 * (found.loglik - self.plain.loglik), 0.0)
        tails = [chdtrc(k, statistic) if k else 0.0 for k in (degrees - 1, degrees)]
        mixture = f"an equal mixture of chi-squared({degrees - 1}) and chi-squared({degrees})"
        p_value = float(sum(tails) / 2) if statistic else 1.0
        return EffectsTest(statistic, p_value, mixture if degrees == 1 else f"bounded by {mixture}")


def concluded_with_effects(summits: Summits) -> Estimate:
    """Where normal effects lead a search astray, further starts seldom help."""
    could_have_prior = summits.refinable.outgrown and not summits.refinable.penalty
    return concluded(summits, _ADD_THE_PRIOR) if could_have_prior else concluded(summits)


def _outgrown(model: Model, effects: Effects, most: float, anchor: Array, point: Array) -> bool:
    """Judged by the spread of each log hazard. Gives up once a sound rule finds that vast."""
    loadings = loadings_of(effects)
    before, now = model.spreads(loadings, anchor), model.spreads(loadings, point)
    for index in np.flatnonzero((now >= before) & (before > most)):
        slot = model.regressions[index].formulas.effect_slot[0]
        name = next(loading.name for loading in loadings if slot in loading.shifts)
        raise Stalled(
            f"the data cannot tell {name} from the shape of transition {TRANSITIONS[index]}, and "
            "the likelihood still rises where the effect makes over 90% of its variation",
            point,
            remedy=_ADD_THE_PRIOR,
        )
    if (
        isinstance(effects, Coupled)
        and (effects.widths(point) > 1.2 * effects.widths(anchor)).any()
    ):
        return True
    return bool((now > 1.3 * before + 0.4).any())


def is_gain(candidate: Estimate, before: Estimate) -> bool:
    return candidate.loglik > before.loglik + max(_NO_GAIN, 2 * candidate.quadrature_error)


def formula_in(effects: Effects, expression: sp.Expr) -> Objective:
    predictors = effect_predictors(effects)
    return function_of_coefficients(compile_kernel(expression, frozenset(predictors)), predictors)


def at_zero(name: str) -> Parameter:
    return Parameter(name, None, "log", Constant(-math.inf))


def reporting(
    found: Estimate, extra: Sequence[Parameter], degrees: float
) -> tuple[Estimate, list[Note]]:
    """Add the effects' parameters, without a standard error where it would mean nothing.

    A profile says more than that error does, so one that has a profile is kept.
    """
    vague = []
    for parameter in (each for each in extra if each.position is not None and not each.profiled):
        gradient = parameter.working(found.coefficients, 1).gradient
        if gradient @ found.covariance @ gradient > _UNINFORMATIVE**2:
            vague.append(parameter.name)
    extra = [replace(p, position=None) if p.name in vague else p for p in extra]
    note = Note(
        "flat_likelihood",
        "The likelihood is nearly flat in {names}: no standard error is given.",
        names=", ".join(vague),
    )
    found, *rivals = (
        replace(each, parameters=(*each.parameters, *extra), degrees=degrees)
        for each in (found, *found.rivals)
    )
    return replace(found, rivals=tuple(rivals)), [note] if vague else []


def without_spread(search: Search, found: Estimate, spread: Parameter, noun: str) -> FittedEffects:
    """The result where one effect's `spread` is best at 0. `noun` names it in the warning."""
    plain = search.plain
    boundary = reporting(plain, [at_zero(spread.name)], found.degrees)[0]
    found = reporting(found, [spread], found.degrees)[0]
    known = [each.loglik for each in (plain, *plain.rivals)]
    inner = [e for e in (found, *found.rivals) if np.abs(np.subtract(known, e.loglik)).min() > 0.01]
    stops = [stop for stop in (plain.higher, found.higher) if stop and stop.value > plain.loglik]
    boundary = replace(
        boundary,
        rivals=tuple(sorted([*boundary.rivals, *inner], key=lambda each: -each.loglik)),
        higher=max(stops, key=lambda stop: stop.value, default=None),
    )
    note = Note(
        "spread_at_zero",
        "{noun} lies at zero, so it has no standard error. The other estimates are those "
        "of the model without effects.",
        noun=noun,
    )
    return FittedEffects(boundary, (), (note,), search.test(plain, 1))
