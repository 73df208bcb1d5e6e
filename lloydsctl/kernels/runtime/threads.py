"""Blocks of rows on several cores. No block depends on how many there are, so neither does any result."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

# Given a description and a total, it yields a function to call with each amount finished.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_BLOCK_VALUES = 2**20
_FEW_BLOCKS = 4
_settings: ContextVar[tuple[int, Progress | None]] = ContextVar("threads", default=(1, None))
_libraries = cache(ThreadpoolController)


@contextmanager
def on_cores(count: int, progress: Progress | None = None) -> Iterator[None]:
    """BLAS is held to one thread meanwhile: its sums change with the number of its threads."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be found.

    token = _settings.set((count, progress))
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _settings.reset(token)


def for_blocks(description: str, rows: int, values_per_row: int, work: Callable[[slice], None]) -> None:
    """Call `work` on slices that keep its temporary arrays to a few megabytes. No description, no bar."""
    step = max(1, _BLOCK_VALUES // max(1, values_per_row))
    blocks = [slice(start, min(start + step, rows)) for start in range(0, rows, step)]
    cores, progress = _settings.get()
    if (cores == 1 and progress is None) or len(blocks) < _FEW_BLOCKS:
        for block in blocks:
            work(block)
        return
    shown = progress(description, rows) if progress and description else nullcontext(lambda amount: None)
    with shown as advance, ThreadPoolExecutor(cores) as threads:
        for block, _ in zip(blocks, threads.map(work, blocks), strict=True):
            advance(block.stop - block.start)
