"""One round of seeding: weigh the candidates, and find the one that a draw takes.

A candidate is a point at a positive distance from its nearest seed; `nearest` holds those distances, and
`extent` the least and the greatest. A draw is a uniform random number in [0, 1). Candidates are in order of
decreasing distance, but are never all sorted. Weights are added up by bands of distance, and only the band
in which a draw lands is put in order.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.containers import list_few_members
from lloydsctl.kernels.runtime.jit import compiled, inlined
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, full, load, store, where
from lloydsctl.kernels.runtime.vector_math import exp, log_ratio
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.seeding.rules import MIXTURE, POWER

NOT_CLEAR = -1
# A draw this close to a boundary, relative to the total weight, is settled by the plain method.
_CLOSE_CALL = 1e-13
_FEW_TO_SORT = 32


class Candidates(NamedTuple):
    """The code of a seeding rule, and the arrays in which one round weighs its n points."""

    rule: int
    n: int
    shape: np.ndarray  # the part of a weight that does not depend on alpha: see `find_shapes`
    weight: np.ndarray
    band: np.ndarray  # 0 for the farthest points; past the last band for points that are no candidates
    band_weight: np.ndarray
    order: np.ndarray
    ratio32: np.ndarray  # float32: the distance over the farthest
    shape32: np.ndarray  # in base 2
    weight32: np.ndarray


@reused
def new_candidates(work: Workspace, rule: int, n: int) -> Candidates:
    """Room to weigh n points by the built-in seeding rule with this code."""
    width = simd.padded(n)
    return Candidates(
        rule,
        n,
        work.array("shape", width),
        work.array("weight", width),
        work.array("band", width, np.int32),
        work.array("band_weight", min(width // 4, 2**14) + 1),
        work.array("order", width + WORD, np.uint32),
        work.array("ratio32", width, np.float32),
        work.array("shape32", width, np.float32),
        work.array("weight32", width, np.float32),
    )


@compiled
def _mixture_shape(nearest: np.ndarray, farthest: float, shape: np.ndarray) -> None:
    squares, count = full(0.0, np.float64, LANES), 0
    for start in range(0, len(nearest), LANES):
        distance = load(nearest, start, LANES)
        ratio = distance / farthest
        store(shape, start, ratio * ratio)
        squares += ratio * ratio
        count += simd.bit_count(simd.to_bits(distance > 0.0))
    mean = simd.total(squares) / count
    for start in range(0, len(nearest), LANES):
        store(shape, start, load(shape, start, LANES) / mean)


@compiled
def find_shapes(pool: Candidates, nearest: np.ndarray, farthest: float) -> None:
    """Fill in `pool.shape`, the part of each point's weight that does not depend on alpha.

    The weight is exp(alpha * shape), with shape at most 0, so that nothing overflows. Under the mixture
    rule it is 1 - alpha + alpha * shape.
    """
    if pool.rule == MIXTURE:
        _mixture_shape(nearest, farthest, pool.shape)
        return
    for start in range(0, len(nearest), LANES):
        distance = load(nearest, start, LANES)
        shape = log_ratio(distance, farthest) if pool.rule == POWER else (distance - farthest) / farthest
        store(pool.shape, start, shape)


@compiled
def weigh(pool: Candidates, nearest: np.ndarray, alpha: float, weight: np.ndarray) -> None:
    """Fill in each point's `weight` at alpha, after `find_shapes`. A point that is no candidate gets 0."""
    for start in range(0, len(nearest), LANES):
        shape = load(pool.shape, start, LANES)
        if pool.rule == MIXTURE:
            value = (1.0 - alpha) + alpha * shape
        elif alpha == np.inf:
            value = where(shape == 0.0, full(1.0, np.float64, LANES), 0.0)
        else:
            value = exp(alpha * shape)
        store(weight, start, where(load(nearest, start, LANES) > 0.0, value, 0.0))


@compiled
def add_up_bands(pool: Candidates, nearest: np.ndarray, extent: tuple[float, float]) -> None:
    """Get ready for draws: `band_weight` becomes the running weight to each band's end."""
    # A float's bits grow like its logarithm, so one outlier does not push all others into one band.
    top, bands, shift = np.float64(extent[1]).view(np.int64), len(pool.band_weight) - 1, 0
    while (top - np.float64(extent[0]).view(np.int64)) >> shift >= bands:
        shift += 1
    for start in range(0, len(nearest), LANES):
        distance = load(nearest, start, LANES)
        band = where(distance > 0.0, (top - simd.reinterpret(distance, np.int64)) >> shift, bands)
        store(pool.band, start, simd.convert(band, np.int32))
    running = pool.band_weight
    for band in range(len(running)):
        running[band] = 0.0
    for point in range(pool.n):
        running[np.uint32(pool.band[point])] += pool.weight[point]
    so_far = 0.0
    for band in range(len(running)):
        so_far += running[band]
        running[band] = so_far


