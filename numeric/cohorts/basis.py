"""What a likelihood is of. Fits can be compared only if that is the same.

The data enter as one checksum of the whole cohort, so that a saved fit holds nobody's record.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandas.util import hash_array

from symidm.numeric.tables.cohort import Cohort
from symidm.symbolic.expressions.stable import Array

_PEOPLE = "people, times or weights"


@dataclass(frozen=True, eq=False)
class Basis(Mapping[str, str]):
    """A word or a checksum for each aspect. The sums are taken only once they are asked for."""

    words: Mapping[str, str]
    cohort: Cohort
    at_deaths: Mapping[str, Array]
    """Further columns that count only where someone dies."""

    @cached_property
    def _aspects(self) -> dict[str, str]:
        exact, single = self._sums(np.float64), self._sums(np.float32)
        first, *rest = self.words.items()
        return dict([first, *((name, f"{exact[name]}|{single[name]}") for name in exact), *rest])

    def _sums(self, precision: type[np.floating]) -> dict[str, str]:
        cohort = _rounded(self.cohort, precision)
        sums = {_PEOPLE: _of_people(cohort)}
        for aspect, values in self.at_deaths.items():
            codes = _mixed(cohort.exit, values.astype(precision).astype(float))
            sums[aspect] = _total(cohort, codes * cohort.dead)
        return sums

    def __getitem__(self, aspect: str) -> str:
        return self._aspects[aspect]

    def __iter__(self) -> Iterator[str]:
        return iter(self._aspects)

    def __len__(self) -> int:
        return len(self._aspects)


def _rounded(cohort: Cohort, kind: type[np.floating]) -> Cohort:
    names = "entry", "exit", "onset_left", "onset_right", "weight"
    columns = ((name, getattr(cohort, name)) for name in names)
    return replace(cohort, **{k: v.astype(kind).astype(float) for k, v in columns if v is not None})


def _of_people(cohort: Cohort) -> str:
    """What is known at exit less that at entry, as in the likelihood.

    So neither the order of the rows matters, nor their splitting into spells or into repeats.
    """

    def known_at(age: Array, dead: Any) -> Any:
        seen = np.where(cohort.onset_right <= age, cohort.onset_right, -1.0)
        return _mixed(age, dead, np.fmin(cohort.onset_left, age), seen)

    alive = np.zeros_like(cohort.dead)
    return _total(cohort, known_at(cohort.exit, cohort.dead) - known_at(cohort.entry, alive))


def _mixed(*columns: Any) -> Any:
    codes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        codes = hash_array(codes + np.uint64(1) + (column + 0.0).view(np.uint64))
    return codes


def _total(cohort: Cohort, codes: Any) -> str:
    if (weight := cohort.weight) is not None:
        whole = (weight == weight.round()) & (weight < 2**53)
        codes = codes * np.where(whole, (weight * whole).astype(np.uint64), _mixed(weight) | 1)
    return f"{codes.sum():016x}"
