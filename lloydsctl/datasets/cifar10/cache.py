"""Rows that take long to compute. Each is computed when it is first needed, and kept in a file.

The file has an .npy header and then a record for each row, in the order of computing: its number and its
values. Its length is the only record of progress, so there is nothing for a kill to put out of step.
It is written with ordinary calls: on a full disk, a write to a mapped file is a SIGBUS.
"""

import errno
import logging
import os
import shutil
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from lloydsctl.datasets.base import LazyRows
from lloydsctl.datasets.download import locked, user_cache, writable_place
from lloydsctl.errors import LloydsError
from lloydsctl.system.progress import duration, progress

log = logging.getLogger(__name__)

FOLDER = "cifar10-features"
SECONDS_BETWEEN_SYNCS = 10.0
# The first seconds go on compiling and on waking the device, so the pace is taken from those that follow.
SECONDS_TO_WARM_UP, SECONDS_TIMED = 2.0, 3.0
_ABSENT = -1

# From row numbers to batches of their values, in the same order.
Extractor = Callable[[np.ndarray], Generator[np.ndarray, None, None]]


class _Stored(NamedTuple):
    values: np.ndarray
    places: np.ndarray  # of each row among `values`, or _ABSENT


class CachedRows(LazyRows):
    """The `total` rows that have this fingerprint. `prepare` is called only if some must be computed."""

    def __init__(
        self, data_dir: Path, fingerprint: str, total: int, prepare: Callable[[], Extractor]
    ) -> None:
        self._prepare, self._lock, name = prepare, threading.Lock(), f"{FOLDER}/{fingerprint[:24]}.rows"
        found = {root / name: _read(root / name, total) for root in (data_dir, user_cache())}
        # A whole file serves wherever it lies. One that must grow has to be writable.
        whole = [file for file, stored in found.items() if len(stored.values) == total]
        self._file = whole[0] if whole else writable_place(data_dir, name)
        self._stored = found[self._file]
        if not len(self._stored.values):
            self.compute(np.arange(1))  # The first row tells the number of features.
        self.shape = total, self._stored.values.shape[1]

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the rows that have been computed. It may have neither our files nor torch."""
        return {"shape": self.shape, "_stored": self._stored}

    @property
    def is_complete(self) -> bool:
        return len(self._stored.values) >= self.shape[0]

    def take(self, rows: np.ndarray) -> np.ndarray:
        self.compute(rows)
        values, places = self._stored
        return values[places[rows]]

    def compute(self, rows: np.ndarray) -> None:
        if (self._stored.places[rows] != _ABSENT).all():
            return
        extractor, file, total = self._extractor, self._file, len(self._stored.places)
        with self._lock, locked(file.with_suffix(".lock"), "extracting the same features"):
            # Another run may have added rows meanwhile.
            stored = _read(file, total)
            if len(missing := np.unique(rows[stored.places[rows] == _ABSENT])):
                _extend(file, stored, missing, extractor)
            self._stored = _read(file, total)

    @cached_property
    def _extractor(self) -> Extractor:
        return self._prepare()


def _read(file: Path, total: int) -> _Stored:
    """The whole records in the file. One that is missing or damaged has none."""
    with suppress(OSError, ValueError):
        # Earlier releases computed every row at once, and kept them as a plain .npy file.
        values = np.asarray(np.lib.format.open_memmap(file.with_suffix(".npy"), mode="r"))
        if values.ndim == 2 and len(values) == total:
            return _Stored(values, np.arange(total, dtype=np.int32))
    places = np.full(total, _ABSENT, np.int32)
    with suppress(OSError, ValueError, IndexError), file.open("rb") as stream:
        record = _read_header(stream)
        count = (file.stat().st_size - stream.tell()) // record.itemsize
        records = np.asarray(np.memmap(file, record, "r", stream.tell(), count))
        places[records["row"]] = np.arange(count)
        if np.count_nonzero(places != _ABSENT) == count:
            return _Stored(records["values"], places)
    return _Stored(np.empty((0, 0)), np.full(total, _ABSENT, np.int32))


def _read_header(stream: BinaryIO) -> np.dtype:
    np.lib.format.read_magic(stream)
    return np.lib.format.read_array_header_1_0(stream)[2]


def _extend(file: Path, stored: _Stored, rows: np.ndarray, extractor: Extractor) -> None:
    """Compute these rows and append them to the file, which holds `stored`."""
    (sample,) = stored.values[:1] if len(stored.values) else next(extractor(rows[:1]))
    record = np.dtype([("row", "<u4"), ("values", sample.dtype, len(sample))])
    size = _size(len(rows) * record.itemsize)
    try:
        with file.open("a+b") as stream:
            _keep_whole_records(stream, record, stored)
            if shutil.disk_usage(file.parent).free < len(rows) * record.itemsize:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            _append(stream, record, rows, extractor, f"{size} in {file}")
    except OSError as error:
        raise LloydsError(
            f"cannot write {size} of features to {file}: {error.strerror or error}. "
            "Free some space and run the command again, which continues where this run stopped; "
            "or choose another --data-dir, or lower dataset.images_per_class or dataset.copies."
        ) from error


def _keep_whole_records(stream: BinaryIO, record: np.dtype, stored: _Stored) -> None:
    """Cut off a record that a kill left half written, or start the file anew if it holds no rows."""
    if len(stored.values):
        stream.seek(0)
        _read_header(stream)
        stream.truncate(stream.tell() + len(stored.values) * record.itemsize)
        stream.seek(0, os.SEEK_END)
    else:
        stream.truncate(0)
        header = {"descr": record.descr, "fortran_order": False, "shape": stored.places.shape}
        np.lib.format.write_array_header_1_0(stream, header)


def _append(stream: BinaryIO, record: np.dtype, rows: np.ndarray, extractor: Extractor, place: str) -> None:
    forecast, done, synced = _Forecast(len(rows), place), 0, time.monotonic()
    with progress("Extracting features", len(rows)) as advance, closing(extractor(rows)) as batches:
        for values in batches:
            records = np.empty(len(values), record)
            records["row"], records["values"] = rows[done : done + len(values)], values
            stream.write(records.tobytes())
            stream.flush()
            done += len(values)
            if done == len(rows) or time.monotonic() - synced > SECONDS_BETWEEN_SYNCS:
                os.fsync(stream.fileno())
                synced = time.monotonic()
            forecast.note(done)
            advance(len(values))


class _Forecast:
    """Says once how long the extraction will take, when its steady pace is known."""

    def __init__(self, total: int, place: str) -> None:
        self._total, self._place = total, place
        self._first = self._warm = self._done_when_warm = 0.0
        self._is_said = False

    def note(self, done: int) -> None:
        now = time.monotonic()
        self._first = self._first or now
        if not self._warm or self._warm - self._first < SECONDS_TO_WARM_UP:
            self._warm, self._done_when_warm = now, done
        elif now - self._warm > SECONDS_TIMED and not self._is_said:
            self._is_said, per_second = True, (done - self._done_when_warm) / (now - self._warm)
            log.info(
                "Extracting %s images will take about %s more (%s a second), and add %s. Fewer --instances, "
                "dataset.images_per_class or dataset.copies shorten it. Stopping loses no finished work.",
                f"{self._total:,}",
                duration((self._total - done) / per_second),
                f"{per_second:,.0f}",
                self._place,
            )


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
