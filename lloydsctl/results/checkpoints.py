"""Finished work: one Parquet file for each run of instances, with one row for each instance.

Every result is added up from these rows in the order of the instances, so it cannot depend on how
the work was shared out or interrupted.
"""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lloydsctl.files import PARTIAL_SUFFIX, atomic_write, write_failure

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 1
# Columns with this prefix hold breakpoints, which do not repeat and do not compress.
STARTS = "starts"

Record = Mapping[str, np.ndarray]

_FILE_NAME = re.compile(r"(\d+)-(\d+)\.parquet")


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


class Checkpoints:
    """Only the holder of the output folder's lock may use this."""

    def __init__(self, folder: Path, columns: Sequence[str]) -> None:
        """Files that are cut short, or that lack one of `columns`, are dropped."""
        self.folder = folder
        self._chunks: set[range] = set()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in sorted(folder.iterdir()):
                if path.name.endswith(PARTIAL_SUFFIX):
                    path.unlink()
                elif match := _FILE_NAME.fullmatch(path.name):
                    self._admit(path, range(int(match[1]), int(match[2])), columns)
        except OSError as error:
            raise write_failure(folder, error) from error

    def _admit(self, path: Path, chunk: range, columns: Sequence[str]) -> None:
        try:
            with path.open("rb") as file:
                parquet = pq.ParquetFile(file)
                usable = parquet.metadata.num_rows == len(chunk) and {*columns} <= {
                    *parquet.schema_arrow.names
                }
        except (OSError, ValueError, pa.ArrowException):
            self._discard(path)
            return
        if usable:
            self._chunks.add(chunk)
        else:
            path.unlink()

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

    def _load(self, chunk: range, columns: Sequence[str]) -> dict[str, tuple[list[int], np.ndarray]]:
        try:
            with pa.OSFile(str(self._path(chunk))) as file:
                table = pq.ParquetFile(file, page_checksum_verification=True).read(columns, use_threads=False)
            if len(table) != len(chunk):
                raise ValueError("rows are missing")
            lists = {name: table[name].combine_chunks() for name in columns}
            return {name: (rows.offsets.to_pylist(), rows.values.to_numpy()) for name, rows in lists.items()}
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            self._chunks.remove(chunk)
            self._discard(self._path(chunk))
            raise DamagedCheckpoint from error

    def verify(self, columns: Sequence[str]) -> None:
        """Read every file in full, and drop those that are damaged."""
        for chunk in list(self._chunks):
            with suppress(DamagedCheckpoint):
                self._load(chunk, columns)

    def read(self, count: int, columns: Sequence[str]) -> Iterator[Record]:
        """The first `count` instances, in order."""
        reached = 0
        for chunk in self._in_order(count):
            loaded = self._load(chunk, columns)
            # Chunks overlap only where the folders of two runs were copied together.
            for row in range(reached - chunk.start, min(chunk.stop, count) - chunk.start):
                yield {
                    name: values[offsets[row] : offsets[row + 1]]
                    for name, (offsets, values) in loaded.items()
                }
            reached = max(reached, chunk.stop)
