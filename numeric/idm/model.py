"""An illness-death model's structure: three regressions, a clock, and their kernels."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.covariates.design import Design, columns_used
from symidm.numeric.fitting.curved_steps import CurvedSteps
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.idm.exposure import crude_onsets
from symidm.numeric.idm.onset_effects import learn_with_onset, onset_factors
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.primitives import ramp
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import LOGNORMAL, Family, RoughHazard, baseline_names
from symidm.symbolic.models.frailty import Frail
from symidm.symbolic.models.idm import NO_TRANSITION, ONSET, TRANSITIONS, IllnessDeath, onset_effect

Path = Literal["well", "ill", "onset", "either"]

# A fit varies a root of the variance, so that none at all is an ordinary point. The floor keeps
# the derivatives of log(1 + variance*s)/variance from cancelling there.
FRAILTY_SD, LEAST_VARIANCE = sp.Symbol("frailty_sd", real=True), 1e-10
FRAILTY_VARIANCE = FRAILTY_SD**2 + LEAST_VARIANCE

_EARLY_AND_TYPICAL = np.array([0.1, 1.0])
_INSTANT = 1e-14  # of a typical time
_FLATTEST = 0.05


def _onset_slot(index: int) -> str:
    return f"12:#onset{index}"


@cache
def _kernel(
    formulas: tuple[Formulas, ...],
    clock: str,
    frail: bool,
    by_onset: tuple[sp.Expr, ...],
    path: Path,
    only: int | None,
) -> Kernel:
    onset, death_well, death_ill = (transition.lifetime() for transition in formulas)
    further = [sp.Symbol(_onset_slot(index), real=True) for index in range(len(by_onset))]
    if further:
        slot = sp.Symbol(formulas[2].effect_slot[0], real=True)
        moved = {slot: slot + onset_effect(further, by_onset)}
        death_ill = death_ill.map(lambda formula: formula.xreplace(moved))
    given = IllnessDeath(onset, death_well, death_ill, clock)
    given = given if only is None else given.only(only)
    model = Frail(given, FRAILTY_VARIANCE) if frail else given
    if path in ("well", "ill"):
        formula = model.log_well() if path == "well" else model.log_ill()
    else:
        formula = model.log_path(1) if path == "onset" else model.log_path()
    slots = (transition.slots for transition in formulas)
    return compile_kernel(formula, frozenset(map(str, [FRAILTY_SD, *further])).union(*slots))


@dataclass(frozen=True)
class Model:
    """Each tuple has an entry for 01, 02 and 12, even if the model leaves one of them out."""

    clock: str
    designs: tuple[Design, ...]
    regressions: tuple[Regression, ...]
    parameters: tuple[Parameter, ...]
    typical_times: tuple[float, ...]
    frailty: int | None = None
    """The position of `FRAILTY_SD`, if there is a gamma frailty."""

    def kernel(self, path: Path, only: int | None = None) -> Kernel:
        """The log probability of a path, or `only` one transition's terms of it."""
        formulas = tuple(regression.formulas for regression in self.regressions)
        frail = self.frailty is not None
        return _kernel(formulas, self.clock, frail, tuple(self.by_onset), path, only)

    @cached_property
    def by_onset(self) -> dict[sp.Expr, list[int]]:
        """Each formula in the onset that acts on transition 12, and the indices of its effects."""
        groups: dict[sp.Expr, list[int]] = {}
        for index, factor in enumerate(onset_factors(self.designs[2])):
            groups.setdefault(factor, []).append(index)
        return {factor: indices for factor, indices in groups.items() if factor != 1}

    def just_after_birth(self, has_effects: bool) -> float:
        """The age that stands for 0 in "someone who falls ill at that age".

        An onset tells of a person's effects however early it comes, while being born ill does not.
        But a log-normal or a user's hazard may have no limit there, if effects stretch its time.
        """
        onset = self.regressions[0].formulas
        has_limit = onset.proportional or not (onset.family.own or onset.family is LOGNORMAL)
        tells = self.frailty is not None or (has_effects and has_limit)
        return _INSTANT * self.typical_times[0] * tells

    @property
    def remembers_onset(self) -> bool:
        """Whether death after the onset depends on when that was."""
        return self.clock == "duration" or bool(self.by_onset)

    @property
    def present(self) -> list[int]:
        """The indices of the transitions that it has."""
        return [i for i, r in enumerate(self.regressions) if r.formulas.family != NO_TRANSITION]

    @cached_property
    def jumps(self) -> tuple[Array, Array]:
        """The ages at which a hazard jumps, and the durations since the onset."""
        *well, ill = (regression.formulas.family.cuts for regression in self.regressions)
        on_age = [*well, ill if self.clock == "age" else (), _steps_in_onset(self.by_onset)]
        return np.unique(np.concatenate(on_age)), np.array(() if self.clock == "age" else ill)

    def steepness(self, coefficients: Array) -> Array:
        """By transition, how far the log cumulative hazard moves for each unit of effect."""
        found = np.ones(len(self.regressions))
        for index in self.present:
            regression, time = self.regressions[index], self.typical_times[index]
            if not regression.formulas.proportional:
                # A hazard that dies away is flat at a typical time, and steeper early on.
                slopes = regression.steepness(coefficients, time * _EARLY_AND_TYPICAL)
                found[index] = np.nanmax(np.append(slopes, _FLATTEST))
        return found

    def spreads(self, loadings: tuple[Loading, ...], coefficients: Array) -> Array:
        """By transition, the standard deviation of log H that independent factors give."""
        sds = [
            math.hypot(*(coefficients[one.position] for one in loadings if slot in one.shifts))
            for slot, _ in (regression.formulas.effect_slot for regression in self.regressions)
        ]
        return self.steepness(coefficients) * sds

    @cached_property
    def constants(self) -> dict[str, float]:
        return {name: value for r in self.regressions for name, value in r.constants.items()}

    @property
    def stepping(self) -> CurvedSteps:
        return CurvedSteps([law for each in self.regressions for law in each.power_laws()])

    def predictors(self, centred: Sequence[Array]) -> dict[str, Predictor]:
        pairs = zip(self.regressions, centred, strict=True)
        found = {slot: p for r, matrix in pairs for slot, p in r.predictors(matrix).items()}
        if self.by_onset:
            found |= self._onset_predictors(found, centred[2])
        return found if self.frailty is None else found | {FRAILTY_SD.name: Predictor(self.frailty)}

    def _onset_predictors(
        self, plain: dict[str, Predictor], centred: Array
    ) -> dict[str, Predictor]:
        """Of an effect with the onset, the usual slot keeps just what centres it."""
        regression = self.regressions[2]
        slot, centre, rest = (
            regression.formulas.effect_slot[0],
            regression.centre[:, None],
            centred.copy(),
        )
        found = {}
        for number, rows in enumerate(self.by_onset.values()):
            effects = tuple(regression.effects[row] for row in rows)
            others = centred[rows] + centre[rows]
            found[_onset_slot(number)] = Predictor(None, effects, others, plain[slot].sign)
            rest[rows] = -centre[rows]
        return found | {slot: replace(plain[slot], covariates=rest)}

    def with_effect_slots(self, indices: Collection[int] = range(3)) -> "Model":
        """With a slot for each of these transitions, on which random effects act."""
        regressions = (
            replace(r, formulas=replace(r.formulas, varies=True)) if index in indices else r
            for index, r in enumerate(self.regressions)
        )
        return replace(self, regressions=tuple(regressions))


