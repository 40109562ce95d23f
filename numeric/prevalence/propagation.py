"""How the errors of parameters and of tables reach a result, by the delta method."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import sympy as sp

from symidm.numeric.prevalence.tabled import table_values, tables_of
from symidm.numeric.tables.table import Rows
from symidm.numeric.tables.uncertain import Uncertain, from_dense, sparse
from symidm.symbolic.compiler.kernels import Jet, compile_kernel
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel
from symidm.symbolic.progress import tracked

STEP = 1e-3  # in standard errors


def _size_of(error: Mapping[str, float], model: RateModel) -> Uncertain:
    """One value, with a standard error of 1."""
    for whole, size in model._sampled:
        if error.items() <= whole.items():  # a stated error may have replaced part of it
            return size
    return Uncertain(np.zeros(1), {repr(error): from_dense(np.ones((1, 1)))})


def from_parameters(
    model: RateModel, values: Array, moved: Callable[[Mapping[str, float]], Array]
) -> Uncertain:
    """The errors alone, around 0. `moved` gives the values with a change added to parameters."""
    total = Uncertain(np.zeros(len(values)))
    for error in tracked(model._errors, "Errors of parameters"):
        change = moved({name: STEP * size for name, size in error.items()}) - values
        total += _size_of(error, model).times(from_dense(np.nan_to_num(change / STEP)[:, None]))
    return total


def shifted(model: RateModel, change: Mapping[str, float]) -> RateModel:
    now = model.parameters
    return model.with_parameters({name: now[name] + size for name, size in change.items()})


def uncertain_tables(model: RateModel) -> frozenset[str]:
    """Those with errors, by the names of their symbols."""
    return frozenset(name for name, table in tables_of(model).items() if table.cells.loadings)


def through_cells(
    model: RateModel, slopes: Mapping[str, Array], birth: Array, age: Array, rows: Rows, size: int
) -> Uncertain:
    """The errors of `size` results, from their `slopes` in the tables' values at some places.

    `rows` says to which result each slope adds. All arrays broadcast.
    """
    total = Uncertain(np.zeros(size))
    for name, slope in slopes.items():
        table = tables_of(model)[name]
        shape, corners = (size, len(table.cells.values)), table.corners(age, birth + age)
        matrix = sum(sparse(slope * share, rows, cell, shape) for cell, share in corners)
        total += table.cells.through(matrix, np.zeros(size))
    return total


def yearly(edges: Array) -> Array:
    """With no piece longer than about a year, as `from_tables` needs."""
    pieces = [
        np.linspace(low, high, 1 + max(int(np.ceil((high - low).max() / 1.5)), 1))[1:]
        for low, high in pairwise(edges)
    ]
    return np.concatenate([edges[:1], *pieces])


def from_tables(
    model: RateModel,
    system: Mapping[sp.Symbol, sp.Expr],
    birth: Array,
    edges: Array,
    path: Sequence[Sequence[Jet]],
    ends: Array,
) -> tuple[Uncertain, Array]:
    """The errors of some functions of the last states, and their slopes in the first states.

    `system` has each state's slope, and `path` its solution. `ends` has the functions' slopes in
    the last states, with the axes (lives, functions, states); the errors run likewise. One sweep
    back along the lives serves all cells, with each piece linearised at its middle.
    """
    from scipy.linalg import expm

    tables = uncertain_tables(model)
    names, (lives, functions, _) = [state.name for state in system], ends.shape
    states = np.array([[jet.value.ravel() for jet in each[: len(names)]] for each in path])
    width, age = np.diff(edges, axis=0), (edges[1:] + edges[:-1]) / 2 - 1e-9
    values = {**model.parameters, "age": age, "year": birth + age}
    values |= table_values(model, age, birth + age)
    values |= dict(zip(names, (states[1:] + states[:-1]).swapaxes(0, 1) / 2, strict=True))
    jets = [compile_kernel(f, frozenset([*names, *tables]))(values, 1) for f in system.values()]

    def over_piece(name: str) -> Array:
        return np.stack([np.where(width > 0, j.gradient.get(name, 0) * width, 0) for j in jets], -1)

    halves = np.stack([over_piece(name) for name in names], -1) / 2
    halves = np.exp(halves) if len(names) == 1 else expm(halves)
    means = np.empty((len(width), *ends.shape))
    for piece in reversed(range(len(width))):
        middle = ends @ halves[piece]
        ends, after = middle @ halves[piece], ends
        means[piece] = (after + 4 * middle + ends) / 6

    rows = np.arange(lives * functions).reshape(lives, -1)
    slopes = {name: (means * over_piece(name)[:, :, None]).sum(axis=-1) for name in tables}
    return through_cells(model, slopes, birth[:, None], age[..., None], rows, rows.size), ends
