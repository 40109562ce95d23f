"""Tables with a column for each year, as statistical offices lay them out."""

import re

import numpy as np
import pandas as pd

from symidm.numeric.tables import cells

# R and Stata put a letter before a name that starts with a digit.
_YEAR = re.compile(r"(?:[a-z]{1,4}_?|_)?((?:1[6-9]|2[01])\d\d(?:\s*[-\u2013]\s*\d{4})?)", re.I)


def year_named(header: object) -> str | None:
    """The year or the band of years, for a header such as 1990, X1990 or 1990-1994."""
    found = _YEAR.fullmatch(cells.label(header))
    return found[1] if found else None


def years_to_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """With the columns `year` and `name` in the place of one for each year, if it has those."""
    if not isinstance(frame, pd.DataFrame):
        return frame
    years = {at: year for at, header in enumerate(frame) if (year := year_named(header))}
    if not years or {"year", name} & {cells.plain_name(header) for header in frame}:
        return frame
    rest = [at for at in range(frame.shape[1]) if at not in years]
    values = np.concatenate([frame.iloc[:, at].to_numpy() for at in years])
    long = frame.iloc[np.tile(np.arange(len(frame)), len(years)), rest]
    labels = [int(year) if year.isdecimal() else year for year in years.values()]
    return long.assign(**{"year": pd.Series(labels).repeat(len(frame)).to_numpy(), name: values})
