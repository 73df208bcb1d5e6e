import errno
import gzip
import hashlib
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from email.utils import formatdate

import numpy as np
import pytest

from lloydsctl.datasets import download
from lloydsctl.datasets.download import PublicFile, fetch
from lloydsctl.errors import InputError, LloydsError

CONTENT = bytes(range(256)) * 700


@pytest.fixture
def published(server):
    server.files["file.bin"] = server.files["file.zip"] = CONTENT
    checksum = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"

    def on_mirrors(*behaviours, name="file.bin"):
        return PublicFile("set/file.bin", checksum, tuple(f"{server.url}/{b}/{name}" for b in behaviours))

    return on_mirrors


def stored(folder):
    return [path.name for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"]


@pytest.mark.parametrize("behaviour", ["good", "unsized"])
def test_a_file_is_downloaded_once(tmp_path, server, published, behaviour, capfd):
    for _ in range(2):
        assert fetch(tmp_path, published(behaviour)) == tmp_path / "set/file.bin"
    assert (tmp_path / "set/file.bin").read_bytes() == CONTENT
    assert len(server.requests) == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("forbidden", "HTTP status 403"),
        ("silent", "no answer"),
        ("stalled", "no answer"),
        ("half", "broke off"),
        ("unsized-half", "wrong checksum"),
        ("wrong", "wrong checksum"),
    ],
)
def test_a_fault_leads_to_the_next_mirror_and_then_an_error(tmp_path, published, monkeypatch, fault, reason):
    if reason == "no answer":
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.2)
        monkeypatch.setattr(download, "FRUITLESS_ATTEMPTS", 1)
    with pytest.raises(LloydsError, match=reason) as failure:
        fetch(tmp_path, published(fault))
    assert f"put it at {tmp_path / 'set/file.bin'}" in str(failure.value)
    assert failure.value.exit_status == 1
    assert not (tmp_path / "set/file.bin").exists()
    assert fetch(tmp_path, published(fault, "good")).read_bytes() == CONTENT
    assert stored(tmp_path) == ["file.bin"]


@pytest.mark.parametrize(
    ("behaviour", "requests"), [("busy", 3), ("forbidden", 1), ("wrong", 1), ("half", 4)]
)
def test_only_faults_that_may_pass_are_tried_again(tmp_path, server, published, behaviour, requests):
    with nullcontext() if behaviour == "busy" else pytest.raises(LloydsError):
        assert fetch(tmp_path, published(behaviour)).read_bytes() == CONTENT
    assert len(server.requests) == requests


def test_a_transfer_carries_on_for_as_long_as_it_gains(tmp_path, server, published, monkeypatch):
    monkeypatch.setattr(download, "CHUNK_BYTES", 20_000)
    assert fetch(tmp_path, published("dropping")).read_bytes() == CONTENT
    assert server.starts == list(range(0, len(CONTENT), 20_000))


@pytest.mark.parametrize(
    ("left", "starts"),
    [
        (CONTENT[:150_000], [150_000]),
        (CONTENT, []),
        (bytes(150_000), [150_000, 0, 65_536, 131_072]),
        (CONTENT * 2, [0, 65_536, 131_072]),
    ],
    ids=["most", "all", "damaged", "too long"],
)
def test_the_next_run_uses_what_has_arrived(tmp_path, server, published, monkeypatch, left, starts):
    def interrupted(url, partial, name):
        partial.write_bytes(left)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(download, "transfer", interrupted)
        with pytest.raises(KeyboardInterrupt):
            fetch(tmp_path, published("dropping"))
    assert fetch(tmp_path, published("dropping")).read_bytes() == CONTENT
    assert server.starts == starts


@pytest.mark.parametrize("behaviour", ["called-gzip", "called-gzip-dropping", "compressing"])
def test_a_gz_file_arrives_as_published_whatever_its_content_encoding(tmp_path, server, behaviour):
    server.files["a.gz"] = packed = gzip.compress(np.random.default_rng(0).bytes(150_000))
    file = PublicFile("a.gz", f"md5:{hashlib.md5(packed).hexdigest()}", (f"{server.url}/{behaviour}/a.gz",))
    assert fetch(tmp_path, file).read_bytes() == packed
    assert stored(tmp_path) == ["a.gz"]


def test_a_plain_file_that_the_server_compresses_is_unpacked(tmp_path, published):
    assert fetch(tmp_path, published("compressing")).read_bytes() == CONTENT


