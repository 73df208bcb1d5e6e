"""Writing a table's rows back with their clusters."""

import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from lloydsctl.columns.checks import check_features
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import Reading, open_cells
from lloydsctl.columns.summary import role_lines
from lloydsctl.columns.table import Table
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.cells import Batch, counted
from lloydsctl.formats.names import Key
from lloydsctl.formats.options import DETECT, ReadOptions
from lloydsctl.formats.output.csv import write_csv
from lloydsctl.formats.output.rows import Rows
from lloydsctl.system.files import atomic_write, check_file_writable

log = logging.getLogger(__name__)

PARQUET_SUFFIXES = (".parquet", ".pq")


def check_output(out: Path | None) -> None:
    """Refuse a file that `write_clustered` could not write, before any work is spent on it."""
    if out is None:
        return
    if out.suffix.lower() not in (".csv", *PARQUET_SUFFIXES):
        raise InputError(f"cannot tell the format of {out} from its ending. End it in .csv or .parquet.")
    check_file_writable(out)


def write_clustered(table: Table, clusters: np.ndarray, out: Path | None, *, bom: bool = False) -> None:
    """The input's rows and a `cluster` column: as CSV on standard output, or as `out` by its ending.

    `clusters` has an entry for each kept row. The others get an empty cell.
    """
    if clusters.shape != table.features.shape[:1]:
        raise ValueError(f"clusters of shape {clusters.shape} do not fit {table.features.shape[0]} rows")
    check_output(out)
    column = _cluster_cells(clusters, table.kept)
    rows = Rows(
        table.cells, table.numbers, table.number_columns, lambda batch, at: column[at : at + len(batch.rows)]
    )
    _write(rows, out, bom)


def write_assigned(
    source: Path | Literal["-"],
    encoder: TableEncoder,
    predict: Callable[[Any], np.ndarray],
    out: Path | None,
    *,
    ignore: Sequence[Key] = (),
    options: ReadOptions = DETECT,
    bom: bool = False,
) -> None:
    """As `write_clustered`, with `predict` called on one batch's features at a time, so any size will do."""
    check_output(out)
    reading = Reading(
        open_cells(source, ignore, options, encoder), None, False, None, ignore, options, encoder
    )
    match, roles = reading.match()
    missing: dict[int, int] = {}
    total = incomplete = 0

    def clusters(batch: Batch, start: int) -> pa.Array:
        nonlocal total, incomplete
        values = match.read([batch], reading.numbers, {})
        gaps = check_features(reading.request, roles, values, reading.numbers)
        missing.update({column: missing.get(column, 0) + count for column, count in gaps.counts.items()})
        total, incomplete = start + len(batch.rows), incomplete + int(gaps.rows.sum())
        kept = ~gaps.rows if options.missing == "drop" and gaps.counts else None
        values = values if kept is None else values.only(kept)
        found = predict(match.encoder.encode(values, match.sources)) if len(values.rows) else np.empty(0)
        return _cluster_cells(found, kept)

    _write(Rows(reading.cells, reading.numbers, roles.numbers, clusters), out, bom)
    lines = role_lines(reading.request, roles, match.encoder, missing, incomplete, fitted=True)
    facts = "; ".join([f"{reading.cells.file}: {counted(total, 'row')}", *reading.cells.notes])
    log.info("%s", "\n  ".join([facts, *lines]))
    for doubt in reading.cells.doubts:
        log.warning("%s: %s", reading.cells.file, doubt)


def _cluster_cells(clusters: np.ndarray, kept: np.ndarray | None) -> pa.Array:
    if kept is None:
        return pa.array(np.asarray(clusters, np.int64))
    spread = np.zeros(len(kept), np.int64)
    spread[kept] = clusters
    return pa.array(spread, mask=~kept)


def _write(rows: Rows, out: Path | None, bom: bool) -> None:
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
