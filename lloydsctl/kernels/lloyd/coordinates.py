"""Lloyd's method with means for one set of seeds, on any number of cores, in memory that grows only with n.

A point's lead is how much nearer its own center is than the next. Each point keeps a lower bound on it, and
is measured again only once the centers' moves may have used that up (Hamerly's bound). Measuring is by
products in float32, and by subtraction in float64 where those leave a label in doubt.

Blocks of points are summed apart and then added in order. The blocks follow from the size of the data
alone, so no bit depends on the cores.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, Vec, full, interleave, load, store, where
from lloydsctl.kernels.runtime.threads import even_blocks, side_by_side
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.ties import TIE_FACTOR

# Leads are cut, and moves lengthened, by this share, which is well beyond both rounding and a tie.
_CAUTION = 1e-8
# The squares of shorter distances than this lose digits.
_SHORTEST = 1e-150
# This brings the coordinates of a `Space` from 2**256 to 2**40, whose squares float32 can add up.
_TO_FLOAT32 = 2.0**-216
# Centers are measured this many at a time.
_GROUP = 4

# Tiles that are assigned and then summed while they are in the cache hold about this many values.
_CHUNK_VALUES = 2**15
# Gathering a point from its tile takes as long as measuring it against this many centers.
_GATHERING = 24
_FEATURES_AT_ONCE = 8


class _Found(NamedTuple):
    """What is found for the points of one tile, and room to find it."""

    labels: np.ndarray  # (LANES,)
    lead: np.ndarray  # (LANES,): a lower bound
    squares: np.ndarray  # (k, LANES)
    tile32: np.ndarray  # (features, LANES) float32
    centers32: np.ndarray  # (groups, features + 1, GROUP) float32: -2 times each center, then its square


@inlined
def _add_square(column: Vec, coordinate: Vec | float, summed: Vec) -> Vec:
    difference = column - coordinate
    return simd.multiply_add(difference, difference, summed)


@inlined
def _measure_exactly(tile: np.ndarray, centers: np.ndarray, found: _Found) -> None:
    """Measure by subtraction in float64, as the definition does."""
    squares = found.squares
    lowest = second = full(np.inf, np.float64, LANES)
    for center in range(len(centers)):
        own = full(0.0, np.float64, LANES)
        for feature in range(len(tile)):
            own = _add_square(load(tile[feature], 0, LANES), centers[center, feature], own)
        store(squares[center], 0, own)
        lowest, second = simd.minimum(lowest, own), simd.minimum(second, simd.maximum(lowest, own))
    threshold = square = lowest * TIE_FACTOR**2
    label = full(0, np.int32, LANES)
    for center in range(len(centers) - 1, -1, -1):
        own = load(squares[center], 0, LANES)
        label, square = where(own <= threshold, center, label), where(own <= threshold, own, square)
    store(found.labels, 0, label)
    store(found.lead, 0, simd.sqrt(second) * (1 - _CAUTION) - simd.sqrt(square) * (1 + _CAUTION) - _SHORTEST)


@inlined
def _round_centers(centers: np.ndarray, middle: np.ndarray, found: _Found) -> None:
    """Get ready for `_measure`. The last group is filled up with centers that are infinitely far."""
    for center in range(len(found.centers32) * _GROUP):
        group, square = found.centers32[center // _GROUP], 0.0 if center < len(centers) else np.inf
        for feature in range(len(middle)):
            value = (centers[min(center, len(centers) - 1), feature] - middle[feature]) * _TO_FLOAT32
            group[feature, center % _GROUP] = -2 * value
            square += value * value
        group[len(middle), center % _GROUP] = square


@inlined
def _rank(score: Vec, center: int, ranking: tuple[Vec, Vec, Vec]) -> tuple[Vec, Vec, Vec]:
    label, lowest, second = ranking
    second = simd.minimum(second, simd.maximum(lowest, score))
    return where(score < lowest, center, label), simd.minimum(lowest, score), second


@inlined
def _measure_in_float32(tile: np.ndarray, middle: np.ndarray, found: _Found) -> bool:
    """Measure by products in float32, about a `middle` near the points. Returns whether every label is sure.

    With e the rounding of one sum, the square of a distance d from x is off by e (|x| + |center|)**2,
    and that is at most e (8 |x|**2 + 2 d**2).
    """
    tile32, length = found.tile32, full(0.0, np.float32, LANES)
    for feature in range(len(tile)):
        column = simd.convert((load(tile[feature], 0, LANES) - middle[feature]) * _TO_FLOAT32, np.float32)
        store(tile32[feature], 0, column)
        length = simd.multiply_add(column, column, length)
    ranking = full(0, np.int32, LANES), full(np.inf, np.float32, LANES), full(np.inf, np.float32, LANES)
    for index in range(len(found.centers32)):
        group = found.centers32[index]
        a = b = c = d = length
        for feature in range(len(tile)):
            column, values = load(tile32[feature], 0, LANES), group[feature]
            a, b = simd.multiply_add(column, values[0], a), simd.multiply_add(column, values[1], b)
            c, d = simd.multiply_add(column, values[2], c), simd.multiply_add(column, values[3], d)
        squares, first = group[len(tile)], index * _GROUP
        ranking = _rank(b + squares[1], first + 1, _rank(a + squares[0], first, ranking))
        ranking = _rank(d + squares[3], first + 3, _rank(c + squares[2], first + 2, ranking))
    label, lowest, second = ranking
    rounding = min((2 * len(tile) + 12) * 2.0**-24, 0.25)
    error = length * (8 * rounding) + 2.0**-60
    near = simd.sqrt(simd.maximum(lowest + error, 0.0) * (1 + 4 * rounding))
    lead = simd.sqrt(simd.maximum(second - error, 0.0) * (1 - 4 * rounding)) - near
    store(found.labels, 0, label)
    store(found.lead, 0, simd.convert(lead, np.float64) * (1 / _TO_FLOAT32))
    return simd.to_bits(lead > 0.0) == 2**LANES - 1


@compiled
def _measure(tile: np.ndarray, middle: np.ndarray, centers: np.ndarray, found: _Found) -> None:
    """Fill in the labels and the leads. `_round_centers` must have been called with these centers."""
    if not _measure_in_float32(tile, middle, found):
        _measure_exactly(tile, centers, found)


class MeanFit(NamedTuple):
    """The outcome, in the coordinates and lengths of the `Space`."""

    centers: np.ndarray
    labels: np.ndarray
    to_center: np.ndarray
    iterations: int
    settled: bool


class _Points(NamedTuple):
    tiles: np.ndarray
    n: int
    middle: np.ndarray  # a place amid the points
    labels: np.ndarray
    lead: np.ndarray
    to_center: np.ndarray


class _Room(NamedTuple):
    """The sums of one block, and its scratch."""

    sums: np.ndarray  # (k, features rounded up)
    sizes: np.ndarray
    loss: np.ndarray  # (k,): the most that the latest moves took from the lead of a cluster's points
    tile: np.ndarray  # (features, LANES): points gathered from several tiles
    gathered: np.ndarray  # (LANES,): which points those are
    by_point: np.ndarray  # a few features of a tile, one point after another
    found: _Found


@reused
def _new_room(work: Workspace, block: int, k: int, features: int) -> _Room:
    def array(name: str, shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
        return work.array(f"mean_{name}_{block}", shape, dtype)

    found = _Found(
        array("labels", LANES, np.int32),
        array("lead", LANES),
        array("squares", (k, LANES)),
        array("tile32", (features, LANES), np.float32),
        array("centers32", (-(-k // _GROUP), features + 1, _GROUP), np.float32),
    )
    room = _Room(
        array("sums", (k, features - features % -_FEATURES_AT_ONCE)),
        array("sizes", k),
        array("loss", k),
        array("tile", (features, LANES)),
        array("gathered", LANES, np.uint64),
        array("by_point", _FEATURES_AT_ONCE * LANES),
        found,
    )
    # A core reads ahead, and without a gap would keep taking the next block's scratch from another core.
    array("gap", 1024)
    return room


@inlined
def _find_losses(before: np.ndarray, centers: np.ndarray, loss: np.ndarray) -> None:
    """A point's lead falls by at most its own center's move, plus the longest move of another."""
    longest = second = 0.0
    for center in range(len(centers)):
        square = 0.0
        for feature in range(centers.shape[1]):
            difference = centers[center, feature] - before[center, feature]
            square += difference * difference
        loss[center] = move = math.sqrt(square) * (1 + _CAUTION) + _SHORTEST
        longest, second = max(longest, move), max(second, min(longest, move))
    for center in range(len(centers)):
        loss[center] += second if loss[center] == longest else longest


@inlined
def _assign(points: _Points, centers: np.ndarray, room: _Room, first: int, stop: int) -> None:
    """Measure the points of these tiles whose lead is used up: where they lie if they are many."""
    found, count = room.found, 0
    for index in range(first, stop):
        tile, start = points.tiles[index], index * LANES
        for point in range(np.uint64(start), np.uint64(start + LANES)):
            points.lead[point] -= room.loss[np.uint32(points.labels[point])]
        doubtful = simd.to_bits(load(points.lead, start, LANES) <= 0.0)
        if simd.bit_count(doubtful) * (len(centers) + _GATHERING) > LANES * len(centers):
            _measure(tile, points.middle, centers, found)
            store(points.labels, start, load(found.labels, 0, LANES))
            store(points.lead, start, load(found.lead, 0, LANES))
            doubtful = 0
        while doubtful or (count and index == stop - 1):
            # At the end, the gathered tile is filled up with repeats of one point.
            lane = simd.lowest_bit(doubtful) if doubtful else 0
            doubtful &= doubtful - 1
            for feature in range(len(tile)):
                room.tile[feature, np.uint64(count)] = tile[feature, np.uint64(lane)]
            room.gathered[count], count = start + lane, (count + 1) % LANES
            if count == 0:
                _measure(room.tile, points.middle, centers, found)
                for lane in range(LANES):
                    point = room.gathered[lane]
                    points.labels[point], points.lead[point] = found.labels[lane], found.lead[lane]


@inlined
def _two_features(tile: np.ndarray, feature: int) -> Vec:
    """A feature and the fourth after it, point by point. The last feature stands in for any beyond it."""
    one = tile[np.uint64(min(feature, len(tile) - 1))]
    other = tile[np.uint64(min(feature + 4, len(tile) - 1))]
    return interleave(load(one, 0, LANES), load(other, 0, LANES))


@inlined
def _add_tile(points: _Points, index: int, later: np.ndarray, room: _Room) -> None:
    """Add a tile's points to their clusters' sums, in order, and meanwhile fetch a later tile."""
    tile, labels = points.tiles[index], points.labels[index * LANES : min((index + 1) * LANES, points.n)]
    for first in range(0, len(tile), _FEATURES_AT_ONCE):
        even = interleave(_two_features(tile, first), _two_features(tile, first + 2))
        odd = interleave(_two_features(tile, first + 1), _two_features(tile, first + 3))
        store(room.by_point, 0, interleave(even, odd))
        for lane in range(len(labels)):
            simd.prefetch(later[first], lane * _FEATURES_AT_ONCE)
            sums = room.sums[np.uint32(labels[lane])]
            own = load(room.by_point, lane * _FEATURES_AT_ONCE, _FEATURES_AT_ONCE)
            store(sums, first, load(sums, first, _FEATURES_AT_ONCE) + own)
    for label in labels:
        room.sizes[np.uint32(label)] += 1.0


@inlined
def _find_distances(points: _Points, index: int, centers: np.ndarray, spare_tile: np.ndarray) -> None:
    """Store the distance from each point of tile `index` to its own center."""
    tile, squares = points.tiles[index], simd.full(0.0, np.float64, LANES)
    for lane in range(LANES):
        center = centers[np.uint32(points.labels[index * LANES + lane])]
        for feature in range(len(tile)):
            spare_tile[feature, lane] = center[feature]
    for feature in range(len(tile)):
        squares = _add_square(load(tile[feature], 0, LANES), load(spare_tile[feature], 0, LANES), squares)
    store(points.to_center, index * LANES, simd.sqrt(squares))


@kernel
def _step(
    points: _Points,
    before: np.ndarray,
    centers: np.ndarray,
    is_last: bool,
    room: _Room,
    first: int,
    stop: int,
) -> None:
    """Assign and sum the points of these tiles. The last step also fills in `to_center`."""
    _find_losses(before, centers, room.loss)
    _round_centers(centers, points.middle, room.found)
    for cluster in range(len(centers)):
        room.sizes[cluster] = 0.0
        for feature in range(room.sums.shape[1]):
            room.sums[cluster, feature] = 0.0
    chunk = max(_CHUNK_VALUES // (LANES * centers.shape[1]), LANES)
    for start in range(first, stop, chunk):
        _assign(points, centers, room, start, min(start + chunk, stop))
        for index in range(start, min(start + chunk, stop)):
            _add_tile(points, index, points.tiles[min(index + chunk, stop - 1)], room)
            if is_last:
                _find_distances(points, index, centers, room.tile)


def fit_means(space: Space, seeds: np.ndarray, max_iter: int, look_ahead: bool = False) -> MeanFit:
    """Run at most `max_iter` Lloyd steps from the points that `seeds` index. Negative seeds are skipped.

    With `look_ahead`, the fit also counts as settled if one more step would change no label.
    """
    tiles, seeds = space.tiles[: -(-space.n // LANES)], seeds[seeds >= 0]
    centers = before = tiles[seeds // LANES, :, seeds % LANES]
    (k, features), width = centers.shape, space.width
    middle = np.sort(centers, axis=0)[k // 2]
    points = _Points(tiles, space.n, middle, np.zeros(width, np.int32), np.zeros(width), np.empty(width))
    # Each block has sums of its own, which must stay small beside its points.
    blocks = [
        (_new_room(space.work, number, k, features), block.start, block.stop)
        for number, block in enumerate(even_blocks(len(tiles), LANES * features, space.n // (8 * k)))
    ]

    def step(before: np.ndarray, centers: np.ndarray, is_last: bool) -> np.ndarray:
        side_by_side(lambda block: _step(points, before, centers, is_last, *block), blocks)
        sums, sizes = blocks[0][0].sums, blocks[0][0].sizes[:, None]
        for room, _, _ in blocks[1:]:
            sums += room.sums
            sizes += room.sizes[:, None]
        return np.divide(sums[:, :features], sizes, out=centers.copy(), where=sizes > 0)

    iterations, settled = 0, False
    while iterations < max_iter and not settled:
        before, centers, iterations = centers, step(before, centers, is_last=False), iterations + 1
        settled = np.array_equal(before, centers)
    moved = step(before, centers, is_last=True)
    labels, settled = points.labels[: space.n].copy(), np.array_equal(moved, centers)
    if look_ahead and not settled:
        # If any label changes, one in the first block is likely to.
        for some in blocks[:1], blocks[1:]:
            side_by_side(lambda block: _step(points, centers, moved, False, *block), some)
            if not (settled := np.array_equal(points.labels[: space.n], labels)):
                break
    return MeanFit(centers, labels, points.to_center[: space.n], iterations, settled)
