"""Lower bounds, in float32, on the sum of distances**beta that each swap would leave.

If point c takes the place of center j, a point outside j's cluster goes to c or stays, and one inside
goes to c or to its second-nearest center. So the sum is `shared[c] + own[j, c]`, and one pass over the
matrix gives both tables (Schubert and Rousseeuw's FastPAM1). Every rounding is downward. The bounds may
grow loose, which costs time, but never wrong.

A power mean grows with beta. So bounds that were found at a smaller beta still rule most swaps out, and
only the others need to be summed anew.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import list_members, real_points
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import FLOAT32_LANES, LANES, WORD, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp2_float32, log2_float32
from lloydsctl.kernels.runtime.workspace import Workspace, reused

# Powers are cut off at 2**60, and powers and weights below 2**-60 count as 0. Their products stay normal.
_CLIP = 60.0
# So many rows are added up before they go into the tables.
_ROWS_AT_ONCE = 32
# These cover the rounding of such a sum, and of adding it to a table.
_SUM_ERROR, _KEEP = 3e-6, 1 - 2.4e-7
# The tables are built afresh once the sum has changed by this factor, as old terms leave their errors behind.
_DRIFT = 4.0
# Summing one swap for every few points takes about as long as making the tables.
_POINTS_PER_SUM = 2


class Terms(NamedTuple):
    """What each point adds to the tables."""

    cluster: np.ndarray
    nearest: np.ndarray  # the power of its distance to its center
    second: np.ndarray  # the power of its distance to the next center


class Bounds(NamedTuple):
    """The tables `shared` and `own`, and what is needed to update them when the centers change."""

    powers: np.ndarray  # (n, width): a little less than (distance / scale)**beta
    weights: np.ndarray  # at most 1
    shared: np.ndarray  # (width,), in float64, since every cluster adds to it
    own: np.ndarray  # (k, width)
    lower: np.ndarray  # (k, width): the bound of each swap, and infinity in the padding
    others: np.ndarray  # (width,): each point's power at its nearest center, with one center left out
    counted: Terms  # the terms that the tables hold
    wanted: Terms  # the terms of the present centers
    built: np.ndarray  # the sum when the tables were built, or NaN; and the rows that have changed since
    changed: np.ndarray
    grouped: np.ndarray
    ends: np.ndarray  # (k + 1,)


@reused
def new_bounds(work: Workspace, n: int, k: int) -> Bounds:
    """Unfilled tables for n points and k centers."""
    width = simd.padded(n)
    clusters = work.array("swap_clusters", (2, width), np.int32)
    powers = work.array("swap_terms", (4, width), np.float32)
    return Bounds(
        work.array("swap_powers", (n, width), np.float32),
        work.array("swap_weights", width, np.float32),
        work.array("swap_shared", width),
        work.array("swap_own", (k, width), np.float32),
        work.array("swap_lower", (k, width), np.float32),
        work.array("swap_others", width, np.float32),
        Terms(clusters[0], powers[0], powers[1]),
        Terms(clusters[1], powers[2], powers[3]),
        np.empty(2),
        work.array("swap_changed", width + WORD, np.uint32),
        work.array("swap_grouped", width, np.uint32),
        work.array("swap_ends", k + 1, np.int64),
    )


def set_weights(bounds: Bounds, weights: np.ndarray) -> None:
    """Store the points' weights, rounded down. They must be at most 1, and 0 in the padding."""
    bounds.weights[:] = np.where(weights > 2.0**-_CLIP, weights * _KEEP, 0.0)


@compiled
def raise_distances(bounds: Bounds, matrix: np.ndarray, scale: float, beta: float) -> None:
    """Fill in `powers`. A logarithm is off by 2e-7, and by 2.4e-7 of itself; the exponents allow for both."""
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            ratio = simd.convert(load(matrix[row], start, LANES) * (1 / scale), np.float32)
            log = log2_float32(simd.minimum(simd.maximum(ratio, 2.0**-100), 2.0**100))
            exponent = (log - 2.5e-7) * beta - 2e-5
            power = exp2_float32(simd.minimum(simd.maximum(exponent, -_CLIP), _CLIP))
            store(bounds.powers[row], start, where(exponent > -_CLIP, power, 0.0))
    bounds.built[0] = np.nan


