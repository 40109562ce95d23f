"""Output files, written whole or not at all, in which text stays text."""

import re
from typing import TYPE_CHECKING

from symidm.numeric.results.whole_file import whole_file

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["inert", "whole_file"]


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and re.match(r"[=+@\t\r]|-(?![\d.]+(e[-+]?\d+)?$|inf$)", cell)
    return f"'{cell}" if runs else cell


def inert(table: "pd.DataFrame") -> "pd.DataFrame":
    """With an apostrophe before any text that a spreadsheet would run. `load` takes it off."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"])
    return table.assign(**{name: texts[name].map(_inert) for name in texts}).rename(columns=_inert)
