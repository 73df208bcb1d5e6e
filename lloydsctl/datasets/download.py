"""Public files: found in the data directory, or downloaded and checked on first use.

A file's addresses take turns until one delivers it with the right checksum. A transfer that breaks off
carries on from what has arrived, in the same run or the next.
"""

import gzip
import hashlib
import logging
import os
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from lloydsctl.errors import InputError, LloydsError
from lloydsctl.system.files import (
    PARTIAL_SUFFIX,
    file_lock,
    move_into_place,
    probe_folder,
    remove_leftovers,
    scratch_file,
    write_failure,
)
from lloydsctl.system.progress import duration, progress

if TYPE_CHECKING:
    import requests

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 30.0  # of silence, not for the whole file
# An address that asks for a longer wait is given up.
_LONGEST_WAIT_SECONDS = 300.0
CHUNK_BYTES = 1 << 16

_CREDENTIALS = re.compile(r"[^/\s'\"]*@")

# An address is given up after this many attempts in a row that brought no new byte.
FRUITLESS_ATTEMPTS = 3
SECONDS_BEFORE_RETRYING = 2.0


class MirrorError(Exception):
    """One address did not deliver the file. Another still may."""


class TransientError(MirrorError):
    """The same address may deliver it at the next attempt."""

    retry_after = 0.0  # seconds that the server asked to wait


def _size_of(partial: Path) -> int:
    return partial.stat().st_size if partial.exists() else 0


def _route(url: str) -> str:
    """The address, and the proxy that the environment puts before it."""
    import requests

    proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    if not proxy:
        return url
    return f"{url}, through the proxy {proxy.rpartition('@')[2]} (see https_proxy, http_proxy and no_proxy)"


def transfer(url: str, partial: Path, name: str) -> None:
    """Download `url` into `partial`, after the bytes that it already holds if the server allows that.

    `name` labels the progress bar. Raises MirrorError, or TransientError if another attempt may succeed.
    """
    import requests
    import urllib3

    have = _size_of(partial)
    # A range counts the bytes as sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={have}-"} if have else {})}
    try:
        with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
            # Nothing lies past the end: the file is whole, unless its checksum says otherwise.
            if not (have and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
                _check_status(response)
                resumed = response.status_code == HTTPStatus.PARTIAL_CONTENT
                _receive(response, partial, have if resumed else 0, name)
    except requests.exceptions.ProxyError as error:
        raise TransientError("the proxy did not answer, or refused") from error
    except requests.exceptions.SSLError as error:
        raise MirrorError(f"no secure connection ({_CREDENTIALS.sub('', str(error))})") from error
    except (requests.exceptions.ChunkedEncodingError, urllib3.exceptions.HTTPError) as error:
        raise TransientError("the transfer broke off") from error
    except (requests.ConnectionError, requests.Timeout) as error:
        raise TransientError(f"no connection, or no answer for {TIMEOUT_SECONDS:g} s") from error
    except (requests.RequestException, ValueError) as error:
        raise MirrorError(f"unusable address or answer ({_CREDENTIALS.sub('', str(error))})") from error


def _check_status(response: "requests.Response") -> None:
    status = response.status_code
    if status >= 500 or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        wait = _seconds_until(response.headers.get("Retry-After", "").strip())
        if wait > _LONGEST_WAIT_SECONDS:
            raise MirrorError(f"HTTP status {status}, and it asks to be left alone for {duration(wait)}")
        error = TransientError(f"HTTP status {status}")
        error.retry_after = wait
        raise error
    if status >= 400:
        raise MirrorError(f"HTTP status {status}")


def _seconds_until(retry_after: str) -> float:
    """The header holds a number of seconds, or a date. Anything else asks for no wait."""
    if retry_after.isascii() and retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0


def _body(response: "requests.Response") -> Iterator[bytes]:
    """The response's bytes in chunks. Content that the server declares as gzip is left packed.

    Many servers declare a .gz file so, and unpacking it would give another file than the one asked for.
    """
    if response.headers.get("Content-Encoding", "").strip().lower() in ("gzip", "x-gzip"):
        return iter(response.raw.stream(CHUNK_BYTES, decode_content=False))
    return response.iter_content(CHUNK_BYTES)


def _receive(response: "requests.Response", partial: Path, start: int, name: str) -> None:
    length = response.headers.get("Content-Length", "")
    total = start + int(length) if length.isdecimal() else None
    with partial.open("ab" if start else "wb") as file, progress(f"{name} (bytes)", total, start) as advance:
        for chunk in _body(response):
            file.write(chunk)
            advance(len(chunk))
    # Before its version 2, urllib3 does not count the bytes.
    if total and _size_of(partial) < total:
        raise TransientError("the transfer broke off")


@dataclass(frozen=True)
class PublicFile:
    """A published file: where it is kept, how it is checked, and where it can be downloaded."""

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
    """The user's cache folder, which takes downloads when the data directory is read-only."""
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
    """A context that holds the lock file. If it must wait, it logs the other run's `activity`."""
    return file_lock(lock_file, lambda: log.info("Waiting for another run that is %s", activity))


def file_digest(path: Path, algorithm: str) -> str:
    """A file's hexadecimal digest, by one of hashlib's algorithms. Raises InputError if it cannot be read."""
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
            if not failures or not _size_of(partial):
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(target, error) from error
    if failures:
        reasons = "".join(f"  {_route(url)}: {error}\n" for url, error in failures.items())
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
            failures[url], size = error, _size_of(partials[url])
            fruitless = 0 if size > furthest[url] else fruitless + 1
            furthest[url] = max(size, furthest[url])
            if isinstance(error, TransientError) and fruitless < FRUITLESS_ATTEMPTS:
                turns.append((url, fruitless, time.monotonic() + error.retry_after))
    return failures


def _attempt(url: str, partial: Path, target: Path, checksum: str) -> None:
    resumed = _size_of(partial) > 0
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
