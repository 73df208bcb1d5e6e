"""Writing files so that a reader never meets half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lloydsctl.errors import LloydsError

PARTIAL_SUFFIX = ".partial"
_NAME_LENGTH = 12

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


def write_failure(path: Path, error: OSError) -> LloydsError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return LloydsError(
        f"cannot write {path}: {reason}. Earlier files are untouched. "
        "Free some space or choose a folder that you can write to, then run the command again."
    )


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:_NAME_LENGTH]}{PARTIAL_SUFFIX}")
    SCRATCH_FILES.add(scratch)
    try:
        yield scratch
        # Without the sync, a power cut can leave the new name on an empty file.
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
        SCRATCH_FILES.discard(scratch)
