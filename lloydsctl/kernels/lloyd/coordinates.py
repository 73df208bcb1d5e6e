"""Lloyd's method with means for one set of seeds, on any number of cores, in memory that grows only with n.

Each point keeps a bound on its center's lead, and is measured again only once the centers' moves may have
used that up (Hamerly's bound). Blocks of points are summed apart and then added in order. The blocks follow
from the size of the data alone, so no bit depends on the cores.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.nearest import (
    CAUTION,
    GROUP,
    SHORTEST,
    Found,
    add_square,
    measure,
    round_centers,
)
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, Vec, interleave, load, store
from lloydsctl.kernels.runtime.threads import even_blocks, side_by_side
from lloydsctl.kernels.runtime.workspace import Workspace, reused

# Tiles that are assigned and then summed while they are in the cache hold about this many values.
_CHUNK_VALUES = 2**15
# Gathering a point from its tile takes as long as measuring it against this many centers.
_GATHERING = 24
_FEATURES_AT_ONCE = 8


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
    found: Found


@reused
def _new_room(work: Workspace, block: int, k: int, features: int) -> _Room:
    def array(name: str, shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
        return work.array(f"mean_{name}_{block}", shape, dtype)

    found = Found(
        array("labels", LANES, np.int32),
        array("lead", LANES),
        array("squares", (k, LANES)),
        array("rough_tile", (features, LANES), np.float32),
        array("rough_centers", (-(-k // GROUP), features + 1, GROUP), np.float32),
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
        loss[center] = move = math.sqrt(square) * (1 + CAUTION) + SHORTEST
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
            measure(tile, points.middle, centers, found)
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
                measure(room.tile, points.middle, centers, found)
                for lane in range(LANES):
                    point = room.gathered[lane]
                    points.labels[point], points.lead[point] = found.labels[lane], found.lead[lane]


@inlined
def _two_features(tile: np.ndarray, feature: int) -> Vec:
    """A feature and the fourth after it, point by point. The last feature stands in for any beyond it."""
    one, other = (
        tile[np.uint64(min(feature, len(tile) - 1))],
        tile[np.uint64(min(feature + 4, len(tile) - 1))],
    )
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
    tile, squares = points.tiles[index], simd.full(0.0, np.float64, LANES)
    for lane in range(LANES):
        center = centers[np.uint32(points.labels[index * LANES + lane])]
        for feature in range(len(tile)):
            spare_tile[feature, lane] = center[feature]
    for feature in range(len(tile)):
        squares = add_square(load(tile[feature], 0, LANES), load(spare_tile[feature], 0, LANES), squares)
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
    round_centers(centers, points.middle, room.found)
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
    """With `look_ahead`, one more step is tried aside, to see whether the labels had settled."""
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
