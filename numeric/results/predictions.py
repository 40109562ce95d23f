"""From a method's predictions for single people to a table: of groups, of means, of contrasts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from symidm.numeric.fitting.blocks import one_blas_thread, reuse_freed_memory
from symidm.numeric.results import intervals
from symidm.numeric.results.graded import Graded, blocks
from symidm.numeric.results.presentation import format_cell
from symidm.numeric.results.standardising import Standard, distinct_columns
from symidm.numeric.tables.table import Rows, Table
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.notes import Option, Phrase
from symidm.symbolic.progress import tracked

Scale: TypeAlias = Literal["probability", "positive", "any"]
Contrast: TypeAlias = Literal["difference", "ratio"]

_CASES = 4096  # people times ages in a block
_HELD = 1 << 21  # people times ages, of which a mean keeps every value at once
_MOST_CASES = 10_000_000


@dataclass(frozen=True)
class Prediction:
    """Some quantities at some ages. A *case* is one person at one of the ages."""

    compute: Callable[[Array, Array], Mapping[str, Graded]]
    """From the cases' coded covariates, a column each, and their ages."""
    ages: Array
    scales: Mapping[str, Scale]
    """For each quantity, the range in which its limits must lie."""
    key: str | None = None
    """The column that names the quantities, if there are several."""

    def in_blocks(self, coded: Array, ages: Array) -> Iterator[tuple[Rows, Graded]]:
        """Some people, and their values by person, age and quantity."""
        reuse_freed_memory()
        for people in tracked(blocks(coded.shape[1], _CASES // len(ages)), "Predicting"):
            with one_blas_thread():
                found = self.compute(coded[:, people.repeat(len(ages))], np.tile(ages, len(people)))
            values, gradients = (
                np.stack(each, axis=1) for each in zip(*map(found.get, self.scales), strict=True)
            )
            shape = len(people), len(ages), len(self.scales)
            yield (
                people,
                Graded(values.reshape(shape), gradients.reshape(*shape, gradients.shape[-1])),
            )


@dataclass(frozen=True)
class Request:
    """The groups to predict for, and how to report them."""

    profiles: pd.DataFrame
    """A row of covariates for each group."""
    code: Callable[[Table], Array]
    covariance: Array
    level: float
    contrast: Contrast | None
    standard: Standard | None
    """What to average the covariates over that `profiles` lack."""

    def __post_init__(self) -> None:
        intervals.normal_quantile(self.level)
        if not (self.contrast is None or str(self.contrast) in ("difference", "ratio")):
            raise InputError(
                f"Unknown contrast {shown(self.contrast)}. Choose difference or ratio."
            )
        if self.contrast and len(self.profiles) < 2:
            raise InputError(
                Phrase(
                    "A contrast needs two groups or more, of which the first is the reference: "
                    "as in {example}.",
                    example=Option("--at treated=0 --at treated=1", "at={'treated': [0, 1]}"),
                )
            )

    def table(self, prediction: Prediction) -> pd.DataFrame:
        """A row for each group, age and quantity, in that order."""
        ages, names = prediction.ages, list(prediction.scales)
        if len(self.profiles) * len(ages) > _MOST_CASES:
            raise InputError(f"Predict for at most {_MOST_CASES:,} groups times ages at once.")
        most = min(_CASES, _HELD // len(self.standard.shares)) if self.standard else _CASES
        spans = [self._rows(prediction, ages[some]) for some in blocks(len(ages), most)]
        reference, *others = labels = group_labels(self.profiles)
        groups = others if self.contrast else labels
        columns: dict[str, Any] = {"group": np.array(groups, object).repeat(len(ages) * len(names))}
        if self.contrast:
            columns |= {"reference": reference, "contrast": self.contrast}
        columns["age"] = np.tile(ages.repeat(len(names)), len(groups))
        if prediction.key:
            columns[prediction.key] = np.tile(np.array(names, object), len(groups) * len(ages))
        rows = np.concatenate(spans, axis=1).reshape(-1, len(intervals.COLUMNS))
        return pd.DataFrame(columns | dict(zip(intervals.COLUMNS, rows.T, strict=True)))

    def _rows(self, prediction: Prediction, ages: Array) -> Array:
        """`intervals.COLUMNS` by group, age and quantity."""
        scales, rows, reference = list(prediction.scales.values()), [], None
        if self.standard:
            kinds, pieces = np.arange(len(self.profiles)), self._means(prediction, ages)
        else:
            coded, kinds = distinct_columns(self.code(Table(self.profiles)))
            pieces = (found for _, found in prediction.in_blocks(coded, ages))
        for found in pieces:
            reference = reference or found.take(slice(1))
            if self.contrast == "difference":
                rows.append(self._limits(found.plus(reference, -1), "any"))
            elif self.contrast == "ratio":
                rows.append(self._ratios(found, reference))
            else:
                each = (self._limits(found.take(np.s_[:, :, i]), s) for i, s in enumerate(scales))
                rows.append(np.stack(list(each), axis=2))
        return np.concatenate(rows)[kinds[bool(self.contrast) :]]

    def _means(self, prediction: Prediction, ages: Array) -> Iterator[Graded]:
        """Each group's. Its gradient goes on with each pattern's deviation from it.

        That is the slope in the pattern's share, so differences and logarithms carry it along.
        """
        assert self.standard is not None
        patterns, shares = self.standard.patterns, self.standard.shares
        self.code(_filled(self.profiles, patterns, 0))  # so that a refusal names the user's row
        for row in range(len(self.profiles)):
            coded, values, slopes = self.code(_filled(patterns, self.profiles, row)), [], []
            with np.errstate(invalid="ignore"):  # an infinite life
                for people, found in prediction.in_blocks(coded, ages):
                    values.append(found.values)
                    slopes.append(np.tensordot(shares[people], found.gradients, 1))
                each = np.moveaxis(np.concatenate(values), 0, -1)
                # Shares add up to 1 only roughly, and what is certain for all must stay so.
                mean = np.clip(each @ shares, each.min(axis=-1), each.max(axis=-1))
                gradients = np.concatenate(
                    [np.sum(slopes, axis=0), each - mean[..., None]], axis=-1
                )
            yield Graded(mean[None], gradients[None])

    @np.errstate(all="ignore")
    def _errors(self, gradients: Array) -> Array:
        slopes, deviations = np.split(gradients, [len(self.covariance)], axis=-1)
        variance = ((slopes @ self.covariance) * slopes).sum(axis=-1)
        if self.standard:
            variance += self.standard.variance(slopes, deviations)
        return np.sqrt(np.maximum(variance, 0.0))

    def _limits(self, found: Graded, scale: Scale) -> Array:
        if scale == "any":
            return intervals.around(found.values, self._errors(found.gradients), self.level)
        # Rounding can take a sum of shares a hair past 0 or 1.
        values = found.values.clip(0, 1) if scale == "probability" else found.values
        logs, gradients = Graded(values, found.gradients).log()
        errors = np.where(values == 0, 0.0, self._errors(gradients))
        if scale == "probability":
            return intervals.around_probability(logs, errors, self.level)
        return intervals.exponentiated(intervals.around(logs, errors, self.level))

    @np.errstate(all="ignore")
    def _ratios(self, found: Graded, reference: Graded) -> Array:
        """Limits come from the logarithm, so a ratio that is not positive has none."""
        ratios = found.values / reference.values
        errors = self._errors(found.log().gradients - reference.log().gradients)
        rows = intervals.exponentiated(intervals.around(np.log(ratios), errors, self.level))
        rows[~(np.isfinite(ratios) & (ratios > 0))] = np.nan
        rows[..., 0] = ratios
        return rows


def _filled(table: pd.DataFrame, source: pd.DataFrame, row: int) -> Table:
    """With the further columns of one row of the `source`."""
    repeated = source.iloc[np.full(len(table), row)].set_axis(table.index)
    return Table(pd.concat([table, repeated], axis=1))


def group_labels(profiles: pd.DataFrame) -> list[str]:
    cells = [[f"{name}={text}" for text in _texts(values)] for name, values in profiles.items()]
    return [", ".join(row) for row in zip(*cells, strict=True)] or ["all"] * len(profiles)


def _texts(column: pd.Series) -> list[str]:
    """With six digits, or with all if those would make two values look alike."""
    values = column.tolist()
    texts = [*map(format_cell, values)]
    if column.dtype.kind == "f" and len({*texts}) < column.nunique():
        return [str(value).removesuffix(".0") for value in values]
    return texts
