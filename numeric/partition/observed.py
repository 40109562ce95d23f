"""What both kinds of data share: counts by age and year, and the rates fitted to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import standard_total
from symidm.numeric.partition.smoothing import Counts
from symidm.numeric.tables.lexis import Lexis, centres
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Note

_THIN = 20  # onsets in a year
_STANDARD_BAND = 5


@dataclass(frozen=True)
class Cells:
    """A Lexis table's cells in a row, with rates over the whole population."""

    lexis: Lexis

    @property
    def places(self) -> tuple[Array, Array]:
        ages, years = np.meshgrid(
            centres(self.lexis.age_edges), centres(self.lexis.year_edges), indexing="ij"
        )
        return ages.ravel(), years.ravel()

    def count(self, *names: str) -> Array:
        return np.sum([self.lexis.counts[name] for name in names], axis=0).ravel()

    @property
    def exposure(self) -> Array:
        return self.count("years_well", "years_ill")

    def density(self, ages: Array, years: Array) -> Array:
        """The people for each year of age, at these places."""
        age_edges, year_edges = self.lexis.age_edges, self.lexis.year_edges
        row, column = age_edges[1:-1].searchsorted(ages), year_edges[1:-1].searchsorted(years)
        exposure = self.exposure.reshape(len(age_edges) - 1, -1)[row, column]
        return exposure / (np.diff(age_edges)[row] * np.diff(year_edges)[column])

    def counts(self, name: str, *events: str) -> Counts:
        """For the fit of `name`, over everyone's person-years."""
        if not (found := self.count(*events)).any():
            raise InputError(
                f"Cannot estimate {name}: there are no {' or '.join(events)} at these ages and "
                "years."
            )
        return Counts(*self.places, found, self.exposure)

    def own_standard(self) -> tuple[Array, Array]:
        """The person-years of all years together, in bands of about five years of age."""
        edges = self.lexis.age_edges
        starts = np.unique(
            np.searchsorted(edges, np.arange(edges[0], edges[-1], _STANDARD_BAND)).clip(
                max=len(edges) - 2
            )
        )
        by_age = self.exposure.reshape(len(edges) - 1, -1).sum(axis=1)
        return np.append(edges[starts], edges[-1]), np.add.reduceat(by_age, starts)

    @np.errstate(all="ignore")
    def adjusted(self, inputs: Inputs) -> pd.DataFrame:
        """Age-adjusted prevalence, mortality and incidence by year, over the ages with people."""
        counts, edges = self.lexis.counts, self.lexis.age_edges.clip(*inputs.window[:2])
        exposure = counts["years_well"] + counts["years_ill"]
        weights = standard_total(inputs, edges)[:, None] * (exposure > 0)
        events = {"prevalence": "years_ill", "mortality": "deaths_ill", "incidence": "new_cases"}
        columns = {
            k: np.nansum(weights * counts[v] / exposure, axis=0) / weights.sum(axis=0)
            for k, v in events.items()
        }
        return pd.DataFrame({"year": centres(self.lexis.year_edges), **columns}).dropna()

    def thin_years(self) -> list[Note]:
        thin = self.lexis.year_edges[:-1][self.lexis.counts["new_cases"].sum(axis=0) < _THIN]
        note = Note(
            "few_onsets",
            "There are fewer than {thin} onsets in {years}. The trend there rests on the "
            "neighbouring years.",
            thin=_THIN,
            years=", ".join(f"{year:g}" for year in thin),
        )
        return [note] if len(thin) else []
