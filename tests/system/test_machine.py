"""Quotas, as made-up cgroup files state them."""

import os
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

from lloydsctl.system import machine

GB = 10**9


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """A machine of 64 cores and 400 GB."""

    def write(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=400 * GB))
    return write


CASES = {
    "container": ("0::/", {"cpu.max": "150000 100000", "memory.max": 4 * GB}, 2, 3),
    "no limit": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 300),
    "SLURM's job above its task": (
        "0::/job/task",
        {"job/cpu.max": "800000 100000", "job/memory.max": 8 * GB, "job/task/memory.max": "max"},
        8,
        6,
    ),
    "version 1, told the host's path": (
        "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n2:cpuset:/",
        {
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 4 * GB,
        },
        1,
        3,
    ),
    "version 1, no limit": (
        "4:memory:/\n3:cpu:/",
        {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 2**63},
        64,
        300,
    ),
    "unreadable": ("nonsense", {}, 64, 300),
}


@pytest.mark.parametrize(("own", "files", "cores", "gigabytes"), CASES.values(), ids=CASES)
def test_quotas_count(cgroups, own, files, cores, gigabytes):
    cgroups(own, files)
    assert (machine.usable_cores(), machine.usable_memory()) == (cores, gigabytes * GB)


def test_a_tight_quota_lowers_the_jobs(cli, cgroups):
    cgroups("0::/", {"cpu.max": "300000 100000", "memory.max": 1000})
    too_large, fewer = cli.ok("grid", "my.yaml").warnings
    assert "ask for more memory" in too_large
    assert "not 3" in fewer


def test_memory_is_known_without_sysconf_as_on_windows(cgroups, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert machine.usable_memory() == 300 * GB


def test_threads_follow_the_jobs_and_else_the_limits_in_force(monkeypatch):
    import sklearn.cluster  # noqa: F401  It loads OpenMP.

    monkeypatch.setattr(machine, "_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(3, "openmp"):
        assert [machine.thread_count(jobs) for jobs in (None, 5, -1, -2, -20)] == [3, 5, 8, 7, 1]
        for written, expected in ("2", 2), ("1,4", 1), ("6", 3), ("0", 3), ("many", 3):
            monkeypatch.setenv("OMP_NUM_THREADS", written)
            assert machine.thread_count(None) == expected
    with threadpool_limits(20, "openmp"):
        assert machine.thread_count(None) == 8
