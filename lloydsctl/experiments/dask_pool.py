"""Chunks of instances on a Dask cluster. Only the client touches files."""

import logging
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

import lloydsctl
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.experiments.base import Experiment
from lloydsctl.experiments.pool import Computer, Finished, Pool

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5


class _Delivery(distributed.WorkerPlugin):
    """The scheduler hands a plugin to each worker once, to those that join later too."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.version = experiment, lloydsctl.__version__

    def setup(self, worker: Any) -> None:
        if self.version != lloydsctl.__version__:
            raise LloydsError(f"a worker has lloydsctl {lloydsctl.__version__}, not {self.version}")
        self.computer, self.limits = Computer(self.experiment), threadpool_limits(1, "blas")

    def teardown(self, worker: Any) -> None:
        self.computer.stopped.set()
        self.limits.restore_original_limits()


class _Tidy(distributed.SchedulerPlugin):
    """Frees the workers' copies of the data when the client goes, even if it was killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client and self.name in scheduler.plugins:
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)
            scheduler.remove_plugin(self.name)


def _compute(name: str, start: int, stop: int) -> Finished:
    delivery: Any = distributed.get_worker().plugins[name]
    return delivery.computer(range(start, stop))


class _Cluster:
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

    def submit(self, chunk: range) -> None:
        self._pending.add(self._client.submit(_compute, self._name, chunk.start, chunk.stop))

    def collect(self) -> list[Finished]:
        with suppress(distributed.TimeoutError):
            distributed.wait(self._pending, timeout=2, return_when="FIRST_COMPLETED")
        done = [future for future in self._pending if future.done()]
        self._pending.difference_update(done)
        return self._client.gather(done)


def _connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}. An address looks like tcp://host:8786.") from error
    except (OSError, RuntimeError, TypeError) as error:
        raise LloydsError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check the address, and that `dask scheduler` is running there."
        ) from error


@contextmanager
def dask_pool(experiment: Experiment, address: str) -> Iterator[Pool]:
    name = f"lloydsctl-{uuid.uuid4().hex}"
    with _connect(address) as client:
        try:
            client.register_plugin(_Tidy(name, client.id), name=name)
            client.register_plugin(_Delivery(experiment), name=name)
            yield _Cluster(client, name)
        except LloydsError:
            raise
        except (Exception, CancelledError) as error:
            # Whatever a scheduler or a worker raises arrives here, under its own type.
            raise LloydsError(
                f"the cluster at {address} failed: {type(error).__name__}: {error}. "
                "Check that it is running, with this version of lloydsctl on the scheduler and every worker. "
                "The same command then carries on."
            ) from error