@inlined
def _find_terms(bounds: Bounds, centers: np.ndarray, total: float) -> None:
    """Fill in `wanted` with each point's cluster and its two smallest powers.

    Those are capped far above the sum `total`, which rules a swap out as well and keeps errors small.
    """
    wanted = bounds.wanted
    for start in range(0, len(bounds.shared), LANES):
        nearest = second = simd.minimum(_DRIFT * total / load(bounds.weights, start, LANES), 2.0**_CLIP)
        cluster = full(0, np.int32, LANES)
        for index in range(len(centers)):
            power = load(bounds.powers[centers[index]], start, LANES)
            cluster = where(power < nearest, index, cluster)
            nearest, second = simd.minimum(nearest, power), simd.minimum(second, simd.maximum(nearest, power))
        store(wanted.cluster, start, cluster)
        store(wanted.nearest, start, nearest)
        store(wanted.second, start, second)


@inlined
def _list_changed(bounds: Bounds) -> int:
    old, new, count = bounds.counted, bounds.wanted, np.int64(0)
    for word in range(len(bounds.shared) // WORD):
        start = word * WORD
        same = simd.to_bits(load(old.cluster, start, WORD) == load(new.cluster, start, WORD))
        same &= simd.to_bits(load(old.nearest, start, WORD) == load(new.nearest, start, WORD))
        same &= simd.to_bits(load(old.second, start, WORD) == load(new.second, start, WORD))
        count = list_members(~same & real_points(len(bounds.powers), word), word, bounds.changed, count)
    return int(count)


@inlined
def _group_by_cluster(bounds: Bounds, cluster: np.ndarray, points: np.ndarray) -> None:
    """Put the points in `grouped`, with those of cluster j ending at `ends[j]`."""
    ends = bounds.ends
    for index in range(len(ends)):
        ends[index] = 0
    for point in points:
        ends[np.uint32(cluster[point] + 1)] += 1
    for index in range(1, len(ends)):
        ends[index] += ends[index - 1]
    for point in points:
        bounds.grouped[np.uint64(ends[np.uint32(cluster[point])])] = point
        ends[np.uint32(cluster[point])] += 1


@compiled
def _add_terms(bounds: Bounds, terms: Terms, count: int, sign: float) -> None:
    """Add the terms of the first `count` changed points to the tables, or with a sign of -1 take them out."""
    _group_by_cluster(bounds, terms.cluster, bounds.changed[:count])
    for cluster in range(len(bounds.own)):
        own, end = bounds.own[cluster], bounds.ends[cluster]
        for first in range(bounds.ends[cluster - 1] if cluster else 0, end, _ROWS_AT_ONCE):
            for start in range(0, len(own), FLOAT32_LANES):
                staying = leaving = full(0.0, np.float32, FLOAT32_LANES)
                for index in range(first, min(first + _ROWS_AT_ONCE, end)):
                    point = bounds.grouped[np.uint64(index)]
                    power, weight = load(bounds.powers[point], start, FLOAT32_LANES), bounds.weights[point]
                    staying = simd.multiply_add(simd.minimum(power, terms.nearest[point]), weight, staying)
                    leaving = simd.multiply_add(simd.minimum(power, terms.second[point]), weight, leaving)
                added = simd.convert(staying * (sign - _SUM_ERROR), np.float64)
                store(bounds.shared, start, load(bounds.shared, start, FLOAT32_LANES) + added)
                change = (leaving - staying) * sign - leaving * (2 * _SUM_ERROR)
                store(own, start, simd.maximum(load(own, start, FLOAT32_LANES) * _KEEP + change, 0.0))


@inlined
def _start_afresh(bounds: Bounds, centers: np.ndarray, total: float) -> None:
    n = len(bounds.powers)
    bounds.built[0], bounds.built[1] = total, 0.0
    _find_terms(bounds, centers, total)
    for point in range(len(bounds.shared)):
        bounds.shared[point], bounds.changed[point] = 0.0 if point < n else np.inf, point
    for cluster in range(len(bounds.own)):
        for point in range(len(bounds.shared)):
            bounds.own[cluster, point] = 0.0


@compiled
def update_bounds(bounds: Bounds, centers: np.ndarray, total: float) -> None:
    """Fill in `lower` for these centers, whose own sum is `total`.

    Only the points whose two nearest centers have changed are read again, if they are few.
    """
    count = n = len(bounds.powers)
    if total / _DRIFT < bounds.built[0] < total * _DRIFT and bounds.built[1] < 2 * n:
        _find_terms(bounds, centers, bounds.built[0])
        count = _list_changed(bounds)
    if 2 * count < n:
        _add_terms(bounds, bounds.counted, count, -1.0)
        bounds.built[1] += count
    else:
        _start_afresh(bounds, centers, total)
        count = n
    _add_terms(bounds, bounds.wanted, count, 1.0)
    for start in range(0, len(bounds.shared), LANES):
        shared = simd.convert(load(bounds.shared, start, LANES) * _KEEP, np.float32)
        for center in range(len(centers)):
            store(bounds.lower[center], start, shared + load(bounds.own[center], start, LANES))
        store(bounds.counted.cluster, start, load(bounds.wanted.cluster, start, LANES))
        store(bounds.counted.nearest, start, load(bounds.wanted.nearest, start, LANES))
        store(bounds.counted.second, start, load(bounds.wanted.second, start, LANES))


@inlined
def lowest_bound(lower: np.ndarray) -> tuple[int, int]:
    """The point and the center of the swap that is likeliest to win."""
    least, center = np.float32(np.inf), 0
    for index in range(len(lower)):
        lowest = full(np.inf, np.float32, LANES)
        for start in range(0, lower.shape[1], LANES):
            lowest = simd.minimum(lowest, load(lower[index], start, LANES))
        if simd.least(lowest) < least:
            least, center = simd.least(lowest), index
    start = 0
    while not simd.to_bits(load(lower[center], start, WORD) == least):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(lower[center], start, WORD) == least)), center


