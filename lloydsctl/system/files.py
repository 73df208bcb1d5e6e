"""Writing files so that a reader never meets half of one, and locks that a killed run does not keep."""

import itertools
import os
import platform
import re
import stat
import sys
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import filelock

from lloydsctl.errors import InputError, LloydsError

PARTIAL_SUFFIX = ".partial"
# A scratch file's name says which machine and process made it, so that a later run can tell if it is in use.
_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"
_SCRATCH_NAME = re.compile(r"\.[0-9a-f]{12}(?:-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,10}))?\.partial")
# Where its process cannot be looked up, a scratch file that has not grown for this long is abandoned.
_ABANDONED_SECONDS = 24 * 3600
# Windows replaces no file that is open: "access denied", or "sharing violation".
_WINDOWS_REFUSALS = (5, 32)
# In seconds. A virus scanner or an indexer holds a new file for a moment.
_PAUSES_BEFORE_REPLACING = (0.05, 0.2, 0.5)
# For locks.
_SECONDS_BETWEEN_TRIES = 0.2
_SECONDS_BETWEEN_RENEWALS, _SECONDS_OF_A_LEASE = 2.0, 30.0

# Files that a process must remove if it leaves without unwinding, as it does on Ctrl-C.
SCRATCH_FILES: set[Path] = set()
# Inside `written_together`: what removes the scratch files, and each finished one with the path it is for.
_waiting: ContextVar[tuple[ExitStack, list[tuple[Path, Path]]] | None] = ContextVar("waiting", default=None)


def _remove(path: Path) -> None:
    """Windows removes no read-only file, and a scratch file takes the permissions of the one it replaces."""
    try:
        path.unlink()
    except PermissionError:
        path.chmod(stat.S_IREAD | stat.S_IWRITE)
        path.unlink()


def remove_scratch_files() -> None:
    """Remove this process's scratch files, before it leaves without unwinding."""
    for path in SCRATCH_FILES.copy():
        with suppress(OSError):
            _remove(path)


def remove_leftovers(folder: Path, is_locked: bool = True) -> None:
    """Remove the scratch files that killed runs left in `folder`.

    With the folder's lock, only the files of this machine's running processes can still be in use.
    """
    import psutil

    for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
        if not (name := _SCRATCH_NAME.fullmatch(path.name)):
            continue
        with suppress(FileNotFoundError):
            if name["machine"] == _MACHINE:
                is_abandoned = not psutil.pid_exists(int(name["process"]))
            else:
                is_abandoned = is_locked or time.time() - path.lstat().st_mtime > _ABANDONED_SECONDS
            if is_abandoned:
                _remove(path)


def write_failure(path: Path, error: OSError, in_place: tuple[Path, ...] = ()) -> LloydsError:
    """The error to raise when `path` cannot be written. `in_place` holds the files already replaced."""
    others = "".join(f"{each} has been written. " for each in in_place)
    if getattr(error, "winerror", None) in _WINDOWS_REFUSALS and os.path.isfile(path):
        return LloydsError(
            f"cannot replace {path}: it is read-only, or open in another program, such as Excel. "
            f"It is untouched. {others}Close it or choose another --out, then run the command again."
        )
    reason = os.strerror(error.errno) if error.errno else str(error)
    return LloydsError(
        f"cannot write {path}: {reason}. {others or 'Earlier files are untouched. '}"
        "Free some space or choose a folder that you can write to, then run the command again."
    )


@contextmanager
def scratch_file(folder: Path) -> Iterator[Path]:
    """An unused path in `folder`. What is written there goes when the block ends."""
    scratch = folder / f".{uuid.uuid4().hex[:12]}-{_MACHINE}-{os.getpid()}{PARTIAL_SUFFIX}"
    SCRATCH_FILES.add(scratch)
    try:
        yield scratch
    finally:
        with suppress(OSError):
            _remove(scratch)
        SCRATCH_FILES.discard(scratch)


def _is_there(path: Path) -> bool:
    """Unlike `exists`, this raises for a path that could never be made."""
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


def probe_folder(folder: Path) -> None:
    """Raise OSError unless a file can be made in `folder`, or in its nearest parent that exists.

    On Windows, `tempfile` takes a refusal for a clash of names, and tries billions of others.
    """
    with scratch_file(next(filter(_is_there, [folder, *folder.absolute().parents]), folder)) as scratch:
        scratch.touch(exist_ok=False)


def _target(path: Path) -> Path:
    """The file that writing to `path` should replace: a symbolic link stays, and its target changes."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def check_file_writable(path: Path) -> None:
    """Refuse a path before any work is spent, and clear its folder of what killed runs left there.

    Missing folders are made only when there is something to write.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or a pipe, which cannot be replaced. Name a file.")
        probe_folder(_target(path).parent)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Choose a folder you can write to."
        ) from error
    with suppress(OSError):
        remove_leftovers(_target(path).parent, is_locked=False)


def _sync(written: Path) -> None:
    """Without this, a power cut can leave the new name on an empty file."""
    with written.open("rb+") as file:
        os.fsync(file.fileno())


def _replace(written: Path, path: Path) -> None:
    """The new file gets the old one's owner and permissions, where the system allows that."""
    with suppress(OSError):
        old = path.stat()
        with suppress(OSError, AttributeError):
            os.chown(written, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        written.chmod(stat.S_IMODE(old.st_mode))
    for pause in _PAUSES_BEFORE_REPLACING:
        try:
            return os.replace(written, path)
        except OSError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_REFUSALS:
                raise
        time.sleep(pause)
    os.replace(written, path)


def move_into_place(written: Path, path: Path) -> None:
    """Flush a finished file to disk, and rename it to `path`, keeping an earlier file's permissions."""
    _sync(written)
    _replace(written, path)


@contextmanager
def written_together() -> Iterator[None]:
    """The files that `atomic_write` makes in this block go into place at its end, or none of them does."""
    if _waiting.get():
        yield
        return
    with ExitStack() as scratch_files:
        finished: list[tuple[Path, Path]] = []
        token = _waiting.set((scratch_files, finished))
        try:
            yield
        finally:
            _waiting.reset(token)
        for count, (scratch, path) in enumerate(finished):
            try:
                _replace(scratch, _target(path))
            except OSError as error:
                raise write_failure(path, error, tuple(each for _, each in finished[:count])) from error


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    together = _waiting.get()
    try:
        with ExitStack() as cleanup:
            target = _target(path)
            scratch = cleanup.enter_context(scratch_file(target.parent))
            if target.is_file():
                # The old file may be private, so the new one is too while it is being written.
                scratch.touch(mode=0o600)
            yield scratch
            _sync(scratch)
            if together is None:
                _replace(scratch, target)
            else:
                together[0].enter_context(cleanup.pop_all())
                together[1].append((scratch, path))
    except OSError as error:
        raise write_failure(path, error) from error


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
        lock.acquire(poll_interval=_SECONDS_BETWEEN_TRIES)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(lock_path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """A file that its holder keeps rewriting. One that stays the same was left by a killed run."""
    path, released = lock_path.with_name(f"{lock_path.name}.lease"), threading.Event()

    def renew() -> None:
        while not released.wait(_SECONDS_BETWEEN_RENEWALS):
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
        time.sleep(_SECONDS_BETWEEN_TRIES)
        with suppress(FileNotFoundError):
            if (content := path.read_bytes()) != seen:
                seen, since = content, time.monotonic()
            elif time.monotonic() - since > _SECONDS_OF_A_LEASE:
                os.unlink(path)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that ignores case and compares digits as numbers, so that `a2` comes before `a10`."""
    parts = re.split(r"([0-9]{1,200})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
