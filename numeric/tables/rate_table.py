"""A rate given as a table by age and perhaps by year, as a function of both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidm.numeric.tables.lexis import centres
from symidm.numeric.tables.table import Mask
from symidm.numeric.tables.uncertain import Uncertain, sparse
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

BETWEEN = ("constant", "linear", "smooth")
_OLD = 85  # a table that reaches this age may be held beyond its end
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class RateTable:
    """Beyond its first and last cells, it keeps their values."""

    name: str
    ages: Array  # the cells' edges
    years: Array | None
    cells: Uncertain  # by age, and within each by year
    between: str = "constant"
    open_ended: bool = False
    warnings: tuple[Note, ...] = ()
    borrowed: Mask | None = None
    """Cells without person-years, which took their value from elsewhere."""

    @property
    def label(self) -> str:
        return f"the table {self.name!r}" if self.name else "the Lexis table"

    def in_year(self, year: float) -> "RateTable":
        """That year's values, for all time."""
        if self.years is None:
            return self
        ages, rows, size = centres(self.ages), np.arange(len(self.ages) - 1), len(self.cells.values)
        corners = self.corners(ages, np.array(year))
        matrix = sum(sparse(share, rows, cell, (len(rows), size)) for cell, share in corners)
        values = (
            self(ages, np.array(year)) if self.between == "smooth" else matrix @ self.cells.values
        )
        return replace(
            self,
            years=None,
            cells=self.cells.through(matrix, values),
            warnings=(*self.warnings, *self._held([], np.array(year))),
            borrowed=None if self.borrowed is None else matrix @ self.borrowed > 0.5,
        )

    def _held(self, ends: list[str], year: Array) -> list[Note]:
        if self.years is not None:
            ends += [f"starts in {self.years[0]:g}"] * bool(year.min() < self.years[0] - _SLACK)
            ends += [f"ends in {self.years[-1]:g}"] * bool(year.max() > self.years[-1] + _SLACK)
        note = Note(
            "table_held",
            "{table} {ends}. Beyond that, its values are held.",
            table=f"T{self.label[1:]}",
            ends=" and ".join(ends),
        )
        return [note] * bool(ends)

    @cached_property
    def _grid(self) -> Array:
        return self.cells.values.reshape(len(self.ages) - 1, -1)

    @cached_property
    def _has_holes(self) -> bool:
        return bool(np.isnan(self._grid).any())

    @cached_property
    def breaks(self) -> tuple[Array, Array]:
        """The ages and the years at which it jumps or bends."""
        ages, years = (
            edges[1:-1] if self.between == "constant" or len(edges) < 3 else centres(edges)
            for edges in (self.ages, np.zeros(2) if self.years is None else self.years)
        )
        return ages, years

    def _place(self, axis: int, at: Array) -> tuple[NDArray[np.intp], NDArray[np.intp], Any]:
        """The cells before and after, and the share of the way from one to the other."""
        if not len(breaks := self.breaks[axis]):
            return (zero := np.zeros((), np.intp)), zero, 0.0
        if self.between == "constant":
            return (cell := breaks.searchsorted(at, "right")), cell, 0.0
        cell = breaks[1:-1].searchsorted(at, "right")
        return cell, cell + 1, ((at - breaks[cell]) / np.diff(breaks)[cell]).clip(0, 1)

    def corners(self, age: Array, year: Array) -> list[tuple[NDArray[np.intp], Array]]:
        """The flat indices of the cells that make up each value, and their weights."""
        (i, i1, s), (j, j1, t), width = (
            self._place(0, age),
            self._place(1, year),
            self._grid.shape[1],
        )
        if self.between == "constant":
            return [(i * width + j, np.ones(()))]
        rows, columns = ((i, 1 - s), (i1, s)), ((j, 1 - t), (j1, t))
        return [(row * width + column, u * v) for row, u in rows for column, v in columns]

    def __call__(self, age: Array, year: Array) -> Array:
        if self.between == "smooth":
            values = self._smooth(age, year)
        else:
            first, *rest = (self.cells.values[at] * share for at, share in self.corners(age, year))
            values = sum(rest, first)
        if self._has_holes and np.isnan(values).any():
            age, year, values = np.broadcast_arrays(age, year, values)
            hole = np.isnan(values)
            when = "" if self.years is None else f" in {np.floor(year[hole][0]):g}"
            raise InputError(
                f"T{self.label[1:]} has no value at age {np.floor(age[hole][0]):g}{when}, "
                "which is needed. Fill it in."
            )
        return values

    def along(self, birth: Array, age: Array, span: Array) -> Callable[[float], Array]:
        """From a share of the way to the values, on stretches of life that cross no break."""

        def at(share: float) -> Array:
            return self(age + share * span, birth + age + share * span)

        if self.between == "smooth":
            return at
        middle = at(0.5)
        if self.between == "constant":
            return lambda _: middle
        first, last = at(0), at(1)  # linear in age and in year makes a parabola
        slope, bend = last - first, 2 * (first + last) - 4 * middle
        return lambda share: middle + (share - 0.5) * (slope + (share - 0.5) * bend)

    @cached_property
    def _hermite(self) -> tuple[bool, Array, list[Array]]:
        """Whether the scale is the logarithm or the root; the values there, and their slopes."""
        from scipy.interpolate import PchipInterpolator

        logged = bool(self._grid.min() > 0)
        grid = np.log(self._grid) if logged else np.sqrt(self._grid)
        slopes = [
            PchipInterpolator(at, grid, axis)(at, 1) if len(at) else 0 * grid
            for axis, at in enumerate(self.breaks)
        ]
        return logged, grid, slopes

    def _smooth(self, age: Array, year: Array) -> Array:
        """Cubic pieces that rise and fall only where the table does, and are never negative."""
        (logged, grid, (by_age, by_year)), ends = self._hermite, []
        for axis, at in enumerate((age, year)):
            first, second, s = self._place(axis, at)
            width = np.diff(self.breaks[axis])[first] if len(self.breaks[axis]) else 0.0
            rise, bump = s * s * (3 - 2 * s), width * s * (1 - s)
            ends.append(((first, 1 - rise, bump * (1 - s)), (second, rise, -bump * s)))
        total: Any = sum(
            u * v * grid[i, j] + du * v * by_age[i, j] + u * dv * by_year[i, j]
            for i, u, du in ends[0]
            for j, v, dv in ends[1]
        )
        return np.exp(total) if logged else total**2

    def notes_on(self, age: Array, year: Array) -> list[Note]:
        """What is to be said of its use at these points. Ages that it cannot serve are refused."""
        (youngest, oldest), notes = self.ages[[0, -1]], list(self.warnings)
        beyond = age.max() > oldest + _SLACK and not self.open_ended
        if age.min() < youngest - _SLACK or (beyond and oldest < _OLD):
            raise InputError(
                f"T{self.label[1:]} has the ages {youngest:g} to {oldest:g}, and is needed "
                f"from {round(age.min(), 2):g} to {round(age.max(), 2):g}. Extend it; or "
                + (
                    f"write its last band as {self.ages[-2]:g}+."
                    if beyond
                    else f"set start_age = {youngest:g}, until which everyone is then well."
                )
            )
        notes += self._held([f"ends at age {oldest:g}"] * bool(beyond), year)
        if self.borrowed is not None:
            crossed = np.unique(replace(self, between="constant").corners(age, year)[0][0])
            if count := self.borrowed[crossed].sum():
                notes.append(
                    Note(
                        "no_person_years",
                        "In {count} of the cells used of {table}, one state has no "
                        "person-years. It then has no onsets, and the other state's mortality.",
                        count=count,
                        table=self.label,
                    )
                )
        return notes
