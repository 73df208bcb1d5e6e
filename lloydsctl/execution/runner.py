"""Compute the instances that have no checkpoint yet."""

import importlib.util
import logging
from collections import deque
from contextlib import AbstractContextManager

from lloydsctl.errors import InputError, install_hint
from lloydsctl.execution.pool import Pool, thread_pool
from lloydsctl.experiments.base import Experiment
from lloydsctl.progress import progress
from lloydsctl.results.checkpoints import Checkpoints

log = logging.getLogger(__name__)

# About the most work that a killed run loses on each core.
SECONDS_PER_CHUNK = 2.0
LARGEST_CHUNK = 1000
_GROWTH = 8


def _open_pool(
    experiment: Experiment, jobs: int | None, scheduler: str | None
) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return thread_pool(experiment, jobs)
    if importlib.util.find_spec("distributed") is None:
        raise InputError(f"--scheduler needs Dask: {install_hint('distributed')}")
    from lloydsctl.execution.dask_pool import dask_pool

    return dask_pool(experiment, scheduler)


def compute_missing(
    experiment: Experiment, records: Checkpoints, jobs: int | None, scheduler: str | None
) -> None:
    gaps = deque(records.missing(experiment.instances))
    waiting = sum(len(gap) for gap in gaps)
    done = experiment.instances - waiting
    if done:
        log.info("%s of %s instances are already done", f"{done:,}", f"{experiment.instances:,}")
    if not waiting:
        return
    with (
        _open_pool(experiment, jobs, scheduler) as pool,
        progress(experiment.command, experiment.instances, done) as advance,
    ):
        size, running = 1, 0
        while waiting or running:
            width = pool.width
            while waiting and running < 2 * width:
                # Chunks shrink toward the end, so that all cores finish together.
                gap = gaps.popleft()
                chunk = gap[: min(size, waiting // (2 * width) + 1)]
                if len(chunk) < len(gap):
                    gaps.appendleft(gap[len(chunk) :])
                pool.submit(chunk)
                waiting, running = waiting - len(chunk), running + 1
            for chunk, encoded, seconds in pool.collect():
                records.save(chunk, encoded)
                advance(len(chunk))
                running -= 1
                fitting = int(SECONDS_PER_CHUNK * len(chunk) / max(seconds, 1e-6))
                size = max(1, min(fitting, _GROWTH * len(chunk), LARGEST_CHUNK))
