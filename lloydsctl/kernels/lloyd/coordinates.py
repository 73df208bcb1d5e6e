"""Lloyd's method with means for one seed set, in memory that grows only with n."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, Vec, load, store
from lloydsctl.kernels.ties import TIE_FACTOR


class Fit(NamedTuple):
    """In the coordinates and lengths of the `Space`."""

    centers: np.ndarray
    labels: np.ndarray
    to_center: np.ndarray
    iterations: int
    settled: bool = False


@inlined
def _add_square(column: Vec, coordinate: float, summed: Vec) -> Vec:
    difference = column - coordinate
    return simd.multiply_add(difference, difference, summed)


@inlined
def _square_distances(tile: np.ndarray, centers: np.ndarray, squares: np.ndarray) -> Vec:
    """Fill in a row of `squares` for each center, four at a time, and return their minimum."""
    lowest, last = simd.full(np.inf, np.float64, LANES), len(centers) - 1
    for a in range(0, len(centers), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        sum_a = sum_b = sum_c = sum_d = simd.full(0.0, np.float64, LANES)
        for feature in range(len(tile)):
            column = load(tile[feature], 0, LANES)
            sum_a = _add_square(column, centers[a][feature], sum_a)
            sum_b = _add_square(column, centers[b][feature], sum_b)
            sum_c = _add_square(column, centers[c][feature], sum_c)
            sum_d = _add_square(column, centers[d][feature], sum_d)
        store(squares[a], 0, sum_a)
        store(squares[b], 0, sum_b)
        store(squares[c], 0, sum_c)
        store(squares[d], 0, sum_d)
        lowest = simd.minimum(simd.minimum(lowest, simd.minimum(sum_a, sum_b)), simd.minimum(sum_c, sum_d))
    return lowest


@kernel
def _assign_and_sum(
    tiles: np.ndarray, n: int, fit: Fit, squares: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> None:
    sums[:] = 0.0
    sizes[:] = 0
    for index in range(len(tiles)):
        tile, start = tiles[index], index * LANES
        threshold = _square_distances(tile, fit.centers, squares) * TIE_FACTOR**2
        label, square = simd.full(0, np.int32, LANES), threshold
        for center in range(len(fit.centers) - 1, -1, -1):
            own = load(squares[center], 0, LANES)
            label, square = (
                simd.where(own <= threshold, center, label),
                simd.where(own <= threshold, own, square),
            )
        store(fit.labels, start, label)
        store(fit.to_center, start, simd.sqrt(square))
        for lane in range(min(LANES, n - start)):
            cluster = np.uint32(fit.labels[start + lane])
            sizes[cluster] += 1
            for feature in range(len(tile)):
                sums[cluster, feature] += tile[feature, lane]


def fit_means(space: Space, seeds: np.ndarray, max_iter: int, look_ahead: bool = False) -> Fit:
    """With `look_ahead`, one more step is tried aside, to see whether the labels had settled."""
    centers = space.points[seeds[seeds >= 0]]
    fit = Fit(centers, np.empty(space.width, np.int32), np.empty(space.width), 0)
    squares = space.work.array("center_squares", (len(centers), LANES))
    sums, sizes = np.empty_like(centers), np.empty(len(centers), np.int64)
    iterations = 0
    while True:
        _assign_and_sum(space.tiles, space.n, fit, squares, sums, sizes)
        moved = np.where(sizes[:, None] > 0, sums / np.maximum(sizes, 1)[:, None], centers)
        settled = np.array_equal(moved, centers)
        if iterations == max_iter:
            break
        iterations += 1
        if settled:
            break
        centers[:] = moved
    labels = fit.labels[: space.n]
    if look_ahead and not settled:
        ahead = Fit(moved, np.empty_like(fit.labels), np.empty_like(fit.to_center), 0)
        _assign_and_sum(space.tiles, space.n, ahead, squares, sums, sizes)
        settled = np.array_equal(ahead.labels[: space.n], labels)
    return Fit(centers, labels, fit.to_center[: space.n], iterations, settled)
