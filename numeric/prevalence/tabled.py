"""The tables of a model whose tables have been read: their values and breaks along lives."""

from functools import lru_cache

import numpy as np
import sympy as sp

from symidm.numeric.tables.rate_table import RateTable
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.rate_model import RateModel, table_symbol, tables_in
from symidm.symbolic.notes import Note

_POINTS = 200  # on each life, at which a table's use is checked


@lru_cache(maxsize=64)
def _used(rates: tuple[sp.Expr, ...]) -> list[tuple[str, str]]:
    return [(name, table_symbol(name).name) for name in tables_in(*rates)]


def tables_of(model: RateModel) -> dict[str, RateTable]:
    """By the names of the symbols that stand for them in kernels."""
    return {symbol: model._grids[name] for name, symbol in _used(tuple(model.rates.values()))}


def table_values(model: RateModel, age: Array, year: Array) -> dict[str, Array]:
    return {name: table(age, year) for name, table in tables_of(model).items()}


def breaks_on(model: RateModel, birth: Array) -> list[Array]:
    """The ages at which those born at `birth` meet a jump or a bend of some table."""
    ages, years = (
        {at for table in model._grids.values() for at in table.breaks[axis]} for axis in (0, 1)
    )
    return [*map(np.array, ages), *(year - birth for year in years)]


def notes_on_tables(model: RateModel, birth: Array, first: Array, last: Array) -> list[Note]:
    """Where these stretches of life leave a table."""
    if not (used := tables_in(*model.rates.values())) or not (lived := last > first).any():
        return []
    ages = np.linspace(first[lived], last[lived], max(min(_POINTS, 10**5 // lived.sum()), 2))
    ages = ages.clip(first[lived] + 1e-9, last[lived] - 1e-9)
    return [
        note for name in used for note in model._grids[name].notes_on(ages, birth[lived] + ages)
    ]
