"""Where chunks are computed, and the pool of threads and processes on this machine."""

import logging
import queue
import sys
import threading
from contextlib import suppress
from typing import Any, Protocol

from lloydsctl.execution.processes import WorkerProcess, pickled_within
from lloydsctl.execution.worker import Finished, Worker, Workload
from lloydsctl.system.machine import usable_cores, usable_memory

log = logging.getLogger(__name__)

# A process takes a second or two to start, so it must have this long to work.
SECONDS_WORTH_A_PROCESS = 10.0
# Each process has a copy of the data. Past this size it is not worth it, if threads can serve.
LARGEST_DATA_BYTES = 2**28
_BYTES_OF_A_PROCESS = 300e6


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many chunks run at once."""

    def submit(self, chunk: range, request: Any) -> None: ...

    def collect(self) -> list[Finished]:
        """Chunks that have finished since the last call, after a wait if there is none."""

    def expect(self, seconds: float) -> None:
        """Take note of how much longer the work will last."""


def _jobs_that_fit(jobs: int, bytes_each: int) -> int:
    room = usable_memory()
    if bytes_each > room:
        log.warning(
            "one job may need %.1f GB of memory, and about %.1f GB is usable here. "
            "If the run gets killed, ask for more memory or use smaller instances.",
            bytes_each / 1e9,
            room / 1e9,
        )
    fitting = max(1, room // max(bytes_each, 1))
    if fitting < jobs:
        log.warning("running %d jobs, not %d: each needs %.1f GB of memory", fitting, jobs, bytes_each / 1e9)
    return min(jobs, fitting)


class LocalPool:
    """A thread for each job. Kernels release the GIL, so that serves a short run.

    In a long one, every thread but the first hands its chunks to a process of its own.
    """

    def __init__(self, workload: Workload, jobs: int | None) -> None:
        self.width = _jobs_that_fit(jobs or usable_cores(), workload.memory())
        self._worker = Worker(workload)
        self._prefers_processes = getattr(workload, "prefers_processes", False)
        self._may_start_processes = self.width > 1 and workload.portable and bool(sys.executable)
        self._processes: dict[int, WorkerProcess] = {}
        self._has_lost_one = False
        self._tasks: queue.SimpleQueue[tuple[range, Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, args=[job], daemon=True) for job in range(self.width)
        ]
        if self._prefers_processes:
            self._start_processes()
        for thread in self._threads:
            thread.start()

    def submit(self, chunk: range, request: Any) -> None:
        self._tasks.put((chunk, request))

    def collect(self) -> list[Finished]:
        try:
            # On Windows, Ctrl-C cannot interrupt a wait that has no end.
            result = self._results.get(timeout=0.5)
        except queue.Empty:
            return []
        if isinstance(result, BaseException):
            raise result
        return [result]

    def expect(self, seconds: float) -> None:
        if seconds >= SECONDS_WORTH_A_PROCESS:
            self._start_processes()

    def close(self) -> None:
        self._worker.stopped.set()
        for process in self._processes.values():
            process.stop()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()

    def _start_processes(self) -> None:
        if not self._may_start_processes:
            return
        self._may_start_processes, workload = False, self._worker.workload
        # While a process starts, its data is there twice: pickled and unpickled.
        room = (usable_memory() / self.width - workload.memory() - _BYTES_OF_A_PROCESS) / 2
        room = room if self._prefers_processes else min(room, LARGEST_DATA_BYTES)
        if room > 0 and (pickled := pickled_within(workload, room)):
            with suppress(OSError):
                for job in range(1, self.width):
                    self._processes[job] = WorkerProcess(pickled)

    def _serve(self, job: int) -> None:
        if self._prefers_processes and job in self._processes:
            # A chunk taken now would only slow the first job's down.
            self._processes[job].wait_for_start()
        while task := self._tasks.get():
            try:
                self._results.put(self._compute(job, *task))
            except BaseException as error:
                self._results.put(error)

    def _compute(self, job: int, chunk: range, request: Any) -> Finished:
        process = self._processes.get(job)
        if process and (finished := process.compute(chunk, request)):
            self._worker.free_buffers()
            return finished
        # If the workload is to blame, its error comes here, with its own type and message.
        finished = self._worker.compute(chunk, request)
        if process and process.failed and not self._has_lost_one and not self._worker.stopped.is_set():
            self._has_lost_one = True
            log.warning("a worker process has ended. A thread does its work, which may be slower.")
        return finished
