"""From a chunk of indices to its checkpoint's bytes."""

import threading
import time
from concurrent import futures
from typing import Any, NamedTuple, Protocol

from threadpoolctl import ThreadpoolController

from lloydsctl.errors import LloydsError
from lloydsctl.kernels.runtime.threads import one_blas_thread
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.results.checkpoints import Record, encode


class Workload(Protocol):
    """Anything that gives a record for each index. Three more attributes are optional:

    prefers_processes
        True if `measure` mostly holds the GIL, so that threads would only take turns.
    compile_ahead
        A method that gets the kernels ready with the help of a second core, before any job starts.
    advice
        A sentence on what would shorten a long run.
    """

    @property
    def portable(self) -> bool:
        """Whether a fresh interpreter can unpickle it."""

    def memory(self) -> int:
        """Bytes that one call of `measure` needs."""

    def measure(self, index: int, work: Workspace, request: Any) -> Record:
        """Called from several threads at once. What it logs in another process is lost."""


class Finished(NamedTuple):
    """A computed chunk: its records as a checkpoint's bytes and the time taken, or the failure."""

    chunk: range
    encoded: bytes
    seconds: float
    is_cold: bool = False  # It was its thread's first, so imports may have slowed it.
    failure: LloydsError | None = None


class Worker:
    """Computes chunks of one workload, on any number of threads."""

    def __init__(self, workload: Workload) -> None:
        self.workload, self.stopped = workload, threading.Event()
        self._openmp = ThreadpoolController().select(user_api="openmp")
        self._own = threading.local()

    def compute(self, chunk: range, request: Any) -> Finished:
        """Measure each index of a chunk. A `LloydsError` is returned, so that it stops no other chunk."""
        is_cold = not vars(self._own)
        work, started, records = vars(self._own).setdefault("work", Workspace()), time.perf_counter(), []
        # OpenMP's limit holds only in the thread that sets it.
        with one_blas_thread, self._openmp.limit(limits=1):
            for index in chunk:
                if self.stopped.is_set():
                    raise futures.CancelledError
                try:
                    records.append(self.workload.measure(index, work, request))
                except LloydsError as error:
                    return Finished(chunk, b"", 0.0, failure=error)
        seconds = time.perf_counter() - started
        return Finished(chunk, encode(records), seconds, is_cold)

    def free_buffers(self) -> None:
        """Free the calling thread's working arrays."""
        vars(self._own).clear()
