"""Rows that take hours to compute, kept in an .npy file that grows batch by batch.

The file's length is the only record of progress, so there is nothing for a kill to put out of step.
It is written with ordinary calls and mapped only when whole: on a full disk, a mapped write is a SIGBUS.
"""

import errno
import io
import logging
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from lloydsctl.datasets.download import locked, user_cache, writable_place
from lloydsctl.errors import LloydsError
from lloydsctl.system.progress import duration, progress

log = logging.getLogger(__name__)

FOLDER = "cifar10-features"
SECONDS_BETWEEN_SYNCS = 10.0
BATCHES_TIMED = 3


class Extractor(NamedTuple):
    compute: Callable[[range], np.ndarray]  # row numbers to (rows, d)
    batch_size: int
    hardware: str


def cached_rows(data_dir: Path, fingerprint: str, total: int, prepare: Callable[[], Extractor]) -> np.memmap:
    """Map the `total` rows that have this fingerprint. `prepare` is called only if some are missing."""
    name = f"{FOLDER}/{fingerprint[:24]}.npy"
    for root in (data_dir, user_cache()):
        if (rows := _map_if_whole(root / name, total)) is not None:
            return rows
    extractor = prepare()
    file = writable_place(data_dir, name)
    with locked(file.with_suffix(".lock"), "extracting the same features"):
        if _map_if_whole(file, total) is None:
            _fill(file, total, extractor)
    return np.load(file, mmap_mode="r", allow_pickle=False)


def _map_if_whole(file: Path, total: int) -> np.memmap | None:
    try:
        rows = np.lib.format.open_memmap(file, mode="r")
    except (OSError, ValueError):
        return None
    return rows if rows.ndim == 2 and len(rows) == total else None


def _fill(file: Path, total: int, extractor: Extractor) -> None:
    unfinished = file.with_suffix(".unfinished")
    sample = extractor.compute(range(1))  # also warms the network up, before it is timed
    header = _header(sample, total)
    try:
        if file.exists():
            log.warning("%s is damaged, and is computed again", file)
        with unfinished.open("a+b") as stream:
            done = _resume(stream, header, sample.nbytes, total, extractor.batch_size)
            if shutil.disk_usage(file.parent).free < (total - done) * sample.nbytes:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            log.info("Keeping %s of features in %s", _size(total * sample.nbytes), file)
            _append(stream, done, total, extractor)
        os.replace(unfinished, file)
    except OSError as error:
        raise LloydsError(
            f"cannot write {_size(total * sample.nbytes)} of features to {file}: {error.strerror or error}. "
            "Free some space and run the command again, which continues where this run stopped; "
            "or choose another --data-dir, or lower dataset.images_per_class or dataset.copies."
        ) from error


def _header(sample: np.ndarray, total: int) -> bytes:
    fields = {"descr": sample.dtype.str, "fortran_order": False, "shape": (total, sample.shape[1])}
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def _resume(stream: BinaryIO, header: bytes, row_bytes: int, total: int, batch_size: int) -> int:
    """Cut the file back to its whole batches, and return the number of rows in them."""
    stream.seek(0)
    if stream.read(len(header)) != header:
        stream.truncate(0)
        stream.write(header)
    rows = min((stream.seek(0, os.SEEK_END) - len(header)) // row_bytes, total)
    # Rounding can depend on the batch, so only the same batches give the same bits as one go.
    rows -= rows % batch_size
    stream.truncate(len(header) + rows * row_bytes)
    stream.seek(0, os.SEEK_END)
    return rows


def _append(stream: BinaryIO, done: int, total: int, extractor: Extractor) -> None:
    if done:
        log.info("Continuing after %s of %s images", f"{done:,}", f"{total:,}")
    starts = range(done, total, extractor.batch_size)
    started = synced = time.monotonic()
    with progress("Extracting features", total, done) as advance:
        for count, start in enumerate(starts, 1):
            rows = range(start, min(start + extractor.batch_size, total))
            stream.write(extractor.compute(rows).tobytes())
            stream.flush()
            now = time.monotonic()
            if count == min(BATCHES_TIMED, len(starts)):
                _announce(total - done, (rows.stop - done) / max(now - started, 1e-9), extractor.hardware)
            if rows.stop == total or now - synced > SECONDS_BETWEEN_SYNCS:
                os.fsync(stream.fileno())
                synced = now
            advance(len(rows))


def _announce(images: int, per_second: float, hardware: str) -> None:
    log.info(
        "Extracting %s images will take about %s on this %s (%.0f a second). The time is proportional to "
        "dataset.images_per_class and to dataset.copies: halve either to halve it. "
        "This is done once, and continues where it stopped if interrupted.",
        f"{images:,}",
        duration(images / per_second),
        hardware,
        per_second,
    )


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
