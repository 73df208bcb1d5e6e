"""The cores and the memory that this process may use, and lending them to the kernels."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import ThreadpoolController

from lloydsctl.kernels.runtime.threads import on_cores
from lloydsctl.system.progress import progress

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# More threads gain nothing, and the system refuses to start very many.
_MOST_JOBS_PER_CORE = 8


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's groups and all above them: SLURM sets its limits on the job, not on the task.

    A container may be told the host's path, while its own group is mounted at the top.
    """
    with suppress(OSError, ValueError):
        for line in os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines():
            _, controllers, name = line.split(":", 2)
            # Version 2 has one hierarchy, with no name. Version 1 has a folder for each controller.
            if not controllers or controller in controllers.split(","):
                top, group = _CGROUP_ROOT / (controllers and controller), PurePosixPath(name.lstrip("/"))
                yield from (top / each for each in (group, *group.parents))


def _limit(group: Path, *files: str) -> list[int]:
    """The numbers in these files; none if a file is absent or says "max" or -1, for no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for file in files for word in (group / file).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and any quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups("cpu"):
        if quota := _limit(group, "cpu.max") or _limit(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            cores = min(cores, math.ceil(quota[0] / quota[-1]))
    return cores


def usable_memory() -> int:
    """Bytes to plan with: three quarters of the machine's memory or of the quota, whichever is less."""
    limits = [psutil.virtual_memory().total]
    for group in _cgroups("memory"):
        for file in "memory.max", "memory.high", "memory.limit_in_bytes":
            limits += _limit(group, file)
    return min(limits) * 3 // 4


# Reading the quota, or looking for the libraries, would be a good part of a small fit.
_cores = cache(usable_cores)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The libraries are looked for again when the number of `modules` changes, as an import may load one."""
    return ThreadpoolController()


def most_jobs() -> int:
    """The most threads that any work gets, however many jobs were asked for."""
    return _MOST_JOBS_PER_CORE * _cores()


def thread_count(jobs: int | None) -> int:
    """The threads for one fit. A negative `jobs` counts back from all cores, as in scikit-learn.

    None means all cores, but no more than OMP_NUM_THREADS or a `threadpool_limits` block allows.
    Call this outside `on_cores`, which sets a limit of its own.
    """
    if jobs is not None:
        return int(min(jobs, most_jobs()) if jobs > 0 else max(1, _cores() + 1 + jobs))
    # The variable may list a count for each level of nesting, the outermost first.
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits = [int(asked) if asked.isdecimal() else 0]
    pools = _thread_pools(len(sys.modules))
    # Scikit-learn's clustering follows OpenMP too. BLAS shows a limit where no OpenMP is loaded.
    pools = pools.select(user_api="openmp") or pools
    limits += [pool.num_threads or 0 for pool in pools.lib_controllers]
    return min([_cores(), *filter(None, limits)])


@contextmanager
def all_cores(jobs: int | None = None, shown: bool = True) -> Iterator[None]:
    """Lend `thread_count(jobs)` threads to the kernels within the block. `shown` allows progress bars."""
    with on_cores(thread_count(jobs), progress if shown else None):
        yield
