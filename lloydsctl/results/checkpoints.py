"""Finished work: one Parquet file for each run of instances, with one row for each instance.

Every result is added up from these rows in the order of the instances, so it cannot depend on how
the work was shared out or interrupted.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lloydsctl.errors import LloydsError
from lloydsctl.system.files import atomic_write, remove_leftovers, write_failure

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 1
# Columns with this prefix hold breakpoints, which do not repeat and do not compress.
STARTS = "starts"

Record = Mapping[str, np.ndarray]
# A column of a file: where each instance's values start, and all the values.
_Lists = tuple[list[int], np.ndarray]

_FILE_NAME = re.compile(r"(\d+)-(\d+)\.parquet")
_ATTEMPTS = 3
_BYTES_HELD = 2**25

T = TypeVar("T")


class DamagedCheckpoint(Exception):
    """The file has been removed. Its instances must be computed again."""


def encode(records: Sequence[Record]) -> bytes:
    columns = {}
    for name in records[0]:
        offsets = np.cumsum([0] + [len(record[name]) for record in records], dtype=np.int32)
        columns[name] = pa.ListArray.from_arrays(
            offsets, np.concatenate([record[name] for record in records])
        )
    paths = {f"{name}.list.element": not name.startswith(STARTS) for name in columns}
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.table(columns),
        sink,
        use_dictionary=[path for path, repeats in paths.items() if repeats],
        compression={path: "zstd" if repeats else "none" for path, repeats in paths.items()},
        write_statistics=False,
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def _decode(parquet: pq.ParquetFile, columns: Sequence[str], rows: int) -> dict[str, _Lists]:
    """Checksums cover neither page headers nor the footer, so these are checked against each other."""
    table = parquet.read(columns, use_threads=False)
    groups = [parquet.metadata.row_group(group) for group in range(parquet.num_row_groups)]
    positions = {name: position for position, name in enumerate(parquet.schema_arrow.names)}
    decoded = {}
    for name in columns:
        # Combining would copy even a single chunk.
        lists = table[name].chunk(0) if table[name].num_chunks == 1 else table[name].combine_chunks()
        offsets = lists.offsets.to_numpy()
        # Parquet counts an empty list as one value.
        count = np.maximum(np.diff(offsets), 1).sum()
        stored = [group.column(positions[name]) for group in groups]
        if len(lists) != rows or count != sum(part.num_values for part in stored):
            raise ValueError("values are missing")
        if stored[0].physical_type != parquet.schema.column(positions[name]).physical_type:
            raise ValueError("a type has changed")
        decoded[name] = offsets.tolist(), lists.values.to_numpy()
    return decoded


class Checkpoints:
    """Only the holder of the output folder's lock may use this."""

    def __init__(self, folder: Path, columns: Sequence[str]) -> None:
        """Files that are cut short are dropped. Those that lack one of `columns` do not count as done."""
        self.folder, self._columns = folder, columns
        self._chunks: set[range] = set()
        # These still serve a run that needs fewer columns, so each stays until it has been replaced.
        self._lacking: set[range] = set()
        self._held: dict[tuple[range, str], _Lists] = {}
        self._room = 0  # for more in `_held`, in bytes
        try:
            folder.mkdir(parents=True, exist_ok=True)
            remove_leftovers(folder)
            for path in sorted(folder.iterdir()):
                if match := _FILE_NAME.fullmatch(path.name):
                    self._admit(path, range(int(match[1]), int(match[2])), columns)
        except OSError as error:
            raise write_failure(folder, error) from error

    def _admit(self, path: Path, chunk: range, columns: Sequence[str]) -> None:
        try:
            with path.open("rb") as file:
                parquet = pq.ParquetFile(file)
                rows, present = parquet.metadata.num_rows, set(parquet.schema_arrow.names)
            if rows != len(chunk):
                raise ValueError("rows are missing")
        except (OSError, ValueError, pa.ArrowException):
            self._discard(path)
            return
        (self._chunks if present.issuperset(columns) else self._lacking).add(chunk)

    @staticmethod
    def _discard(path: Path) -> None:
        log.warning("the checkpoint %s is damaged; its instances are computed again", path)
        path.unlink(missing_ok=True)

    def _path(self, chunk: range) -> Path:
        return self.folder / f"{chunk.start:09d}-{chunk.stop:09d}.parquet"

    def _in_order(self, count: int) -> list[range]:
        return sorted((chunk for chunk in self._chunks if chunk.start < count), key=lambda chunk: chunk.start)

    def missing(self, count: int) -> list[range]:
        gaps, reached = [], 0
        for chunk in [*self._in_order(count), range(count, count)]:
            if chunk.start > reached:
                gaps.append(range(reached, chunk.start))
            reached = max(reached, chunk.stop)
        return gaps

    def save(self, chunk: range, encoded: bytes) -> None:
        with atomic_write(self._path(chunk)) as scratch:
            scratch.write_bytes(encoded)
        self._chunks.add(chunk)
        self._lacking.discard(chunk)

    def remove_replaced(self) -> None:
        """Remove the files that lack a column and whose instances have all been computed again."""
        gaps = self.missing(max((chunk.stop for chunk in self._lacking), default=0))
        for chunk in list(self._lacking):
            if not any(gap.start < chunk.stop and chunk.start < gap.stop for gap in gaps):
                self._path(chunk).unlink(missing_ok=True)
                self._lacking.remove(chunk)

    def _load(self, chunk: range, columns: Sequence[str]) -> dict[str, _Lists]:
        try:
            # Given text, Arrow takes every path for UTF-8.
            with pa.OSFile(os.fsencode(self._path(chunk))) as file:
                return _decode(pq.ParquetFile(file, page_checksum_verification=True), columns, len(chunk))
        except (OSError, ValueError, LookupError, AttributeError, pa.ArrowException) as error:
            self._chunks.remove(chunk)
            self._discard(self._path(chunk))
            raise DamagedCheckpoint from error

    @contextmanager
    def holding_the_first(self) -> Iterator[None]:
        """Keep the first megabytes that are read in memory, since a report reads them many times."""
        self._room = _BYTES_HELD
        try:
            yield
        finally:
            self._held, self._room = {}, 0

    def _recall(self, chunk: range, columns: Sequence[str]) -> dict[str, _Lists]:
        absent = [name for name in columns if (chunk, name) not in self._held]
        loaded = self._load(chunk, absent) if absent else {}
        for name, (offsets, values) in loaded.items():
            # A Python integer in a list takes about 40 bytes.
            if (size := 40 * len(offsets) + values.nbytes) <= self._room:
                self._held[chunk, name], self._room = (offsets, values), self._room - size
        return {name: loaded.get(name) or self._held[chunk, name] for name in columns}

    def verify(self, columns: Sequence[str]) -> None:
        """Read every file in full, and drop those that are damaged."""
        for chunk in list(self._chunks):
            with suppress(DamagedCheckpoint):
                self._load(chunk, columns)

    def fill_and_use(self, fill: Callable[[], object], use: Callable[[], T]) -> T:
        """Call `fill`, which saves what is missing, and then `use`, which reads it.

        Some damage shows only when a file is read. Both are then called again.
        """
        for _ in range(_ATTEMPTS):
            fill()
            self.remove_replaced()
            try:
                return use()
            except DamagedCheckpoint:
                self.verify(self._columns)
        raise LloydsError(
            f"checkpoints in {self.folder} keep getting damaged. Check the disk, or use another --out."
        )

    def read(self, count: int, columns: Sequence[str]) -> Iterator[Record]:
        """The first `count` instances, in order."""
        reached = 0
        for chunk in self._in_order(count):
            loaded = self._recall(chunk, columns)
            # Chunks can overlap: two runs may have cut the same instances differently.
            for row in range(reached - chunk.start, min(chunk.stop, count) - chunk.start):
                yield {
                    name: values[offsets[row] : offsets[row + 1]]
                    for name, (offsets, values) in loaded.items()
                }
            reached = max(reached, chunk.stop)
