"""In a long run, threads hand their chunks to processes. Here every run counts as long."""

import os
import signal

import pytest

from lloydsctl.execution import pool, runner
from lloydsctl.execution import processes as deputy
from tests.cli.driver import checkpoints, configure, contents, finish, wait_until

psutil = pytest.importorskip("psutil")

TUNE = ("tune", "my.yaml", "--keep-instances", "--instances", 40)


@pytest.fixture
def deputies(monkeypatch):
    """Each is ready by the time that its thread looks, and the other thread waits for that."""
    made, start, compute = [], deputy.Deputy.__init__, pool._Delegator.__call__

    def start_and_wait(self, pickled):
        start(self, pickled)
        wait_until(self.ready.is_set)
        made.append(self)

    def compute_and_wait(self, chunk):
        finished = compute(self, chunk)
        wait_until(lambda: len(self._deputies) == self._width)
        return finished

    monkeypatch.setattr(deputy.Deputy, "__init__", start_and_wait)
    monkeypatch.setattr(pool._Delegator, "__call__", compute_and_wait)
    monkeypatch.setattr(pool, "SECONDS_WORTH_A_DEPUTY", 0)
    monkeypatch.setattr(pool, "SECONDS_TO_JUDGE_PACE", 0)
    monkeypatch.setattr(runner, "LARGEST_CHUNK", 2)
    return made


@pytest.fixture
def expected(cli):
    configure(algorithm={"cost": "objective"})
    cli.ok(*TUNE, "--jobs", 1, "--out", "alone")
    return contents("alone")


def test_a_deputy_shares_the_work_and_changes_nothing(cli, expected, deputies, measured):
    cli.ok(*TUNE, "--jobs", 2)
    assert contents() == expected
    assert 0 < len(measured) < 40
    assert [psutil.pid_exists(each._process.pid) for each in deputies] == [False]


def test_the_work_of_a_dead_deputy_is_taken_back(cli, expected, deputies, measured, monkeypatch):
    def die_first(stream, chunk, send=deputy._send):
        deputies[0]._process.kill()
        send(stream, chunk)

    monkeypatch.setattr(deputy, "_send", die_first)
    cli.ok(*TUNE, "--jobs", 2)
    assert (contents(), len(deputies), sorted(measured)) == (expected, 1, list(range(40)))


def test_large_data_is_not_copied(cli, deputies, monkeypatch):
    monkeypatch.setattr(deputy, "LARGEST_DATA_BYTES", 100_000)
    configure(dataset={"kind": "digits", "points_per_cluster": 4})
    cli.ok(*TUNE, "--jobs", 2)
    assert deputies == []


def test_no_process_outlives_a_killed_run(cli):
    process = cli.start("tune", "my.yaml", "--instances", 10**7, "--jobs", 2, before=AT_ONCE)
    wait_until(lambda: checkpoints() and psutil.Process(process.pid).children())
    [child] = psutil.Process(process.pid).children()
    os.kill(process.pid, signal.SIGKILL)
    finish(process)
    wait_until(lambda: has_ended(child))


AT_ONCE = "from lloydsctl.execution import pool; pool.SECONDS_TO_JUDGE_PACE = 0"


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
