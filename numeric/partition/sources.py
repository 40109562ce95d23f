"""The three ways into a partition, behind one face."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symidm.numeric.partition import from_lexis
from symidm.numeric.partition.denominators import Denominators
from symidm.numeric.partition.from_formulas import inputs_from_formulas, notes_on_formulas
from symidm.numeric.partition.from_register import Records, inputs_from_register
from symidm.numeric.partition.inputs import Inputs, Window
from symidm.numeric.partition.observed import Cells
from symidm.numeric.partition.register import SLACK, read_register
from symidm.numeric.partition.smoothing import Choices
from symidm.numeric.tables.lexis import is_lexis, read_lexis
from symidm.numeric.tables.life_table import read_life_table
from symidm.numeric.tables.population import read_population
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.partition_model import PartitionModel
from symidm.symbolic.notes import Note

_USUAL_LAST_AGE = 100
_USUAL_SPAN = 20  # years, for formulas
_MOST_CELLS = 300


@dataclass(frozen=True)
class Source:
    description: str
    window: Window
    notes: tuple[Note, ...] = ()
    model: PartitionModel | None = None
    cells: Cells | None = None
    records: Records | None = None

    def inputs(self, choices: Choices) -> Inputs:
        if self.cells is None:
            assert self.model
            return inputs_from_formulas(self.model, self.window)
        if self.records is None:
            return from_lexis.inputs_from_lexis(self.cells, self.window, choices)
        return inputs_from_register(self.records, self.cells, choices)

    def resampled(self, random: np.random.Generator) -> "Source":
        assert self.cells
        if self.records is None:
            return replace(self, cells=Cells(from_lexis.resampled(self.cells.lexis, random)))
        records = replace(self.records, register=self.records.register.resampled(random))
        return replace(self, records=records, cells=records.tabulated())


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
    population: pd.DataFrame | None,
    weights: str | None,
    columns: Mapping[str, str] | None,
) -> Source:
    """`wanted` has the user's bounds of the window, and `latest` is the last year asked about."""
    if not isinstance(data, PartitionModel | pd.DataFrame):
        raise InputError(
            "A partition needs a register, a Lexis table, or a model with [partition]."
        )
    is_register = not isinstance(data, PartitionModel) and not is_lexis(data, columns)
    if (life_table is not None or population is not None) and not is_register:
        raise InputError("A life table or a population goes with a register only.")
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
        window = _window(extent, wanted)
        return Source("formulas", window, tuple(notes_on_formulas(data, window)), model=data)
    if not is_register:
        lexis = read_lexis(data, columns)
        window = _window(
            Window(*map(float, (*lexis.age_edges[[0, -1]], *lexis.year_edges[[0, -1]]))), wanted
        )
        return Source(
            f"a Lexis table.\n{from_lexis.NOTE}",
            window,
            cells=Cells(from_lexis.cut_to(lexis, window)),
        )

    everyone, notes = read_register(data, columns, weights, population is not None)
    extent, people = everyone.extent(), None
    usual = extent._replace(
        last_age=min(extent.last_age, max(_USUAL_LAST_AGE, extent.first_age + 10))
    )
    if any(note.kind == "birth_years" for note in notes):  # the youngest may be half a year older
        usual = usual._replace(first_age=float(math.floor(everyone.entry.min() + 0.5 + SLACK)))
    if population is not None:
        people, everyone = Denominators.of(read_population(population)), everyone.from_birth()
        usual = usual._replace(
            first_age=max(usual.first_age, people.ages[0]),
            last_age=min(usual.last_age, people.ages[1]),
        )
        if len(people.years) > 1:  # cases who are alive later tell nothing of the years before
            usual = usual._replace(first_year=max(usual.first_year, np.floor(people.years[0])))
    window = _window(usual, wanted)
    if (window.last_age > extent.last_age and not people) or window.last_year > extent.last_year:
        raise InputError(
            f"The register ends at age {extent.last_age:g} and in {extent.last_year:g}."
        )
    register = everyone.within(window)
    kind = "a listing, with {} cases" if people else "a register, with {} people"
    description = kind.format(f"{register.weight.sum():,.10g}") + " at these ages and years"
    life = None if life_table is None else read_life_table(life_table)
    notes += [*(life.warnings if life else ()), *(people.notes_on(window) if people else ())]
    records = Records(register, window, life, people)
    return Source(description, window, tuple(notes), None, records.tabulated(), records)
