"""A tampered-lifetime model's structure: its formulas, its strata and its coefficients."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count

import sympy as sp

from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.regression import Formulas, Regression, centre_for
from symidm.numeric.tables.design import Design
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
    family: Family,
    tampering: str,
    design: Design,
    means: Array,
    strata_column: str | None,
    strata: tuple[str, ...],
    onsets: int,
    gamma_by_stratum: bool,
    fixed: Collection[str],
) -> Model:
    """Number the coefficients: the baselines, then the gammas, then the covariates' effects."""
    suffixes = [f"[{label}]" if strata_column else "" for label in strata]
    names = [[name + suffix for name in trv.baseline_labels(family)] for suffix in suffixes]
    position = count()
    baselines = [tuple(next(position) for _ in family.parameters) for _ in strata]

    stem = tampering_named(tampering).parameter
    stems = [stem, *(f"{stem}{stage}" for stage in range(2, onsets + 1))]
    owners = suffixes if gamma_by_stratum else [""]
    gammas = [tuple(next(position) for _ in stems) for _ in owners]
    effects = tuple(next(position) for _ in design.names)

    centre = centre_for(family, means, any(name in fixed for row in names for name in row))
    formulas = Formulas(family, bool(effects))
    regressions = tuple(Regression(formulas, baseline, effects, centre) for baseline in baselines)
    parameters = [
        regression.baseline_parameter(index, name, "log" if symbol.is_positive else "identity")
        for regression, row in zip(regressions, names, strict=True)
        for index, (name, symbol) in enumerate(zip(row, family.parameters, strict=True))
    ]
    for suffix, row in zip(owners, gammas, strict=True):
        parameters += [
            Parameter(name + suffix, at, "log") for name, at in zip(stems, row, strict=True)
        ]
    parameters += [
        Parameter(f"phi:{name}", at) for name, at in zip(design.names, effects, strict=True)
    ]
    positions = tuple(gammas if gamma_by_stratum else gammas * len(strata))
    return Model(
        tampering, design, strata_column, strata, regressions, positions, tuple(parameters)
    )
