"""Finished work: one Parquet file for each chunk of instances, with one row for each instance.

Every result is added up from these rows in the order of the instances, so it cannot depend on how
the work was shared out or interrupted.
"""

import io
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
from lloydsctl.results.checksums import BLANK_CHECKSUMS, fill_checksums
from lloydsctl.results.format import open_parquet
from lloydsctl.system.files import atomic_write, remove_leftovers, write_failure

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 1
# Columns with this prefix hold breakpoints, which do not repeat and do not compress.
STARTS = "starts"

Record = Mapping[str, np.ndarray]
# A column of a file: where each instance's values start, and all the values.
_Lists = tuple[list[int], np.ndarray]

_FILE_NAME = re.compile(r"(\d+)-(\d+)\.parquet")
# A file's metadata name its run and its instances. A worker leaves a blank there, which `save` fills in.
_OWNER_KEY, _BLANK_OWNER = b"lloydsctl.checkpoint", b"?" * 96
_DAMAGE = (OSError, ValueError, LookupError, AttributeError, pa.ArrowException)
_ATTEMPTS = 3
_BYTES_HELD = 2**25

T = TypeVar("T")


class DamagedCheckpoint(Exception):
    """The file has been removed. Its instances must be computed again."""


def encode(records: Sequence[Record]) -> bytes:
    """The records of a chunk as the bytes that `Checkpoints.save` takes. Each array becomes a list."""
    columns = {}
    for name in records[0]:
        offsets = np.cumsum([0] + [len(record[name]) for record in records], dtype=np.int32)
        values = np.concatenate([record[name] for record in records])
        columns[name] = pa.ListArray.from_arrays(offsets, values)
    paths = {f"{name}.list.element": not name.startswith(STARTS) for name in columns}
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        use_dictionary=[path for path, repeats in paths.items() if repeats],
        compression={path: "zstd" if repeats else "none" for path, repeats in paths.items()},
        write_statistics=False,
        write_page_checksum=True,
    ) as writer:
        writer.add_key_value_metadata({_OWNER_KEY: _BLANK_OWNER, **BLANK_CHECKSUMS})
        writer.write_table(table)
    return bytes(sink.getvalue())


def _owner(path: Path) -> bytes:
    """What a checkpoint file says of itself: its folder's name, which holds the run's key, and its own."""
    return os.fsencode(f"{path.parent.name}/{path.name}").ljust(len(_BLANK_OWNER))[-len(_BLANK_OWNER) :]


def _decode(parquet: pq.ParquetFile, columns: Sequence[str], rows: int) -> dict[str, _Lists]:
    """Read the columns. In an older file no checksum covers page headers or the footer, so compare them."""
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


def _discard(path: Path, fault: str = "is damaged") -> None:
    log.warning("the checkpoint %s %s; its instances are computed again", path, fault)
    path.unlink(missing_ok=True)


class Checkpoints:
    """The checkpoint files of one run. Only the holder of the output folder's lock may use this."""

    def __init__(self, folder: Path, columns: Sequence[str]) -> None:
        """Find the files in `folder`, whose name holds the run's key.

        Damaged files and those of another run are removed. Those that lack one of `columns` do not count.
        """
        self.folder, self.columns = folder, columns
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
                    self._admit(path, range(int(match[1]), int(match[2])))
        except OSError as error:
            raise write_failure(folder, error) from error

    def _admit(self, path: Path, chunk: range) -> None:
        try:
            with open_parquet(path, with_pages=True) as parquet:
                about, present = parquet.metadata, set(parquet.schema_arrow.names)
            if about.num_rows != len(chunk):
                raise ValueError("rows are missing")
        except _DAMAGE:
            return _discard(path)
        # An older file names no owner.
        if (about.metadata or {}).get(_OWNER_KEY, _owner(path)) != _owner(path):
            return _discard(path, "was written for another run or other instances")
        (self._chunks if present.issuperset(self.columns) else self._lacking).add(chunk)

    def _path(self, chunk: range) -> Path:
        return self.folder / f"{chunk.start:09d}-{chunk.stop:09d}.parquet"

    def _in_order(self, count: int) -> list[range]:
        return sorted((chunk for chunk in self._chunks if chunk.start < count), key=lambda chunk: chunk.start)

    def missing(self, count: int) -> list[range]:
        """The ranges of instances below `count` that have no checkpoint."""
        gaps, reached = [], 0
        for chunk in [*self._in_order(count), range(count, count)]:
            if chunk.start > reached:
                gaps.append(range(reached, chunk.start))
            reached = max(reached, chunk.stop)
        return gaps

    def save(self, chunk: range, encoded: bytes) -> None:
        """Write the file of a finished chunk, from what `encode` gave."""
        path, file = self._path(chunk), io.BytesIO(encoded)
        file.seek(encoded.rindex(_BLANK_OWNER))
        file.write(_owner(path))
        fill_checksums(file)
        with atomic_write(path) as scratch:
            scratch.write_bytes(file.getbuffer())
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
            with open_parquet(self._path(chunk), with_pages=False) as parquet:
                return _decode(parquet, columns, len(chunk))
        except _DAMAGE as error:
            self._chunks.remove(chunk)
            _discard(self._path(chunk))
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
                self.verify(self.columns)
        raise LloydsError(
            f"checkpoints in {self.folder} keep getting damaged. Check the disk, or use another --out."
        )

    def read(self, count: int, columns: Sequence[str], start: int = 0) -> Iterator[Record]:
        """The records of the instances from `start` to `count`. Raises DamagedCheckpoint on damage."""
        reached = start
        for chunk in (chunk for chunk in self._in_order(count) if chunk.stop > start):
            loaded = self._recall(chunk, columns).items()
            # Chunks can overlap: two runs may have cut the same instances differently.
            for row in range(reached - chunk.start, min(chunk.stop, count) - chunk.start):
                yield {name: values[starts[row] : starts[row + 1]] for name, (starts, values) in loaded}
            reached = max(reached, chunk.stop)


class ExtendedCheckpoints(Checkpoints):
    """The checkpoints of a run that adds something to an earlier run's records, as far as those go."""

    def __init__(
        self,
        folder: Path,
        columns: Sequence[str],
        earlier: Checkpoints,
        count: int,
        join: Callable[[Record, Record], Record],
    ) -> None:
        """`earlier` holds the first `count` instances. `join` adds a new part to one of its records."""
        super().__init__(folder, columns)
        self._earlier, self._count, self._join = earlier, count, join

    def missing(self, count: int) -> list[range]:
        """No range crosses the earlier run's end, so that a chunk holds only parts, or only whole records."""
        end = self._count
        halves = (
            half
            for gap in super().missing(count)
            for half in (range(gap.start, min(gap.stop, end)), range(max(gap.start, end), gap.stop))
        )
        return list(filter(None, halves))

    def save(self, chunk: range, encoded: bytes) -> None:
        if chunk.start < self._count:
            rows = pq.read_table(pa.BufferReader(encoded), use_threads=False).to_pylist()
            parts = ({name: np.array(values) for name, values in row.items()} for row in rows)
            earlier = self._earlier.read(chunk.stop, self._earlier.columns, chunk.start)
            encoded = encode(list(map(self._join, earlier, parts)))
        super().save(chunk, encoded)
