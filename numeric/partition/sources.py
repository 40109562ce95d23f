"""The three ways into a partition, behind one face."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symidm.numeric.partition import from_lexis
from symidm.numeric.partition.from_formulas import inputs_from_formulas
from symidm.numeric.partition.from_register import inputs_from_register
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.register import Register, read_register, tabulate
from symidm.numeric.tables.lexis import COUNTS, read_lexis
from symidm.numeric.tables.life_table import LifeTable, read_life_table
from symidm.numeric.tables.table import Table
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.partition_model import PartitionModel

_USUAL_LAST_AGE = 100
_USUAL_SPAN = 20  # years, for formulas
_MOST_CELLS = 300


@dataclass(frozen=True)
class Source:
    description: str
    window: Window
    notes: tuple[str, ...] = ()
    model: PartitionModel | None = None
    cells: Cells | None = None
    register: Register | None = None
    life_table: LifeTable | None = None

    def inputs(self, spacing: float, degree: int) -> tuple[Inputs, list[str]]:
        if self.cells is None:
            assert self.model
            return inputs_from_formulas(self.model, self.window), []
        if self.register is None:
            return from_lexis.inputs_from_lexis(self.cells.lexis, self.window, spacing)
        return inputs_from_register(
            self.register, self.cells, self.window, spacing, degree, self.life_table
        )

    def resampled(self, random: np.random.Generator) -> "Source":
        assert self.cells
        if self.register is None:
            return replace(self, cells=Cells(from_lexis.resampled(self.cells.lexis, random)))
        register = self.register.resampled(random)
        return replace(self, register=register, cells=Cells(tabulate(register, self.window)))


def _window(extent: Window, wanted: Mapping[str, float | None]) -> Window:
    window = extent._replace(
        **{name: float(value) for name, value in wanted.items() if value is not None}
    )
    spans = window.last_age - window.first_age, window.last_year - window.first_year
    if not (window.first_age >= 0 and all(0 < span <= _MOST_CELLS for span in spans)):
        raise InputError(
            f"The ages run from {window.first_age:g} to {window.last_age:g} and the years from "
            f"{window.first_year:g} to {window.last_year:g}. Each must rise, by at most "
            f"{_MOST_CELLS}."
        )
    return window


def read_source(
    data: pd.DataFrame | PartitionModel,
    wanted: Mapping[str, float | None],
    latest: float | None,
    life_table: pd.DataFrame | None,
    columns: Mapping[str, str] | None,
) -> Source:
    """`wanted` has the user's bounds of the window, and `latest` is the last year asked about."""
    if not isinstance(data, PartitionModel | pd.DataFrame):
        raise InputError(
            "A partition needs a register, a Lexis table, or a model with [partition]."
        )
    is_register = not isinstance(data, PartitionModel) and not any(
        Table(data, columns).has(name) for name in COUNTS
    )
    if life_table is not None and not is_register:
        raise InputError("A life table goes with a register only.")
    if isinstance(data, PartitionModel):
        first_age, last_age, first_year = map(float, data._bounds.values())
        if wanted["first_age"] not in (None, first_age) or wanted["first_year"] not in (
            None,
            first_year,
        ):
            raise InputError(
                "The formulas hold for the model's own first age and year. Change those there."
            )
        extent = Window(
            first_age, last_age, first_year, first_year + _USUAL_SPAN if latest is None else latest
        )
        return Source("formulas", _window(extent, wanted), model=data)
    if not is_register:
        lexis = read_lexis(data, columns)
        window = _window(
            Window(*map(float, (*lexis.age_edges[[0, -1]], *lexis.year_edges[[0, -1]]))), wanted
        )
        return Source(
            f"a Lexis table. {from_lexis.NOTE}",
            window,
            cells=Cells(from_lexis.cut_to(lexis, window)),
        )

    everyone, notes = read_register(data, columns)
    extent = everyone.extent()
    window = _window(
        extent._replace(last_age=min(extent.last_age, max(_USUAL_LAST_AGE, extent.first_age + 10))),
        wanted,
    )
    if window.last_age > extent.last_age or window.last_year > extent.last_year:
        raise InputError(
            f"The register ends at age {extent.last_age:g} and in {extent.last_year:g}."
        )
    register = everyone.within(window)
    description = f"a register, with {register.weight.sum():,.10g} people at these ages and years"
    life = None if life_table is None else read_life_table(life_table)
    notes += life.warnings if life else ()
    return Source(
        description, window, tuple(notes), None, Cells(tabulate(register, window)), register, life
    )
