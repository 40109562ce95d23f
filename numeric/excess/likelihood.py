"""The excess-hazard likelihood (equation 16 of Akushevich et al., 2017)."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import sympy as sp

from symidm.numeric.cohorts.layout import Hazard
from symidm.numeric.fitting.parts import KernelOnColumns, Part, Predictor, per_row, slot_values
from symidm.numeric.tables.table import Mask, Rows
from symidm.symbolic.compiler.kernels import Kernel, Values, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.lifetimes import Lifetime
from symidm.symbolic.models.partition import excess_log_outcome

POPULATION_HAZARD = "population_hazard"


@cache
def outcome_kernel(excess: Lifetime, slots: frozenset[str], dead: int) -> Kernel:
    return compile_kernel(
        excess_log_outcome(excess, sp.Symbol(POPULATION_HAZARD, nonnegative=True), dead), slots
    )


def excess_parts(
    excess: Lifetime,
    slots: frozenset[str],
    predictors: Mapping[str, Predictor],
    start: Array,
    end: Array,
    dead: Mask,
    population_hazard: Array,
    constants: Mapping[str, float] | None = None,
) -> list[Part]:
    """`constants` are a spline's knots."""
    fixed = {name: np.broadcast_to(value, len(end)) for name, value in (constants or {}).items()}
    return [
        Part(
            people,
            KernelOnColumns(
                outcome_kernel(excess, slots, died),
                {"t": time, POPULATION_HAZARD: population_hazard, **fixed},
            ),
            predictors,
            sign,
        )
        for people, time, died, sign in (
            (dead, end, 1, 1.0),
            (~dead & (end > 0), end, 0, 1.0),
            (start > 0, start, 0, -1.0),
        )
    ]


def outcomes(
    hazard: Hazard, coefficients: Array, rows: Rows, data: Values, dead: int
) -> tuple[Array, Array]:
    """The term of each of the `rows`, given their `data`, and its gradient."""
    (regression,) = hazard.regressions
    kernel = outcome_kernel(regression.formulas.lifetime(), regression.formulas.slots, dead)
    term = kernel.bind({**data, **regression.constants})
    return per_row(term, regression.predictors(hazard.centred), coefficients, rows)


def log_survival_of(hazard: Hazard, coefficients: Array, rows: Rows) -> Callable[[Array], Array]:
    """As a function of a time for each of the `rows`."""
    (regression,) = hazard.regressions
    kernel = outcome_kernel(regression.formulas.lifetime(), regression.formulas.slots, 0)
    slots = slot_values(regression.predictors(hazard.centred), rows, coefficients)
    return lambda t: np.where(t > 0, kernel({**slots, **regression.constants, "t": t}).value, 0.0)
