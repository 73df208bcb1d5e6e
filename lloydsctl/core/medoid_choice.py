"""The medoid of one cluster, for each beta in increasing order.

A candidate's power mean of distances to the cluster grows with beta, so whatever it was at a lower
beta is a lower bound now. The first bound is the plain mean, from an 8-bit copy of the matrix that
is rounded down. Only candidates whose bound does not rule them out are summed, in float32, and
those that float32 cannot tell from the best are settled in float64.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.core import simd
from lloydsctl.core.jit import compiled, inlined, kernel
from lloydsctl.core.memo import list_cluster
from lloydsctl.core.simd import LANES, WORD, convert, full, load, store, where
from lloydsctl.core.space import Space
from lloydsctl.core.ties import TIE_FACTOR
from lloydsctl.core.vector_math import LN2, exp2_float32, log_ratio

# Bounds are whole numbers of `unit` / _FULL_BOUND. Padding has one that no threshold reaches.
_FULL_BOUND = 255 * 256
_NEVER = 2**16 - 1
_ROWS_IN_16_BITS = 256
_LARGEST_SCREENED_BETA = 100.0
# float32 powers are clipped to 2**-100 and 2**100.
_CLIP = 100.0
_TINY, _HUGE = 2.0**-_CLIP, 2.0 ** (_CLIP - 1)


class Screen(NamedTuple):
    matrix: np.ndarray
    unit: float  # the distance that counts as 1
    coarse: np.ndarray  # (n, width) uint8
    logs: np.ndarray  # (n, width) float32, by rows as they are needed
    powers: np.ndarray  # likewise
    row_beta: np.ndarray  # the beta of each row of `powers`; 0 before the row has logs
    bounds: np.ndarray  # (clusters, width) uint16
    medoid: np.ndarray  # of each cluster, at the latest beta
    members: np.ndarray
    shortlist: np.ndarray
    sums: np.ndarray


def new_screen(space: Space, clusters: int) -> Screen:
    work, matrix = space.work, space.matrix
    # Outliers are clipped, which keeps bounds valid and leaves the 8 bits to the usual distances.
    sample = np.sort(matrix[:: max(1, space.n // 3), : space.n], axis=None)
    sample = sample[np.searchsorted(sample, 0.0, side="right") :]
    unit = float(min(sample[-1], 4 * sample[len(sample) // 2])) if len(sample) else 1.0
    screen = Screen(
        matrix,
        unit,
        work.array("coarse", matrix.shape, np.uint8),
        work.array("logs", matrix.shape, np.float32),
        work.array("powers", matrix.shape, np.float32),
        np.zeros(space.n),
        work.array("bounds", (clusters, space.width), np.uint16),
        work.array("medoid", clusters, np.int64),
        work.array("members", space.n, np.int32),
        work.array("shortlist", space.n, np.int64),
        work.array("shortlist_sums", space.n),
    )
    _coarsen(matrix, 255 / unit / TIE_FACTOR, screen.coarse)
    return screen


@kernel
def _coarsen(matrix: np.ndarray, factor: float, coarse: np.ndarray) -> None:
    for row in range(len(matrix)):
        for start in range(0, matrix.shape[1], LANES):
            level = convert(simd.minimum(load(matrix[row], start, LANES) * factor, 255.0), np.int32)
            store(coarse[row], start, convert(level, np.uint8))


@compiled
def _first_bounds(screen: Screen, cluster: np.ndarray, bounds: np.ndarray) -> int:
    """Fill in every candidate's bound, and return the candidate with the lowest."""
    members = screen.members[: list_cluster(cluster, screen.members)]
    factor = 256 / len(members) * (1 - 1e-6)
    for start in range(0, len(bounds), WORD):
        summed = full(0, np.int32, WORD)
        for first in range(0, len(members), _ROWS_IN_16_BITS):
            part = full(0, np.uint16, WORD)
            for member in members[first : first + _ROWS_IN_16_BITS]:
                part += convert(load(screen.coarse[np.uint32(member)], start, WORD), np.uint16)
            summed += convert(part, np.int32)
        store(bounds, start, convert(convert(convert(summed, np.float32) * factor, np.int32), np.uint16))
    bounds[len(screen.matrix) :] = _NEVER
    lanes = full(_NEVER, np.uint16, WORD)
    for start in range(0, len(bounds), WORD):
        lanes = simd.minimum(lanes, load(bounds, start, WORD))
    lowest, start = simd.least(lanes), 0
    while not simd.to_bits(load(bounds, start, WORD) == lowest):
        start += WORD
    return start + simd.lowest_bit(simd.to_bits(load(bounds, start, WORD) == lowest))


@compiled
def _raise_row(screen: Screen, candidate: int, beta: float) -> None:
    logs, powers = screen.logs[candidate], screen.powers[candidate]
    if screen.row_beta[candidate] == 0.0:
        for start in range(0, len(logs), LANES):
            distance = load(screen.matrix[candidate], start, LANES)
            value = where(distance > 0.0, log_ratio(distance, screen.unit) * (1 / LN2), -np.inf)
            store(logs, start, convert(value, np.float32))
    for start in range(0, len(logs), WORD):
        exponent = simd.minimum(simd.maximum(load(logs, start, WORD) * beta, -_CLIP), _CLIP)
        store(powers, start, exp2_float32(exponent))
    screen.row_beta[candidate] = beta


