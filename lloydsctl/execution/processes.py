"""A process that computes one thread's chunks, so that threads do not queue for the GIL.

Unlike a process of `multiprocessing`, it neither forks nor imports the user's script, and the
thread can work on while it starts. If it fails in any way, the thread takes its work back.

loky (3.7) is less safe here. Its workers stay, each with its copy of the data, after `kill -9` and
after our exit on Ctrl-C, which also prints warnings of leaked semaphores. One killed worker fails
the tasks of all the others.
"""

import gc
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

from lloydsctl.execution.worker import Finished, Worker, Workload

# Imports make many objects and no garbage, so the collector rests until the process is ready.
_START = f"import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_FAILURES = (OSError, EOFError, ValueError, pickle.PickleError)
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class _LimitedPickler(pickle.Pickler):
    """Gives up before it has copied more than `room` bytes of arrays."""

    room: float

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.room -= value.nbytes
            if self.room < 0:
                raise pickle.PicklingError
        return NotImplemented


def pickled_within(workload: Workload, room: float) -> bytes | None:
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
        self._process.kill()
        self._process.wait()
        self._starting.join()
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
