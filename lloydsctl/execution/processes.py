"""A process that computes one thread's chunks, so that threads do not queue for the GIL.

Unlike a process of `multiprocessing`, it neither forks nor imports the user's script, and the
thread works on while it starts. If it fails in any way, the thread takes its work back.
"""

import io
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

import numpy as np
from threadpoolctl import threadpool_limits

from lloydsctl.execution.worker import Computer, Finished
from lloydsctl.experiments.base import Experiment
from lloydsctl.kernels.warm_up import ensure_compiled

# Each process has a copy of the data, so threads alone work on more than this.
LARGEST_DATA_BYTES = 2**28

_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as deputy; deputy.serve()"
_FAILURES = (OSError, EOFError, ValueError, pickle.PickleError)


class _SmallPickler(pickle.Pickler):
    array_bytes = 0

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.array_bytes += value.nbytes
            if self.array_bytes > LARGEST_DATA_BYTES:
                raise pickle.PicklingError
        return NotImplemented


def pickled_if_small(experiment: Experiment) -> bytes | None:
    """None also for a family of the user's, whose code another process may not find."""
    if experiment.family.code is None:
        return None
    with suppress(pickle.PicklingError), io.BytesIO() as stream:
        _SmallPickler(stream, pickle.HIGHEST_PROTOCOL).dump(experiment)
        return stream.getvalue()
    return None


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream)
    stream.flush()


class Deputy:
    def __init__(self, pickled: bytes) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self.ready = threading.Event()
        self._briefing = threading.Thread(target=self._brief, args=[pickled], daemon=True)
        self._briefing.start()

    def _brief(self, pickled: bytes) -> None:
        with suppress(*_FAILURES):
            self._process.stdin.write(pickled)
            self._process.stdin.flush()
            pickle.load(self._process.stdout)
            self.ready.set()

    def compute(self, chunk: range) -> Finished | None:
        """None while it is starting, and once it has failed."""
        if self.ready.is_set():
            with suppress(*_FAILURES):
                _send(self._process.stdin, chunk)
                finished: Finished = pickle.load(self._process.stdout)
                return finished
            self.ready.clear()
        return None

    def dismiss(self) -> None:
        self._process.kill()
        self._process.wait()
        self._briefing.join()
        for pipe in self._process.stdin, self._process.stdout:
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe closes when the run ends, even by kill -9."""
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        computer = Computer(messages.get())
        ensure_compiled()
        threadpool_limits(1, "blas")
        _send(sys.stdout.buffer, "ready")
        while True:
            _send(sys.stdout.buffer, computer(messages.get()))
    finally:
        # An orderly exit would abort, as `listen` holds standard input. The thread meets any error anew.
        os._exit(1)
