"""Swaps from many sets of seeds. Each step is the swap that most lowers the sum of distances**beta.

Bounds rule most swaps out, and the definition settles the rest. A swap is written as one number, point * k
+ center, so that the lowest of tied swaps is the one to take. Runs often meet the same set of centers, so
the best swap from each set is remembered.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import RowTable, empty, new_numbering, number_of
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp, log_ratio
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.swaps.bounds import Bounds, new_bounds, raise_distances, set_weights, update_bounds
from lloydsctl.kernels.ties import TIE_FACTOR

_NO_SWAP = -1
# The powers are raised again, on a new scale, when the sum has a logarithm this far from 0.
_LARGEST_LOG = 25.0

REMEMBERED_SETS = 4096
_UNKNOWN = -2


class _Rivals(NamedTuple):
    """The swaps whose sums have been worked out in float64, and room to do so."""

    matrix: np.ndarray
    weights: np.ndarray  # (width,): at most 1, and 0 in the padding
    scale: np.ndarray  # (1,): the distance whose power is 1
    swaps: np.ndarray
    sums: np.ndarray
    nearest: np.ndarray  # (width,)
    radii: np.ndarray  # (k + 1, width), for beta = inf


@reused
def _new_room(work: Workspace, width: int, k: int) -> tuple[np.ndarray, ...]:
    return (
        np.empty(1),
        work.array("rival_swaps", k * width + 1, np.int64),
        work.array("rival_sums", k * width + 1),
        work.array("rival_nearest", width),
        work.array("rival_radii", (k + 1, width)),
    )


def _new_rivals(work: Workspace, matrix: np.ndarray, weights: np.ndarray, k: int) -> _Rivals:
    return _Rivals(matrix, weights, *_new_room(work, matrix.shape[1], k))


@compiled
def _radius(rivals: _Rivals, centers: np.ndarray) -> float:
    """Fill in each point's distance to its nearest center, and return the largest."""
    largest = full(0.0, np.float64, LANES)
    for start in range(0, len(rivals.nearest), LANES):
        nearest = full(np.inf, np.float64, LANES)
        for center in centers:
            nearest = simd.minimum(nearest, load(rivals.matrix[center], start, LANES))
        store(rivals.nearest, start, nearest)
        largest = simd.maximum(largest, nearest)
    return simd.greatest(largest)


@compiled
def _log_sum(rivals: _Rivals, centers: np.ndarray, beta: float) -> float:
    """The logarithm of the weighted sum of (distance / scale)**beta, which neither overflows nor vanishes."""
    radius, summed = _radius(rivals, centers), full(0.0, np.float64, LANES)
    if radius == 0.0:
        return -np.inf
    for start in range(0, len(rivals.nearest), LANES):
        distance = load(rivals.nearest, start, LANES)
        power = where(distance > 0.0, exp(log_ratio(distance, radius) * beta), 0.0)
        summed = simd.multiply_add(power, load(rivals.weights, start, LANES), summed)
    return beta * math.log(radius / rivals.scale[0]) + math.log(simd.total(summed))


@inlined
def _enter(rivals: _Rivals, place: int, centers: np.ndarray, point: int, center: int, beta: float) -> float:
    leaving, centers[center] = centers[center], point
    rivals.swaps[place], rivals.sums[place] = point * len(centers) + center, _log_sum(rivals, centers, beta)
    centers[center] = leaving
    return rivals.sums[place]


@inlined
def _first_of_least(rivals: _Rivals, count: int, limit: float, k: int) -> tuple[int, bool]:
    """The lowest swap whose sum is within `limit`, and whether no other center ties for its point."""
    first, ties = np.int64(2**62), 0
    for place in range(count):
        if rivals.sums[place] <= limit:
            first = min(first, rivals.swaps[place])
    for place in range(count):
        ties += rivals.sums[place] <= limit and rivals.swaps[place] // k == first // k
    return int(first), ties == 1


@inlined
def _lowest_bound(bounds: Bounds, k: int) -> tuple[int, int]:
    """The point and the center of the swap that is likeliest to win."""
    least, center = np.float32(np.inf), 0
    for index in range(k):
        lowest = full(np.inf, np.float32, LANES)
        for start in range(0, len(bounds.shared), LANES):
            lowest = simd.minimum(
                lowest, load(bounds.shared, start, LANES) + load(bounds.own[index], start, LANES)
            )
        if simd.least(lowest) < least:
            least, center = simd.least(lowest), index
    point = 0
    while bounds.shared[point] + bounds.own[center, point] > least:
        point += 1
    return point, center


@compiled
def _best_swap(bounds: Bounds, rivals: _Rivals, centers: np.ndarray, beta: float) -> tuple[int, bool]:
    """The swap or `_NO_SWAP`, and whether the choice would hold for the centers in any order."""
    present, tie = _log_sum(rivals, centers, beta), math.log(TIE_FACTOR)
    # The scale starts as NaN, so the first set of centers chooses it.
    if not abs(present) < _LARGEST_LOG:
        radius = _radius(rivals, centers)
        if radius == 0.0:
            return _NO_SWAP, True
        rivals.scale[0] = radius
        raise_distances(bounds, rivals.matrix, radius, beta)
        present = _log_sum(rivals, centers, beta)
    update_bounds(bounds, centers, math.exp(present))
    favourite, its_center = _lowest_bound(bounds, len(centers))
    least = min(present, _enter(rivals, np.int64(0), centers, favourite, its_center, beta))
    count = np.int64(1)
    limit = math.exp(least + tie)
    for center in range(len(centers)):
        for start in range(0, len(bounds.shared), LANES):
            lower = load(bounds.shared, start, LANES) + load(bounds.own[center], start, LANES)
            bits = simd.to_bits(lower <= limit)
            while bits:
                point = start + simd.lowest_bit(bits)
                bits &= bits - 1
                if point != centers[center] and (point != favourite or center != its_center):
                    least, count = min(least, _enter(rivals, count, centers, point, center, beta)), count + 1
                    limit = math.exp(least + tie)
    if least + tie >= present:
        return _NO_SWAP, True
    return _first_of_least(rivals, count, least + tie, len(centers))


