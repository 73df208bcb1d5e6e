"""Writing rows as CSV or Parquet."""

import codecs
import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lloydsctl.errors import InputError
from lloydsctl.formats.cell_text import as_text, guarded
from lloydsctl.formats.cells import Batch, Cells, is_list, is_numeric, is_text, printable, raw_bytes, shown
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.spelling import PLAIN_NUMBER, matches

log = logging.getLogger(__name__)

CLUSTER = "cluster"
ADDED_NAMES = ("cluster_name", "confidence", "outlier", CLUSTER)  # all that a command may add
CLUSTER_ONLY = pa.schema({CLUSTER: pa.int64()})
# Semicolons and tabs are quoted too, since some spreadsheets split cells at them.
NEEDS_QUOTES = '",;\t\r\n'
ROW_GROUP_BYTES = 32 << 20
WRITES_VIEWS = int(pa.__version__.partition(".")[0]) >= 21


@dataclass(frozen=True)
class Rows:
    """A table's own cells, followed by the `added` columns."""

    cells: Cells
    numbers: NumberReader
    number_columns: list[int]
    # The added columns of a batch, given how many rows came before it.
    values: Callable[[Batch, int], Sequence[pa.Array]]
    added: pa.Schema = field(default_factory=lambda: CLUSTER_ONLY)

    @property
    def copied(self) -> list[int]:
        """The input columns to write: all but a sparse matrix, whose zeros a table would spell out."""
        return [column for column in range(self.cells.width) if column not in self.cells.sparse]

    def names(self) -> list[str]:
        """The names to write for the input columns. One that has an added column's name is renamed."""
        names = self.cells.unique_names(self.added.names)
        for old, new in zip(self.cells.header or [], names, strict=False):
            if old and old != new:
                log.warning("the input's column %s is written as %s", shown(old), shown(new))
        return names

    def extended_batches(self) -> Iterator[tuple[Batch, list[pa.Array], list[pa.Array]]]:
        """Each batch, with its row index if there is one, and its added columns."""
        start = 0
        for batch in self.cells.filled_batches():
            index = []
            if self.cells.row_index:
                _, first, step = self.cells.row_index
                index = [pa.array(first + step * np.arange(start, start + len(batch.rows)))]
            added = self.values(batch, start)
            yield batch, index, [each.cast(kind) for each, kind in zip(added, self.added.types, strict=True)]
            start += len(batch.rows)

    def header(self) -> list[str]:
        """The names of the row index, if there is one, of the copied columns and of the added ones."""
        names, index = self.names(), self.cells.row_index[:1] if self.cells.row_index else ()
        lead = [f"{name}_index" if name in (*self.cells.names, *self.added.names) else name for name in index]
        return [*lead, *(names[j] for j in self.copied), *self.added.names]


def write_csv(rows: Rows, stream: IO[bytes], bom: bool) -> None:
    """Write the rows as CSV in UTF-8, after a byte-order mark if `bom`."""
    header, numbers = rows.header(), set(rows.number_columns)
    # The header waits for the first batch, so that a refusal of that leaves no output.
    pending = (codecs.BOM_UTF8 if bom else b"") + _lines([_cells(pa.array([name])) for name in header])
    for batch, index, added in rows.extended_batches():
        respelled = numbers & rows.numbers.respelled
        columns = [
            _cells(_plain(rows, batch.columns[j]) if j in respelled else batch.columns[j])
            for j in rows.copied
        ]
        data = memoryview(pending + _lines([*map(as_text, index), *columns, *map(_cells, added)]))
        pending = b""
        while data:  # unbuffered standard output may take only a part
            data = data[stream.write(data) :]


def _lines(columns: list[pa.Array]) -> bytes:
    """The cells joined into lines. Arrow's own CSV writer would quote every one, since all are text here."""
    lines = pc.binary_join_element_wise(*columns, ",").to_pylist()
    return "\n".join([*lines, ""]).encode()


def _plain(rows: Rows, cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    plain = rows.numbers.plain(text)
    return pc.if_else(matches(plain, PLAIN_NUMBER), plain, text)


def _cells(cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    if is_numeric(cells.type):
        return text
    text = guarded(text)
    raw = raw_bytes(text)
    if not any(sign in raw for sign in NEEDS_QUOTES.encode()):
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f"[{NEEDS_QUOTES}]"), quoted, text)


def write_parquet(rows: Rows, stream: IO[bytes]) -> None:
    """Write the rows as Parquet. Typed input keeps its types."""
    batches = _stored_batches(rows) if rows.cells.stored else _typed_batches(rows)
    group = [next(batches)]
    try:
        with pq.ParquetWriter(stream, group[0].schema) as writer:
            for batch in batches:
                if sum(each.get_total_buffer_size() for each in group) >= ROW_GROUP_BYTES:
                    writer.write_table(pa.Table.from_batches(group))
                    group = []
                group.append(batch)
            writer.write_table(pa.Table.from_batches(group))
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"{rows.cells.file} has a column that Parquet cannot hold ({printable(error)}). Write CSV."
        ) from error


