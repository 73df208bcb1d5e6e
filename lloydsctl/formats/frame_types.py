"""Recognising a table with named columns in memory, without importing pandas or Arrow."""

import sys


def is_pandas(data: object) -> bool:
    """Whether this is a pandas DataFrame. There can be none unless pandas has been imported."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame)


def is_frame(data: object) -> bool:
    """Whether this is a pandas, Polars or Arrow table, or any other that offers Arrow's C stream."""
    kind = type(data)
    # A single column offers the stream too.
    has_columns = hasattr(kind, "schema") or hasattr(kind, "columns")
    return is_pandas(data) or (hasattr(kind, "__arrow_c_stream__") and has_columns)
