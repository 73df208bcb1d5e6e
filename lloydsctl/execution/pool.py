"""The pool that computes chunks on this machine: a thread for each job, and in a long run a process too.

A thread hands its chunks to its process, so that threads do not queue for the GIL. Unlike a process of
`multiprocessing`, ours neither forks nor imports the user's script, and the thread can work on while it
starts. If it fails in any way, the thread takes its work back.

loky (3.7) is less safe here. Its workers stay, each with its copy of the data, after `kill -9` and
after our exit on Ctrl-C, which also prints warnings of leaked semaphores. One killed worker fails
the tasks of all the others.
"""

import gc
import io
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any, Protocol

import numpy as np

from lloydsctl.execution.worker import Finished, Worker, Workload
from lloydsctl.system.machine import most_jobs, usable_cores, usable_memory

log = logging.getLogger(__name__)

# A process takes a second or two to start, so it must have this long to work.
SECONDS_WORTH_A_PROCESS = 10.0
# Each process has a copy of the data. Past this size it is not worth it, if threads can serve.
LARGEST_DATA_BYTES = 2**28
_BYTES_OF_A_PROCESS = 300e6
# Imports make many objects and no garbage, so the collector rests until the process is ready.
_START = f"import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; from {__name__} import _main; _main()"
_FAILURES = (OSError, EOFError, ValueError, pickle.PickleError)
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class Pool(Protocol):
    """What the runner needs of a place that computes chunks: this machine, or a Dask cluster."""

    @property
    def width(self) -> int:
        """How many chunks run at once."""

    def submit(self, chunk: range, request: Any) -> None:
        """Queue a chunk of indices. `request` goes to the workload with each of them."""

    def collect(self) -> list[Finished]:
        """Chunks that have finished since the last call, after a wait if there is none."""

    def expect(self, seconds: float) -> None:
        """Take note of how much longer the work will last."""


def _jobs_that_fit(jobs: int, bytes_each: int) -> int:
    """The jobs that the cores and the memory allow, with a warning if they are fewer than asked for."""
    if jobs > most_jobs():
        log.warning("running %d jobs, not %d: more would only crowd this machine's cores", most_jobs(), jobs)
    jobs, room = min(jobs, most_jobs()), usable_memory()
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
    """The `Pool` of this machine. Kernels release the GIL, so a thread for each job serves a short run.

    In a long one, every thread but the first hands its chunks to a process of its own.
    """

    def __init__(self, workload: Workload, jobs: int | None) -> None:
        self.width = _jobs_that_fit(jobs or usable_cores(), workload.memory())
        if self.width > 1 and sys.executable and hasattr(workload, "compile_ahead"):
            workload.compile_ahead()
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
        """Stop the threads and processes, dropping the chunks that are under way."""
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
        if room > 0 and (pickled := _pickled_within(workload, room)):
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


class _LimitedPickler(pickle.Pickler):
    """Gives up before it has copied more than `room` bytes of arrays."""

    room: float

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.room -= value.nbytes
            if self.room < 0:
                raise pickle.PicklingError
        return NotImplemented


def _pickled_within(workload: Workload, room: float) -> bytes | None:
    with suppress(pickle.PicklingError), io.BytesIO() as stream:
        pickler = _LimitedPickler(stream, pickle.HIGHEST_PROTOCOL)
        pickler.room = room
        pickler.dump(workload)
        return stream.getvalue()
    return None


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream)
    stream.flush()


class WorkerProcess:
    """A process that computes one thread's chunks. It starts in the background, from a pickled workload."""

    def __init__(self, pickled: bytes) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD},
            # Ctrl-C is for the run to handle. This process ends when its pipe closes.
            start_new_session=True,
        )
        self.ready = self.failed = False
        self._starting = threading.Thread(target=self._start, args=[pickled], daemon=True)
        self._starting.start()

    def _start(self, pickled: bytes) -> None:
        with suppress(*_FAILURES):
            self._process.stdin.write(pickled)
            self._process.stdin.flush()
            self.ready = pickle.load(self._process.stdout) == "ready"
        self.failed = not self.ready

    def wait_for_start(self) -> None:
        """Wait until the process is ready or has failed."""
        self._starting.join()

    def compute(self, chunk: range, request: Any) -> Finished | None:
        """The finished chunk, or None while the process is starting and once it has failed."""
        if self.ready:
            with suppress(*_FAILURES):
                _send(self._process.stdin, (chunk, request))
                finished: Finished = pickle.load(self._process.stdout)
                return finished
            self.ready, self.failed = False, True
        return None

    def stop(self) -> None:
        """Kill the process, and close its pipes."""
        self._process.kill()
        self._process.wait()
        self._starting.join()
        for pipe in self._process.stdin, self._process.stdout:
            with suppress(OSError):
                pipe.close()


def _main() -> None:
    """The life of a worker process: read the workload, and then answer each chunk, over its pipes."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe closes when the run ends, even by kill -9."""
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    try:
        # What a library prints must not end up among the replies.
        replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        threading.Thread(target=listen, daemon=True).start()
        worker = Worker(messages.get())
        gc.freeze()
        gc.enable()
        _send(replies, "ready")
        while True:
            _send(replies, worker.compute(*messages.get()))
    finally:
        # An orderly exit would abort, as `listen` holds standard input. The thread meets any error anew.
        os._exit(1)
