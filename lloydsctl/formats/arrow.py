"""Parquet, and Arrow's own files and streams."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cells import Batch, Cells, batch_rows, batch_slices
from lloydsctl.formats.source import Source

Opener = Callable[[IO[bytes]], tuple[pa.Schema, Iterator[pa.RecordBatch]]]


def read_parquet(source: Source) -> Cells:
    """The cells of a Parquet file."""
    import pyarrow.parquet as pq

    def opened(stream: IO[bytes]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        schema = file.schema_arrow
        # A list may hold hundreds of numbers.
        width = sum(100 if pa.types.is_nested(field.type) else 1 for field in schema)
        return schema, file.iter_batches(batch_rows(width), use_threads=False)

    return _cells(source, "Parquet file", opened)


def read_arrow(source: Source) -> Cells:
    """The cells of an Arrow file or stream."""

    def opened(stream: IO[bytes]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        if not source.head(6).startswith(b"ARROW1"):
            reader = pa.ipc.open_stream(stream)
            return reader.schema, iter(reader)
        file = pa.ipc.open_file(stream)
        return file.schema, map(file.get_batch, range(file.num_record_batches))

    return _cells(source, "Arrow file", opened)


def simplified(column: pa.Array, field: pa.Field | None = None) -> pa.Array:
    """The same cells in a type that Arrow can compute with."""
    kind, marks = column.type, (field.metadata if field is not None else None) or {}
    # An extension type that no library has registered shows only in the field's metadata.
    name, details = marks.get(b"ARROW:extension:name", b"").decode(), marks.get(b"ARROW:extension:metadata")
    if isinstance(kind, pa.BaseExtensionType):
        name, column = kind.extension_name, column.storage
        details = kind.__arrow_ext_serialize__() if isinstance(kind, pa.ExtensionType) else None
    if name == "pandas.period" and details:
        return _periods(column, json.loads(details)["freq"])
    if name == "arrow.uuid":
        return pa.array([cell and str(uuid.UUID(bytes=cell)) for cell in column.to_pylist()], pa.string())
    if pa.types.is_dictionary(column.type):
        return simplified(column.dictionary).take(column.indices)
    simpler = {"string_view": pa.string(), "binary_view": pa.binary(), "halffloat": pa.float32()}
    if str(column.type) in simpler:
        return column.cast(simpler[str(column.type)])
    if str(column.type).startswith(("list_view", "large_list_view")):
        return pa.array(column.to_pylist(), pa.large_list(column.type.value_type))
    return pc.run_end_decode(column) if pa.types.is_run_end_encoded(column.type) else column


def _periods(ordinals: pa.Array, frequency: str) -> pa.Array:
    import pandas as pd

    texts = {each: str(pd.Period(ordinal=each, freq=frequency)) for each in ordinals.drop_null().to_pylist()}
    return pa.array(map(texts.get, ordinals.to_pylist()), pa.string())


def _cells(source: Source, kind: str, opened: Opener) -> Cells:
    def read() -> Iterator[pa.RecordBatch]:
        with source.open() as stream, source.parsing(kind):
            for batch in opened(stream)[1]:
                batch.validate(full=True)  # the readers themselves let broken UTF-8 through
                yield batch

    with source.open() as stream, source.parsing(kind):
        return arrow_cells(source.name, opened(stream)[0], read, lambda: source.parsing(kind))


def arrow_cells(
    file: str,
    schema: pa.Schema,
    read: Callable[[], Iterator[pa.RecordBatch]],
    parsing: Callable[[], AbstractContextManager[None]],
) -> Cells:
    """The cells of the batches that `read` gives. `parsing` turns a failure into a message."""

    def stored() -> Iterator[pa.RecordBatch]:
        for batch in read():
            for part in batch_slices(len(batch), len(schema)):
                yield pa.RecordBatch.from_arrays(batch[part].columns, schema=schema)

    def batches() -> Iterator[Batch]:
        start = 1
        for batch in stored():
            with parsing():
                columns = list(map(simplified, batch.columns, schema))
            yield Batch(columns, np.arange(start, start + len(batch)))
            start += len(batch)

    cells = Cells(file, [name.strip() for name in schema.names], len(schema), batches, typed=True)
    pandas = schema.pandas_metadata or {}
    indexes = pandas.get("index_columns", [])
    if ranges := [each for each in indexes if isinstance(each, dict) and each["name"] is not None]:
        cells.row_index = str(ranges[0]["name"]), int(ranges[0]["start"]), int(ranges[0]["step"])
    cells.set_aside = {j: "index" for j, name in enumerate(schema.names) if name in indexes}
    # Parquet gives a categorical of numbers back as plain numbers, and only pandas' notes tell.
    noted = {each.get("field_name"): each.get("pandas_type") for each in pandas.get("columns", [])}
    for j, field in enumerate(schema):
        if pa.types.is_dictionary(field.type) or noted.get(field.name) == "categorical":
            cells.nominal.add(j)
    cells.stored = stored
    return cells
