"""R's .rds and .rda files, through rdata."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from symidm.reading.coded import DAY, moments, with_labels
from symidm.reading.encoding import require_encoding
from symidm.reading.request import Request, optional
from symidm.symbolic.errors import InputError
from symidm.symbolic.expressions.stable import Array

Attributes = Mapping[str, Any]


def _floats(values: Any) -> Array:
    """R's NA is a signalling NaN, of which NumPy would warn at every use."""
    numbers = np.ma.filled(np.ma.asarray(getattr(values, "values", values)).astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)


def _factor(codes: Any, attributes: Attributes) -> pd.Categorical:
    places, levels = pd.factorize(np.asarray(attributes["levels"], object))  # NA may be a level
    return pd.Categorical.from_codes(np.append(-1, places)[np.ma.filled(codes, 0)], levels)


def _labelled(codes: Any, attributes: Attributes) -> Any:
    """As the package haven keeps the columns of Stata and SPSS."""
    if codes.dtype.kind not in "if":
        return codes
    values = _floats(codes)
    low, high = attributes.get("na_range", (np.inf, np.inf))
    missing = np.isin(values, attributes.get("na_values", ())) | (low <= values) & (values <= high)
    values[missing] = np.nan
    if not hasattr(named := attributes.get("labels", ()), "coords"):
        return values
    texts = named.coords[named.dims[0]].values.tolist()
    return with_labels(values, dict(zip(named.values.tolist(), texts, strict=True)))


def _long_integers(values: Any, attributes: Attributes) -> Array:
    integers = np.asarray(values, float).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)


def _column(values: Any) -> Any:
    values = getattr(values, "values", values) if hasattr(values, "coords") else values
    if isinstance(values, pd.Categorical):
        return values
    if not isinstance(values, np.ndarray) or values.ndim > 1:  # a list or a matrix in a column
        rows = values.values if isinstance(values, pd.DataFrame) else values
        return np.array([*map(str, rows.values() if isinstance(rows, dict) else rows)], object)
    if values.dtype.kind == "f" or np.ma.is_masked(values):
        return _floats(values)
    return np.asarray(values)


def _frame(columns: Any, attributes: Attributes) -> pd.DataFrame:
    if len(columns) < len(names := [*map(str, attributes.get("names", ()))]):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"several columns are named {twice!r}. Keep one")
    return pd.DataFrame({str(name): _column(columns[name]) for name in names})


_CLASSES = {
    "data.frame": _frame,
    "factor": _factor,
    "haven_labelled": _labelled,
    "integer64": _long_integers,
    "Date": lambda days, _: moments(_floats(days) * DAY, "1970-01-01"),
    "POSIXct": lambda seconds, _: moments(_floats(seconds), "1970-01-01"),
}


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    rdata = optional("rdata", "r")
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("error", "Exception while decoding")
        parsed = rdata.parser.parse_data(content)
        stated = parsed.extra.encoding
        encoding = request.encoding or (stated if stated and "ANSI" not in stated else "utf-8")
        require_encoding(encoding)
        try:
            found = rdata.conversion.convert(parsed, _CLASSES, default_encoding=encoding)
        except UserWarning:
            raise InputError(
                f"its text is not {encoding}. Name its code page, as in --encoding cp1252 or "
                "load(encoding='cp1252')"
            ) from None
    if isinstance(found, pd.DataFrame):
        return found
    members = found.items() if isinstance(found, dict) else ()
    frames = {str(name): each for name, each in members if isinstance(each, pd.DataFrame)}
    if not frames:
        raise InputError("it holds no data frame. Save as.data.frame() of the table")
    return frames[request.choose("data frames", [*frames], sole=len(frames) == 1)]
