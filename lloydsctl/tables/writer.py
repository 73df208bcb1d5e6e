"""Writing a table's rows back with their clusters."""

import logging
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError, LloydsError
from lloydsctl.files import atomic_write, probe_folder
from lloydsctl.tables.cells import Batch, as_text, fold, is_text, shown
from lloydsctl.tables.numbers import matches
from lloydsctl.tables.reader import Table

log = logging.getLogger(__name__)

CLUSTER = "cluster"
PARQUET_SUFFIXES = (".parquet", ".pq")
FORMULA_START = r"^(?:\s*[=+\-@]|[\t\r])"
SIGNED_NUMBER = r"[+-](?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"


def check_output(out: Path | None) -> None:
    """Refuse a file that `write_clustered` could not write, before any work is spent on it."""
    if out is None:
        return
    if out.suffix.lower() not in (".csv", *PARQUET_SUFFIXES):
        raise InputError(f"cannot tell the format of {out} from its ending. End it in .csv or .parquet.")
    try:
        if out.is_dir():
            raise InputError(f"{out} is a folder. Name a file.")
        # Missing folders are made only when there is something to write.
        probe_folder(out.parent)
    except OSError as error:
        raise InputError(
            f"cannot write {out}: {error.strerror}. Choose a folder you can write to."
        ) from error


def write_clustered(table: Table, clusters: np.ndarray, out: Path | None) -> None:
    """The input's rows and a `cluster` column: as CSV on standard output, or as `out` by its ending."""
    if clusters.shape != (len(table.features),):
        raise ValueError(f"clusters of shape {clusters.shape} do not fit {len(table.features)} rows")
    check_output(out)
    if out is None:
        _print_csv(table, clusters)
        return
    with atomic_write(out) as scratch:
        out.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as stream:
            write = _write_parquet if out.suffix.lower() in PARQUET_SUFFIXES else _write_csv
            write(table, clusters, stream)


def _print_csv(table: Table, clusters: np.ndarray) -> None:
    try:
        sys.stdout.flush()
        _write_csv(table, clusters, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LloydsError(f"cannot write to standard output: {error.strerror}.") from error


def _output_names(table: Table) -> list[str]:
    """Unique names, ending with `cluster`: it always means the new clusters, so an old one is renamed."""
    names = table.cells.names
    if table.cells.header and not table.cells.header[0] and 0 not in table.numbers.columns:
        names[0] = "index"
    reserved = {fold(name) for name in names}
    used: set[str] = set()
    for column, name in enumerate(names):
        if name in used or fold(name) == CLUSTER:
            names[column] = next(f"{name}_{n}" for n in count(1) if fold(f"{name}_{n}") not in reserved)
            reserved.add(fold(names[column]))
            log.warning("the input's column %s is written as %s", shown(name), shown(names[column]))
        used.add(name)
    return [*names, CLUSTER]


def _batches(table: Table) -> Iterator[tuple[Batch, slice]]:
    start = 0
    for batch in table.cells.batches():
        if len(batch.rows):
            yield batch, slice(start, start + len(batch.rows))
            start += len(batch.rows)


def _write_csv(table: Table, clusters: np.ndarray, stream: IO[bytes]) -> None:
    _write_lines([_csv_cells(pa.array([name])) for name in _output_names(table)], stream)
    features = set(table.numbers.columns)
    for batch, rows in _batches(table):
        columns = [
            _csv_numbers(table, j, cells) if j in features else _csv_cells(cells)
            for j, cells in enumerate(batch.columns)
        ]
        _write_lines([*columns, as_text(pa.array(clusters[rows]))], stream)


def _write_lines(columns: list[pa.Array], stream: IO[bytes]) -> None:
    """Arrow's own CSV writer would quote every cell, since all are text here."""
    lines = pc.binary_join_element_wise(*columns, ",").to_pylist()
    data = memoryview("\n".join([*lines, ""]).encode())
    while data:  # unbuffered standard output may take only a part
        data = data[stream.write(data) :]


def _csv_numbers(table: Table, column: int, cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    return table.numbers.plain(text) if column in table.numbers.respelled else text


def _csv_cells(cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return text
    # A spreadsheet runs such text as a formula, unless an apostrophe leads it.
    formula = pc.and_not(pc.match_substring_regex(text, FORMULA_START), matches(text, SIGNED_NUMBER))
    text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    # Semicolons and tabs are quoted too, since some spreadsheets split cells at them.
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), quoted, text)


def _write_parquet(table: Table, clusters: np.ndarray, stream: IO[bytes]) -> None:
    import pyarrow.parquet as pq

    types = _parquet_types(table)
    schema = pa.schema(list(zip(_output_names(table), [*types, pa.int64()], strict=True)))
    places = {} if table.cells.typed else {j: place for place, j in enumerate(table.numbers.columns)}
    with pq.ParquetWriter(stream, schema) as writer:
        for batch, rows in _batches(table):
            columns = [
                pa.array(table.features[rows, places[j]]) if j in places else _typed(cells, types[j])
                for j, cells in enumerate(batch.columns)
            ]
            writer.write_table(pa.table([*columns, pa.array(clusters[rows])], schema.names).cast(schema))


def _parquet_types(table: Table) -> list[pa.DataType]:
    """Typed input keeps its types. Text that is no feature becomes numbers only if nothing is lost."""
    first, _ = next(_batches(table))
    types = [cells.type for cells in first.columns]
    if table.cells.typed:
        return types
    for values, column in zip(table.features.T, table.numbers.columns, strict=True):
        spelled_whole = pc.all(matches(first.columns[column], r"-?\d+")).as_py()
        whole = spelled_whole and (values % 1 == 0).all() and np.abs(values).max() < 2.0**63
        types[column] = pa.int64() if whole else pa.float64()
    choices = {
        j: [pa.int64(), pa.float64()] for j, cells in enumerate(first.columns) if types[j] == cells.type
    }
    for batch, _ in _batches(table) if choices else ():
        for column, kinds in choices.items():
            kinds[:] = [kind for kind in kinds if _is_lossless(batch.columns[column], kind)]
    return [(choices.get(column) or [kind])[0] for column, kind in enumerate(types)]


def _typed(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if not is_text(cells) or cells.type == kind:
        return cells
    return pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells).cast(kind)


def _is_lossless(text: pa.Array, kind: pa.DataType) -> bool:
    try:
        again = as_text(_typed(text, kind))
    except pa.ArrowInvalid:
        return False
    if pa.types.is_floating(kind):
        text = pc.replace_substring_regex(text, r"\.0$", "")
    return again.equals(text)
