"""In a long run, threads hand their chunks to processes. Here every run counts as long."""

import os
import signal

import psutil
import pytest

from lloydsctl.execution import pool, runner
from tests.cli.driver import checkpoints, configure, contents, finish, wait_until

TUNE = ("tune", "my.yaml", "--keep-instances", "--instances", 40)


@pytest.fixture
def started(monkeypatch):
    """Each process is ready before any further chunk is handed out."""
    made, start = [], pool.WorkerProcess.__init__

    def start_and_wait(self, pickled):
        start(self, pickled)
        self.wait_for_start()
        made.append(self)

    monkeypatch.setattr(pool.WorkerProcess, "__init__", start_and_wait)
    monkeypatch.setattr(pool, "SECONDS_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(runner, "SECONDS_FOR_A_PACE", 0)
    monkeypatch.setattr(runner, "LARGEST_CHUNK", 2)
    return made


@pytest.fixture
def expected(cli):
    configure(algorithm={"cost": "objective"})
    cli.ok(*TUNE, "--jobs", 1, "--out", "alone")
    return contents("alone")


def test_a_process_shares_the_work_and_changes_nothing(cli, expected, started, measured):
    cli.ok(*TUNE, "--jobs", 2)
    assert contents() == expected
    assert 0 < len(measured) < 40
    assert [psutil.pid_exists(each._process.pid) for each in started] == [False]


def test_the_work_of_a_dead_process_is_taken_back(cli, expected, started, measured, monkeypatch):
    def die_first(stream, chunk, send=pool._send):
        started[0]._process.kill()
        send(stream, chunk)

    monkeypatch.setattr(pool, "_send", die_first)
    [warning] = cli.ok(*TUNE, "--jobs", 2).warnings
    assert "a worker process has ended" in warning
    assert (contents(), len(started), sorted(measured)) == (expected, 1, list(range(40)))


def test_large_data_is_not_copied(cli, started, monkeypatch):
    monkeypatch.setattr(pool, "LARGEST_DATA_BYTES", 100_000)
    configure(dataset={"kind": "digits", "points_per_cluster": 4})
    cli.ok(*TUNE, "--jobs", 2)
    assert started == []


def test_no_process_outlives_a_killed_run(cli):
    process = cli.start("tune", "my.yaml", "--instances", 10**7, "--jobs", 2)
    wait_until(lambda: checkpoints() and psutil.Process(process.pid).children())
    [child] = psutil.Process(process.pid).children()
    os.kill(process.pid, signal.SIGKILL)
    finish(process)
    wait_until(lambda: has_ended(child))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
