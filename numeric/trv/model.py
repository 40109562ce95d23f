"""A tampered-lifetime model's structure: its formulas, its strata and its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models import trv
from symidm.symbolic.models.families import Family
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.trv import tampering_named

START = sp.Symbol("start", positive=True)


def onset_name(stage: int) -> str:
    return f"onset{stage}"


@dataclass(frozen=True)
class Stage:
    """The formulas for someone who has had `number` onsets."""

    baseline: Formulas
    tampering: str
    number: int

    def lifetime(self, onsets: Sequence[sp.Expr] | None = None) -> Lifetime:
        stages = range(1, self.number + 1)
        if onsets is None:
            onsets = [sp.Symbol(onset_name(stage), positive=True) for stage in stages]
        gammas = [sp.exp(sp.Symbol(f"log_gamma{stage}", real=True)) for stage in stages]
        return tampering_named(self.tampering).apply(self.baseline.lifetime(), onsets, gammas)

    def compile(self, formula: sp.Expr) -> Kernel:
        gammas = {f"log_gamma{stage}" for stage in range(1, self.number + 1)}
        return compile_kernel(formula, self.baseline.slots | gammas)


@cache
def outcome_kernel(stage: Stage, dead: bool) -> Kernel:
    return stage.compile(stage.lifetime().log_outcome(int(dead)))


@dataclass(frozen=True)
class Model:
    tampering: str
    design: Design
    strata_column: str | None
    strata: tuple[str, ...]
    regressions: tuple[Regression, ...]  # by stratum
    gammas: tuple[tuple[int, ...], ...]  # positions by stratum, then by stage
    parameters: tuple[Parameter, ...]

    @property
    def onsets(self) -> int:
        return len(self.gammas[0])

    @property
    def centre(self) -> Array:
        return self.regressions[0].centre

    def stage(self, number: int) -> Stage:
        return Stage(self.regressions[0].formulas, self.tampering, number)

    def predictors(self, stratum: int, centred: Array) -> dict[str, Predictor]:
        gammas = {f"log_gamma{i}": Predictor(at) for i, at in enumerate(self.gammas[stratum], 1)}
        return self.regressions[stratum].predictors(centred) | gammas


def lay_out(
    layout: Layout,
    family: Family,
    tampering: str,
    covariates: str | None,
    strata_column: str | None,
    strata: tuple[str, ...],
    gamma_by_stratum: bool,
) -> Model:
    """Number the coefficients: the baselines, then the gammas, then the covariates' effects."""
    cohort = layout.people.cohort
    suffixes = [f"[{label}]" if strata_column else "" for label in strata]
    baselines = [
        layout.add_baseline(family, [name + suffix for name in trv.baseline_labels(family)])
        for suffix in suffixes
    ]
    stem = tampering_named(tampering).parameter
    stems = [stem, *(f"{stem}{stage}" for stage in range(2, len(cohort.later_onsets) + 2))]
    gammas = [
        tuple(layout.add(name + suffix, "log") for name in stems)
        for suffix in (suffixes if gamma_by_stratum else [""])
    ]
    deaths = cohort.counted & cohort.dead
    spells = Spells(cohort.counted, cohort.entry, cohort.exit, deaths, "deaths", "mortality")
    hazard = layout.add_hazard(family, baselines, covariates, spells)
    positions = tuple(gammas if gamma_by_stratum else gammas * len(strata))
    return Model(
        tampering,
        hazard.design,
        strata_column,
        strata,
        hazard.regressions,
        positions,
        layout.reported,
    )
