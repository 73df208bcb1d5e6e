"""The medoid of one cluster, for each beta in increasing order.

A candidate's power mean of distances to the cluster grows with beta, so whatever it was at a lower
beta is a lower bound now. The first bound is the plain mean, from an 8-bit copy of the matrix that
is rounded down. Only candidates whose bound does not rule them out are summed, in float32, and
those that float32 cannot tell from the best are settled in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import list_cluster, list_members
from lloydsctl.kernels.lloyd.rough_sums import CLIP, GROUP, Powers, list_blocks, new_powers, sum_many, sum_one
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, convert, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp2_float32, log2_float32
from lloydsctl.kernels.ties import TIE_FACTOR

# Bounds are whole numbers of `unit` / _FULL_BOUND. Padding has one that no threshold reaches.
_FULL_BOUND = 255 * 256
_NEVER = 2**16 - 1
_ROWS_IN_16_BITS = 256
_LARGEST_FLOAT32_BETA = 100.0
_TINY, _HUGE = 2.0**-CLIP, 2.0 ** (CLIP - 1)


class MedoidBuffers(NamedTuple):
    matrix: np.ndarray
    coarse: np.ndarray  # (n, width) uint8
    powers: Powers
    bounds: np.ndarray  # (clusters, width) uint16
    medoid: np.ndarray  # of each cluster, at the latest beta
    members: np.ndarray
    shortlist: np.ndarray
    rough: np.ndarray  # the shortlist's sums in float32
    raised: np.ndarray  # its new bounds
    sums: np.ndarray  # its sums in float64


def new_medoid_buffers(space: Space, clusters: int) -> MedoidBuffers:
    work, matrix = space.work, space.matrix
    # Outliers are clipped, which keeps bounds valid and leaves the 8 bits to the usual distances.
    sample = np.sort(matrix[:: max(1, space.n // 3), : space.n], axis=None)
    sample = sample[np.searchsorted(sample, 0.0, side="right") :]
    unit = float(min(sample[-1], 4 * sample[len(sample) // 2])) if len(sample) else 1.0
    buffers = MedoidBuffers(
        matrix,
        work.array("coarse", matrix.shape, np.uint8),
        new_powers(space, unit),
        work.array("bounds", (clusters, space.width), np.uint16),
        work.array("medoid", clusters, np.int64),
        work.array("members", space.n, np.int32),
        work.array("shortlist", space.n + GROUP, np.int32),
        work.array("rough", space.n + LANES, np.float32),
        work.array("raised", space.n + LANES, np.int32),
        work.array("shortlist_sums", space.n),
    )
    _coarsen(matrix, 255 / unit / TIE_FACTOR, buffers.coarse)
    return buffers


@kernel
def _coarsen(matrix: np.ndarray, factor: float, coarse: np.ndarray) -> None:
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            level = convert(simd.minimum(load(matrix[row], start, LANES) * factor, 255.0), np.int32)
            store(coarse[row], start, convert(level, np.uint8))


@inlined
def _first_bounds(buffers: MedoidBuffers, cluster: np.ndarray, bounds: np.ndarray) -> int:
    """Fill in every candidate's bound, and return the candidate with the lowest."""
    members = buffers.members[: list_cluster(cluster, buffers.members)]
    factor = 256 / len(members) * (1 - 1e-6)
    for start in range(0, len(bounds), WORD):
        summed = full(0, np.int32, WORD)
        for first in range(0, len(members), _ROWS_IN_16_BITS):
            part = full(0, np.uint16, WORD)
            for member in members[first : first + _ROWS_IN_16_BITS]:
                part += convert(load(buffers.coarse[np.uint32(member)], start, WORD), np.uint16)
            summed += convert(part, np.int32)
        store(bounds, start, convert(convert(convert(summed, np.float32) * factor, np.int32), np.uint16))
    bounds[len(buffers.matrix) :] = _NEVER
    lanes = full(_NEVER, np.uint16, WORD)
    for start in range(0, len(bounds), WORD):
        lanes = simd.minimum(lanes, load(bounds, start, WORD))
    lowest, start = simd.least(lanes), 0
    while not simd.to_bits(load(bounds, start, WORD) == lowest):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(bounds, start, WORD) == lowest))


@compiled
def _radius(row: np.ndarray, cluster: np.ndarray) -> float:
    farthest = full(0.0, np.float64, LANES)
    for start in range(0, len(row), LANES):
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        farthest = simd.maximum(farthest, where(inside, load(row, start, LANES), 0.0))
    return simd.greatest(farthest)


