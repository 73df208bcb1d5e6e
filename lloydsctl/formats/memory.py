"""Tables in memory: pandas, Polars and Arrow tables, NumPy arrays, nested lists and sparse matrices."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import issparse

from lloydsctl.errors import InputError
from lloydsctl.formats.arrays import read_arrays
from lloydsctl.formats.arrow import arrow_cells, simplified
from lloydsctl.formats.cells import Batch, Cells, batch_slices, counted, listed, printable
from lloydsctl.formats.frame_types import is_frame, is_pandas
from lloydsctl.formats.source import Origin

FRAME, ARRAY = "the DataFrame", "the array"


def memory_cells(data: Any) -> Cells:
    """The cells of a table in memory. An array gives those that its .npy or .npz file would."""
    if issparse(data):
        # Reading puts the entries in order, which the caller's matrix must not undergo.
        return read_arrays(Origin(ARRAY), {"": data.copy()})
    if not is_frame(data):
        return _array_cells(data)
    cells = _pandas_cells(data, FRAME) if is_pandas(data) else _stream_cells(data)
    if not cells.width:
        raise InputError(f"{FRAME} has no columns. Give it at least one.")
    if repeated := [name for name, count in Counter(cells.header or ()).items() if count > 1]:
        raise InputError(
            f"{FRAME} has several columns called {listed(repeated)}. Columns are matched by name, "
            "so give each a name of its own, or drop the copies."
        )
    return cells


def with_labels(cells: Cells, labels: Any) -> Cells:
    """The same cells with a last column that holds these labels, one for each row."""
    column = _column(pd.Series(labels))

    def batches() -> Iterator[Batch]:
        start = 0
        for batch in cells.batches():
            yield Batch([*batch.columns, column[start : start + len(batch.rows)]], batch.rows)
            start += len(batch.rows)

    if (rows := sum(len(batch.rows) for batch in cells.batches())) != len(column):
        raise InputError(
            f"{cells.file} has {counted(rows, 'row')}, and there are {counted(len(column), 'label')}. "
            "Give one label for each row."
        )
    header = cells.header and [*cells.header, "labels"]
    return replace(cells, header=header, width=cells.width + 1, batches=batches, stored=None)


def _array_cells(data: Any) -> Cells:
    try:
        array = np.asarray(data)
        if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
            array = np.asarray(data, object)  # or else numbers beside words would become text
    except ValueError as error:
        raise InputError(f"{ARRAY} has rows of different lengths. Give each the same number.") from error
    if array.ndim == 0:
        raise InputError(
            f"the data must be a path, an array, a sparse matrix, or a pandas, Polars or Arrow table, "
            f"not {type(data).__name__}."
        )
    if np.ma.isMaskedArray(data) and np.ma.is_masked(data):
        array = array.astype(object)
        array[data.mask] = None
    if array.dtype == object and array.ndim <= 2 and array.size:
        return _pandas_cells(pd.DataFrame(array), ARRAY)
    return read_arrays(Origin(ARRAY), {"": array})


def _stream_cells(frame: Any) -> Cells:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that Polars' own extension types are not registered
            table = pa.RecordBatchReader.from_stream(frame).read_all()
    except pa.ArrowException as error:
        raise InputError(
            f"{FRAME} cannot be read as an Arrow table ({printable(error)}). Drop that column."
        ) from error
    return arrow_cells(FRAME, table.schema, lambda: iter(table.to_batches()), nullcontext)


def _pandas_cells(frame: pd.DataFrame, name: str) -> Cells:
    rows, width = frame.shape
    columns = [_column(series) for _, series in frame.items()]

    def batches() -> Iterator[Batch]:
        for part in batch_slices(rows, width):
            yield Batch.at(part, [cells[part] for cells in columns])

    # pandas numbers the columns that were given no names.
    is_unnamed = list(frame.columns) == list(range(width))
    header = None if is_unnamed else [str(name).strip() for name in frame.columns]
    cells = Cells(name, header, width, batches, typed=True)
    cells.nominal = {j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype)}
    return cells


def _column(series: Any) -> pa.Array:
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # objects of several types
        cells = pa.array(list(map(str, series)), pa.string(), mask=series.isna().to_numpy())
    return simplified(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
