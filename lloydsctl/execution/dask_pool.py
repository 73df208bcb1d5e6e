"""Chunks on a Dask cluster. Only the client touches files."""

import hashlib
import logging
import threading
import uuid
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import distributed
from distributed.protocol import pickle

import lloydsctl
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.execution.pool import Pool
from lloydsctl.execution.worker import Finished, Worker, Workload

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
# A plugin travels as one msgpack string, which cannot hold the gigabytes of CIFAR-10's features.
BYTES_IN_A_PART = 2**28
_DELIVERY_ATTEMPTS = 3


def _digest_of_the_package() -> str:
    """Line ends do not count, as a checkout on Windows may have others."""
    package, digest = Path(lloydsctl.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


# Taken on import, so that a worker which outlives an upgrade still tells the code that it loaded.
_CODE = _digest_of_the_package()


def _version() -> str:
    """Code changes more often than the version number does."""
    return f"{lloydsctl.__version__} (code {_CODE})"


class _Part(distributed.WorkerPlugin):
    """A part of the pickled workload. The scheduler hands it to each worker once, to latecomers too."""

    def __init__(self, content: bytes) -> None:
        self.content = content


class _Loader(distributed.WorkerPlugin):
    """Unpickles the parts in a worker's first task.

    In `setup` that would block the worker's heartbeat, and a latecomer's failure would reach nobody.
    """

    def __init__(self, parts: list[str]) -> None:
        self._parts, self._version = parts, _version()
        self._pickled = bytearray()
        self._worker: Worker | None = None

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def unpacked(self, worker: Any) -> Worker:
        if self._version != _version():
            raise LloydsError(
                f"the worker at {worker.address} has lloydsctl {_version()}, not {self._version}. "
                "Install the same code on every machine, and restart the workers."
            )
        with self._lock:
            if self._worker is None:
                for part in (worker.plugins[name] for name in self._parts):
                    self._pickled += part.content
                    part.content = b""
                self._worker, self._pickled = Worker(pickle.loads(self._pickled)), bytearray()
            return self._worker

    def teardown(self, worker: Any) -> None:
        if self._worker is not None:
            self._worker.stopped.set()


class _Cleanup(distributed.SchedulerPlugin):
    """Frees the workers' copies of the data when the client goes, even if it was killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client and self.name in scheduler.plugins:
            for name in scheduler.worker_plugins:
                if name.startswith(self.name):
                    scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, name)
            scheduler.remove_plugin(self.name)


def _compute(name: str, start: int, stop: int, request: bytes) -> Finished:
    worker: Any = distributed.get_worker()
    finished: Finished = (
        worker.plugins[name].unpacked(worker).compute(range(start, stop), pickle.loads(request))
    )
    if finished.failure:
        # Dask would pickle the cause too, and a user's exception may not survive that.
        finished.failure.__cause__ = finished.failure.__context__ = None
    return finished


class _Cluster:
    """The `Pool` of a Dask cluster."""

    def __init__(self, client: distributed.Client, name: str) -> None:
        self._client, self._name = client, name
        self._pending: set[distributed.Future] = set()
        self._had_workers = True

    @property
    def width(self) -> int:
        threads = sum(self._client.nthreads().values())
        if self._had_workers and not threads:
            log.warning("the scheduler has no workers; waiting for one to join")
        self._had_workers = threads > 0
        return max(threads, 1)

    def submit(self, chunk: range, request: Any) -> None:
        # Dask would look inside a request that is not pickled, for tasks and keys.
        arguments = self._name, chunk.start, chunk.stop, pickle.dumps(request)
        self._pending.add(self._client.submit(_compute, *arguments, pure=False))

    def expect(self, seconds: float) -> None:
        """The cluster's size is its owner's choice."""

    def collect(self) -> list[Finished]:
        # `wait` uses the current client, whichever one its futures belong to.
        with self._client.as_current(), suppress(distributed.TimeoutError):
            distributed.wait(self._pending, timeout=2, return_when="FIRST_COMPLETED")
        done = [future for future in self._pending if future.done()]
        self._pending.difference_update(done)
        return self._client.gather(done)


def _client_in_time(address: str) -> distributed.Client:
    """Dask's own time-out leaves out the handshake, so a port that is open but silent would hang it."""
    attempt: futures.Future[distributed.Client] = futures.Future()

    def connect() -> None:
        try:
            attempt.set_result(distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            attempt.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not futures.wait([attempt], CONNECT_SECONDS + 1).done:
        attempt.add_done_callback(lambda late: late.exception() or late.result().close())
        raise TimeoutError
    return attempt.result()


def _connect(address: str) -> distributed.Client:
    try:
        if not address.strip():
            raise ValueError("it is empty")
        return _client_in_time(address)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}. An address looks like tcp://host:8786.") from error
    except (OSError, RuntimeError, TypeError) as error:
        raise LloydsError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check that `dask scheduler` is running there, and that the port is not its dashboard's."
        ) from error


def _hand_out(client: distributed.Client, name: str, plugin: distributed.WorkerPlugin) -> None:
    """One worker that dies on the way fails the whole call, with no word on which others were reached."""
    for attempts_left in reversed(range(_DELIVERY_ATTEMPTS)):
        try:
            client.register_plugin(plugin, name=name)
            return
        except OSError:
            if not attempts_left or client.status != "running":
                raise


def _deliver(client: distributed.Client, name: str, workload: Workload) -> None:
    pickled = pickle.dumps(workload)
    starts = {f"{name}-{start}": start for start in range(0, len(pickled), BYTES_IN_A_PART)}
    for part, start in starts.items():
        _hand_out(client, part, _Part(pickled[start : start + BYTES_IN_A_PART]))
    _hand_out(client, name, _Loader(list(starts)))


@contextmanager
def dask_pool(workload: Workload, address: str) -> Iterator[Pool]:
    """Connect to the scheduler at `address`, send the workload to its workers, and yield their `Pool`."""
    name = f"lloydsctl-{uuid.uuid4().hex}"
    client = _connect(address)
    try:
        client.register_plugin(_Cleanup(name, client.id), name=name)
        _deliver(client, name, workload)
        yield _Cluster(client, name)
    except LloydsError:
        raise
    except Exception as error:
        # Whatever a scheduler or a worker raises arrives here, under its own type.
        raise LloydsError(
            f"the cluster at {address} failed: {type(error).__name__}: {str(error).rstrip('. ')}. "
            "Check that it is running, with this version of lloydsctl on the scheduler and every worker. "
            "The same command then carries on."
        ) from error
    finally:
        # Closing can fail once the scheduler is gone, which must hide neither the results nor the error.
        with suppress(Exception):
            client.close()