@inlined
def _rough_sum(screen: Screen, cluster: np.ndarray, candidate: int, beta: float) -> float:
    if screen.row_beta[candidate] != beta:
        _raise_row(screen, candidate, beta)
    summed = full(0.0, np.float32, WORD)
    for word in range(len(cluster)):
        if cluster[word]:
            powers = load(screen.powers[candidate], word * WORD, WORD)
            summed = where(simd.to_mask(cluster[word], WORD), summed + powers, summed)
    return np.float64(simd.total(summed))


@compiled
def _radius(row: np.ndarray, cluster: np.ndarray) -> float:
    farthest = full(0.0, np.float64, LANES)
    for start in range(0, len(row), LANES):
        inside = simd.to_mask(cluster[start // WORD] >> (start % WORD), LANES)
        farthest = simd.maximum(farthest, where(inside, load(row, start, LANES), 0.0))
    return simd.greatest(farthest)


@compiled
def _settle(screen: Screen, cluster: np.ndarray, count: int, beta: float) -> int:
    """The definition, in float64, for the first `count` of the shortlist.

    Distances are divided by the least radius. The best sum is then between 1 and the cluster's
    size, whatever beta is.
    """
    members, sums = screen.members[: list_cluster(cluster, screen.members)], screen.sums
    least_radius = lowest = np.inf
    for index in range(count):
        sums[index] = _radius(screen.matrix[screen.shortlist[index]], cluster)
        least_radius = min(least_radius, sums[index])
    for index in range(count):
        if beta < np.inf and least_radius > 0.0:
            sums[index] = math.pow(sums[index] / least_radius, beta)
            if sums[index] <= 2 * len(members):
                row, sums[index] = screen.matrix[screen.shortlist[index]], 0.0
                for member in members:
                    sums[index] += math.pow(row[member] / least_radius, beta)
        lowest = min(lowest, sums[index])
    first = len(screen.matrix)
    for index in range(count):
        if sums[index] <= lowest * TIE_FACTOR:
            first = min(first, screen.shortlist[index])
    return first


@compiled
def _choose_by_radius(
    screen: Screen, cluster: np.ndarray, bounds: np.ndarray, favourite: int, beta: float
) -> int:
    """No power mean exceeds the radius, so the favourite's radius is a threshold for any beta."""
    threshold = min(_radius(screen.matrix[favourite], cluster) / screen.unit, 1.0) * _FULL_BOUND + 1
    count = 0
    for candidate in range(len(screen.matrix)):
        screen.shortlist[count] = candidate
        count += bounds[candidate] <= threshold
    return _settle(screen, cluster, count, beta)


@inlined
def _as_bound(summed: float, size: int, beta: float) -> int:
    """A sum of powers as a power mean, to within 1."""
    if summed >= size:
        return _FULL_BOUND
    return int(np.float32(max(summed, 0.0) / size) ** np.float32(1 / beta) * _FULL_BOUND)


@compiled
def choose_medoid(
    screen: Screen, number: int, cluster: np.ndarray, size: int, is_new: bool, beta: float
) -> int:
    """The point with the least sum of distances**beta to the cluster with this `number`."""
    bounds = screen.bounds[number]
    favourite = _first_bounds(screen, cluster, bounds) if is_new else screen.medoid[number]
    if beta > _LARGEST_SCREENED_BETA:
        return _choose_by_radius(screen, cluster, bounds, favourite, beta)
    # A float32 exponent of up to 100 is off by 2e-5, and each addition by 6e-8; clipping adds `floor`.
    slack, floor = 1 + 2e-5 + 1e-7 * len(cluster), size * _TINY
    best = _rough_sum(screen, cluster, favourite, beta)
    threshold = _as_bound(best * slack, size, beta) + 2
    screen.shortlist[0], screen.sums[0], count = favourite, best, 1
    for start in range(0, len(bounds), WORD):
        hopeful = simd.to_bits(load(bounds, start, WORD) <= threshold)
        while hopeful:
            candidate = start + simd.lowest_bit(hopeful)
            hopeful &= hopeful - 1
            if candidate == favourite:
                continue
            summed = _rough_sum(screen, cluster, candidate, beta)
            bounds[candidate] = max(_as_bound(summed / slack - floor, size, beta) - 1, bounds[candidate])
            screen.shortlist[count], screen.sums[count] = candidate, summed
            count += 1
            if summed < best:
                best, threshold = summed, _as_bound(summed * slack, size, beta) + 2
    close = 0
    for index in range(count):
        screen.shortlist[close] = screen.shortlist[index]
        close += screen.sums[index] <= best * slack * slack + floor or best >= _HUGE
    return screen.shortlist[0] if close == 1 else _settle(screen, cluster, close, beta)
