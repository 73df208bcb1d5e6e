"""Writing files so that a reader never meets half of one."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lloydsctl.errors import InputError, LloydsError

PARTIAL_SUFFIX = ".partial"
_NAME_LENGTH = 12
# Windows replaces no file that is open: "access denied", or "sharing violation".
_WINDOWS_REFUSALS = (5, 32)
# In seconds. A virus scanner or an indexer holds a new file for a moment.
_PAUSES_BEFORE_REPLACING = (0.05, 0.2, 0.5)

# Files that a process must remove if it leaves without unwinding, as it does on Ctrl-C.
SCRATCH_FILES: set[Path] = set()


def remove_scratch_files() -> None:
    for path in SCRATCH_FILES.copy():
        with suppress(OSError):
            path.unlink()


def remove_leftovers(folder: Path) -> None:
    """What a killed `atomic_write` left there. Other programs' unfinished files end the same way."""
    for path in folder.glob(f".{'[0-9a-f]' * _NAME_LENGTH}{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)


def _is_held_open(path: Path, error: OSError) -> bool:
    return getattr(error, "winerror", None) in _WINDOWS_REFUSALS and os.path.isfile(path)


def write_failure(path: Path, error: OSError) -> LloydsError:
    if _is_held_open(path, error):
        return LloydsError(
            f"cannot replace {path}: it is read-only, or open in another program, such as Excel. "
            "It is untouched. Close it or choose another --out, then run the command again."
        )
    reason = os.strerror(error.errno) if error.errno else str(error)
    return LloydsError(
        f"cannot write {path}: {reason}. Earlier files are untouched. "
        "Free some space or choose a folder that you can write to, then run the command again."
    )


@contextmanager
def scratch_file(folder: Path) -> Iterator[Path]:
    """An unused path in `folder`. What is written there goes when the block ends."""
    scratch = folder / f".{uuid.uuid4().hex[:_NAME_LENGTH]}{PARTIAL_SUFFIX}"
    SCRATCH_FILES.add(scratch)
    try:
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()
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


def check_file_writable(path: Path) -> None:
    """Before any work is spent. Missing folders are made only when there is something to write."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        probe_folder(path.parent)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Choose a folder you can write to."
        ) from error


def move_into_place(written: Path, path: Path) -> None:
    # Without the sync, a power cut can leave the new name on an empty file.
    with written.open("rb+") as file:
        os.fsync(file.fileno())
    for pause in _PAUSES_BEFORE_REPLACING:
        try:
            return os.replace(written, path)
        except OSError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_REFUSALS:
                raise
        time.sleep(pause)
    os.replace(written, path)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    try:
        with scratch_file(path.parent) as scratch:
            yield scratch
            move_into_place(scratch, path)
    except OSError as error:
        raise write_failure(path, error) from error
