"""The exact minimum of a sum of step functions, in bounded memory.

Values are rounded to integers, some 2**-40 of the largest or finer, so sums do not depend on the
order of addition. One pass totals the jumps in each of many narrow bins. That gives the sum at
every bin's edge, and a floor within the bin. Only bins whose floor could be the minimum are read
again and sorted, a limited number of jumps at a time.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.ties import TIE_FACTOR

_MOST_BINS = 2**20
_STEPS_IN_A_BATCH = 2**16
JUMPS_SORTED_AT_ONCE = 2**23


class Steps(NamedTuple):
    """`values[i]` holds from `starts[i]` to the next start. No value is negative."""

    starts: np.ndarray
    values: np.ndarray

    def at(self, alphas: np.ndarray | float) -> np.ndarray:
        """The function's values at these alphas."""
        return self.values[np.searchsorted(self.starts, alphas, side="right") - 1]


class Piece(NamedTuple):
    """An interval of alpha, and the mean of the step functions on it."""

    start: float
    stop: float
    mean: float

    @property
    def midpoint(self) -> float:
        middle = self.start + (self.stop - self.start) / 2
        return middle if middle < self.stop else self.start


class Extent(NamedTuple):
    """What is known before the functions are read: their range of alpha, and bounds on their sizes."""

    start: float
    stop: float
    functions: int
    steps: int
    largest_value: float


class _Bins:
    """Bins of alpha, narrower where it is low and breakpoints crowd. They follow the bits of a float."""

    def __init__(self, extent: Extent) -> None:
        self._start = extent.start
        self._offset = min(1.0, extent.stop - extent.start)
        self._first = np.float64(self._offset).view(np.int64)
        span = int(np.float64(extent.stop - extent.start + self._offset).view(np.int64) - self._first)
        self._shift = (span // min(_MOST_BINS, extent.steps // 32 + 1)).bit_length()
        self.count = (span >> self._shift) + 1

    def of(self, alphas: np.ndarray) -> np.ndarray:
        return ((alphas - self._start + self._offset).view(np.int64) - self._first) >> self._shift


def _batches(functions: Iterable[Steps]) -> Iterator[list[Steps]]:
    batch, size = [], 0
    for function in functions:
        batch.append(function)
        size += len(function.starts)
        if size >= _STEPS_IN_A_BATCH:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _jumps(functions: Iterable[Steps], exponent: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each batch: the sum of the first values, and the place and size of every later change."""
    for batch in _batches(functions):
        values = np.concatenate([function.values for function in batch])
        whole = np.rint(np.ldexp(values, exponent)).astype(np.int64)
        firsts = np.cumsum([0] + [len(function.values) for function in batch[:-1]])
        change = np.diff(whole, prepend=0)
        change[firsts] = 0
        moves = np.flatnonzero(change)
        yield (
            int(whole[firsts].sum()),
            np.concatenate([function.starts for function in batch])[moves],
            change[moves],
        )


class _Search:
    def __init__(self, read: Callable[[], Iterable[Steps]], extent: Extent) -> None:
        self.read, self.bins = read, _Bins(extent)
        self.exponent = 62 - extent.functions.bit_length() - math.frexp(extent.largest_value)[1]
        net, falls = np.zeros(self.bins.count, np.int64), np.zeros(self.bins.count)
        self.population, first = np.zeros(self.bins.count, np.int64), 0
        for opening, alphas, changes in _jumps(read(), self.exponent):
            first += opening
            where = self.bins.of(alphas)
            np.add.at(net, where, changes)
            np.add.at(falls, where, np.minimum(changes, 0).astype(np.float64))
            np.add.at(self.population, where, 1)
        self.edges = first + np.concatenate([[0], np.cumsum(net)])
        self.floors = self.edges[:-1] + falls * TIE_FACTOR

    def promising_groups(self) -> Iterator[np.ndarray]:
        promising = np.flatnonzero((self.floors <= self.edges.min() * TIE_FACTOR**2) & (self.population > 0))
        group = np.cumsum(self.population[promising]) // JUMPS_SORTED_AT_ONCE
        if len(promising):
            yield from np.split(promising, np.flatnonzero(np.diff(group)) + 1)

    def sums_within(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct breakpoint in these bins, and the sum from there on."""
        wanted = np.zeros(self.bins.count, bool)
        wanted[group] = True
        counts = self.population[group]
        alphas, changes, filled = np.empty(counts.sum()), np.empty(counts.sum(), np.int64), 0
        for _, batch_alphas, batch_changes in _jumps(self.read(), self.exponent):
            keep = np.flatnonzero(wanted[self.bins.of(batch_alphas)])
            place = slice(filled, filled := filled + len(keep))
            alphas[place], changes[place] = batch_alphas[keep], batch_changes[keep]
        order = np.argsort(alphas)
        alphas, changes = alphas[order], changes[order]
        # Each bin's first jump also makes up for the bins that were passed over.
        changes[np.cumsum(counts) - counts] += self.edges[group] - np.append(0, self.edges[group[:-1] + 1])
        last_at_its_alpha = np.append(alphas[1:] != alphas[:-1], True)
        return alphas[last_at_its_alpha], np.cumsum(changes)[last_at_its_alpha]


def lowest_piece(read: Callable[[], Iterable[Steps]], extent: Extent) -> Piece:
    """The widest interval on which the functions' mean ties with its minimum.

    `read` gives the functions afresh at each call.
    """
    search = _Search(read, extent)
    lowest = search.edges.min()
    kept_alphas, kept_sums = [np.array([extent.start])], [search.edges[:1]]
    for group in search.promising_groups():
        alphas, sums = search.sums_within(group)
        lowest = min(lowest, sums.min())
        low = sums <= lowest * TIE_FACTOR
        # The step after a low one is where that ends.
        keep = low | np.append(True, low[:-1])
        kept_alphas.append(alphas[keep])
        kept_sums.append(sums[keep])
    alphas, sums = np.concatenate([*kept_alphas, [extent.stop]]), np.concatenate(kept_sums)
    low = np.concatenate([[False], sums <= lowest * TIE_FACTOR, [False]])
    firsts, ends = np.flatnonzero(low[1:] != low[:-1]).reshape(-1, 2).T
    widths = alphas[ends] - alphas[firsts]
    widest = np.argmax(widths * TIE_FACTOR >= widths.max())
    first, end = firsts[widest], ends[widest]
    mean = math.ldexp(int(sums[first]) / extent.functions, -search.exponent)
    return Piece(float(alphas[first]), float(alphas[end]), mean)
