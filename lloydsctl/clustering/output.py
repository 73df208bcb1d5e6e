"""A table's rows with their clusters: as a file, on standard output, or as a DataFrame."""

import io
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import pyarrow as pa

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.features import Matrix
from lloydsctl.formats.cells import Batch
from lloydsctl.formats.output import CLUSTER, Rows, write_csv, write_parquet
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.results.saved import SavedModel
from lloydsctl.system.files import atomic_write, check_file_writable

if TYPE_CHECKING:
    import pandas as pd

_PARQUET_SUFFIXES = (".parquet", ".pq")
_CONFIDENCE_DECIMALS = 4
# Rows are scored in blocks of this many at most, however wide a sparse table is.
_WIDEST_BLOCK = 4096


def check_output(out: Path | None) -> None:
    """Refuse a file that `write_rows` could not write, before any work is spent on it."""
    if out is None:
        return
    if out.suffix.lower() not in (".csv", *_PARQUET_SUFFIXES):
        raise InputError(f"cannot tell the format of {out} from its ending. End it in .csv or .parquet.")
    check_file_writable(out)


def added_schema(saved: SavedModel, details: bool) -> pa.Schema:
    """The columns that the output adds to the input's. `details` adds `confidence` and `outlier`."""
    fields = [("confidence", pa.float64()), ("outlier", pa.bool_())] if details else []
    if saved.numbering.names:
        fields.append(("cluster_name", pa.string()))
    return pa.schema([*fields, (CLUSTER, pa.int64())])


def added_columns(
    saved: SavedModel, values: Matrix, labels: np.ndarray, kept: np.ndarray | None, details: bool
) -> list[pa.Array]:
    """The columns of `added_schema`. `values` and `labels` are those of the kept rows; others get gaps."""
    numbering, columns = saved.numbering, []
    if details:
        assert saved.extents is not None
        confidence, outliers = np.empty(len(labels)), np.empty(len(labels), bool)
        for block in row_blocks(len(labels), min(values.shape[1], _WIDEST_BLOCK) + len(numbering.numbers)):
            confidence[block] = numbering.confidence(saved.model, values[block])
            outliers[block] = saved.extents.are_outliers(values[block])
        # Far from every cluster, the nearest is a guess however clearly it leads.
        confidence[outliers] = 0
        columns += [pa.array(confidence.round(_CONFIDENCE_DECIMALS)), pa.array(outliers)]
    if numbering.names:
        names = pa.array(map(numbering.name_of, numbering.clusters), pa.string())
        columns.append(names.take(np.searchsorted(numbering.clusters, labels)))
    columns.append(pa.array(labels, pa.int64()))
    if kept is None:
        return columns
    places = pa.array(np.maximum(np.cumsum(kept) - 1, 0), mask=~kept)
    return [column.take(places) for column in columns]


def clustered_rows(found: ClusteredTable, details: bool = False) -> Rows:
    """The input's rows with the columns of `added_schema`, ready to write."""
    table = found.table
    columns = added_columns(found.saved, table.features, found.labels, table.kept, details)
    return rows_with(table, columns, added_schema(found.saved, details))


def rows_with(table: Table, columns: list[pa.Array], schema: pa.Schema) -> Rows:
    """The input's rows with further `columns`, each of which has an entry for every input row."""

    def of_batch(batch: Batch, start: int) -> list[pa.Array]:
        return [column[start : start + len(batch.rows)] for column in columns]

    return Rows(table.cells, table.numbers, table.number_columns, of_batch, schema)


def as_frame(rows: Rows, original: "pd.DataFrame | None") -> "pd.DataFrame":
    """The rows as a DataFrame. If they came from the frame `original`, they keep its index and types."""
    import pandas as pd
    import pyarrow.parquet as pq

    if original is None:
        with io.BytesIO() as stream:
            write_parquet(rows, stream)
            added = pq.read_table(pa.BufferReader(stream.getvalue()))
        frame = added.to_pandas()
    else:
        names = zip(original.columns, rows.cells.names, rows.names(), strict=True)
        frame = original.rename(columns={own: new for own, old, new in names if new != old})
        batches = (pa.record_batch(columns, schema=rows.added) for _, _, columns in rows.extended_batches())
        added = pa.Table.from_batches(batches, rows.added)
    # pandas would turn whole numbers with gaps into floats, and booleans into objects.
    with_gaps = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    for name in rows.added.names:
        mapper = with_gaps.get if added[name].null_count else None
        frame[name] = added[name].to_pandas(types_mapper=mapper).array
    return frame


def write_rows(
    rows: Rows, out: Path | None, bom: bool = False, approve: Callable[[], None] | None = None
) -> None:
    """Write the rows to `out` as CSV or Parquet, by its ending, or else as CSV to standard output.

    `approve` is called after the last row. If it raises, nothing is written or printed.
    """
    check_output(out)
    with _destination(out, is_held_back=approve is not None) as stream:
        if out and out.suffix.lower() in _PARQUET_SUFFIXES:
            write_parquet(rows, stream)
        else:
            write_csv(rows, stream, bom)
        if approve:
            approve()


@contextmanager
def _destination(out: Path | None, is_held_back: bool) -> Iterator[IO[bytes]]:
    if out:
        with atomic_write(out) as scratch:
            scratch.parent.mkdir(parents=True, exist_ok=True)
            with scratch.open("wb") as stream:
                yield stream
        return
    try:
        sys.stdout.flush()
        if is_held_back:
            with tempfile.TemporaryFile() as held:
                yield held
                held.seek(0)
                while chunk := held.read(2**20):
                    while chunk:  # unbuffered standard output may take only a part
                        chunk = chunk[sys.stdout.buffer.write(chunk) :]
        else:
            yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LloydsError(f"cannot write to standard output: {error.strerror}.") from error


def write_profile(profile: pa.Table, out: Path, bom: bool = False) -> None:
    """Write the profile to `out`. It holds the user's text, so it is escaped as rows are."""
    from lloydsctl.formats.memory import memory_cells
    from lloydsctl.formats.numbers import NumberReader
    from lloydsctl.formats.options import DETECT

    cells = memory_cells(profile)
    write_rows(Rows(cells, NumberReader(cells, DETECT), [], lambda batch, start: [], pa.schema([])), out, bom)