@inlined
def _leave_out(bounds: Bounds, center: int) -> None:
    """Fill in `others` for this center, after `_find_terms`."""
    terms = bounds.wanted
    for start in range(0, len(bounds.others), WORD):
        nearest, second = load(terms.nearest, start, WORD), load(terms.second, start, WORD)
        store(bounds.others, start, where(load(terms.cluster, start, WORD) == center, second, nearest))


@inlined
def _swap_sum(bounds: Bounds, point: int) -> float:
    """The sum, rounded down, if the point takes the place of the center that was left out."""
    summed = full(0.0, np.float32, FLOAT32_LANES)
    for start in range(0, len(bounds.others), FLOAT32_LANES):
        power, other = (
            load(bounds.powers[point], start, FLOAT32_LANES),
            load(bounds.others, start, FLOAT32_LANES),
        )
        summed = simd.multiply_add(
            simd.minimum(power, other), load(bounds.weights, start, FLOAT32_LANES), summed
        )
    return simd.total(summed) * (1 - 1.2e-7 * (len(bounds.others) // FLOAT32_LANES + 8))


@compiled
def carry_bounds(
    bounds: Bounds, centers: np.ndarray, total: float, beta: float, slope: float, offset: float
) -> bool:
    """As `update_bounds`, if `lower` holds the bounds at a smaller beta. False if that would take longer.

    `slope` and `offset` take the logarithm of a sum to that of the earlier sum with the same power mean.
    """
    _find_terms(bounds, centers, total)
    lower, count = bounds.lower, 0
    point, center = lowest_bound(lower)
    _leave_out(bounds, center)
    # Any floor is valid. One just above the best sum leaves few swaps to sum, and rules the others out.
    # Far below the present sum, clipping may have made that sum too small.
    floor = min(max(_swap_sum(bounds, point), 1e-6 * total), total) * (1.001 + 1e-6 * beta)
    limit = min(max(math.exp(slope * math.log(floor) + offset) / _KEEP, 1e-30), 1e38)
    for center in range(len(centers)):
        for start in range(0, lower.shape[1], WORD):
            count += simd.bit_count(simd.to_bits(load(lower[center], start, WORD) <= limit))
    if count * _POINTS_PER_SUM > len(bounds.powers):
        return False
    for center in range(len(centers)):
        _leave_out(bounds, center)
        for start in range(0, lower.shape[1], WORD):
            earlier = load(lower[center], start, WORD)
            store(lower[center], start, where(earlier < np.inf, floor * _KEEP, earlier))
            bits = simd.to_bits(earlier <= limit)
            while bits:
                point, bits = start + simd.lowest_bit(bits), bits & (bits - 1)
                lower[center, point] = _swap_sum(bounds, point)
    return True
