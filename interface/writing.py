"""Output files, written whole or not at all, in which text stays text."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from symidm.numeric.results.whole_file import require_writable, whole_file
from symidm.symbolic.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["inert", "plot_format", "require_writable", "whole_file"]

_PLOTS = ("png", "svg", "pdf")


def plot_format(path: str | os.PathLike[str]) -> str:
    if (ending := Path(path).suffix.lower().lstrip(".")) not in _PLOTS:
        raise InputError(f"Cannot write {path}: a plot's name ends in .{' or .'.join(_PLOTS)}.")
    return ending


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and re.match(r"[=+@\t\r]|-(?![\d.]+(e[-+]?\d+)?$|inf$)", cell)
    return f"'{cell}" if runs else cell


def inert(table: "pd.DataFrame") -> "pd.DataFrame":
    """With an apostrophe before any text that a spreadsheet would run. `load` takes it off."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime"])
    return table.assign(**{name: texts[name].map(_inert) for name in texts}).rename(columns=_inert)
