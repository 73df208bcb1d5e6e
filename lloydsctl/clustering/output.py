"""Writing a table's rows back with their clusters."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.output.csv import write_csv
from lloydsctl.formats.output.rows import CLUSTER, Rows
from lloydsctl.system.files import atomic_write, check_file_writable

if TYPE_CHECKING:
    import pandas as pd

PARQUET_SUFFIXES = (".parquet", ".pq")


def check_output(out: Path | None) -> None:
    """Refuse a file that `write_rows` could not write, before any work is spent on it."""
    if out is None:
        return
    if out.suffix.lower() not in (".csv", *PARQUET_SUFFIXES):
        raise InputError(f"cannot tell the format of {out} from its ending. End it in .csv or .parquet.")
    check_file_writable(out)


def clustered_rows(table: Table, clusters: np.ndarray) -> Rows:
    """`clusters` has an entry for each kept row. The others get an empty cell."""
    if clusters.shape != table.features.shape[:1]:
        raise ValueError(f"clusters of shape {clusters.shape} do not fit {table.features.shape[0]} rows")
    column = cluster_cells(clusters, table.kept)
    return Rows(
        table.cells, table.numbers, table.number_columns, lambda batch, at: column[at : at + len(batch.rows)]
    )


def write_clustered(table: Table, clusters: np.ndarray, out: Path | None, *, bom: bool = False) -> None:
    write_rows(clustered_rows(table, clusters), out, bom)


def write_assigned(source: Any, encoder: Any, predict: Any, out: Path, *, options: Any) -> None:
    from lloydsctl.clustering.later_rows import LaterRows

    write_rows(LaterRows(source, encoder, predict, (), options).rows, out)


def as_frame(rows: Rows, original: "pd.DataFrame | None") -> "pd.DataFrame":
    """The rows as Parquet would hold them. Those of the frame `original` keep its index and types."""
    import pandas as pd
    import pyarrow.parquet as pq

    from lloydsctl.formats.output.parquet import write_parquet

    if original is None:
        with io.BytesIO() as stream:
            write_parquet(rows, stream)
            table = pq.read_table(pa.BufferReader(stream.getvalue()))
        frame, clusters = table.to_pandas(), table[CLUSTER]
    else:
        names = zip(original.columns, rows.cells.names, rows.names(), strict=True)
        frame = original.rename(columns={own: new for own, old, new in names if new != old})
        clusters = pa.chunked_array(clusters for _, _, clusters in rows.batches())
    # pandas would turn whole numbers with gaps into floats.
    frame[CLUSTER] = pd.array(clusters.to_pylist(), "Int64") if clusters.null_count else clusters.to_numpy()
    return frame


def cluster_cells(clusters: np.ndarray, kept: np.ndarray | None) -> pa.Array:
    if kept is None:
        return pa.array(np.asarray(clusters, np.int64))
    spread = np.zeros(len(kept), np.int64)
    spread[kept] = clusters
    return pa.array(spread, mask=~kept)


def write_rows(rows: Rows, out: Path | None, bom: bool = False) -> None:
    """As CSV on standard output, or as `out` by its ending."""
    check_output(out)
    if out is None:
        _print_csv(rows, bom)
        return
    with atomic_write(out) as scratch:
        out.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as stream:
            if out.suffix.lower() in PARQUET_SUFFIXES:
                from lloydsctl.formats.output.parquet import write_parquet

                write_parquet(rows, stream)
            else:
                write_csv(rows, stream, bom)


def _print_csv(rows: Rows, bom: bool) -> None:
    try:
        sys.stdout.flush()
        write_csv(rows, sys.stdout.buffer, bom)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LloydsError(f"cannot write to standard output: {error.strerror}.") from error
