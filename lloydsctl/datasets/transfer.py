"""One attempt to bring a file over HTTP, carrying on from the bytes that are already here."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

from lloydsctl.system.progress import duration, progress

if TYPE_CHECKING:
    import requests

TIMEOUT_SECONDS = 30.0  # of silence, not for the whole file
# An address that asks for a longer wait is given up.
LONGEST_WAIT_SECONDS = 300.0
CHUNK_BYTES = 1 << 16

_CREDENTIALS = re.compile(r"[^/\s'\"]*@")


class MirrorError(Exception):
    """One address did not deliver the file. Another still may."""


class TransientError(MirrorError):
    """The same address may deliver it at the next attempt."""

    retry_after = 0.0  # seconds that the server asked us to wait


def size_of(partial: Path) -> int:
    return partial.stat().st_size if partial.exists() else 0


def route(url: str) -> str:
    """The address, and the proxy that the environment puts before it."""
    import requests

    proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    if not proxy:
        return url
    return f"{url}, through the proxy {proxy.rpartition('@')[2]} (see https_proxy, http_proxy and no_proxy)"


def transfer(url: str, partial: Path, name: str) -> None:
    import requests
    import urllib3

    have = size_of(partial)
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
        if wait > LONGEST_WAIT_SECONDS:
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
    """The bytes as they were sent, if they are called gzip.

    Many servers call a .gz file that, and unpacking it would give another file than the one asked for.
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
    if total and size_of(partial) < total:
        raise TransientError("the transfer broke off")
