"""Prevalence by the PDE, which along a birth cohort is an ordinary differential equation."""

from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp

from symidm.numeric.prevalence import kinks
from symidm.numeric.prevalence.factors import Levels
from symidm.numeric.prevalence.numbers import LogNumbers
from symidm.symbolic.compiler.kernels import Jet, Kernel, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.kinks import cuts_in_elapsed
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import PREVALENCE, general_mortality, prevalence_slope
from symidm.symbolic.models.rate_model import RateModel, mortalities

_CELLS = 2048  # solved together; the solver's error norm is a mean over them
_MOST_EVALUATIONS = 200_000


@cache
def _slope_kernels(names: tuple[str, ...]) -> tuple[Kernel, Kernel]:
    """Of prevalence and of the log number alive, in the values of the rates."""
    rates = {name: sp.Symbol(name, real=True) for name in names}
    well, ill = mortalities(rates)
    formulas = (
        prevalence_slope(PREVALENCE, rates["incidence"], well, ill),
        -general_mortality(PREVALENCE, well, ill),
    )
    return compile_kernel(formulas[0]), compile_kernel(formulas[1])


def log_odds_by_pde(
    model: RateModel,
    levels: Levels,
    effective: bool,
    birth: Array,
    first: Array,
    age: Array,
    initial: Array,
) -> Array:
    """From the prevalence `initial` at the age `first`."""
    size = 1 if effective else len(levels.weights)
    blocks = np.array_split(np.arange(len(age)), min(len(age), 1 + len(age) * size // _CELLS))
    columns = birth, first, np.maximum(age, first), initial
    return np.concatenate(
        [_solve(model, levels, effective, *(c[rows] for c in columns)) for rows in blocks]
    )


@np.errstate(divide="ignore")
def _solve(
    model: RateModel,
    levels: Levels,
    effective: bool,
    birth: Array,
    first: Array,
    age: Array,
    initial: Array,
) -> Array:
    from scipy.integrate import solve_ivp

    values = model.parameters | {name: column[:, None] for name, column in levels.values.items()}
    rates = {name: compile_kernel(rate) for name, rate in model.rates.items()}
    kernels, weights = _slope_kernels(tuple(rates)), levels.weights[:, None]
    shape, calls = (2, 1 if effective else len(weights), len(age)), iter(range(_MOST_EVALUATIONS))

    def slopes(share: float, state: Array, low: Array, high: Array) -> Array:
        if next(calls, None) is None:
            raise InputError(
                "The rates are too steep for the PDE. Use the convolution, or lower ages."
            )
        # Just inside the piece, to stay on its side of a jump.
        now = low + (high - low) * min(max(share, 1e-13), 1 - 1e-13)
        found = {
            name: rate({**values, "age": now, "year": birth + now}).value
            for name, rate in rates.items()
        }
        if effective:
            found = {name: (weights * rate).sum(axis=0) for name, rate in found.items()}
        found[PREVALENCE.name] = state.reshape(shape)[0]
        both = [np.broadcast_to(kernel(found).value, shape[1:]) for kernel in kernels]
        return np.where(high > low, (high - low) * np.array(both), 0.0).ravel()

    lines = kinks.time_lines(model.rates.values(), model.parameters, birth, float(age.max()))
    state = np.zeros(shape)
    state[0] = initial
    for low, high in pairwise(
        kinks.piece_edges(first, age, cuts_in_elapsed(lines, birth, 0 * age))
    ):
        solved = solve_ivp(
            slopes, (0, 1), state.ravel(), "DOP853", [1], args=(low, high), rtol=1e-12, atol=1e-15
        )
        if not solved.success:
            raise InputError(f"The PDE could not be solved. {solved.message}")
        state = solved.y.reshape(shape)
    prevalence, log_alive = state
    prevalence = prevalence.clip(0, 1)  # by no more than the solver's tolerance
    numbers = LogNumbers.from_prevalence(Jet(log_alive), Jet(prevalence))
    return numbers.mixed(np.log(np.ones((1, 1)) if effective else weights)).log_odds().value
