"""Blocks of rows on several cores. No block depends on how many there are, so neither does any result."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cached_property

from threadpoolctl import OpenBLASController, ThreadpoolController

# Given a description and a total, it yields a function to call with each amount finished.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_BLOCK_VALUES = 2**20
_FEW_BLOCKS = 4
_settings: ContextVar[tuple[int, Progress | None]] = ContextVar("threads", default=(1, None))


def _let_any_thread_set_limits() -> None:
    """Recent threadpoolctl heeds only the first thread to limit OpenBLAS, until that thread lets go."""
    getattr(OpenBLASController, "clear_controlling_thread", lambda: None)()


class _OneBlasThread:
    """Holds BLAS to one thread, since its sums change with the number of its threads.

    The limit belongs to the process, so it ends only when the last of overlapping holders leaves.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be found.

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            # Every holder sets it: some builds keep a limit for each thread.
            limits = self._libraries.limit(limits=1)
            if not self._holders:
                self._restore = limits.restore_original_limits
            self._holders += 1
            _let_any_thread_set_limits()

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._restore()
                _let_any_thread_set_limits()


one_blas_thread = _OneBlasThread()


@contextmanager
def on_cores(count: int, progress: Progress | None = None) -> Iterator[None]:
    token = _settings.set((count, progress))
    try:
        with one_blas_thread:
            yield
    finally:
        _settings.reset(token)


def row_blocks(rows: int, values_per_row: int, most_values: int | None = None) -> list[slice]:
    """Cut rows into slices of at most `most_values` values each, or a few megabytes, but at least a row."""
    step = max(1, (most_values or _BLOCK_VALUES) // max(1, values_per_row))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def for_blocks(description: str, rows: int, values_per_row: int, work: Callable[[slice], None]) -> None:
    """Call `work` on each of the `row_blocks`. A progress bar is shown only if there is a description."""
    blocks = row_blocks(rows, values_per_row)
    cores, progress = _settings.get()
    if (cores == 1 and progress is None) or len(blocks) < _FEW_BLOCKS:
        for block in blocks:
            work(block)
        return
    shown = progress(description, rows) if progress and description else nullcontext(lambda amount: None)
    with shown as advance, ThreadPoolExecutor(cores) as threads:
        for block, _ in zip(blocks, threads.map(work, blocks), strict=True):
            advance(block.stop - block.start)