@pytest.fixture
def waits(monkeypatch):
    monkeypatch.setattr(download.time, "sleep", (noted := []).append)
    return noted


@pytest.mark.parametrize(("header", "seconds"), [("40", 40), ("date", 90), ("soon", 0), ("-5", 0)])
def test_retry_after_is_heeded(tmp_path, server, published, waits, header, seconds):
    server.retry_after = formatdate(time.time() + seconds, usegmt=True) if header == "date" else header
    assert fetch(tmp_path, published("limited")).read_bytes() == CONTENT
    assert sum(waits) == pytest.approx(seconds, rel=0.25)


def test_other_mirrors_go_before_one_that_asks_for_a_wait(tmp_path, server, published, waits):
    server.retry_after = "40"
    assert fetch(tmp_path, published("limited", "dropping")).read_bytes() == CONTENT
    assert (sum(waits), server.requests.count("/limited/file.bin")) == (0, 1)


def test_a_wait_of_hours_is_reported_and_not_sat_out(tmp_path, server, published, waits):
    server.retry_after = "7200"
    with pytest.raises(LloydsError, match=r"429, and it asks to be left alone for 2\.0 h"):
        fetch(tmp_path, published("limited"))
    assert (sum(waits), len(server.requests)) == (0, 1)


def test_a_failing_proxy_is_named_without_its_password(tmp_path, server, published, monkeypatch):
    for name in "no_proxy", "NO_PROXY":
        monkeypatch.delenv(name, raising=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("http_proxy", f"http://someone:secret@{proxy}")
        with pytest.raises(LloydsError, match=f"through the proxy {proxy}.*did not answer") as failure:
            fetch(tmp_path, published("good"))
    assert "secret" not in str(failure.value)
    assert server.requests == []


def test_an_archive_that_is_none_is_refused(tmp_path, published):
    with pytest.raises(LloydsError, match="not a zip archive"):
        fetch(tmp_path, published("good", name="file.zip"))


def test_a_damaged_file_is_reported_and_kept(tmp_path, server, published):
    file = fetch(tmp_path, published("good"))
    file.write_bytes(CONTENT[:9])
    with pytest.raises(InputError, match=r"file\.bin is damaged.*Remove it"):
        fetch(tmp_path, published("good"))
    assert file.read_bytes() == CONTENT[:9]


def test_what_a_killed_download_left_is_cleared(tmp_path, published):
    (tmp_path / "set").mkdir()
    (tmp_path / "set/.0123456789ab.partial").write_bytes(CONTENT[:9])
    fetch(tmp_path, published("good"))
    assert stored(tmp_path) == ["file.bin"]


def test_concurrent_runs_share_one_download(tmp_path, server, published):
    with ThreadPoolExecutor(3) as pool:
        files = list(pool.map(lambda _: fetch(tmp_path, published("slow")).read_bytes(), range(3)))
    assert files == [CONTENT] * 3
    assert len(server.requests) == 1


def test_a_read_only_data_directory_gives_way_to_the_user_cache(tmp_path, server, published, user_cache):
    data_dir = tmp_path / "data"
    data_dir.mkdir(mode=0o555)
    for _ in range(2):
        assert fetch(data_dir, published("good")) == user_cache / "set/file.bin"
    assert len(server.requests) == 1
    assert not any(data_dir.iterdir())


def test_nowhere_to_write_is_found_before_downloading(server, published, user_cache):
    user_cache.mkdir(mode=0o555)
    with pytest.raises(LloydsError, match="--data-dir"):
        fetch(user_cache / "data", published("good"))
    assert server.requests == []


def test_a_full_disk_is_not_blamed_on_the_mirror(tmp_path, server, published, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("os.fsync", no_space)
    with pytest.raises(LloydsError, match=r"cannot write.*No space"):
        fetch(tmp_path, published("good", "good"))
    assert len(server.requests) == 1
    assert not (tmp_path / "set/file.bin").exists()


def test_progress_adds_up_to_the_size(tmp_path, published, monkeypatch):
    amounts = []

    @contextmanager
    def record(description, total, done):
        assert total == len(CONTENT)
        yield amounts.append

    monkeypatch.setattr(download, "progress", record)
    fetch(tmp_path, published("good"))
    assert sum(amounts) == len(CONTENT)
