"""An illness-death model's structure: three regressions, a clock, and their kernels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

from symidm.numeric.fitting.curved_steps import CurvedSteps
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.parts import Predictor
from symidm.numeric.fitting.regression import Formulas, Regression, centre_for
from symidm.numeric.tables.design import Design
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.families import Family, baseline_names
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
    families: Sequence[Family],
    clock: str,
    designs: Sequence[Design],
    means: Sequence[Array],
    constants: Sequence[Mapping[str, float]],
    fixed: Collection[str],
) -> Model:
    """Number the coefficients by transition: its baseline, then its covariates' effects."""
    regressions: list[Regression] = []
    parameters: list[Parameter] = []
    for index, (family, design) in enumerate(zip(families, designs, strict=True)):
        prefix, first = f"{TRANSITIONS[index]}:", len(parameters)
        names = [(prefix + name, sign) for name, sign in baseline_names(family)]
        baseline = tuple(range(first, first + len(names)))
        effects = [
            Parameter(prefix + name, at) for at, name in enumerate(design.names, baseline[-1] + 1)
        ]
        if clashes := {name for name, _ in names} & {effect.name for effect in effects}:
            raise InputError(f"A covariate would take the name of {min(clashes)}. Rename it.")
        regression = Regression(
            Formulas(family, bool(effects), prefix),
            baseline,
            tuple(range(baseline[-1] + 1, baseline[-1] + 1 + len(effects))),
            centre_for(family, means[index], any(name in fixed for name, _ in names)),
            sign=-1.0,
            constants={prefix + name: value for name, value in constants[index].items()},
        )
        own = [regression.baseline_parameter(i, n, "identity", s) for i, (n, s) in enumerate(names)]
        intercept = [parameter for parameter in own if parameter.name == prefix + "Intercept"]
        parameters += [*intercept, *effects, *(p for p in own if p not in intercept)]
        regressions.append(regression)
    return Model(clock, tuple(designs), tuple(regressions), tuple(parameters))
