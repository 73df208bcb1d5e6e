import gzip
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from lloydsctl.datasets import download
from tests.cli.driver import cli  # noqa: F401


class Mirror(BaseHTTPRequestHandler):
    """Serves /BEHAVIOUR/NAME from the server's `files`, well or badly."""

    def do_GET(self):
        self.server.requests.append(self.path)
        _, behaviour, name = self.path.split("/")
        if behaviour == "forbidden":
            return self.send_error(403)
        if behaviour == "silent":
            return self.server.closing.wait()
        if behaviour == "slow":
            time.sleep(0.2)
        if behaviour == "busy" and len(self.server.requests) < 3:
            return self.send_error(503)
        if behaviour == "limited" and self.server.requests.count(self.path) < 2:
            self.send_response(429)
            self.send_header("Retry-After", self.server.retry_after)
            return self.end_headers()
        content, start = self.server.files[name], 0
        if behaviour == "compressing":
            content = gzip.compress(content)
        if behaviour.endswith("dropping") and "Range" in self.headers:
            start = int(self.headers["Range"].removeprefix("bytes=").removesuffix("-"))
        if start and start >= len(content):
            return self.send_error(416)
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        content = content[start:]
        if behaviour not in ("unsized", "unsized-half"):
            self.send_header("Content-Length", str(len(content)))
        if behaviour in ("compressing", "called-gzip", "called-gzip-dropping"):
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        if behaviour in ("half", "unsized-half", "stalled"):
            content = content[: len(content) // 2]
        if behaviour.endswith("dropping"):
            content = content[: download.CHUNK_BYTES]
        self.wfile.write(content[::-1] if behaviour == "wrong" else content)
        if behaviour == "stalled":
            self.server.closing.wait()

    def log_message(self, *args):
        pass


@pytest.fixture
def user_cache(tmp_path, monkeypatch):
    folder = tmp_path / "user-cache"
    monkeypatch.setattr(download.platformdirs, "user_cache_path", lambda name: folder)
    return folder


@pytest.fixture
def server(monkeypatch, user_cache):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "SECONDS_BEFORE_RETRYING", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.requests, server.closing = {}, [], threading.Event()
        server.starts = []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
