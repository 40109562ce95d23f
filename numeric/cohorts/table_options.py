"""The arguments that all cohort fits have for their table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from symidm.numeric.cohorts.same_day import require_gap
from symidm.numeric.tables import visits
from symidm.numeric.tables.cohort import COLUMNS
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.notes import Note, Option, option

_LAYOUTS = {
    "people": (*COLUMNS, "ill"),
    "visits": visits.COLUMNS,
    "spells": (*COLUMNS, "ill", "id"),
}
_WEIGHT_TYPES = ("auto", "counts", "sampling")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """`fit_trv` explains them."""

    columns: Mapping[str, str] | None = None
    drop_missing: bool = False
    weights: Any = "auto"
    """A column's name; or numbers, until `read_people` has made a column of them."""
    weight_type: str = "auto"
    layout: str = "people"
    stay_ill: bool = False
    first_values: bool = False
    same_day: float | None = None
    robust: bool = False
    cluster: str | None = None

    def __post_init__(self) -> None:
        for name, known in (("layout", _LAYOUTS), ("weight_type", _WEIGHT_TYPES)):
            if not isinstance(value := getattr(self, name), str) or value not in known:
                choices = ", ".join(known)
                raise InputError(f"Unknown {name} {shown(value)}. Choose one of: {choices}.")
        for name in ("stay_ill", "first_values", "robust"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} is True or False, not {shown(value)}.")
            if value and name != "robust" and self.layout == "people":
                raise InputError(
                    Note(
                        "needs_layout",
                        "{option} is for several rows a person.",
                        "Add {layout}.",
                        option=option(name, True),
                        layout=Option("--layout visits or spells", "layout="),
                    )
                )
        if not isinstance(self.cluster, str | None):
            raise InputError(f"The cluster is a column's name, not {shown(self.cluster)}.")
        require_gap(self.same_day)

    @property
    def known_columns(self) -> tuple[str, ...]:
        return _LAYOUTS[self.layout]

    @property
    def is_robust(self) -> bool:
        return bool(self.robust or self.cluster is not None or self.weight_type == "sampling")

    @property
    def weight_kind(self) -> Literal["counts", "either", "robust", "sampling"]:
        """As `read_weights` takes it."""
        if self.weight_type == "auto":
            return "robust" if self.is_robust else "either"
        return "counts" if self.weight_type == "counts" else "sampling"

    @property
    def is_sampled(self) -> bool:
        return self.weight_kind in ("robust", "sampling")
