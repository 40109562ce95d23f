"""What statistical packages store as numbers: dates, and levels with labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.numeric.tables import cells
from symidm.symbolic.expressions.stable import Array

DAY = 86_400.0
_LAST_SECOND = 1e12  # some 30,000 years


def moments(seconds: Array, origin: str) -> NDArray[Any]:
    """Numbers that cannot be dates stay numbers, for validation to refuse."""
    if (np.abs(seconds) > _LAST_SECOND).any():
        return seconds
    known = ~np.isnan(seconds)
    elapsed = np.rint(np.where(known, seconds, 0) * 1000).astype("timedelta64[ms]")
    return np.where(known, np.datetime64(origin) + elapsed, np.datetime64("NaT"))


def with_labels(codes: NDArray[Any], labels: Mapping[Any, str]) -> Any:
    """A column whose every code has its own label becomes those labels, in the codes' order."""
    places, present = pd.factorize(codes, sort=True)
    names = [labels.get(code, "") for code in present.tolist()]
    if not names or not all(names) or len(set(names)) < len(names):
        return codes
    levels = [cells.Labelled.of(*pair) for pair in zip(present.tolist(), names, strict=True)]
    return pd.Categorical.from_codes(places, pd.Index(levels, object), validate=False)


def with_codes_of_dead(frame: pd.DataFrame) -> pd.DataFrame:
    """In the place of their labels, if they are 0 and 1 and no label speaks against that."""
    for at, name in enumerate(frame.columns):
        if str(name).casefold() == "dead" and (column := frame.iloc[:, at]).dtype == "category":
            meant = cells.yes_or_no(column.cat.categories)
            if all(code == getattr(label, "code", None) for label, code in meant.items()):
                frame.isetitem(at, pd.to_numeric(column.astype(object).map(meant)))
    return frame
