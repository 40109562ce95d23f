"""The eight inputs of a partition, however they were come by."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.fitting.surfaces import Basis, Surface
from symidm.numeric.tables.bands import read_bands
from symidm.numeric.tables.life_table import column_or_total
from symidm.numeric.tables.table import Table
from symidm.symbolic.compiler.kernels import Kernel, Values, compile_kernel
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.partition import smooth
from symidm.symbolic.models.prevalence import AGE, YEAR


class Window(NamedTuple):
    first_age: float
    last_age: float
    first_year: float
    last_year: float


@lru_cache(maxsize=512)
def _lowered(formula: sp.Expr) -> tuple[Kernel, dict[str, tuple[sp.Expr, Kernel, Kernel]]]:
    calls = {
        call: sp.Symbol(f"#smooth{i}", real=True)
        for i, call in enumerate(sp.ordered(formula.atoms(smooth)))
    }
    places = {
        s.name: (c, compile_kernel(c.args[3]), compile_kernel(c.args[4])) for c, s in calls.items()
    }
    return compile_kernel(formula.xreplace(calls)), places


@dataclass(frozen=True)
class Inputs:
    window: Window
    formulas: Mapping[str, sp.Expr] = field(default_factory=dict)
    surfaces: tuple[Surface, ...] = ()
    """What each `smooth` in the formulas stands for."""
    kinks: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Ages and years at which the formulas themselves are not smooth."""

    def with_surface(self, surface: Surface) -> tuple["Inputs", sp.Expr]:
        """Also returns the surface as a formula in age and year."""
        age, year = (
            time if basis.size > 1 else 0
            for time, basis in ((AGE, surface.age), (YEAR, surface.year))
        )
        return replace(self, surfaces=(*self.surfaces, surface)), smooth(
            len(self.surfaces), 0, 0, age, year
        )

    def define(self, **formulas: sp.Expr) -> "Inputs":
        return replace(self, formulas={**self.formulas, **formulas})

    def with_standard(self, edges: Array, weights: Array) -> "Inputs":
        inputs, density = self.with_surface(
            Surface(Basis(tuple(edges)), Basis(), weights / np.diff(edges))
        )
        return inputs.define(standard_population=density)

    def knots(
        self, time: str, jumps: bool = False, within: Iterable[sp.Expr] | None = None
    ) -> list[float]:
        """Inner break points in `age` or `year`: of the standard population if `jumps`."""
        used = self.surfaces
        if within is not None:
            calls = (call for formula in within for call, _, _ in _lowered(formula)[1].values())
            used = tuple(self.surfaces[index] for index in {int(call.args[0]) for call in calls})
        bases = (getattr(surface, time) for surface in used)
        found = {
            knot for basis in bases if (basis.degree == 0) == jumps for knot in basis.breaks[1:-1]
        }
        return sorted(found | set(() if jumps else self.kinks.get(time, ())))

    def evaluate(
        self, formula: sp.Expr, values: Values, known: dict[Any, Any] | None = None
    ) -> Array:
        """`known` keeps surfaces and bases, for other formulas at the same `values`."""
        (kernel, places), known = _lowered(formula), {} if known is None else known
        for call, *points in places.values():
            if call not in known:
                surface = self.surfaces[int(call.args[0])]
                keys = list(
                    zip((surface.age, surface.year), points, map(int, call.args[1:3]), strict=True)
                )
                for basis, point, derivative in keys:
                    if (basis, point, derivative) not in known:
                        known[basis, point, derivative] = basis(point(values).value, derivative)
                known[call] = surface.combine(*(known[key] for key in keys))
        return kernel(
            {**values, **{name: known[call] for name, (call, _, _) in places.items()}}
        ).value

    def evaluate_all(self, formulas: Iterable[sp.Expr], values: Values) -> Iterable[Any]:
        known: dict[Any, Any] = {}
        return (self.evaluate(formula, values, known) for formula in formulas)

    def value(self, name: str, age: Any = 0.0, year: Any = 0.0, duration: Any = 0.0) -> Array:
        found = self.evaluate(self.formulas[name], {"age": age, "year": year, "duration": duration})
        return np.broadcast_to(found, np.broadcast(age, year, duration).shape)


def _bands(table: Table, year: float | None) -> tuple[Array, Array]:
    if table.has("year"):
        years = read_bands(table, "year", gaps=True).low
        # Where a border moved, a year comes twice: 1990- before the change, and 1990+ after it.
        chosen = ~table.column("year").astype(str).str.endswith("-").to_numpy(bool)
        chosen &= years == (years[0] if year is None else year)
        if not chosen.any() or (year is None and np.ptp(years)):
            raise InputError(
                f"It has the years {years.min():g} to {years.max():g}. Pick one: --standard-year, "
                "or standard_year=."
            )
        table = table.without(~chosen)
    elif year is not None:
        raise InputError("It has no column 'year' to pick a year from.")
    ages = read_bands(table).low
    table.refuse(pd.Index(ages).duplicated(keep=False), "A band is doubled", "Keep one.", "age")
    return np.sort(ages), table.nonnegative(column_or_total(table, "weight"))[ages.argsort()]


def read_standard(frame: pd.DataFrame, year: float | None, window: Window) -> tuple[Array, Array]:
    """Band edges and weights. An open last band runs to the last age."""
    try:
        ages, weights = _bands(Table(frame), year)
    except InputError as error:
        raise InputError(f"In the standard population: {error}") from None
    edges = np.append(
        ages, max(window.last_age, 2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[0] + 1)
    )
    inside = (edges[1:] > window.first_age) & (ages < window.last_age)
    if ages[0] > window.first_age or not weights[inside].any():
        raise InputError(
            f"The standard population must cover the ages from {window.first_age:g}, with some "
            "weight."
        )
    return edges, weights
