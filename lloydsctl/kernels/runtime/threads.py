"""Blocks of rows on several cores. No result depends on how many there are."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cached_property
from typing import NamedTuple, TypeVar

from threadpoolctl import OpenBLASController, ThreadpoolController

# Given a description and a total, it yields a function to call with each amount finished.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_BLOCK_VALUES = 2**20
# Temporary arrays of this many values stay in the processor's cache.
CACHED_VALUES = 2**16
_FEW_BLOCKS = 4
_MOST_EVEN_BLOCKS = 64

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class _Settings(NamedTuple):
    cores: int | None = None
    threads: ThreadPoolExecutor | None = None
    progress: Progress | None = None


_ONE_CORE = _Settings()
_settings: ContextVar[_Settings] = ContextVar("threads", default=_ONE_CORE)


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
    """Let this thread's large jobs use so many threads. None starts until it is needed."""
    with one_blas_thread, ThreadPoolExecutor(count) as threads:
        token = _settings.set(_Settings(count, threads if count > 1 else None, progress))
        try:
            yield
        finally:
            _settings.reset(token)


def lent_cores() -> int | None:
    """The count of the enclosing `on_cores` block, or None outside any."""
    return _settings.get().cores


def even_blocks(count: int, values_each: int, most: int = _MOST_EVEN_BLOCKS) -> list[slice]:
    """Cut `count` items into large, equal blocks. Their number is a power of two, for cores to share."""
    fitting = min(count * values_each // _BLOCK_VALUES, count, most, _MOST_EVEN_BLOCKS)
    parts = 1 << max(0, fitting.bit_length() - 1)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def side_by_side(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """The answers of `work` for the items, in order. Each lent core takes the next when it is free."""
    cores, threads, _ = _settings.get()
    if threads is None or len(items) == 1:
        return [work(item) for item in items]
    answers: dict[int, Answer] = {}
    places = iter(range(len(items)))

    def serve() -> None:
        for place in places:
            answers[place] = work(items[place])

    others = [threads.submit(serve) for _ in range(min(cores or 1, len(items)) - 1)]
    try:
        serve()
    finally:
        # They write into the caller's arrays, so they must not outlive the call.
        for other in others:
            other.result()
    return [answers[place] for place in range(len(items))]


def row_blocks(rows: int, values_per_row: int, most_values: int | None = None) -> list[slice]:
    """Cut rows into slices of at most `most_values` values each, or a few megabytes, but at least a row."""
    step = max(1, (most_values or _BLOCK_VALUES) // max(1, values_per_row))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def for_blocks(description: str, rows: int, values_per_row: int, work: Callable[[slice], None]) -> None:
    """Call `work` on each of the `row_blocks`. A progress bar is shown only if there is a description."""
    blocks = row_blocks(rows, values_per_row)
    _, threads, progress = _settings.get()
    if len(blocks) < _FEW_BLOCKS:
        threads = progress = None
    shown = progress(description, rows) if progress and description else nullcontext(lambda amount: None)
    with shown as advance:
        for block, _ in zip(blocks, (threads.map if threads else map)(work, blocks), strict=True):
            advance(block.stop - block.start)