def _steps_in_onset(factors: Iterable[sp.Expr]) -> list[float]:
    """Where a comparison such as onset > 70 turns."""
    inner = {each.args[1] for f in factors for each in f.atoms(ramp) if each.args[0] < 2}
    roots = (sp.solveset(each, ONSET, sp.Interval.open(0, sp.oo)) for each in inner)
    return [float(root) for each in roots if each.is_FiniteSet for root in each]


def lay_out(
    layout: Layout,
    families: Sequence[Family],
    clock: str,
    covariates: Sequence[str | None],
    spells: Sequence[Spells],
    roughs: Sequence[RoughHazard | None],
) -> tuple[Model, tuple[Array, ...]]:
    """Number the coefficients by transition: its baseline, then its covariates' effects.

    The second result has the centred covariates of each transition.
    """
    hazards, people = [], layout.people
    if by_onset := ONSET.name in columns_used(covariates[2]):
        onsets = crude_onsets(people.cohort, families[1] is not NO_TRANSITION)
        layout.code(covariates[2], *learn_with_onset(people, covariates[2], onsets))
    for name, family, formula, spell, rough in zip(
        TRANSITIONS, families, covariates, spells, roughs, strict=True
    ):
        prefix = f"{name}:"
        baseline = tuple(layout.add(prefix + own, sign=s) for own, s in baseline_names(family))
        hazards.append(
            layout.add_hazard(
                family, [baseline], formula, spell, prefix=prefix, sign=-1.0, rough=rough
            )
        )
    designs = tuple(hazard.design for hazard in hazards)
    regressions = tuple(hazard.regressions[0] for hazard in hazards)
    times = tuple(rough.age if rough else 1.0 for rough in roughs)
    model = Model(clock, designs, regressions, layout.reported, times)
    centred = [hazard.centred for hazard in hazards]
    if by_onset:
        centred[2] = designs[2].matrix(people.table) - regressions[2].centre[:, None]
    return model, tuple(centred)
