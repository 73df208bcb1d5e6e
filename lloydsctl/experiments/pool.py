"""Where chunks of instances are computed, and the pool of threads on this machine."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from threadpoolctl import threadpool_limits

from lloydsctl.core.warm_up import ensure_compiled
from lloydsctl.core.workspace import Workspace
from lloydsctl.experiments.base import Experiment
from lloydsctl.results.checkpoints import encode

log = logging.getLogger(__name__)


class Finished(NamedTuple):
    chunk: range
    encoded: bytes
    seconds: float


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many chunks run at once."""

    def submit(self, chunk: range) -> None: ...

    def collect(self) -> list[Finished]:
        """Chunks that have finished since the last call, after a short wait if there is none."""


class Computer:
    """Computes chunks of one experiment, on any number of threads."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.stopped = experiment, threading.Event()
        self._own = threading.local()

    def __call__(self, chunk: range) -> Finished:
        ensure_compiled()
        work, started, records = vars(self._own).setdefault("work", Workspace()), time.perf_counter(), []
        for index in chunk:
            if self.stopped.is_set():
                raise futures.CancelledError
            records.append(self.experiment.measure(index, work))
        return Finished(chunk, encode(records), time.perf_counter() - started)


class _Threads:
    def __init__(self, executor: futures.Executor, computer: Computer, width: int) -> None:
        self._executor, self._computer, self.width = executor, computer, width
        self._pending: set[Any] = set()

    def submit(self, chunk: range) -> None:
        self._pending.add(self._executor.submit(self._computer, chunk))

    def collect(self) -> list[Finished]:
        done, self._pending = futures.wait(self._pending, return_when=futures.FIRST_COMPLETED)
        return [future.result() for future in done]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _jobs_that_fit(jobs: int, bytes_each: int) -> int:
    if not hasattr(os, "sysconf"):
        return jobs
    fitting = max(1, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4 // bytes_each)
    if fitting < jobs:
        log.warning("running %d jobs, not %d: each needs %.1f GB of memory", fitting, jobs, bytes_each / 1e9)
    return min(jobs, fitting)


@contextmanager
def thread_pool(experiment: Experiment, jobs: int | None) -> Iterator[Pool]:
    """Kernels release the GIL, so threads run side by side and share one copy of the data."""
    width, computer = _jobs_that_fit(jobs or usable_cores(), experiment.memory()), Computer(experiment)
    ensure_compiled()
    with threadpool_limits(1, "blas"), futures.ThreadPoolExecutor(width) as executor:
        try:
            yield _Threads(executor, computer, width)
        finally:
            computer.stopped.set()
