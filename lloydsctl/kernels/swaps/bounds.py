"""Lower bounds, in float32, on the sum of distances**beta that each swap would leave.

If point c takes the place of center j, a point outside j's cluster goes to c or stays, and one inside
goes to c or to its second-nearest center. So the sum is `shared[c] + own[j, c]`, and one pass over the
matrix gives both tables (Schubert and Rousseeuw's FastPAM1). Every rounding is downward. The bounds may
grow loose, which costs time, but never wrong.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import FLOAT32_LANES, LANES, full, load, store, where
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


class Terms(NamedTuple):
    """What each point adds to the tables."""

    cluster: np.ndarray
    nearest: np.ndarray  # the power of its distance to its center
    second: np.ndarray  # the power of its distance to the next center


class Bounds(NamedTuple):
    """The tables `shared` and `own`, and what is needed to update them when the centers change."""

    powers: np.ndarray  # (n, width): a little less than (distance / scale)**beta
    weights: np.ndarray  # at most 1
    shared: np.ndarray  # (width,)
    fine_shared: np.ndarray  # the same in float64, since every cluster adds to it
    own: np.ndarray  # (k, width)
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
        work.array("swap_shared", width, np.float32),
        work.array("swap_fine_shared", width),
        work.array("swap_own", (k, width), np.float32),
        Terms(clusters[0], powers[0], powers[1]),
        Terms(clusters[1], powers[2], powers[3]),
        np.empty(2),
        work.array("swap_changed", width + 1, np.uint32),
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
def _find_terms(bounds: Bounds, centers: np.ndarray) -> None:
    """Terms are capped far above the present sum. That rules a swap out as well, and keeps errors small."""
    wanted, total = bounds.wanted, bounds.built[0]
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
    old, new, count = bounds.counted, bounds.wanted, 0
    for point in range(len(bounds.powers)):
        bounds.changed[np.uint64(count)] = point
        count += (
            (old.cluster[point] != new.cluster[point])
            | (old.nearest[point] != new.nearest[point])
            | (old.second[point] != new.second[point])
        )
    return count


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
                shared = load(bounds.fine_shared, start, FLOAT32_LANES)
                store(
                    bounds.fine_shared,
                    start,
                    shared + simd.convert(staying * (sign - _SUM_ERROR), np.float64),
                )
                change = (leaving - staying) * sign - leaving * (2 * _SUM_ERROR)
                store(own, start, simd.maximum(load(own, start, FLOAT32_LANES) * _KEEP + change, 0.0))


@inlined
def _start_afresh(bounds: Bounds, centers: np.ndarray, total: float) -> None:
    n = len(bounds.powers)
    bounds.built[0], bounds.built[1] = total, 0.0
    _find_terms(bounds, centers)
    for point in range(len(bounds.shared)):
        bounds.fine_shared[point], bounds.changed[point] = 0.0 if point < n else np.inf, point
    for cluster in range(len(bounds.own)):
        for point in range(len(bounds.shared)):
            bounds.own[cluster, point] = 0.0


@compiled
def update_bounds(bounds: Bounds, centers: np.ndarray, total: float) -> None:
    """Make the tables those of these centers, whose own sum is `total`.

    Only the points whose two nearest centers have changed are read again, if they are few.
    """
    count = n = len(bounds.powers)
    if total / _DRIFT < bounds.built[0] < total * _DRIFT and bounds.built[1] < 2 * n:
        _find_terms(bounds, centers)
        count = _list_changed(bounds)
    if 2 * count < n:
        _add_terms(bounds, bounds.counted, count, -1.0)
        bounds.built[1] += count
    else:
        _start_afresh(bounds, centers, total)
        count = n
    _add_terms(bounds, bounds.wanted, count, 1.0)
    for start in range(0, len(bounds.shared), LANES):
        store(bounds.shared, start, simd.convert(load(bounds.fine_shared, start, LANES) * _KEEP, np.float32))
        store(bounds.counted.cluster, start, load(bounds.wanted.cluster, start, LANES))
        store(bounds.counted.nearest, start, load(bounds.wanted.nearest, start, LANES))
        store(bounds.counted.second, start, load(bounds.wanted.second, start, LANES))