def _stored_batches(rows: Rows) -> Iterator[pa.RecordBatch]:
    """The batches of Arrow input, with their types, metadata, and what pandas needs to restore its frame."""
    assert rows.cells.stored is not None
    schema = None
    for stored, (_, _, added) in zip(rows.cells.stored(), rows.extended_batches(), strict=True):
        schema = schema or _with_added(stored.schema, rows.names(), rows.added)
        columns = [each.cast(field.type) for each, field in zip(stored.columns, schema, strict=False)]
        yield pa.RecordBatch.from_arrays([*columns, *added], schema=schema)


def _writable(field: pa.Field, keep_views: bool = WRITES_VIEWS) -> pa.Field:
    """The field with plain strings wherever Arrow cannot write Polars' string views to Parquet."""
    kind = field.type
    if not keep_views and (pa.types.is_string_view(kind) or pa.types.is_binary_view(kind)):
        kind = pa.large_string() if pa.types.is_string_view(kind) else pa.large_binary()
    elif pa.types.is_dictionary(kind):
        values = _writable(pa.field("", kind.value_type), keep_views=False).type
        kind = pa.dictionary(kind.index_type, values, kind.ordered)
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(_writable, kind))
    elif pa.types.is_large_list(kind):
        kind = pa.large_list(_writable(kind.value_field))
    elif is_list(kind):
        kind = pa.list_(_writable(kind.value_field), getattr(kind, "list_size", -1))
    return field.with_type(kind)


def _with_added(schema: pa.Schema, names: list[str], added: pa.Schema) -> pa.Schema:
    fields = [
        _writable(field if field.name.strip() == name else field.with_name(name))
        for field, name in zip(schema, names, strict=True)
    ]
    metadata = dict(schema.metadata or {})
    if pandas := schema.pandas_metadata:
        renamed = {
            old.name: new.name for old, new in zip(schema, fields, strict=True) if old.name != new.name
        }
        for entry in pandas.get("columns", []):
            if entry.get("field_name") in renamed:
                entry["name"] = entry["field_name"] = renamed[entry["field_name"]]
        pandas["index_columns"] = [
            renamed.get(each, each) if isinstance(each, str) else each
            for each in pandas.get("index_columns", [])
        ]
        # pandas would try to turn `cluster` into a number or a tuple, as it does the other names.
        levels = pandas.get("column_indexes", [])
        if len(levels) > 1 or any(level.get("pandas_type") not in ("unicode", "object") for level in levels):
            pandas["column_indexes"] = []
        metadata[b"pandas"] = json.dumps(pandas).encode()
    return pa.schema([*fields, *added], metadata)


def _typed_batches(rows: Rows) -> Iterator[pa.RecordBatch]:
    names = rows.header()
    # A code such as -9 is copied, even if it was read as a gap.
    options = replace(rows.numbers.options, na=())
    numbers = NumberReader(rows.cells, options)
    numbers.decimal = rows.numbers.decimal
    parsed = [] if rows.cells.typed else [j for j in rows.number_columns if j not in rows.numbers.units]
    types = {} if rows.cells.typed else _text_types(rows, numbers, parsed)
    parsed = [j for j in parsed if types[j] not in (pa.string(), pa.bool_())]
    for batch, index, added in rows.extended_batches():
        values = dict(zip(parsed, numbers.read(batch, parsed).T, strict=True))
        columns = [
            pa.array(values[j], from_pandas=True).cast(types[j], safe=False)
            if j in values
            else _converted(batch.columns[j], types.get(j))
            for j in rows.copied
        ]
        yield pa.RecordBatch.from_arrays([*index, *columns, *added], names)


def _text_types(rows: Rows, numbers: NumberReader, parsed: list[int]) -> dict[int, pa.DataType]:
    """The type to write for each column of text. Features become numbers, and others if nothing is lost."""
    choices = {j: [pa.bool_(), pa.int64(), pa.float64(), pa.string()] for j in rows.copied}
    for batch in rows.cells.filled_batches():
        values = dict(zip(parsed, numbers.read(batch, parsed).T, strict=True))
        for column, kinds in choices.items():
            kinds[:-1] = [kind for kind in kinds[:-1] if _fits(batch, column, values.get(column), kind)]
    as_typed = {*numbers.strays, *numbers.with_limits}
    return {j: pa.string() if j in as_typed else kinds[0] for j, kinds in choices.items()}


def _fits(batch: Batch, column: int, values: np.ndarray | None, kind: pa.DataType) -> bool:
    text = batch.columns[column]
    if kind == pa.bool_():
        are_truths = (pc.all(matches(part, "(?i:true|false|)")).as_py() for part in (text[:5], text))
        return values is not None and all(are_truths)
    if values is None:
        return _is_lossless(text, kind)
    if kind == pa.float64():
        return True
    known = ~np.isnan(values)
    if (values[known] % 1).any() or np.abs(values[known]).max(initial=0) >= 2.0**63:
        return False
    return pc.all(matches(text.filter(pa.array(known)), r"[+-]?\d+"), min_count=0).as_py()


def _converted(cells: pa.Array, kind: pa.DataType | None) -> pa.Array:
    if kind is None or not is_text(cells) or cells.type == kind:
        return cells
    return pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells).cast(kind)


def _is_lossless(text: pa.Array, kind: pa.DataType) -> bool:
    try:
        again = as_text(_converted(text, kind))
    except pa.ArrowInvalid:
        return False
    if pa.types.is_floating(kind):
        text = pc.replace_substring_regex(text, r"\.0$", "")
    return again.equals(text)
