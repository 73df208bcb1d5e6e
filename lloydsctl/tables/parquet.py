"""Parquet files."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lloydsctl.tables.cells import Batch, Cells, batch_rows
from lloydsctl.tables.source import Source


def read_parquet(source: Source) -> Cells:
    with source.open() as stream, source.parsing("Parquet file"):
        schema = pq.ParquetFile(stream).schema_arrow
        index_names = (schema.pandas_metadata or {}).get("index_columns", [])

    def batches() -> Iterator[Batch]:
        with source.open() as stream, source.parsing("Parquet file"):
            start = 1
            file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for batch in file.iter_batches(batch_rows(len(schema)), use_threads=False):
                batch.validate(full=True)  # the reader itself lets broken UTF-8 through
                yield Batch(list(map(_decoded, batch.columns)), np.arange(start, start + len(batch)))
                start += len(batch)

    cells = Cells(source.name, [name.strip() for name in schema.names], len(schema), batches, typed=True)
    cells.set_aside = {j: "index" for j, name in enumerate(schema.names) if name in index_names}
    return cells


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
