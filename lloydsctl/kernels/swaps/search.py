"""Swaps from many sets of seeds. Each step is the swap that most lowers the sum of distances**beta.

Bounds rule most swaps out, and the rest are summed in float64. A swap is written as one number,
point * k + center, so that the lowest of tied swaps is the one to take. Runs often meet the same set of
centers, so the best swap from each set is remembered, and so are its bounds, for larger betas.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import ABSENT, RowTable, empty, new_numbering, number_of
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp, log_ratio
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.swaps.bounds import (
    Bounds,
    carry_bounds,
    lowest_bound,
    new_bounds,
    raise_distances,
    set_weights,
    update_bounds,
)
from lloydsctl.kernels.ties import TIE_FACTOR

_NO_SWAP = -1
# The powers are raised again, on a new scale, when the sum has a logarithm this far from 0.
_LARGEST_LOG = 25.0

REMEMBERED_SETS = 4096
_UNKNOWN = -2
# The bounds that are kept for later betas take 32 MB at most.
_KEPT_BOUNDS = 2**23


class _Known(NamedTuple):
    """For each set of centers that has been met, the next swap at this beta, and the latest bounds."""

    sets: RowTable
    joining: np.ndarray  # the point that becomes a center, `_NO_SWAP` or `_UNKNOWN`
    leaving: np.ndarray  # the point that stops being one
    key: np.ndarray  # (k,): the present centers, in increasing order
    lower: np.ndarray  # (sets that fit, k, width): as `Bounds.lower`, in the order of the key
    beta: np.ndarray  # at which those were found, or infinity
    log_scale: np.ndarray  # likewise


@reused
def _new_known(work: Workspace, width: int, k: int, capacity: int, kept: int) -> _Known:
    return _Known(
        new_numbering(work, "swap_sets", capacity, k),
        work.array("swap_joining", capacity, np.int64),
        work.array("swap_leaving", capacity, np.int64),
        work.array("swap_key", k, np.int64),
        work.array("swap_kept_bounds", (kept, k, width), np.float32),
        work.array("swap_kept_beta", capacity),
        work.array("swap_kept_scale", capacity),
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
        known.joining[number], known.beta[number] = _UNKNOWN, np.inf
    return number


@inlined
def _rank(known: _Known, center: int) -> int:
    rank = 0
    for other in known.key:
        rank += other < center
    return rank


class _Rivals(NamedTuple):
    """The swaps whose sums have been worked out in float64, and room to do so."""

    matrix: np.ndarray
    weights: np.ndarray  # (width,): at most 1, and 0 in the padding
    log_weight: float  # of their sum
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
    return _Rivals(matrix, weights, math.log(weights.sum()), *_new_room(work, matrix.shape[1], k))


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
def _first_of_least(rivals: _Rivals, count: int, limit: float, k: int) -> tuple[int, float, bool]:
    """The lowest swap whose sum is within `limit`, that sum, and whether it is alone for its point."""
    first, its_sum, ties = np.int64(2**62), np.nan, 0
    for place in range(count):
        if rivals.sums[place] <= limit and rivals.swaps[place] < first:
            first, its_sum = rivals.swaps[place], rivals.sums[place]
    for place in range(count):
        ties += rivals.sums[place] <= limit and rivals.swaps[place] // k == first // k
    return int(first), its_sum, ties == 1


@inlined
def _find_bounds(
    bounds: Bounds, rivals: _Rivals, known: _Known, state: int, centers: np.ndarray, beta: float, total: float
) -> None:
    """Fill in `bounds.lower`, from what a smaller beta left for this set if that is quicker."""
    is_kept, log_scale = state < len(known.lower), math.log(rivals.scale[0])
    earlier = known.beta[state]
    if earlier < beta:
        for center in range(len(centers)):
            _copy(known.lower[state, _rank(known, centers[center])], bounds.lower[center])
        slope = earlier / beta
        offset = (1 - slope) * rivals.log_weight + earlier * (log_scale - known.log_scale[state])
        if carry_bounds(bounds, centers, total, beta, slope, offset):
            return
    update_bounds(bounds, centers, total)
    if is_kept:
        known.beta[state], known.log_scale[state] = beta, log_scale
        for center in range(len(centers)):
            _copy(bounds.lower[center], known.lower[state, _rank(known, centers[center])])


@inlined
def _copy(row: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(row), WORD):
        store(out, start, load(row, start, WORD))


@compiled
def _best_swap(
    bounds: Bounds,
    rivals: _Rivals,
    known: _Known,
    state: int,
    centers: np.ndarray,
    beta: float,
    present: float,
) -> tuple[int, float, bool]:
    """The swap or `_NO_SWAP`, the sum that it leaves, and whether it would win with the centers in any order.

    `present` is the centers' own `_log_sum`, or NaN if that is not known.
    """
    present, tie = _log_sum(rivals, centers, beta) if np.isnan(present) else present, math.log(TIE_FACTOR)
    # The scale starts as NaN, so the first set of centers chooses it.
    if not abs(present) < _LARGEST_LOG:
        radius = _radius(rivals, centers)
        if radius == 0.0:
            return _NO_SWAP, present, True
        rivals.scale[0] = radius
        raise_distances(bounds, rivals.matrix, radius, beta)
        present = _log_sum(rivals, centers, beta)
    _find_bounds(bounds, rivals, known, state, centers, beta, math.exp(present))
    favourite, its_center = lowest_bound(bounds.lower)
    least = min(present, _enter(rivals, np.int64(0), centers, favourite, its_center, beta))
    count = np.int64(1)
    limit = math.exp(least + tie)
    for center in range(len(centers)):
        for start in range(0, len(bounds.shared), WORD):
            bits = simd.to_bits(load(bounds.lower[center], start, WORD) <= limit)
            while bits:
                point = start + simd.lowest_bit(bits)
                bits &= bits - 1
                if point != centers[center] and (point != favourite or center != its_center):
                    least, count = min(least, _enter(rivals, count, centers, point, center, beta)), count + 1
                    limit = math.exp(least + tie)
    if least + tie >= present:
        return _NO_SWAP, present, True
    return _first_of_least(rivals, count, least + tie, len(centers))


@compiled
def _best_swap_by_radius(rivals: _Rivals, centers: np.ndarray) -> tuple[int, float, bool]:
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
        return _NO_SWAP, present, True
    return _first_of_least(rivals, count, least * TIE_FACTOR, k)


@kernel
def _swap_all(
    bounds: Bounds, rivals: _Rivals, known: _Known, beta: float, most: np.ndarray, rows: np.ndarray
) -> None:
    """Change each row of seeds in place, by at most its number of swaps."""
    for state in range(known.sets.used[0]):
        known.joining[state] = _UNKNOWN
    rivals.scale[0] = np.nan
    for run in range(len(rows)):
        centers, present = rows[run], np.nan
        # Seeding ran out of points only if all are at distance 0 from a seed, which no swap can better.
        for _ in range(most[run] if centers[-1] >= 0 else 0):
            state = _number_set(known, centers)
            point, center = known.joining[state], np.int64(0)
            if point == _UNKNOWN:
                if beta == np.inf:
                    swap, present, in_any_order = _best_swap_by_radius(rivals, centers)
                else:
                    swap, present, in_any_order = _best_swap(
                        bounds, rivals, known, state, centers, beta, present
                    )
                point, center = swap // len(centers), swap % len(centers)
                if in_any_order:
                    known.joining[state], known.leaving[state] = point, centers[center]
            else:
                present = np.nan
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
    kept = min(REMEMBERED_SETS, _KEPT_BOUNDS // (k * space.width)) if len(betas) > 1 else 0
    known, limits = _new_known(work, space.width, k, REMEMBERED_SETS, kept), np.full(runs, most, np.int64)
    known.sets.slots[:], known.sets.used[0] = ABSENT, 0
    centers = np.tile(seeds.astype(np.int32), (len(betas), 1, 1))
    for beta, rows in zip(betas, centers, strict=True):
        _swap_all(bounds, rivals, known, float(beta), limits, rows)
    return np.ascontiguousarray(centers.swapaxes(0, 1))
