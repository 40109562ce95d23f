"""The result of a projection: its rows, and their totals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from symidm.numeric.prevalence.forecast import Projected
from symidm.numeric.prevalence.targets import Targets
from symidm.numeric.results import intervals
from symidm.numeric.results.presentation import Grid, Text, strict_json
from symidm.numeric.results.table_result import TableResult, stacked
from symidm.numeric.tables.uncertain import Uncertain
from symidm.symbolic.expressions.stable import Array

_MOST_ROWS_SHOWN = 40  # beside totals


def _limits(cases: Uncertain, people: Array | float, level: float) -> dict[str, Array]:
    """Of the share of cases among people."""
    if not cases.loadings:
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, spread = np.log(cases.values / people), cases.se / cases.values
    lower, upper = intervals.around_probability(logs, spread, level)[:, 2:].T
    return {"lower": lower, "upper": upper}


def rows_of(
    targets: Targets, found: Projected, after: Projected | None, level: float
) -> pd.DataFrame:
    asked = targets.asked

    def columns(each: Projected) -> dict[str, Any]:
        every = {"prevalence": each.prevalence.values, **each.columns}
        return {
            k: v[: len(asked.low)] for k, v in (every | _limits(each.prevalence, 1, level)).items()
        }

    ends = {"age_to": asked.high} if (asked.high > asked.low).any() else {}
    table = {"age": asked.low, **ends, "year": asked.year, **columns(found)}
    if after:
        changed = columns(after)
        table |= {
            f"{k}_after": changed[k] for k in ("prevalence", "lower", "upper") if k in changed
        }
        table["difference"] = changed["prevalence"] - table["prevalence"]
    if asked.people is not None:
        names = {
            "prevalence": "",
            "lower": "_lower",
            "upper": "_upper",
            "prevalence_after": "_after",
        }
        table["population"] = asked.people
        table |= {f"cases{end}": table[k] * asked.people for k, end in names.items() if k in table}
    return pd.DataFrame(table)


class Sums(NamedTuple):
    """With an entry for each year."""

    years: Array
    people: Array | None
    cases: dict[str, Uncertain]  # and standardised shares, by the names of their columns

    @staticmethod
    def of(targets: Targets, found: Projected, after: Projected | None) -> "Sums":
        runs = {"": found, **({"_after": after} if after else {})}
        cases = {
            name + end: each.prevalence.times(targets.sums(rows))
            for name, rows in (("cases", targets.asked), ("standardised", targets.standard))
            if rows and rows.people is not None
            for end, each in runs.items()
        }
        people = targets.sums(targets.asked).sum(axis=1) if "cases" in cases else None
        return Sums(np.unique(targets.asked.year), people, cases)

    def table(self, level: float) -> pd.DataFrame:
        table: dict[str, Any] = {"year": self.years}
        if self.people is not None:
            cases, shares = self.cases["cases"], _limits(self.cases["cases"], self.people, level)
            table |= {"population": self.people, "cases": cases.values}
            table |= {name: share * self.people for name, share in shares.items()}
            with np.errstate(invalid="ignore"):
                table["prevalence"] = cases.values / self.people
                table |= {f"prevalence_{name}": share for name, share in shares.items()}
                if after := self.cases.get("cases_after"):
                    table["cases_after"] = after.values
                    table["prevalence_after"] = after.values / self.people
        if standardised := self.cases.get("standardised"):
            table["standardised"] = standardised.values
            table |= {f"standardised_{k}": v for k, v in _limits(standardised, 1, level).items()}
            if after := self.cases.get("standardised_after"):
                table["standardised_after"] = after.values
        return pd.DataFrame(table) if self.cases else pd.DataFrame()


@dataclass(frozen=True, repr=False, eq=False)
class Projection(TableResult):
    """`table` has a row for each age and year, in each `scenario` if there are any."""

    _totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    _sums: Mapping[str, Sums] = field(default_factory=dict)  # by scenario

    @property
    def totals(self) -> pd.DataFrame:
        """For each year: the `population`, its `cases` with their limits, and the `prevalence`.

        A standard population adds the `standardised` prevalence. Without either, it is empty.
        """
        return self._totals.copy()

    def _with_sum_of_strata(self, column: str, level: float) -> Self:
        """Adds the stratum `all` to the totals, if the strata have the same years."""
        tables = {}
        for scenario, first in self._sums.items():
            each = [result._sums[scenario] for result in self._strata.values()]
            if first.people is None or any(
                s.years.tobytes() != first.years.tobytes() for s in each
            ):
                return self
            names = [name for name in first.cases if name.startswith("cases")]
            cases = {name: reduce(add, (sums.cases[name] for sums in each)) for name in names}
            people = reduce(add, (sums.people for sums in each))
            tables[scenario] = Sums(first.years, people, cases).table(level)
        everyone = stacked(column, {"all": by_scenario(tables)})
        return replace(self, _totals=pd.concat([self._totals, everyone], ignore_index=True))

    def summary(self) -> Text:
        if self._totals.empty:
            return super().summary()
        totals = self._totals.dropna(axis=1, how="all")
        counts = {"population", "cases", "lower", "upper", "cases_after"} & set(totals)
        if counts and totals[list(counts)].min(axis=None) >= 1000:
            totals = totals.round(dict.fromkeys(counts, 0)).astype(dict.fromkeys(counts, "Int64"))
        rows: list[str | Grid] = [Grid(self._table.dropna(axis=1, how="all"))]
        if len(self._table) > _MOST_ROWS_SHOWN:
            rows = [f"The {len(self._table):,} rows by age are in `table`, --out and --json."]
        notes = (f"Warning: {warning}" for warning in self.warnings)
        return Text(self.description, "", *rows, "", "Totals", Grid(totals), *notes)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        return super().to_dict() | {"totals": strict_json(self._totals)}


def by_scenario(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A lone case without a name gets no column."""
    return tables[""] if [*tables] == [""] else stacked("scenario", tables)
