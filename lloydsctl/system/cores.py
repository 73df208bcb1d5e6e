"""Lending this machine's cores, and a progress bar, to the kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

from lloydsctl.kernels.runtime.threads import on_cores
from lloydsctl.system.machine import thread_count
from lloydsctl.system.progress import progress


@contextmanager
def all_cores(jobs: int | None = None, shown: bool = True) -> Iterator[None]:
    with on_cores(thread_count(jobs), progress if shown else None):
        yield
