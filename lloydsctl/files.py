"""Writing files so that a reader never meets half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lloydsctl.errors import LloydsError

PARTIAL_SUFFIX = ".partial"


def write_failure(path: Path, error: OSError) -> LloydsError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return LloydsError(
        f"cannot write {path}: {reason}. Earlier files are untouched. "
        "Free some space or choose a folder that you can write to, then run the command again."
    )


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")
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
