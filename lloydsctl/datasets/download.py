"""Public files: found in the data directory, or downloaded and checked on first use."""

import gzip
import hashlib
import logging
import os
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from lloydsctl.datasets.transfer import CHUNK_BYTES, MirrorError, TransientError, route, size_of, transfer
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.system.files import (
    PARTIAL_SUFFIX,
    move_into_place,
    probe_folder,
    remove_leftovers,
    scratch_file,
    write_failure,
)
from lloydsctl.system.locks import file_lock
from lloydsctl.system.progress import duration

log = logging.getLogger(__name__)

# An address is given up after this many attempts in a row that brought no new byte.
FRUITLESS_ATTEMPTS = 3
SECONDS_BEFORE_RETRYING = 2.0


@dataclass(frozen=True)
class PublicFile:
    name: str  # its place in the data directory
    checksum: str  # "md5:..." or "sha256:...": the digest, or its first digits
    urls: tuple[str, ...]  # tried in order; a .zip holds the file as a member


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


def locked(lock_file: Path, activity: str) -> AbstractContextManager[None]:
    return file_lock(lock_file, lambda: log.info("Waiting for another run that is %s", activity))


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
    # Root may write anywhere, but a folder marked read-only is meant to stay as it is.
    if existing.stat().st_mode & 0o222:
        with suppress(OSError):
            probe_folder(existing)
            return True
    return False


def _download(file: PublicFile, target: Path, data_dir: Path) -> None:
    # A zip and a plain copy differ, so each address has a file of its own. It outlives a failed run.
    partials = {
        url: target.with_name(f".{target.name}.{zlib.crc32(url.encode()):08x}{PARTIAL_SUFFIX}")
        for url in file.urls
    }
    try:
        remove_leftovers(target.parent)
        failures = _try_mirrors(partials, target, file.checksum)
        for partial in partials.values():
            if not failures or not size_of(partial):
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(target, error) from error
    if failures:
        reasons = "".join(f"  {route(url)}: {error}\n" for url, error in failures.items())
        raise LloydsError(
            f"cannot download {target.name}:\n{reasons}"
            f"Try again later, which carries on from what has arrived. Or get {target.name} "
            f"({file.checksum}) some other way and put it at {(data_dir / file.name).absolute()}"
        )


def _try_mirrors(partials: dict[str, Path], target: Path, checksum: str) -> dict[str, MirrorError]:
    """Each address's last failure, or nothing once one has delivered. They take turns."""
    failures: dict[str, MirrorError] = {}
    furthest = dict.fromkeys(partials, 0)
    turns = [(url, 0, 0.0) for url in partials]
    while turns:
        now = time.monotonic()
        # An address that has asked for a wait lets the others go first.
        waits = [max(not_before, now) for *_, not_before in turns]
        url, fruitless, not_before = turns.pop(waits.index(min(waits)))
        if not_before > now:
            log.info("Waiting %s, as %s asked", duration(not_before - now), url)
        time.sleep(max(SECONDS_BEFORE_RETRYING * fruitless, not_before - now))
        log.info("Downloading %s to %s", url, target)
        try:
            _attempt(url, partials[url], target, checksum)
            return {}
        except MirrorError as error:
            log.info("That download failed: %s", error)
            failures[url], size = error, size_of(partials[url])
            fruitless = 0 if size > furthest[url] else fruitless + 1
            furthest[url] = max(size, furthest[url])
            if isinstance(error, TransientError) and fruitless < FRUITLESS_ATTEMPTS:
                turns.append((url, fruitless, time.monotonic() + error.retry_after))
    return failures


def _attempt(url: str, partial: Path, target: Path, checksum: str) -> None:
    resumed = size_of(partial) > 0
    transfer(url, partial, target.name)
    try:
        if url.endswith(".zip"):
            _undo_gzip(partial)
            _replace_by_member(partial, target.name)
        if not _matches(partial, checksum) and not (_undo_gzip(partial) and _matches(partial, checksum)):
            raise MirrorError("wrong checksum")
    except MirrorError as error:
        partial.unlink()
        if resumed:  # the earlier bytes may be to blame
            raise TransientError(error) from error
        raise
    move_into_place(partial, target)


def _undo_gzip(partial: Path) -> bool:
    """Some servers compress what they send, though asked not to. Returns whether the file was gzip."""
    with scratch_file(partial.parent) as scratch, suppress(gzip.BadGzipFile, EOFError, zlib.error):
        with gzip.open(partial) as packed, scratch.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        os.replace(scratch, partial)
        return True
    return False


def _replace_by_member(archive: Path, member: str) -> None:
    try:
        with zipfile.ZipFile(archive) as zipped:
            content = zipped.read(member)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise MirrorError(f"not a zip archive that holds {member}") from error
    archive.write_bytes(content)