@compiled
def _best_swap_by_radius(rivals: _Rivals, centers: np.ndarray) -> tuple[int, bool]:
    """As `_best_swap`, at beta = inf. Maxima do not round, so these tables are exact."""
    matrix, radii, k = rivals.matrix, rivals.radii, len(centers)
    present, shared = _radius(rivals, centers), radii[k]
    for row in range(k + 1):
        for point in range(len(shared)):
            radii[row, point] = 0.0
    for point in range(len(matrix)):
        row, cluster, nearest, second = matrix[point], 0, np.inf, np.inf
        for index in range(k):
            distance = row[centers[index]]
            cluster = index if distance < nearest else cluster
            nearest, second = min(nearest, distance), min(second, max(nearest, distance))
        own = radii[cluster]
        for start in range(0, len(row), LANES):
            distances = load(row, start, LANES)
            store(shared, start, simd.maximum(load(shared, start, LANES), simd.minimum(distances, nearest)))
            store(own, start, simd.maximum(load(own, start, LANES), simd.minimum(distances, second)))
    least, count = present, np.int64(0)
    for center in range(k):
        for point in range(len(matrix)):
            radius = max(shared[point], radii[center, point])
            if radius <= least * TIE_FACTOR:
                rivals.swaps[count], rivals.sums[count] = point * k + center, radius
                least, count = min(least, radius), count + 1
    if least * TIE_FACTOR >= present:
        return _NO_SWAP, True
    return _first_of_least(rivals, count, least * TIE_FACTOR, k)


class _Known(NamedTuple):
    """The next swap from each set of centers that has been met."""

    sets: RowTable
    joining: np.ndarray  # the point that becomes a center, `_NO_SWAP` or `_UNKNOWN`
    leaving: np.ndarray  # the point that stops being one
    key: np.ndarray  # (k,): the present centers, in increasing order


@reused
def _new_known(work: Workspace, k: int, capacity: int) -> _Known:
    return _Known(
        new_numbering(work, "swap_sets", capacity, k),
        work.array("swap_joining", capacity, np.int64),
        work.array("swap_leaving", capacity, np.int64),
        work.array("swap_key", k, np.int64),
    )


@inlined
def _number_set(known: _Known, centers: np.ndarray) -> int:
    key = known.key
    for index in range(len(centers)):
        place = index
        while place and key[place - 1] > centers[index]:
            key[place] = key[place - 1]
            place -= 1
        key[place] = centers[index]
    if known.sets.used[0] == len(known.joining):
        empty(known.sets)
    number, is_new = number_of(known.sets, key)
    if is_new:
        known.joining[number] = _UNKNOWN
    return number


@kernel
def _swap_all(
    bounds: Bounds, rivals: _Rivals, known: _Known, beta: float, most: np.ndarray, rows: np.ndarray
) -> None:
    """Change each row of seeds in place, by at most its number of swaps."""
    empty(known.sets)
    rivals.scale[0] = np.nan
    for run in range(len(rows)):
        centers = rows[run]
        # Seeding ran out of points only if all are at distance 0 from a seed, which no swap can better.
        for _ in range(most[run] if centers[-1] >= 0 else 0):
            state = _number_set(known, centers)
            point, center = known.joining[state], np.int64(0)
            if point == _UNKNOWN:
                if beta == np.inf:
                    swap, in_any_order = _best_swap_by_radius(rivals, centers)
                else:
                    swap, in_any_order = _best_swap(bounds, rivals, centers, beta)
                point, center = swap // len(centers), swap % len(centers)
                if in_any_order:
                    known.joining[state], known.leaving[state] = point, centers[center]
            else:
                while centers[center] != known.leaving[state]:
                    center += 1
            if point == _NO_SWAP:
                break
            centers[center] = point


def swap(
    space: Space,
    seeds: np.ndarray,
    betas: Sequence[float],
    most: np.ndarray | int,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The centers after the swaps, as (rows of seeds, betas, k). `most` may hold a limit for each row."""
    (runs, k), work = seeds.shape, space.work
    shares = np.zeros(space.width)
    shares[: space.n] = 1.0 if weights is None else weights / weights.max()
    bounds, rivals = new_bounds(work, space.n, k), _new_rivals(work, space.matrix, shares, k)
    set_weights(bounds, shares)
    known, limits = _new_known(work, k, REMEMBERED_SETS), np.full(runs, most, np.int64)
    centers = np.tile(seeds.astype(np.int32), (len(betas), 1, 1))
    for beta, rows in zip(betas, centers, strict=True):
        _swap_all(bounds, rivals, known, float(beta), limits, rows)
    return np.ascontiguousarray(centers.swapaxes(0, 1))
