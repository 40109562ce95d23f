"""An illness-death model's structure: three regressions, a clock, and their kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.fitting.curved_steps import CurvedSteps
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.tables.design import Design
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, RoughHazard, baseline_names
from symidm.symbolic.models.idm import TRANSITIONS, IllnessDeath

Path = Literal["well", "ill", "onset", "either"]


@cache
def _kernel(formulas: tuple[Formulas, ...], clock: str, path: Path) -> Kernel:
    onset, death_well, death_ill = (transition.lifetime() for transition in formulas)
    model = IllnessDeath(onset, death_well, death_ill, clock)
    if path in ("well", "ill"):
        formula = model.log_well() if path == "well" else model.log_ill()
    else:
        formula = model.log_path(1) if path == "onset" else model.log_path()
    return compile_kernel(
        formula, frozenset().union(*(transition.slots for transition in formulas))
    )


@dataclass(frozen=True)
class Model:
    clock: str
    designs: tuple[Design, ...]
    regressions: tuple[Regression, ...]
    parameters: tuple[Parameter, ...]

    def kernel(self, path: Path) -> Kernel:
        return _kernel(tuple(r.formulas for r in self.regressions), self.clock, path)

    @cached_property
    def constants(self) -> dict[str, float]:
        return {name: value for r in self.regressions for name, value in r.constants.items()}

    @property
    def stepping(self) -> CurvedSteps:
        return CurvedSteps(
            [law for regression in self.regressions for law in regression.power_laws()]
        )

    def predictors(self, centred: Sequence[Array]) -> dict[str, Predictor]:
        pairs = zip(self.regressions, centred, strict=True)
        return {slot: p for r, matrix in pairs for slot, p in r.predictors(matrix).items()}

    def accelerated(self) -> "Model":
        """With a slot for the clock of each transition, on which random effects can act."""
        regressions = (
            replace(r, formulas=replace(r.formulas, accelerated=True)) for r in self.regressions
        )
        return replace(self, regressions=tuple(regressions))


def lay_out(
    layout: Layout,
    families: Sequence[Family],
    clock: str,
    covariates: Sequence[str | None],
    spells: Sequence[Spells],
    roughs: Sequence[RoughHazard],
) -> Model:
    """Number the coefficients by transition: its baseline, then its covariates' effects."""
    for name, family, formula, spell, rough in zip(
        TRANSITIONS, families, covariates, spells, roughs, strict=True
    ):
        prefix = f"{name}:"
        baseline = tuple(layout.add(prefix + own, sign=s) for own, s in baseline_names(family))
        layout.add_hazard(family, [baseline], formula, spell, prefix=prefix, sign=-1.0, rough=rough)
    designs = tuple(hazard.design for hazard in layout.hazards)
    regressions = tuple(hazard.regressions[0] for hazard in layout.hazards)
    return Model(clock, designs, regressions, layout.reported)
