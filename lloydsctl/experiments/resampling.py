"""How sure a best value is. This is our addition to the paper; docs/method.md explains it.

All of it works on cost curves that are summed in a few blocks of instances, so its memory does not grow
with the run.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import stdtrit

from lloydsctl.experiments.statistics import lift
from lloydsctl.kernels.runtime.threads import one_blas_thread, row_blocks
from lloydsctl.kernels.ties import ties_with_minimum

MOST_BLOCKS = 64
# The Gaussian filters among which cross-validation chooses, as shares of the searched range.
WIDTHS = 0.1 / 2 ** np.arange(7)
_RESAMPLES, _ORDERS = 1000, 50


def block_size(instances: int) -> int:
    """The least power of two that puts so many instances into `MOST_BLOCKS` blocks or fewer."""
    return 1 << ((instances - 1) // MOST_BLOCKS).bit_length()


def _lowest(curves: np.ndarray) -> np.ndarray:
    """The mask of the places at which each curve ties with its own minimum."""
    return ties_with_minimum(curves + lift(curves.min()))


def lowest_place(curve: np.ndarray) -> int:
    """The middle of the longest stretch of places at which the curve is lowest."""
    starts, stops = np.flatnonzero(np.diff(_lowest(curve), prepend=False, append=False)).reshape(-1, 2).T
    longest = np.argmax(stops - starts)
    return int(starts[longest] + stops[longest] - 1) // 2


class Blocks(NamedTuple):
    """Cost curves at some places, summed in blocks of instances. Blocks are independent of each other."""

    sums: np.ndarray  # (blocks, places)
    counts: np.ndarray  # the distinct instances in each

    @classmethod
    def of(cls, curves: Iterable[np.ndarray], ranks: np.ndarray, sizes: Sequence[int]) -> list["Blocks"]:
        """For each size, the first `MOST_BLOCKS` blocks of so many instances.

        `ranks` has each curve's place among the distinct instances. Curves of one rank are averaged.
        """
        repeats, found = np.bincount(ranks), list[Blocks]()
        for rank, curve in zip(ranks, curves, strict=True):
            if not found:
                for size in sizes:
                    counts = np.bincount(np.arange(min(len(repeats), size * MOST_BLOCKS)) // size)
                    found.append(cls(np.zeros((len(counts), len(curve))), counts))
            for size, blocks in zip(sizes, found, strict=True):
                if rank < size * MOST_BLOCKS:
                    blocks.sums[rank // size] += curve / repeats[rank]
        return found

    @property
    def mean(self) -> np.ndarray:
        """The mean curve."""
        return np.asarray(self.sums.sum(axis=0) / self.counts.sum())

    def some(self, blocks: np.ndarray | slice) -> "Blocks":
        """Only these blocks."""
        return Blocks(self.sums[blocks], self.counts[blocks])

    def smoothed(self, width: float) -> "Blocks":
        """The curves after a Gaussian filter that is reflected at the ends. `width` is a share of them."""
        sigma = width * (self.sums.shape[1] - 1)
        return self._replace(sums=gaussian_filter1d(self.sums, sigma, mode="reflect"))

    def best_width(self) -> float:
        """The filter under which the other blocks predict each block best.

        Noise does not help to predict. A dip that all instances share does, and so it survives.
        """
        if len(self.counts) < 2:
            return float(WIDTHS[0])
        counts, unit = self.counts[:, None], np.abs(self.sums).max() or 1.0
        errors = []
        for width in WIDTHS:
            sums = self.smoothed(width).sums
            predicted = (sums.sum(axis=0) - sums) / (counts.sum() - counts)
            errors.append((counts * ((self.sums / counts - predicted) / unit) ** 2).sum())
        return float(WIDTHS[np.argmin(errors)])

    def smoothed_choice(self) -> int:
        """The place at which the smoothed mean curve is lowest."""
        return lowest_place(self.smoothed(self.best_width()).mean)

    def range_of_best(self, places: np.ndarray) -> np.ndarray:
        """A 95% range for each coordinate of the place that is best on the whole distribution.

        `places` is (places, coordinates), and the answer (coordinates, 2). It is a multiplier bootstrap,
        with Student's multipliers, since few blocks know their own spread only roughly.
        """
        if not (freedom := len(self.counts) - 1):
            return np.column_stack([places.min(axis=0), places.max(axis=0)])
        generator = np.random.default_rng(0)
        multipliers = generator.standard_normal((_RESAMPLES, freedom + 1))
        multipliers *= np.sqrt((freedom + 1) / generator.chisquare(freedom, (_RESAMPLES, 1)))
        residuals = (self.sums - np.outer(self.counts, self.mean)) / self.counts.sum()
        lows, highs = [], []
        with one_blas_thread:
            for rows in row_blocks(_RESAMPLES, len(places)):
                for is_lowest in _lowest(self.mean + multipliers[rows] @ residuals):
                    lows.append(places[is_lowest].min(axis=0))
                    highs.append(places[is_lowest].max(axis=0))
        tail = _RESAMPLES // 40
        return np.column_stack([np.sort(lows, axis=0)[tail], np.sort(highs, axis=0)[-1 - tail]])

    def range_on_a_curve(self, places: np.ndarray, chosen: Sequence[float]) -> list[float]:
        """`range_of_best` along one smoothed curve, widened to hold the values that were chosen."""
        # The bootstrap cannot see how far a filter moves the lowest point, so this one is half as wide.
        ((low, high),) = self.smoothed(self.best_width() / 2).range_of_best(places[:, None])
        step = places[1] - places[0]  # The best may lie between two places.
        ends = np.clip([low - step, high + step, *chosen], places[0], places[-1])
        return [float(ends.min()), float(ends.max())]

    def falls_toward(self, places: np.ndarray) -> bool:
        """Whether the last quarter of these places costs less than the one before, with 90% confidence."""
        if len(self.counts) < 2 or len(places) < 2:
            return False
        quarter = max(1, len(places) // 4)
        last, before = (self.sums[:, own] for own in (places[-quarter:], places[-2 * quarter : -quarter]))
        gains = (before - last).mean(axis=1) / self.counts / (np.abs(self.sums).max() or 1.0)
        return bool(gains.mean() > stdtrit(len(gains) - 1, 0.9) * gains.std(ddof=1) / np.sqrt(len(gains)))

    def in_random_orders(self, blocks: int) -> Iterable[tuple["Blocks", "Blocks"]]:
        """For each of many orders of the blocks: the first so many, and the rest."""
        generator = np.random.default_rng(0)
        for _ in range(_ORDERS):
            order = generator.permutation(len(self.counts))
            yield self.some(order[:blocks]), self.some(order[blocks:])
