"""The excess-hazard likelihood (equation 16 of Akushevich et al., 2017)."""

from collections.abc import Mapping
from functools import cache

import sympy as sp

from symidm.numeric.fitting.parts import KernelOnColumns, Part, Predictor
from symidm.numeric.tables.table import Mask
from symidm.symbolic.compiler.kernels import Kernel, compile_kernel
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
) -> list[Part]:
    return [
        Part(
            people,
            KernelOnColumns(
                outcome_kernel(excess, slots, died),
                {"t": time, POPULATION_HAZARD: population_hazard},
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
