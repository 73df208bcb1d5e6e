"""Locks between runs, which a killed run does not keep."""

import itertools
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from lloydsctl.system.files import SCRATCH_FILES, scratch_file, write_failure

SECONDS_BETWEEN_TRIES = 0.2
SECONDS_BETWEEN_RENEWALS, SECONDS_OF_A_LEASE = 2.0, 30.0


@contextmanager
def file_lock(path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """Hold the lock named by `path`. If another run has it, call `on_waiting` once, and wait."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = _system_lock if _has_system_locks(path.parent) else _lease
            stack.enter_context(lock(path, on_waiting))
        except OSError as error:
            raise write_failure(path, error) from error
        yield


def _has_system_locks(folder: Path) -> bool:
    """Some NFS and Lustre mounts refuse `flock`. Releases of filelock then wait for ever, or crash."""
    if sys.platform == "win32":
        return True
    import fcntl

    with scratch_file(folder) as scratch, scratch.open("xb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _system_lock(path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        on_waiting()
        lock.acquire(poll_interval=SECONDS_BETWEEN_TRIES)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(lock_path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """A file that its holder keeps rewriting. One that stays the same was left by a killed run."""
    path, released = lock_path.with_name(f"{lock_path.name}.lease"), threading.Event()

    def renew() -> None:
        while not released.wait(SECONDS_BETWEEN_RENEWALS):
            # NFS shows a write to other machines once the file is closed.
            with suppress(OSError), path.open("r+b") as file:
                file.write(uuid.uuid4().bytes)

    _take_lease(path, on_waiting)
    SCRATCH_FILES.add(path)
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        released.set()
        renewing.join()
        SCRATCH_FILES.discard(path)
        with suppress(OSError):
            path.unlink()


def _take_lease(path: Path, on_waiting: Callable[[], None]) -> None:
    """Only this machine's clock is used, since those of a cluster's machines can differ."""
    seen, since = None, 0.0
    for attempt in itertools.count():
        with suppress(FileExistsError), path.open("xb") as file:
            file.write(uuid.uuid4().bytes)
            return
        if not attempt:
            on_waiting()
        time.sleep(SECONDS_BETWEEN_TRIES)
        with suppress(FileNotFoundError):
            if (content := path.read_bytes()) != seen:
                seen, since = content, time.monotonic()
            elif time.monotonic() - since > SECONDS_OF_A_LEASE:
                os.unlink(path)
