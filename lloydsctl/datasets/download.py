"""Public files: found in the data directory, or downloaded and checked on first use."""

import hashlib
import logging
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from lloydsctl.errors import InputError, LloydsError
from lloydsctl.files import PARTIAL_SUFFIX, atomic_write, write_failure
from lloydsctl.progress import Advance, progress

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 30.0  # of silence, not for the whole file
CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class PublicFile:
    name: str  # its place in the data directory
    checksum: str  # "md5:..." or "sha256:...": the digest, or its first digits
    urls: tuple[str, ...]  # tried in order; a .zip holds the file as a member


class MirrorError(Exception):
    """One address did not deliver the file. Another still may."""


def fetch(data_dir: Path, file: PublicFile, alternatives: Sequence[tuple[Path, str]] = ()) -> Path:
    """The path of a verified copy. `alternatives` are (path, checksum) of files that serve as well."""
    places = [(root / file.name, file.checksum) for root in (data_dir, user_cache())]
    if found := _first_intact([*alternatives, *places]):
        return found
    target = writable_place(data_dir, file.name)
    with locked(target.parent / ".download.lock", f"downloading into {target.parent}"):
        # The run that held the lock before may have brought the file.
        if not _first_intact(places):
            _download(file, target, data_dir)
    return target


def user_cache() -> Path:
    return platformdirs.user_cache_path("lloydsctl")


def writable_place(data_dir: Path, name: str) -> Path:
    """Where to create `name`: in the data directory or, if that is read-only, in the user's cache."""
    for root in (data_dir, user_cache()):
        if _can_create_in((root / name).parent):
            return root / name
    raise LloydsError(
        f"cannot store {name}: neither {data_dir} nor {user_cache()} is a writable folder. "
        "Choose another with --data-dir."
    )


@contextmanager
def locked(lock_file: Path, activity: str) -> Iterator[None]:
    """Hold a lock between processes. The system releases it if its holder is killed."""
    import filelock

    lock = filelock.FileLock(lock_file)
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            log.info("Waiting for another run that is %s", activity)
            lock.acquire()
    except OSError as error:
        raise write_failure(lock_file, error) from error
    try:
        yield
    finally:
        lock.release()


def file_digest(path: Path, algorithm: str) -> str:
    digest = hashlib.new(algorithm, usedforsecurity=False)
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                digest.update(chunk)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return digest.hexdigest()


def _matches(path: Path, checksum: str) -> bool:
    algorithm, expected = checksum.split(":")
    return file_digest(path, algorithm).startswith(expected)


def _first_intact(candidates: Iterable[tuple[Path, str]]) -> Path | None:
    present = [(path, checksum) for path, checksum in candidates if os.path.isfile(path)]
    for path, checksum in present:
        if _matches(path, checksum):
            return path
    if present:
        # Not overwritten: it may be the user's only copy of other data under the same name.
        path, checksum = present[0]
        raise InputError(
            f"{path} is damaged or is not the published file, whose checksum is {checksum}. "
            "Remove it, and the next run downloads it again."
        )
    return None


def _can_create_in(folder: Path) -> bool:
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    # os.access lets root write anywhere, but a folder marked read-only is meant to stay as it is.
    marked_writable = bool(existing.stat().st_mode & 0o222)
    return existing.is_dir() and marked_writable and os.access(existing, os.W_OK | os.X_OK)


def _download(file: PublicFile, target: Path, data_dir: Path) -> None:
    for left_by_killed_run in target.parent.glob(f".*{PARTIAL_SUFFIX}"):
        left_by_killed_run.unlink(missing_ok=True)
    failures = []
    for url in file.urls:
        log.info("Downloading %s to %s", url, target)
        try:
            with atomic_write(target) as scratch:
                _transfer(url, scratch, target.name)
                if url.endswith(".zip"):
                    _replace_by_member(scratch, target.name)
                if not _matches(scratch, file.checksum):
                    raise MirrorError("wrong checksum")
            return
        except MirrorError as error:
            log.info("That download failed: %s", error)
            failures.append(f"  {url}: {error}\n")
    raise LloydsError(
        f"cannot download {target.name}:\n{''.join(failures)}"
        f"Try again later, or get {target.name} ({file.checksum}) some other way "
        f"and put it at {(data_dir / file.name).absolute()}"
    )


def _transfer(url: str, scratch: Path, name: str) -> None:
    import pooch
    import requests

    # Only pooch's downloader is used: its `retrieve` logs past --quiet and leaves files private to one user.
    with ExitStack() as stack:
        bar = _PoochBar(f"{name} (bytes)", stack)
        download = pooch.HTTPDownloader(progressbar=bar, chunk_size=CHUNK_BYTES, timeout=TIMEOUT_SECONDS)
        try:
            download(url, str(scratch), None)
        except requests.HTTPError as error:
            raise MirrorError(f"HTTP status {getattr(error.response, 'status_code', 'unknown')}") from error
        except requests.exceptions.SSLError as error:
            raise MirrorError(f"no secure connection ({error})") from error
        except requests.exceptions.ChunkedEncodingError as error:
            raise MirrorError("the transfer broke off") from error
        except (requests.ConnectionError, requests.Timeout) as error:
            raise MirrorError(f"no connection, or no answer for {TIMEOUT_SECONDS:g} s") from error
        except (requests.RequestException, ValueError) as error:
            raise MirrorError(f"unusable answer ({error})") from error


def _replace_by_member(archive: Path, member: str) -> None:
    try:
        with zipfile.ZipFile(archive) as zipped:
            content = zipped.read(member)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise MirrorError(f"not a zip archive that holds {member}") from error
    archive.write_bytes(content)


class _PoochBar:
    """The part of tqdm's interface that pooch drives. It sets `total` once the server has answered."""

    def __init__(self, description: str, stack: ExitStack) -> None:
        self.total = 0
        self._done = 0
        self._description = description
        self._stack = stack
        self._advance: Advance | None = None

    def update(self, amount: int) -> None:
        if self._advance is None:
            self._advance = self._stack.enter_context(progress(self._description, self.total or None))
        if self.total:
            # pooch reports a short last chunk as a whole one, and then the total once more.
            amount = min(amount, self.total - self._done)
        self._done += amount
        self._advance(amount)

    def reset(self) -> None:
        pass

    def close(self) -> None:
        pass
