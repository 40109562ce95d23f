"""Tables of other libraries than pandas: of Polars, and any that speaks Arrow."""

from typing import Any

import pandas as pd

from symidm.symbolic.errors import InputError
from symidm.symbolic.models.rate_model import RateModel


def as_frame(given: Any) -> Any:
    """A pandas DataFrame for any table. What is no table stays as it is."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return given
    if type(given).__module__.partition(".")[0] == "polars" and hasattr(given, "lazy"):
        columns = given.lazy().collect().get_columns()
        return pd.DataFrame({column.name: _from_polars(column) for column in columns})
    if not hasattr(given, "__arrow_c_stream__"):
        return given
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            "An Arrow table needs the extra symidm[parquet], which `pip install pyarrow` gives."
        ) from None
    try:
        table = pyarrow.table(given)
    except pyarrow.ArrowInvalid:  # a single column
        return given
    # As floats, long ids beside a blank would lose their last digits.
    return table.to_pandas(date_as_object=False, integer_object_nulls=True)


def tables_of(model: RateModel) -> dict[str, dict[str, Any]]:
    """The settings of each, with its `data` as a pandas DataFrame."""
    return {name: each | {"data": as_frame(each["data"])} for name, each in model._tables.items()}


def _from_polars(column: Any) -> Any:
    """Not by its `to_pandas`, which needs pyarrow, and orders levels as they first appear."""
    import polars

    kind = column.dtype
    if kind == polars.Enum:
        return pd.Categorical(column.to_list(), kind.categories.to_list())
    if kind.is_integer() and column.null_count():
        return pd.array(column.to_list())
    if getattr(kind, "time_zone", None):
        return pd.to_datetime(column.to_numpy(), utc=True).tz_convert(kind.time_zone)
    return column.to_list() if kind.is_nested() else column.to_numpy()
