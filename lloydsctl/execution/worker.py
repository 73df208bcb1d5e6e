"""From a chunk of instance indices to its checkpoint's bytes."""

import threading
import time
from concurrent import futures
from typing import NamedTuple

from lloydsctl.experiments.base import Experiment
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.warm_up import ensure_compiled
from lloydsctl.results.checkpoints import encode


class Finished(NamedTuple):
    chunk: range
    encoded: bytes
    seconds: float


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

    def free_buffers(self) -> None:
        """Those of the calling thread."""
        vars(self._own).clear()
