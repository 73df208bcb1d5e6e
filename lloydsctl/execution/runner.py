"""Compute the indices that have no checkpoint yet."""

import importlib.util
import logging
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

from lloydsctl.errors import InputError, install_hint
from lloydsctl.execution.pool import LocalPool, Pool
from lloydsctl.execution.worker import Workload
from lloydsctl.kernels.runtime.threads import one_blas_thread
from lloydsctl.results.checkpoints import Checkpoints
from lloydsctl.system.progress import duration, progress

log = logging.getLogger(__name__)

# About the most work that a killed run loses on each core.
SECONDS_PER_CHUNK = 2.0
LARGEST_CHUNK = 1000
_GROWTH = 8
# Seconds of finished work that give a rough pace, and one good enough to tell the user.
SECONDS_FOR_A_PACE, SECONDS_FOR_A_FORECAST = 0.1, 4.0
SECONDS_OF_A_LONG_RUN = 120.0


class _Backlog:
    """The indices that are still to do, cut into chunks by the pace of those that are done."""

    def __init__(self, gaps: list[range]) -> None:
        self._gaps = deque(gaps)
        self.waiting = self.unfinished = sum(len(gap) for gap in gaps)
        self.running, self.finished, self.seconds = 0, 0, 0.0

    def take(self, width: int) -> range:
        fitting = int(SECONDS_PER_CHUNK * self.finished / max(self.seconds, 1e-6))
        # Chunks shrink toward the end, so that all cores finish together.
        size = max(1, min(fitting, _GROWTH * self.finished, LARGEST_CHUNK, self.waiting // (2 * width)))
        gap = self._gaps.popleft()
        chunk = gap[:size]
        if len(chunk) < len(gap):
            self._gaps.appendleft(gap[size:])
        self.waiting -= len(chunk)
        self.running += 1
        return chunk

    def finish(self, chunk: range, seconds: float) -> None:
        self.running -= 1
        self.unfinished -= len(chunk)
        self.finished += len(chunk)
        self.seconds += seconds

    def seconds_left(self, width: int) -> float:
        return self.seconds / self.finished * self.unfinished / width


class Runner:
    """Runs one workload, in as many rounds as needed.

    The pool opens when there first is something to compute. It keeps its copies of the workload
    until the `with` block ends, so the workload must not change: what varies goes in `request`.
    """

    def __init__(self, workload: Workload, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._workload, self._jobs, self._scheduler = workload, jobs, scheduler
        self._stack = ExitStack()
        self._pool: Pool | None = None
        self._has_forecast = False

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *failure: object) -> None:
        self._pool = None
        self._stack.close()

    def compute_missing(
        self, records: Checkpoints, count: int, description: str, request: Any = None
    ) -> None:
        """Save a record for each index below `count` that has none. `request` goes with every chunk."""
        backlog = _Backlog(records.missing(count))
        done = count - backlog.unfinished
        if done:
            log.info("%s of %s instances are already done", f"{done:,}", f"{count:,}")
        if not backlog.unfinished:
            return
        # Held here too, since a caller inside `threadpool_limits` is the only thread that can set it.
        with self._open_pool() as pool, one_blas_thread, progress(description, count, done) as advance:
            while backlog.unfinished:
                width = pool.width
                while backlog.waiting and backlog.running < 2 * width:
                    pool.submit(backlog.take(width), request)
                for chunk, encoded, seconds in pool.collect():
                    records.save(chunk, encoded)
                    advance(len(chunk))
                    backlog.finish(chunk, seconds)
                if backlog.finished and backlog.seconds >= SECONDS_FOR_A_PACE:
                    pool.expect(backlog.seconds_left(width))
                    self._forecast(description, backlog, width)

    def _forecast(self, description: str, backlog: _Backlog, width: int) -> None:
        left = backlog.seconds_left(width)
        if self._has_forecast or backlog.seconds < SECONDS_FOR_A_FORECAST or left < SECONDS_OF_A_LONG_RUN:
            return
        self._has_forecast = True
        jobs = "one job" if width == 1 else f"{width} jobs"
        sentences = [
            f"{description}: at this pace the rest takes about {duration(left)} with {jobs}.",
            getattr(self._workload, "advice", ""),
            "More workers shorten it." if self._scheduler else "More cores (--jobs, --scheduler) shorten it.",
            "Stopping loses no finished work.",
        ]
        log.info("%s", " ".join(filter(None, sentences)))

    @contextmanager
    def _open_pool(self) -> Iterator[Pool]:
        self._pool = self._pool or self._stack.enter_context(self._new_pool())
        try:
            yield self._pool
        except BaseException:
            # The chunks that are under way must not reach a later round.
            self._pool = None
            with self._stack:
                raise

    def _new_pool(self) -> AbstractContextManager[Pool]:
        if self._scheduler is None:
            return closing(LocalPool(self._workload, self._jobs))
        if importlib.util.find_spec("distributed") is None:
            raise InputError(f"--scheduler needs Dask: {install_hint('distributed')}")
        from lloydsctl.execution.dask_pool import dask_pool

        return dask_pool(self._workload, self._scheduler)
