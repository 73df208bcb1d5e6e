"""A file system that refuses `flock`."""

import errno
import os
import threading
import time
from pathlib import Path

import pytest

from lloydsctl.system import files
from tests.cli.driver import PATIENCE_SECONDS, result

fcntl = pytest.importorskip("fcntl")


@pytest.fixture
def no_flock(request, monkeypatch):
    def refuse(file, operation):
        code = getattr(request, "param", errno.ENOLCK)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(files, "_SECONDS_BETWEEN_TRIES", 0.01)
    monkeypatch.setattr(files, "_SECONDS_BETWEEN_RENEWALS", 0.01)
    monkeypatch.setattr(files, "_SECONDS_OF_A_LEASE", 0.5)


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], indirect=True)
def test_a_run_finishes_and_leaves_no_lock(cli, no_flock):
    assert not cli.ok("sample", "my.yaml").warnings
    assert len(result("sample"))
    assert not list(Path("results/my").glob(".*"))


def test_a_living_holder_keeps_the_lock_past_its_lease(tmp_path, no_flock):
    def second_run():
        with files.file_lock(tmp_path / "lock", lambda: events.append("waits")):
            events.append("enters")

    events, second = [], threading.Thread(target=second_run, daemon=True)
    with files.file_lock(tmp_path / "lock", pytest.fail):
        second.start()
        time.sleep(2 * files._SECONDS_OF_A_LEASE)
        events.append("released")
    second.join(PATIENCE_SECONDS)
    assert events == ["waits", "released", "enters"]


def test_a_killed_holder_is_waited_out(cli, no_flock):
    Path("results/my").mkdir(parents=True)
    Path("results/my/.lock.lease").write_text("never renewed")
    [warning] = cli.ok("sample", "my.yaml").warnings
    assert "another run is using" in warning
    assert len(result("sample"))
