"""Where chunks of instances are computed, and the pool of threads on this machine."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from lloydsctl.execution.processes import Deputy, pickled_if_small
from lloydsctl.execution.worker import Computer, Finished
from lloydsctl.experiments.base import Experiment
from lloydsctl.kernels.warm_up import ensure_compiled

log = logging.getLogger(__name__)

# A deputy takes a second or two to start, so it must have this long to work.
SECONDS_WORTH_A_DEPUTY = 10.0
# Shorter chunks say too little about the pace.
SECONDS_TO_JUDGE_PACE = 0.2
_BYTES_OF_A_PROCESS = 300e6


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many chunks run at once."""

    def submit(self, chunk: range) -> None: ...

    def collect(self) -> list[Finished]:
        """Chunks that have finished since the last call, after a short wait if there is none."""


class _Delegator:
    """In a long run, every thread but the first hands its chunks to a process of its own."""

    def __init__(self, computer: Computer, width: int) -> None:
        self._computer, self._width, self._lock = computer, width, threading.Lock()
        self._deputies: dict[int, Deputy | None] = {}

    def __call__(self, chunk: range) -> Finished:
        deputy = self._deputies.get(threading.get_ident())
        if deputy and (finished := deputy.compute(chunk)):
            self._computer.free_buffers()
            return finished
        finished = self._computer(chunk)
        rest = (self._computer.experiment.instances - chunk.stop) / self._width
        seconds_left = rest * finished.seconds / len(chunk)
        if finished.seconds >= SECONDS_TO_JUDGE_PACE and seconds_left >= SECONDS_WORTH_A_DEPUTY:
            self._appoint(threading.get_ident())
        return finished

    def _appoint(self, thread: int) -> None:
        with self._lock, suppress(OSError):
            if thread not in self._deputies and not self._computer.stopped.is_set():
                self._deputies[thread] = None
                if len(self._deputies) > 1 and self._pickled:
                    self._deputies[thread] = Deputy(self._pickled)

    @cached_property
    def _pickled(self) -> bytes | None:
        """None where processes cannot serve, or would not fit."""
        experiment = self._computer.experiment
        pickled = pickled_if_small(experiment) if sys.executable else None
        each = experiment.memory() + len(pickled or b"") + _BYTES_OF_A_PROCESS
        return pickled if self._width * each <= _usable_memory() else None

    def stop(self) -> None:
        with self._lock:
            self._computer.stopped.set()
        for deputy in filter(None, self._deputies.values()):
            deputy.dismiss()


class _Threads:
    def __init__(self, executor: futures.Executor, compute: Callable[[range], Finished], width: int) -> None:
        self._executor, self._compute, self.width = executor, compute, width
        self._pending: set[Any] = set()

    def submit(self, chunk: range) -> None:
        self._pending.add(self._executor.submit(self._compute, chunk))

    def collect(self) -> list[Finished]:
        done, self._pending = futures.wait(self._pending, return_when=futures.FIRST_COMPLETED)
        return [future.result() for future in done]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _usable_memory() -> int:
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4


def _jobs_that_fit(jobs: int, bytes_each: int) -> int:
    fitting = max(1, _usable_memory() // bytes_each)
    if fitting < jobs:
        log.warning("running %d jobs, not %d: each needs %.1f GB of memory", fitting, jobs, bytes_each / 1e9)
    return min(jobs, fitting)


@contextmanager
def thread_pool(experiment: Experiment, jobs: int | None) -> Iterator[Pool]:
    """Kernels release the GIL, so threads serve a short run. A long one adds their deputies."""
    width = _jobs_that_fit(jobs or usable_cores(), experiment.memory())
    delegator = _Delegator(Computer(experiment), width)
    ensure_compiled()
    with threadpool_limits(1, "blas"), futures.ThreadPoolExecutor(width) as executor:
        try:
            yield _Threads(executor, delegator, width)
        finally:
            delegator.stop()