@compiled
def _sort(order: np.ndarray, count: int, nearest: np.ndarray) -> None:
    """Sort by falling distance and then by index, with Shell's method, which needs no memory."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, count):
            point, slot = order[index], index
            while slot >= gap:
                other = order[slot - gap]
                if nearest[other] > nearest[point] or (nearest[other] == nearest[point] and other < point):
                    break
                order[slot] = other
                slot -= gap
            order[slot] = point
        gap //= 3


@inlined
def _plain_weight(pool: Candidates, point: int, ratio: float, alpha: float) -> float:
    if pool.rule == POWER and alpha < np.inf:
        return math.pow(ratio, alpha)
    return pool.weight[point]


@inlined
def _take_plainly(pool: Candidates, nearest: np.ndarray, alpha: float, draw: float) -> int:
    """The definition, step by step, so that a draw right on a boundary falls as it would by hand."""
    count = np.int64(0)
    for point in range(pool.n):
        if nearest[point] > 0.0:
            pool.order[count] = point
            count += 1
    _sort(pool.order, count, nearest)
    farthest, everything = nearest[pool.order[0]], 0.0
    for point in pool.order[:count]:
        everything += _plain_weight(pool, point, nearest[point] / farthest, alpha)
    taken, running = pool.order[0], 0.0
    for point in pool.order[:count]:
        weight = _plain_weight(pool, point, nearest[point] / farthest, alpha)
        running += weight
        if weight > 0.0:
            taken = point
        if running > draw * everything:
            break
    return int(np.int64(taken))


@inlined
def pick(
    nearest: np.ndarray,
    weight: np.ndarray,
    order: np.ndarray,
    count: int,
    running: float,
    target: float,
    margin: float,
) -> tuple[int, float]:
    """Sort these neighbouring candidates, and find where in `order` they take `running` past `target`.

    Returns that place, or `NOT_CLEAR` if an error of `margin` could change it, and the weight before it.
    """
    _sort(order, count, nearest)
    for index in range(count):
        if running + margin > target:
            break
        if running + weight[order[index]] - margin > target:
            return index, running
        running += weight[order[index]]
    return NOT_CLEAR, 0.0


@compiled
def _narrow(
    nearest: np.ndarray, weight: np.ndarray, order: np.ndarray, count: int, running: float, target: float
) -> tuple[int, float]:
    """Keep, as quickselect would, a few candidates around the one at which `running` passes `target`.

    On a sphere, or among categories, most points share one band, and sorting it would take all the time.
    """
    while count > _FEW_TO_SORT:
        pivot, earlier, kept = order[count // 2], 0.0, 0
        for point in order[:count]:
            earlier += weight[point] * _precedes(nearest, point, pivot)
        is_before = running + earlier > target
        if not is_before and running + earlier + weight[pivot] > target:
            order[0] = pivot
            return 1, running + earlier
        for index in range(count):
            point = order[kept] = order[index]
            kept += (_precedes(nearest, point, pivot) == is_before) & (point != pivot)
        count, running = kept, running if is_before else running + earlier + weight[pivot]
    return count, running


@inlined
def _precedes(nearest: np.ndarray, point: int, other: int) -> bool:
    return bool((nearest[point] > nearest[other]) | ((nearest[point] == nearest[other]) & (point < other)))


@inlined
def take(pool: Candidates, nearest: np.ndarray, alpha: float, draw: float) -> int:
    """The first candidate whose running weight exceeds `draw` times the total. Follows `add_up_bands`."""
    everything = pool.band_weight[-1]
    target, band, count = draw * everything, 0, np.int64(0)
    for start in range(0, len(pool.band_weight) - 1, LANES):
        band += simd.bit_count(simd.to_bits(load(pool.band_weight, start, LANES) <= target))
    for word in range(len(nearest) // WORD):
        count = list_few_members(
            simd.to_bits(load(pool.band, word * WORD, WORD) == band), word, pool.order, count
        )
    running = pool.band_weight[band - 1] if band else 0.0
    few, running = _narrow(nearest, pool.weight, pool.order, int(count), running, target)
    place = pick(nearest, pool.weight, pool.order, few, running, target, _CLOSE_CALL * everything)[0]
    return (
        _take_plainly(pool, nearest, alpha, draw) if place == NOT_CLEAR else int(np.int64(pool.order[place]))
    )


@inlined
def comes_before(nearest: np.ndarray, start: int, point: int) -> Vec:
    """Which of `LANES` points precede `point` in the candidates' order."""
    distance = load(nearest, start, LANES)
    earlier_tie = (distance == nearest[point]) & (simd.positions(start, LANES) < point)
    return (distance > nearest[point]) | earlier_tie


@inlined
def _last_at(nearest: np.ndarray, distance: float, end: int) -> int:
    """The last point before `end` that is at this distance, or -1."""
    for start in range((end - 1) & -LANES, -1, -LANES):
        bits = simd.to_bits(load(nearest, start, LANES) == distance) & ((1 << min(end - start, LANES)) - 1)
        if bits:
            while bits & (bits - 1):
                bits &= bits - 1
            return start + simd.lowest_bit(bits)
    return -1


@compiled
def previous_candidate(nearest: np.ndarray, point: int) -> int:
    """The candidate just before `point`, or -1."""
    own = nearest[point]
    tied = _last_at(nearest, own, point)
    if tied >= 0:
        return tied
    closest = full(np.inf, np.float64, LANES)
    for start in range(0, len(nearest), LANES):
        distance = load(nearest, start, LANES)
        closest = simd.minimum(closest, where(distance > own, distance, np.inf))
    return _last_at(nearest, simd.least(closest), len(nearest))