@compiled
def _settle(buffers: MedoidBuffers, cluster: np.ndarray, count: int, beta: float) -> int:
    """The definition, in float64, for the first `count` of the shortlist.

    Distances are divided by the least radius. The best sum is then between 1 and the cluster's
    size, whatever beta is.
    """
    members, sums = buffers.members[: list_cluster(cluster, buffers.members)], buffers.sums
    least_radius = lowest = np.inf
    for index in range(count):
        sums[index] = _radius(buffers.matrix[buffers.shortlist[index]], cluster)
        least_radius = min(least_radius, sums[index])
    for index in range(count):
        if beta < np.inf and least_radius > 0.0:
            sums[index] = math.pow(sums[index] / least_radius, beta)
            if sums[index] <= 2 * len(members):
                row, sums[index] = buffers.matrix[buffers.shortlist[index]], 0.0
                for member in members:
                    sums[index] += math.pow(row[member] / least_radius, beta)
        lowest = min(lowest, sums[index])
    first = len(buffers.matrix)
    for index in range(count):
        if sums[index] <= lowest * TIE_FACTOR:
            first = min(first, buffers.shortlist[index])
    return first


@compiled
def _choose_by_radius(
    buffers: MedoidBuffers, cluster: np.ndarray, bounds: np.ndarray, favourite: int, beta: float
) -> int:
    """No power mean exceeds the radius, so the favourite's radius is a threshold for any beta."""
    threshold = min(_radius(buffers.matrix[favourite], cluster) / buffers.powers.unit, 1.0) * _FULL_BOUND + 1
    count = 0
    for candidate in range(len(buffers.matrix)):
        buffers.shortlist[count] = candidate
        count += bounds[candidate] <= threshold
    return _settle(buffers, cluster, count, beta)


@inlined
def _as_bounds(sums: Vec, size: int, beta: float) -> Vec:
    """Sums of powers as power means, to within 1."""
    mean = simd.minimum(simd.maximum(sums * (1 / size), _TINY / 2), 1.0)
    root = exp2_float32(log2_float32(mean) * (1 / beta))
    return convert(where(mean > _TINY / 2, root, 0.0) * _FULL_BOUND, np.int32)


@inlined
def _list_hopeful(bounds: np.ndarray, threshold: int, shortlist: np.ndarray) -> int:
    count = 0
    for start in range(0, len(bounds), WORD):
        count = list_members(
            simd.to_bits(load(bounds, start, WORD) <= threshold), start // WORD, shortlist, count
        )
    return count


@inlined
def choose_medoid(
    buffers: MedoidBuffers, number: int, cluster: np.ndarray, size: int, is_new: bool, beta: float
) -> int:
    """The point with the least sum of distances**beta to the cluster with this `number`."""
    bounds, shortlist, rough = buffers.bounds[number], buffers.shortlist, buffers.rough
    favourite = _first_bounds(buffers, cluster, bounds) if is_new else buffers.medoid[number]
    if beta > _LARGEST_FLOAT32_BETA:
        return _choose_by_radius(buffers, cluster, bounds, favourite, beta)
    # A float32 exponent of up to 100 is off by 2e-5, and each addition by 6e-8; clipping adds `floor`.
    slack, floor = 1 + 2e-5 + 3e-7 * len(cluster), size * _TINY
    blocks, zones = list_blocks(buffers.powers, cluster)
    known = sum_one(buffers.powers, blocks, zones, favourite, beta)
    threshold = simd.least(_as_bounds(full(known * slack, np.float32, 2), size, beta)) + 2
    count = _list_hopeful(bounds, threshold, shortlist)
    if count == 1:
        return favourite
    store(shortlist, count, full(favourite, np.int32, GROUP))
    sum_many(buffers.powers, blocks, zones, shortlist[: (count + GROUP - 1) & -GROUP], beta, rough)
    store(rough, count, full(np.inf, np.float32, LANES))
    lanes = full(np.inf, np.float32, LANES)
    for start in range(0, count, LANES):
        sums = load(rough, start, LANES)
        lanes = simd.minimum(lanes, sums)
        store(buffers.raised, start, simd.maximum(_as_bounds(sums * (1 / slack) - floor, size, beta) - 1, 0))
    best, close = simd.least(lanes), 0
    limit = best * slack * slack + floor if best < _HUGE else np.inf
    for index in range(count):
        candidate = shortlist[np.uint64(close)] = shortlist[index]
        bounds[np.uint32(candidate)] = buffers.raised[index]
        close += rough[index] <= limit
    return int(np.int64(shortlist[0])) if close == 1 else _settle(buffers, cluster, close, beta)
