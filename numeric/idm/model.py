"""An illness-death model's structure: three regressions, a clock, and their kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from symidm.numeric.cohorts.layout import Layout
from symidm.numeric.cohorts.spells import Spells
from symidm.numeric.fitting.curved_steps import CurvedSteps
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.tables.design import Design
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, RoughHazard, baseline_names
from symidm.symbolic.models.idm import TRANSITIONS, IllnessDeath

Path = Literal["well", "ill", "onset", "either"]

_EARLY_AND_TYPICAL = np.array([0.1, 1.0])
_FLATTEST = 0.05


@cache
def _kernel(formulas: tuple[Formulas, ...], clock: str, path: Path, only: int | None) -> Kernel:
    onset, death_well, death_ill = (transition.lifetime() for transition in formulas)
    model = IllnessDeath(onset, death_well, death_ill, clock)
    model = model if only is None else model.only(only)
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
    typical_times: tuple[float, ...]

    def kernel(self, path: Path, only: int | None = None) -> Kernel:
        """The log probability of a path, or `only` one transition's terms of it."""
        return _kernel(tuple(r.formulas for r in self.regressions), self.clock, path, only)

    def steepness(self, coefficients: Array) -> Array:
        """By transition, how far the log cumulative hazard moves for each unit of effect."""
        pairs = zip(self.regressions, self.typical_times, strict=True)
        # A hazard that dies away is flat at a typical time, and steeper early on.
        slopes = (r.steepness(coefficients, time * _EARLY_AND_TYPICAL) for r, time in pairs)
        return np.array([np.nanmax(np.append(each, _FLATTEST)) for each in slopes])

    def spreads(self, loadings: tuple[Loading, ...], coefficients: Array) -> Array:
        """By transition, the standard deviation of log H that independent factors give."""
        sds = [
            math.hypot(*(coefficients[one.position] for one in loadings if slot in one.shifts))
            for slot, _ in (regression.formulas.clock_slot for regression in self.regressions)
        ]
        return self.steepness(coefficients) * sds

    @cached_property
    def constants(self) -> dict[str, float]:
        return {name: value for r in self.regressions for name, value in r.constants.items()}

    @property
    def stepping(self) -> CurvedSteps:
        return CurvedSteps(
            [law for regression in self.regressions for law in regression.power_laws()],
            # A spline's log H is linear in its shape, as in its bends.
            [regression.baseline[1] for regression in self.regressions if regression.constants],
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
    return Model(clock, designs, regressions, layout.reported, tuple(r.age for r in roughs))
