"""Compute the indices that have no checkpoint yet."""

import importlib.util
import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

from lloydsctl.errors import InputError, LloydsError, install_hint
from lloydsctl.execution.pool import LocalPool, Pool
from lloydsctl.execution.worker import Finished, Workload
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
SECONDS_OF_A_LONG_RUN, SECONDS_OF_A_LONG_SWEEP = 120.0, 10.0
# Index i of batch b reaches the workload as b * BATCH_STRIDE + i.
BATCH_STRIDE = 2**32
# The size of a chunk that finds a batch's pace: a training instance and a test instance.
_PILOT = 2


class _Backlog:
    """The indices that are still to do, cut into chunks by the pace of those that are done."""

    def __init__(self, gaps: list[range]) -> None:
        self._gaps = deque(gaps)
        self.waiting = self.unfinished = sum(len(gap) for gap in gaps)
        self.finished = 0
        self._warm_indices, self._warm_seconds = 0, 0.0
        self.pace = 0.0  # seconds an index

    def take(self, width: int, waiting_elsewhere: int = 0, least: int = 1) -> range:
        fitting = int(SECONDS_PER_CHUNK / max(self.pace, 1e-9))
        # Chunks shrink toward the end, so that all cores finish together.
        share = (self.waiting + waiting_elsewhere) // (2 * width)
        size = max(least, min(fitting, _GROWTH * self.finished, LARGEST_CHUNK, share))
        gap = self._gaps.popleft()
        chunk = gap[:size]
        if len(chunk) < len(gap):
            self._gaps.appendleft(gap[size:])
        self.waiting -= len(chunk)
        return chunk

    def finish(self, chunk: range, seconds: float, is_cold: bool = False) -> None:
        self.unfinished -= len(chunk)
        self.finished += len(chunk)
        if not is_cold:
            self._warm_indices += len(chunk)
            self._warm_seconds += seconds
        self.pace = self._warm_seconds / self._warm_indices if self._warm_indices else seconds / len(chunk)

    @property
    def knows_pace(self) -> bool:
        return self._warm_indices > 0

    @property
    def seconds_left(self) -> float:
        """The time that one core would need for the unfinished indices."""
        return self.pace * self.unfinished


class _Schedule:
    """Which chunk of which batch goes next. Batches run in order, after a pilot chunk of each."""

    def __init__(self, gaps: Sequence[list[range]]) -> None:
        self.backlogs = {batch: _Backlog(own) for batch, own in enumerate(gaps) if own}
        self.waiting = sum(backlog.waiting for backlog in self.backlogs.values())
        self.running = 0
        # Seconds of one core: those that finished chunks took, and those that the rest will take.
        self.spent = self.left = 0.0
        self.warm = 0.0  # the part of `spent` that no thread's first chunk took
        self._in_order = deque(self.backlogs)
        self._pilots = deque(self.backlogs if len(self.backlogs) > 1 else ())
        self.without_pace = set(self._pilots)

    def take(self, width: int) -> range:
        while True:
            is_pilot = bool(self._pilots)
            batch = self._pilots.popleft() if is_pilot else self._in_order[0]
            if (backlog := self.backlogs.get(batch)) and backlog.waiting:
                break
            if not is_pilot:
                self._in_order.popleft()
        chunk = backlog.take(width, self.waiting - backlog.waiting, _PILOT if is_pilot else 1)
        self.waiting -= len(chunk)
        self.running += 1
        return range(batch * BATCH_STRIDE + chunk.start, batch * BATCH_STRIDE + chunk.stop)

    def finish(self, finished: Finished) -> tuple[int, range] | None:
        """The chunk's batch and its indices there, or None if that batch has failed before."""
        self.running -= 1
        batch, start = divmod(finished.chunk.start, BATCH_STRIDE)
        chunk = range(start, start + len(finished.chunk))
        if (backlog := self.backlogs.get(batch)) is None:
            return None
        self.left -= backlog.seconds_left
        backlog.finish(chunk, finished.seconds, finished.is_cold)
        self.spent += finished.seconds
        self.warm += 0 if finished.is_cold else finished.seconds
        if finished.failure or not backlog.unfinished:
            self.waiting -= self.backlogs.pop(batch).waiting
        else:
            self.left += backlog.seconds_left
        if backlog.knows_pace or batch not in self.backlogs:
            self.without_pace.discard(batch)
        elif batch in self.without_pace:
            self._pilots.append(batch)
        return batch, chunk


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

        def stop_at_a_failure(batch: int, failure: LloydsError | None) -> None:
            if failure:
                raise failure

        self.compute_batches([(records, count)], description, stop_at_a_failure, request)

    def compute_batches(
        self,
        batches: Sequence[tuple[Checkpoints, int]],
        description: str,
        on_end: Callable[[int, LloydsError | None], None],
        request: Any = None,
    ) -> None:
        """`compute_missing` for several sets of checkpoints, with one progress bar.

        `on_end` gets each batch's number as soon as it is complete or has failed, and the failure.
        """
        schedule = _Schedule([records.missing(count) for records, count in batches])
        total = sum(count for _, count in batches)
        if done := total - schedule.waiting:
            log.info("%s of %s instances are already done", f"{done:,}", f"{total:,}")
        for batch in range(len(batches)):
            if batch not in schedule.backlogs:
                on_end(batch, None)
        if not schedule.waiting:
            return
        # A sweep's instances differ in length, so only their own paces tell the time left. A batch of one
        # has no pace until it has ended.
        width, has_paces = 1, 1 < len(batches) < total
        shown = progress(description, total, done, (lambda: schedule.left / width) if has_paces else None)
        # Held here too, since a caller inside `threadpool_limits` is the only thread that can set it.
        with self._open_pool() as pool, one_blas_thread, shown as advance:
            while schedule.waiting or schedule.running:
                width = pool.width
                while schedule.waiting and schedule.running < 2 * width:
                    pool.submit(schedule.take(width), request)
                for finished in pool.collect():
                    if not (placed := schedule.finish(finished)):
                        continue
                    batch, chunk = placed
                    if not finished.failure:
                        batches[batch][0].save(chunk, finished.encoded)
                        advance(len(chunk))
                    if batch not in schedule.backlogs:
                        on_end(batch, finished.failure)
                if schedule.spent and schedule.spent >= SECONDS_FOR_A_PACE:
                    pool.expect(schedule.left / width)
                    self._forecast(description, schedule, width, is_sweep=len(batches) > 1)

    def _forecast(self, description: str, schedule: _Schedule, width: int, is_sweep: bool) -> None:
        left, long = schedule.left / width, SECONDS_OF_A_LONG_SWEEP if is_sweep else SECONDS_OF_A_LONG_RUN
        # A thread's first chunk may have compiled kernels, so its time says little.
        knows_pace = not schedule.without_pace and schedule.warm >= SECONDS_FOR_A_FORECAST
        if self._has_forecast or not knows_pace or left < long:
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
