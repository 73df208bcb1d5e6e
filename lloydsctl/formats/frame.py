"""pandas DataFrames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.formats.arrow import simplified
from lloydsctl.formats.cells import Batch, Cells, batch_rows


def frame_cells(frame: pd.DataFrame) -> Cells:
    rows, width = frame.shape
    if not width:
        raise InputError("the DataFrame has no columns. Give it at least one.")
    columns = [_column(series) for _, series in frame.items()]

    def batches() -> Iterator[Batch]:
        step = batch_rows(width)
        for start in range(0, rows, step):
            yield Batch(
                [cells[start : start + step] for cells in columns],
                np.arange(start, min(rows, start + step)) + 1,
            )

    # pandas numbers the columns that were given no names.
    header = (
        None if list(frame.columns) == list(range(width)) else [str(name).strip() for name in frame.columns]
    )
    cells = Cells("the DataFrame", header, width, batches, typed=True)
    cells.nominal = {j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype)}
    return cells


def _column(series: Any) -> pa.Array:
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # objects of several types
        cells = pa.array(
            [None if gap else str(cell) for cell, gap in zip(series, series.isna(), strict=True)], pa.string()
        )
    return simplified(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
