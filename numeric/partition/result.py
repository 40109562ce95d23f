"""The result of a partition."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from symidm.numeric.partition.causes import glossary, in_words
from symidm.numeric.partition.comparison import compare_inputs
from symidm.numeric.partition.inputs import Inputs
from symidm.numeric.partition.integrate import MEASURES
from symidm.numeric.partition.sources import Source
from symidm.numeric.results.presentation import Grid, Text, strict_json
from symidm.numeric.results.table_result import TableResult, stacked


@dataclass(frozen=True, repr=False, eq=False)
class Partition(TableResult):
    """`table` has one number a row: by `year`, `measure`, `kind` and `name`.

    The kinds are `level` and its `part`s, and `trend` with its `term`s and their `group`s. `share`
    is of the level or the trend. `lower` and `upper` come from the delta method, or a bootstrap.
    """

    _period: pd.DataFrame
    _check: pd.DataFrame
    _causes: pd.DataFrame
    _inputs: Inputs
    _source: Source
    _level: float

    @property
    def period(self) -> pd.DataFrame:
        """The trends, terms and groups integrated from the first year asked about to the last."""
        return self._period.copy()

    @property
    def causes(self) -> pd.DataFrame:
        """The `period` in words: its groups, the `observed` change and what is `unexplained`.

        For a single year, those of its trend.
        """
        return self._causes.copy()

    def check_fit(self) -> pd.DataFrame:
        """The `observed` and the model's age-adjusted prevalence and mortality, by year."""
        return self._check.copy()

    def check_inputs(self) -> pd.DataFrame:
        """Boundary prevalences, incidence and relative survivals, fitted and observed."""
        if self._strata:
            each = {label: result.check_inputs() for label, result in self._strata.items()}
            return stacked(str(self._table.columns[0]), each)
        return compare_inputs(self._inputs, self._source)

    def summary(self, details: bool = False) -> Text:
        """How much of the change each cause made; with `details`, in every year."""
        lines = self._lines(details)
        if self._strata:
            column = self._table.columns[0]
            each = (("", f"For {column} {k}", *v._lines(details)) for k, v in self._strata.items())
            lines = [line for block in each for line in block][1:]
        return Text(*lines, *(f"Warning: {warning}" for warning in self.warnings))

    def _lines(self, details: bool) -> list[str | Grid]:
        lines: list[str | Grid] = [self.description]
        if details or self._table["estimate"].dtype != float:
            lines += self._details()
        else:
            for measure in MEASURES:
                lines += ["", *in_words(self._causes, self._table, measure, self._level)]
            lines += ["", *glossary(self._causes, self._source.window)]
        if len(self._check):
            gaps = (self._check["expected"] / self._check["observed"] - 1).abs()
            worst = gaps.groupby(self._check["measure"]).max()
            lines += [
                "",
                f"The model is within {worst['prevalence']:.1%} of the observed prevalence, and "
                f"{worst['mortality']:.1%} of the mortality.",
            ]
        return lines

    def _details(self) -> list[str | Grid]:
        lines: list[str | Grid] = []
        for measure in MEASURES:
            rows = self._table[
                (self._table["measure"] == measure)
                & self._table["kind"].isin(["level", "trend", "group"])
            ]
            wide = rows.pivot(index="year", columns="name", values="estimate")
            wide = wide[list(dict.fromkeys(rows["name"]))].reset_index()
            has_digits = rows["estimate"].dtype != float  # too long to stand side by side
            lines += [
                "",
                f"{measure.capitalize()}, its yearly trend, and the trend by cause",
                Grid(rows[["year", "name", "estimate"]] if has_digits else wide, 5),
            ]
        if len(self._period):
            start, end = self._period[["start", "end"]].iloc[0]
            rows = self._period[self._period["kind"] != "term"].drop(
                columns=["start", "end", "kind"]
            )
            lines += [
                "",
                f"The change from {start:g} to {end:g}",
                Grid(rows.dropna(axis=1, how="all"), 4),
            ]
        return lines

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what cannot be given."""
        if self._strata:
            column, each = self._table.columns[0], {k: v.to_dict() for k, v in self._strata.items()}
            every = [{column: label, **row} for label, own in each.items() for row in own["rows"]]
            return {
                "model": self.description,
                "warnings": strict_json(self.warnings),
                "rows": every,
                "strata": each,
            }
        rows = [
            {"year": year, **_nested(own)} for year, own in self._table.groupby("year", sort=False)
        ]
        period = None
        if len(self._period):
            period = {**self._period[["start", "end"]].iloc[0], **_nested(self._period)}
            seen = self._causes[self._causes["name"].isin(["observed", "unexplained"])]
            period |= {f"{row.measure}_{row.name}": row.estimate for row in seen.itertuples()}
        record = {
            "model": self.description,
            "warnings": self.warnings,
            "rows": rows,
            "period": period,
        }
        return strict_json(record | {"check_fit": self._check})


def _nested(rows: pd.DataFrame) -> dict[str, Any]:
    def by_key(column: str, kinds: tuple[str, ...]) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for measure, kind, name, value in rows[["measure", "kind", "name", column]].itertuples(
            index=False
        ):
            if kind in ("level", "trend") and kind in kinds:
                record[measure if kind == "level" else f"{measure}_trend"] = value
            elif kind in kinds:
                record.setdefault(f"{measure}_{kind}s", {})[name] = value
        return record

    pieces = "part", "term", "group"
    record = by_key("estimate", ("level", "trend", *pieces)) | {"shares": by_key("share", pieces)}
    if rows["lower"].notna().any():
        record |= {
            limit: by_key(limit, ("level", "trend", *pieces)) for limit in ("lower", "upper")
        }
    return record
