"""The bytes of a table: a file or standard input, compressed or not, readable more than once."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.cells import printable
from lloydsctl.system.files import remove_leftovers, scratch_file

DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


class Origin:
    """Where a table comes from, under the name that messages give it."""

    def __init__(self, name: str) -> None:
        self.name = name

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Blame the file for a parser's failure: on damaged input they raise all sorts of types."""
        try:
            yield
        except LloydsError:
            raise
        except MemoryError as error:
            raise InputError(
                f"{self.name} is damaged, or too large for this machine's memory. Save it again or split it."
            ) from error
        except Exception as error:
            raise InputError(
                f"{self.name} is not a readable {kind} ({printable(error)}). Save it again."
            ) from error


class Source(Origin):
    """A file, or standard input for "-"."""

    def __init__(self, origin: Path | Literal["-"]) -> None:
        super().__init__("standard input" if origin == "-" else str(origin))
        self._path = Path(origin).absolute()  # it is read again, perhaps from another directory
        self.member: str | None = None  # the file to read, if this is a zip archive
        with self._read_failures():
            if origin == "-":
                self._spool(_standard_input())
            elif self._path.is_dir():
                raise InputError(f"{self.name} is a folder. Name a file in it.")
            elif not self._path.is_file():
                with self._path.open("rb") as pipe:
                    self._spool(pipe)
            self._stamp = self._current_stamp()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes from their start. A file that has changed since is refused."""
        with self._read_failures(), self._path.open("rb") as stream:
            if self._current_stamp() != self._stamp:
                raise LloydsError(f"{self.name} changed while it was in use. Run the command again.")
            start = stream.peek(10)
            unpack = next((each for magic, each in DECOMPRESSORS.items() if re.match(magic, start)), None)
            if self.member is not None:
                with zipfile.ZipFile(stream) as archive, archive.open(self.member) as member:
                    yield member
            elif unpack is not None:
                with unpack(stream) as unpacked:
                    yield unpacked
            else:
                yield stream

    def replace(self, data: bytes) -> None:
        """Give these bytes from now on."""
        self._spool(io.BytesIO(data))
        self._stamp, self.member = self._current_stamp(), None

    def head(self, size: int = 4096) -> bytes:
        """The first unpacked bytes."""
        with self.open() as stream:
            return stream.read(size)

    def _spool(self, pipe: IO[bytes]) -> None:
        """Keep a pipe's bytes, which it gives only once, on disk: the clustering needs the memory."""
        try:
            folder, owner = Path(tempfile.gettempdir()), ExitStack()
            with suppress(OSError):  # another user's leftovers are not ours to remove
                remove_leftovers(folder, is_locked=False)
            self._path = owner.enter_context(scratch_file(folder))
            weakref.finalize(self, owner.close)
            with open(self._path, "xb", opener=partial(os.open, mode=0o600)) as copy:
                shutil.copyfileobj(pipe, copy)
        except OSError as error:
            raise LloydsError(
                f"cannot keep a temporary copy of {self.name}: {error}. "
                "Set TMPDIR to a folder with free space, or name a file instead."
            ) from error

    def _current_stamp(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _read_failures(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.name} is damaged or cut short ({printable(error)}). Copy it again."
            ) from error
        except OSError as error:
            if error.errno is None:  # as bz2 reports bad data
                raise InputError(f"{self.name} is damaged ({error}). Copy it again.") from error
            reason = error.strerror or error
            raise InputError(f"cannot read {self.name}: {reason}. Check the path.") from error


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input. Pipe a table in, or name a file.")
    return sys.stdin.buffer
