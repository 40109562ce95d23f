"""R's date-times, as the day and time that a local clock showed."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symidm.reading.coded import DAY, moments
from symidm.symbolic.expressions.stable import Array

EPOCH = "1970-01-01"
_FIXED = re.compile(r"(?:[A-Za-z]{3,}|<[^>]+>)([-+]?)([01]?\d|2[0-3])(?::([0-5]\d))?", re.ASCII)
_OF_THIS_MACHINE = {"localtime", "posixrules"}
_WITH_RULES = (-9e9, 2.5e11)  # seconds, the years 1684 to 9892, in which pandas can convert


@cache
def time_zone(name: str) -> tzinfo | None:
    """None if it is unknown. Letter case never counts, as on Windows and macOS."""
    if name.upper() in ("UTC", "GMT"):
        return UTC
    if fixed := _FIXED.fullmatch(name):  # as in POSIX, UTC+3 is three hours behind
        behind = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(behind if fixed[1] == "-" else -behind)
    known = {key.casefold(): key for key in available_timezones() - _OF_THIS_MACHINE}
    return ZoneInfo(key) if (key := known.get(name.casefold())) else None


def from_instants(seconds: Array, zone: tzinfo) -> NDArray[Any]:
    """Of the class POSIXct, which counts from 1970 in UTC."""
    whole = np.floor(np.nan_to_num(seconds).clip(*_WITH_RULES)).astype(np.int64).astype("M8[s]")
    local = pd.DatetimeIndex(whole, tz=UTC).tz_convert(zone).tz_localize(None).to_numpy()
    return moments(seconds + (local - whole) / np.timedelta64(1, "s"), EPOCH)


def from_fields(fields: list[Array]) -> NDArray[Any]:
    """Of the class POSIXlt, which is local already. A field may be short, or out of its range."""
    count = max(map(len, fields))
    second, minute, hour, day, month, year = (np.resize(field, count) for field in fields)
    months = 12 * (year - 70) + month
    first = np.nan_to_num(months).astype(np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = np.where(np.isnan(months), np.nan, first + day - 1)
    return moments(days * DAY + 3600 * hour + 60 * minute + second, EPOCH)
